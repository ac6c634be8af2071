"""The cells, synapses and measures that the CA1 models of Braun and Memmesheimer (2022) share."""

import abc
from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxripple._pytree import Rule, Value, parameter, size
from jaxripple.analysis._rhythm import burst_frequency, lag
from jaxripple.drives import Gaussian
from jaxripple.engine import LIF, ConductanceSynapse, Network, Poisson, Projection, Wiring, random_wiring
from jaxripple.engine.inputs._synapses import rises_first
from jaxripple.engine.loop import Record, Trial
from jaxripple.models import _measures
from jaxripple.models._measures import Event, Measures
from jaxripple.models._model import Model

QUIET = (0.0, 10.0)
"""The stretch (ms) before any sharp wave."""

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

    _DURATION: ClassVar = 100.0
    _IFA_CAVEAT: ClassVar = (
        "the baseline is silent, so stray spikes count as cycles and can even set the sign of the slope; "
        "see whether it holds with --min-distance 3.5"
    )
    _EVENT_TRIALS: ClassVar = 20

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield from (rises_first(self, f"rise_{path}", f"decay_{path}") for path in _PATHWAYS)

    @abc.abstractmethod
    def _wirings(self, key: jax.Array) -> dict[str, Wiring]:
        """By pathway, but for I to I."""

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
            reversal = _E_INH[target] if source == "I" else 0.0
            inputs[target][path] = ConductanceSynapse(rise=rise, decay=decay, reversal=reversal)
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

    @property
    def _shortest(self) -> Value:
        return self._event.window[1]

    @property
    def _record(self) -> Record:
        return Record(counts=True)

    def _shown(self, duration: float) -> tuple[float, float]:
        return 0.0, duration

    def _measure(self, trial: Trial) -> Measures:
        assert trial.populations is not None
        measures = _measures.steady(trial, burst_frequency, skip=0.0)
        leader, follower = (trial.populations[name].rate for name in "EI")
        return measures | {"lag_ms": lag(leader, follower, trial.dt, measures["populations.I.f_net_hz"])}


class RandomCA1(CA1):
    """Wired at random, under a sharp wave that is Gaussian in time."""

    p_ee: Value = parameter(197 / 12_000, "", "connection probability, E to E", at_least=0, at_most=1)
    p_ei: Value = parameter(0.1, "", "connection probability, E to I", at_least=0, at_most=1)
    p_ie: Value = parameter(0.1, "", "connection probability, I to E", at_least=0, at_most=1)

    drive: Value = parameter(0.0, "", "height of the sharp wave", at_least=0)
    centre: Value = parameter(50.0, "ms", "time of the sharp wave's peak", above=0)
    width: Value = parameter(10.0, "ms", "SD of the sharp wave in time", above=0)

    @property
    def stimulus(self) -> Gaussian:
        return Gaussian(peak=self.drive, centre=self.centre, width=self.width)

    @property
    def _event(self) -> Event:
        window = self.centre - 2 * self.width, self.centre + 2 * self.width
        return Event(drive=self.stimulus, window=window, baseline=QUIET)

    def _wirings(self, key: jax.Array) -> dict[str, Wiring]:
        ee, ei, ie = jax.random.split(key, 3)
        return {
            "ee": random_wiring(ee, (self.n_e, self.n_e), self.p_ee),
            "ei": random_wiring(ei, (self.n_e, self.n_i), self.p_ei),
            "ie": random_wiring(ie, (self.n_i, self.n_e), self.p_ie),
        }


def scattered(key: jax.Array, n: int, cv: Value) -> jax.Array:
    """Normal factors around 1, with the negative ones set to 0."""
    return jnp.maximum(1 + cv * jax.random.normal(key, (n,)), 0)
