"""The basket-cell network of Donoso et al. (2018), as in Schieferstein (2023), Eq. 4.11 and Table 4.2."""

from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxripple.drives import Drive
from jaxripple.engine import (
    LIF,
    AllToAll,
    ConductanceSynapse,
    CurrentSynapse,
    Diffusion,
    Injection,
    Network,
    Poisson,
    Projection,
    Rule,
    Value,
    one_to_one,
    option,
    parameter,
    random_wiring,
    size,
)
from jaxripple.models._rules import rises_first
from jaxripple.models.base import Model

_Afferents = tuple[dict[str, Any], tuple[Any, ...]]
"""The inputs of the cells by name, and the projections that feed those inputs."""


class Detailed(Model):
    """Sparsely coupled basket cells with conductance synapses, driven by Poisson spikes from CA3.

    The options are the steps by which section 4.5.1.2 of Schieferstein (2023) reduces the model.
    """

    n_neurons: int = size(200, "number of interneurons")
    n_sources: int = size(8200, "number of CA3 pyramidal cells")
    excitation: str = option(
        "shared", "form of the excitatory input", "independent", "pulses", "diffusion", "constant-noise"
    )
    inhibition: str = option("conductance", "form of the inhibitory synapse", "current", "pulse")
    all_to_all: bool = option(False, "connect all cells, with weights scaled by p_ii")

    capacitance: Value = parameter(100.0, "pF", "membrane capacitance", above=0)
    leak: Value = parameter(10.0, "nS", "leak conductance", above=0)
    v_rest: Value = parameter(-65.0, "mV", "resting potential")
    v_threshold: Value = parameter(-52.0, "mV", "spike threshold")
    v_reset: Value = parameter(-67.0, "mV", "potential after a spike")
    refractory: Value = parameter(1.0, "ms", "time held at the reset potential", at_least=0, bounds=(0, 3))

    p_ii: Value = parameter(0.2, "", "connection probability between interneurons", at_least=0, at_most=1)
    delay: Value = parameter(1.0, "ms", "inhibitory delay", at_least=0, bounds=(0.5, 3))
    g_inh: Value = parameter(5.0, "nS", "peak inhibitory conductance", at_least=0)
    rise_inh: Value = parameter(0.45, "ms", "rise time of inhibition", above=0)
    decay_inh: Value = parameter(1.2, "ms", "decay time of inhibition", above=0)
    e_inh: Value = parameter(-75.0, "mV", "inhibitory reversal potential")

    p_source: Value = parameter(0.095, "", "connection probability from CA3", above=0, at_most=1)
    g_exc: Value = parameter(0.8, "nS", "peak excitatory conductance", at_least=0)
    rise_exc: Value = parameter(0.5, "ms", "rise time of excitation", above=0)
    decay_exc: Value = parameter(2.0, "ms", "decay time of excitation", above=0)
    e_exc: Value = parameter(0.0, "mV", "excitatory reversal potential")

    v_hold: Value = parameter(-58.0, "mV", "potential at which currents and pulses match the conductances")
    noise: Value = parameter(7.3, "mV", "SD of the free membrane potential under constant-noise", at_least=0)

    drive: Value = parameter(
        3000.0, "Hz", "excitatory spikes per cell and second", at_least=0, bounds=(1000, 15000)
    )
    baseline: Value = parameter(500.0, "Hz", "drive before and after the ramp", at_least=0)
    peak: Value = parameter(15_000.0, "Hz", "drive on the ramp's plateau", at_least=0, bounds=(4000, 30000))
    slope: Value = parameter(
        700.0, "Hz per ms", "steepness of the ramp's rise and fall", above=0, bounds=(200, 3000)
    )
    plateau: Value = parameter(20.0, "ms", "length of the ramp's plateau", at_least=0, bounds=(0, 50))

    schemes: ClassVar = {"euler": 0.01, "centred": 0.1}

    @property
    def fast_scheme(self) -> str | None:  # type: ignore[override]
        """The centred step does not see a crossing of the threshold that a pulse causes within it."""
        pulses = self.excitation in ("pulses", "diffusion") or self.inhibition == "pulse"
        return None if pulses else "centred"

    @property
    def settling_time(self) -> Value:
        return 2.5 * self.capacitance / self.leak

    def rules(self) -> Iterator[Rule]:
        yield rises_first(self, "rise_inh", "decay_inh")
        yield rises_first(self, "rise_exc", "decay_exc")
        yield Rule(self.v_reset < self.v_threshold, "{v_reset} is not below {v_threshold}; lower it")

    def network(self, key: jax.Array, drive: Drive | jax.Array) -> Network:
        cells = interneurons(self, self.noise if self.excitation == "constant-noise" else None)
        shared = self.excitation == "shared"
        sources = Poisson(
            n=self.n_sources if shared else self.n_neurons,
            rate=drive,
            gain=1 / (self.p_source * self.n_sources) if shared else 1.0,
        )
        excitatory, feedforward = self._excitation(jax.random.fold_in(key, 0), drive)
        inhibitory, recurrent = self._inhibition(jax.random.fold_in(key, 1))
        return Network(
            populations={"I": cells, "CA3": sources},
            inputs={"I": excitatory | inhibitory},
            projections=feedforward + recurrent,
        )

    def _excitation(self, key: jax.Array, drive: Drive | jax.Array) -> _Afferents:
        synapse = ConductanceSynapse(
            rise=self.rise_exc, decay=self.decay_exc, reversal=self.e_exc, transmitter="ampa"
        )
        jump = self._equivalent_jump(synapse, self.g_exc)
        if self.excitation in ("diffusion", "constant-noise"):
            mean = Injection(drive=drive, gain=jump * self.capacitance / 1000, transmitter="ampa")
            noise = Diffusion(rate=drive, jump=jump, transmitter="ampa")
            return {"mean": mean} | ({"noise": noise} if self.excitation == "diffusion" else {}), ()
        wiring = one_to_one(self.n_neurons)
        if self.excitation == "shared":
            wiring = random_wiring(key, (self.n_sources, self.n_neurons), self.p_source)
        link: dict[str, Any] = {"source": "CA3", "target": "I", "wiring": wiring, "delay": 0.0}
        if self.excitation == "pulses":
            return {}, (Projection(**link, weight=jump, transmitter="ampa"),)
        return {"ampa": synapse}, (Projection(**link, onto="ampa", weight=self.g_exc),)

    def _inhibition(self, key: jax.Array) -> _Afferents:
        n, kernel = self.n_neurons, {"rise": self.rise_inh, "decay": self.decay_inh}
        synapse = ConductanceSynapse(**kernel, reversal=self.e_inh)
        forms: dict[str, tuple[dict[str, Any], Value]] = {
            "conductance": ({"gaba": synapse}, self.g_inh),
            "current": ({"gaba": CurrentSynapse(**kernel)}, self.g_inh * (self.e_inh - self.v_hold)),
            "pulse": ({}, self._equivalent_jump(synapse, self.g_inh)),
        }
        inputs, weight = forms[self.inhibition]
        link: dict[str, Any] = {
            "source": "I",
            "target": "I",
            "onto": "gaba" if inputs else "pulse",
            "delay": self.delay,
            "transmitter": "gaba",
        }
        if self.all_to_all:
            return inputs, (AllToAll(**link, weight=weight * self.p_ii * n),)
        wiring = random_wiring(key, (n, n), self.p_ii, autapses=False)
        return inputs, (Projection(**link, wiring=wiring, weight=weight),)

    def _equivalent_jump(self, synapse: ConductanceSynapse, peak: Value) -> jax.Array:
        """The pulse (mV) with the same charge as the synapse at `v_hold`."""
        return jnp.asarray(peak * synapse.area * (synapse.reversal - self.v_hold) / self.capacitance)


def interneurons(model: Any, noise: Value) -> LIF:
    """The cells of a model that names its parameters as `Detailed` does."""
    return LIF(
        n=model.n_neurons,
        capacitance=model.capacitance,
        leak=model.leak,
        rest=model.v_rest,
        threshold=model.v_threshold,
        reset=model.v_reset,
        refractory=model.refractory,
        noise=noise,
    )
