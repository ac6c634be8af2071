"""The cells, synapses and measures that the CA1 models of Braun and Memmesheimer (2022) share."""

import abc
import math
from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxripple import Record, analysis
from jaxripple.drives import Drive, Gaussian
from jaxripple.engine import (
    LIF,
    ConductanceSynapse,
    Network,
    Poisson,
    Projection,
    Rule,
    Value,
    Wiring,
    parameter,
    random_wiring,
    size,
)
from jaxripple.models._rules import rises_first
from jaxripple.models.base import Model
from jaxripple.protocols import Measure, Observation, Protocol, participation_measures, rhythm_measures

_QUIET = (0.0, 10.0)  # The network is silent during these ms, before any sharp wave.
_CAVEAT = (
    "the baseline is silent, so stray spikes count among the thesis's cycles and can even set the sign of "
    "their slope; rely on the ripple's own measures"
)

_PATHWAYS = ("ee", "ei", "ie", "ii")
_E_INH = {"E": -68.0, "I": -75.0}  # mV


class CA1(Model):
    """Pyramidal cells (E) and basket cells (I). In a name, `ei` is the pathway from E to I."""

    n_e: int = size(12_000, "number of pyramidal cells")
    n_i: int = size(200, "number of basket cells")
    noise: Value = parameter(1.0, "mV", "SD of the free membrane potential", at_least=0)
    refractory_e: Value = parameter(2.0, "ms", "refractory period of E cells", at_least=0)
    refractory_i: Value = parameter(1.0, "ms", "refractory period of I cells", at_least=0)

    p_ii: Value = parameter(0.2, "", "connection probability, I to I", at_least=0, at_most=1)
    g_ee: Value = parameter(0.9, "nS", "peak conductance, E to E", at_least=0)
    g_ei: Value = parameter(3.0, "nS", "peak conductance, E to I", at_least=0)
    g_ie: Value = parameter(9.0, "nS", "peak conductance, I to E", at_least=0)
    g_ii: Value = parameter(5.0, "nS", "peak conductance, I to I", at_least=0)
    rise_ee: Value = parameter(0.5, "ms", "rise time, E to E", above=0)
    rise_ei: Value = parameter(0.5, "ms", "rise time, E to I", above=0)
    rise_ie: Value = parameter(0.4, "ms", "rise time, I to E", above=0)
    rise_ii: Value = parameter(0.45, "ms", "rise time, I to I", above=0)
    decay_ee: Value = parameter(1.8, "ms", "decay time, E to E", above=0)
    decay_ei: Value = parameter(1.2, "ms", "decay time, E to I", above=0)
    decay_ie: Value = parameter(2.0, "ms", "decay time, I to E", above=0)
    decay_ii: Value = parameter(1.2, "ms", "decay time, I to I", above=0)
    delay_ee: Value = parameter(1.0, "ms", "delay, E to E", at_least=0)
    delay_ei: Value = parameter(1.0, "ms", "delay, E to I", at_least=0)
    delay_ie: Value = parameter(1.0, "ms", "delay, I to E", at_least=0)
    delay_ii: Value = parameter(1.0, "ms", "delay, I to I", at_least=0)

    levers: ClassVar = Model.levers | {"frequency": ("delay_ii", "drive")}

    schemes: ClassVar = {"euler": 0.01, "centred": 0.1}

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield from (rises_first(self, f"rise_{path}", f"decay_{path}") for path in _PATHWAYS)

    @abc.abstractmethod
    def _wirings(self, key: jax.Array) -> dict[str, Wiring]:
        """The wiring of each pathway, by name. I to I is left out, since all CA1 models share it."""

    def _assemble(
        self,
        key: jax.Array,
        inputs: dict[str, dict[str, Any]],
        sources: dict[str, Poisson] | None = None,
        afferents: tuple[Projection, ...] = (),
    ) -> Network:
        """The recurrent network around a model's own `inputs`, and `afferents` from its `sources`."""
        start, within, between = jax.random.split(key, 3)
        jitter = 0.1 * jax.random.normal(start, (self.n_e + self.n_i,))
        pyramidal = LIF(
            n=self.n_e, capacitance=275, leak=25, rest=-67, reset=-67, threshold=-50,
            refractory=self.refractory_e, noise=self.noise, start=-67 + jitter[: self.n_e],
        )  # fmt: skip
        basket = LIF(
            n=self.n_i, capacitance=100, leak=10, rest=-65, reset=-65, threshold=-52,
            refractory=self.refractory_i, noise=self.noise, start=-65 + jitter[self.n_e :],
        )  # fmt: skip
        wirings = self._wirings(between) | {"ii": random_wiring(within, (self.n_i, self.n_i), self.p_ii)}
        inputs, recurrent = {name: dict(inputs.get(name, {})) for name in "EI"}, []
        for path in _PATHWAYS:
            source, target = map(str.upper, path)
            weight, rise, decay, delay = (
                getattr(self, f"{name}_{path}") for name in ("g", "rise", "decay", "delay")
            )
            reversal, transmitter = (_E_INH[target], "gaba") if source == "I" else (0.0, "ampa")
            inputs[target][path] = ConductanceSynapse(
                rise=rise, decay=decay, reversal=reversal, transmitter=transmitter
            )
            recurrent.append(
                Projection(
                    source=source, target=target, onto=path, wiring=wirings[path], weight=weight, delay=delay
                )
            )
        return Network(
            populations={"E": pyramidal, "I": basket, **(sources or {})},
            inputs=inputs,
            projections=(*recurrent, *afferents),
        )

    def run_protocol(self, drive: Drive | None = None) -> Protocol:
        drive = drive or self.stimulus
        return Protocol(
            drive=drive,
            window=None if drive.ongoing else self._sharp_wave_window(drive),
            measures=(
                *rhythm_measures(analysis.burst_frequency, whole=True),
                Measure("lag_ms", "ms", _lag, label="lag of I behind E"),
                *participation_measures(),
            ),
            record=Record(counts=True),
            whole_trial=True,
            duration=100.0,
            shown=(0.0, math.inf),
        )

    def ifa_protocol(self, drive: Drive | None = None) -> Protocol:
        protocol = super().ifa_protocol(drive := drive or self.stimulus)
        return protocol.replace(
            window=self._sharp_wave_window(drive), baseline=_QUIET, trials=20, caveat=_CAVEAT
        )

    def _sharp_wave_window(self, drive: Drive) -> tuple[Value, Value] | None:
        """When (ms) the network is driven. As in the paper, a Gaussian counts out to two SD."""
        if isinstance(drive, Gaussian):
            return drive._within(2)
        return drive.window


class RandomCA1(CA1):
    """The CA1 models that are wired at random, and whose sharp wave is Gaussian in time."""

    p_ee: Value = parameter(197 / 12_000, "", "connection probability, E to E", at_least=0, at_most=1)
    p_ei: Value = parameter(0.1, "", "connection probability, E to I", at_least=0, at_most=1)
    p_ie: Value = parameter(0.1, "", "connection probability, I to E", at_least=0, at_most=1)

    drive: Value = parameter(0.0, "", "height of the sharp wave", at_least=0)
    centre: Value = parameter(50.0, "ms", "time of the sharp wave's peak", above=0, bounds=(45, 65))
    width: Value = parameter(10.0, "ms", "SD of the sharp wave in time", above=0, bounds=(5, 17))

    @property
    def stimulus(self) -> Gaussian:
        return Gaussian(peak=self.drive, centre=self.centre, width=self.width)

    def _wirings(self, key: jax.Array) -> dict[str, Wiring]:
        ee, ei, ie = jax.random.split(key, 3)
        return {
            "ee": random_wiring(ee, (self.n_e, self.n_e), self.p_ee),
            "ei": random_wiring(ei, (self.n_e, self.n_i), self.p_ei),
            "ie": random_wiring(ie, (self.n_i, self.n_e), self.p_ie),
        }


def normal_factors(key: jax.Array, n: int, cv: Value) -> jax.Array:
    """Draw `n` normal factors with the mean 1 and the SD `cv`, and set the negative ones to 0."""
    return jnp.maximum(1 + cv * jax.random.normal(key, (n,)), 0)


def _lag(trial: Observation) -> jax.Array:
    pyramidal, basket = trial.of("E"), trial.of("I")
    return analysis.lag(pyramidal.rate, basket.rate, trial.dt, basket["f_net_hz"])
