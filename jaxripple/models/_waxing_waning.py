"""The waxing and waning beta rhythm of Avella Gonzalez et al. (2012)."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import jax

from jaxripple import InputError, Record, analysis
from jaxripple.analysis import binned
from jaxripple.drives import Drive
from jaxripple.engine import (
    ConductanceSynapse,
    HodgkinHuxley,
    KineticSynapse,
    Network,
    Projection,
    Rule,
    SpikeTrains,
    Value,
    fixed_in_degree,
    option,
    parameter,
    random_wiring,
    size,
)
from jaxripple.models.base import Model
from jaxripple.protocols import (
    TRANSIENT,
    Measure,
    Observation,
    Protocol,
    participation_measures,
    rhythm_measures,
)

_BIN_WIDTH = 6.0  # The paper counts spikes in bins of so many ms.
_DENSITY = "pS/um^2"
_AREA = math.pi * 20 * 20  # A cell is the side of a cylinder 20 um long and wide. This is in um^2.
_NANOSIEMENS = _AREA / 1000  # A density of 1 pS/um^2 comes to so many nS.
_CAPACITANCE = _AREA / 100  # This is in pF, at 1 uF/cm^2.


class WaxingWaning(Model):
    """Hodgkin-Huxley E and I cells whose 18 Hz rhythm waxes and wanes under external spikes to the I cells.

    The printed parameters do not reliably give that rhythm, so they are a preset. The defaults are those of
    the authors' code, with fixed in-degrees. The network is that of Avella Gonzalez et al. (2012), and `run`
    measures its episodes of high and low amplitude. It has no ripples, so `ifa` refuses it.
    """

    schemes: ClassVar = {"euler": 0.025}
    presets: ClassVar = {
        "printed": {
            "g_ie": 5, "g_ii": 10, "g_exc": 1, "g_external": 2.6, "sodium_speed": 1, "ampa": "exponential",
            "wiring": "random",
        }
    }  # fmt: skip

    n_e: int = size(80, "number of excitatory cells")
    n_i: int = size(20, "number of inhibitory cells")
    degree_ee: int = size(24, "E inputs per E cell")
    degree_ei: int = size(52, "E inputs per I cell")
    degree_ie: int = size(12, "I inputs per E cell")
    degree_ii: int = size(11, "I inputs per I cell")
    wiring: str = option("fixed", "exactly `degree` inputs, or pairs with probability degree / n", "random")
    ampa: str = option("kinetic", "time course of excitation between the cells", "exponential")
    drive_to_e: bool = option(False, "send external spikes to the E cells as well")

    leak: Value = parameter(1.0, _DENSITY, "leak conductance", above=0)
    g_na: Value = parameter(1000.0, _DENSITY, "greatest sodium conductance", at_least=0)
    g_k: Value = parameter(800.0, _DENSITY, "greatest potassium conductance", at_least=0)
    sodium_speed: Value = parameter(5.0, "", "factor on the rates of m and h", above=0)

    delay: Value = parameter(1.0, "ms", "synaptic delay", at_least=0)
    g_exc: Value = parameter(0.05, _DENSITY, "AMPA conductance", at_least=0)
    pulse: Value = parameter(1.0, "ms", "kinetic AMPA's transmitter pulse", above=0, at_most=2.0)
    binding: Value = parameter(1.1, "per ms", "kinetic AMPA's opening rate", above=0)
    unbinding: Value = parameter(0.19, "per ms", "kinetic AMPA's closing rate", above=0)
    decay_exc: Value = parameter(2.0, "ms", "decay time of external spikes and of exponential AMPA", above=0)
    g_ie: Value = parameter(1.8, _DENSITY, "peak conductance from I to E", at_least=0)
    g_ii: Value = parameter(0.9, _DENSITY, "peak conductance from I to I", at_least=0)
    decay_inh: Value = parameter(10.0, "ms", "decay time of inhibition", above=0)
    e_inh: Value = parameter(-80.0, "mV", "inhibitory reversal potential")

    current_e: Value = parameter(10.65, "pA", "mean constant current to E cells")
    spread_e: Value = parameter(0.65, "pA", "half-width of its uniform distribution", at_least=0)
    current_i: Value = parameter(4.95, "pA", "mean constant current to I cells")
    spread_i: Value = parameter(1.25, "pA", "half-width of its uniform distribution", at_least=0)
    current_factor: Value = parameter(1.0, "", "factor on all constant currents", at_least=0)

    drive: Value = parameter(1000 / 90, "Hz", "external spikes per cell and second", at_least=0, at_most=1000)
    randomness: Value = parameter(1.0, "", "0 for regular trains, 1 for Poisson", at_least=0, at_most=1)
    onset: Value = parameter(80.0, "ms", "time of the first external spike", at_least=0)
    g_external: Value = parameter(0.263, _DENSITY, "peak conductance of an external spike", at_least=0)

    hae_threshold: Value = parameter(0.25, "", "share of cells per 6 ms above which a cycle is high", above=0)

    def rules(self) -> Iterator[Rule]:
        yield Rule(self.degree_ee < self.n_e, "{degree_ee} is not below {n_e}; lower it")
        yield Rule(self.degree_ii < self.n_i, "{degree_ii} is not below {n_i}; lower it")
        yield Rule(self.degree_ei <= self.n_e, "{degree_ei} exceeds {n_e}; lower it")
        yield Rule(self.degree_ie <= self.n_i, "{degree_ie} exceeds {n_i}; lower it")

    def network(self, key: jax.Array, drive: Drive | jax.Array) -> Network:
        keys = iter(jax.random.split(key, 6))
        cells = {
            "E": self._cells(next(keys), self.n_e, self.current_e, self.spread_e),
            "I": self._cells(next(keys), self.n_i, self.current_i, self.spread_i),
        }
        exponential = ConductanceSynapse(decay=self.decay_exc, transmitter="ampa")
        kinetic = KineticSynapse(
            pulse=self.pulse, binding=self.binding, unbinding=self.unbinding, transmitter="ampa"
        )
        synapses: dict[str, Any] = {
            "ampa": kinetic if self.ampa == "kinetic" else exponential,
            "gaba": ConductanceSynapse(decay=self.decay_inh, reversal=self.e_inh, transmitter="gaba"),
        }
        driven = synapses | {
            "external": SpikeTrains(
                synapse=exponential,
                weight=self.g_external * _NANOSIEMENS,
                rate=drive,
                randomness=self.randomness,
                onset=self.onset,
            )
        }

        def project(source: str, target: str, degree: int, conductance: Value) -> Projection:
            shape, autapses = (cells[source].n, cells[target].n), source != target
            if self.wiring == "fixed":
                wiring = fixed_in_degree(next(keys), shape, degree, autapses=autapses)
            else:
                wiring = random_wiring(next(keys), shape, degree / shape[0], autapses=autapses)
            onto, weight = "ampa" if source == "E" else "gaba", conductance * _NANOSIEMENS
            return Projection(
                source=source, target=target, onto=onto, wiring=wiring, weight=weight, delay=self.delay
            )

        return Network(
            populations=cells,
            inputs={"E": driven if self.drive_to_e else synapses, "I": driven},
            projections=(
                project("E", "E", self.degree_ee, self.g_exc),
                project("E", "I", self.degree_ei, self.g_exc),
                project("I", "E", self.degree_ie, self.g_ie),
                project("I", "I", self.degree_ii, self.g_ii),
            ),
        )

    def _cells(self, key: jax.Array, n: int, current: Value, spread: Value) -> HodgkinHuxley:
        return HodgkinHuxley(
            n=n,
            capacitance=_CAPACITANCE,
            leak=self.leak * _NANOSIEMENS,
            g_na=self.g_na * _NANOSIEMENS,
            g_k=self.g_k * _NANOSIEMENS,
            sodium_speed=self.sodium_speed,
            bias=self.current_factor * (current + spread * jax.random.uniform(key, (n,), minval=-1)),
        )

    def run_protocol(self, drive: Drive | None = None) -> Protocol:
        def episodes(trial: Observation) -> analysis.Episodes:
            threshold, period = (
                trial.model.hae_threshold * 1000 / _BIN_WIDTH,
                1000 / trial.of("E")["f_net_hz"],
            )
            return analysis.episodes(
                trial.rate, trial.dt, threshold=threshold, period=period, bin_width=_BIN_WIDTH
            )

        def field(name: str, unit: str, of: str, populations: str = "measured") -> Measure:
            return Measure(name, unit, lambda trial: getattr(trial[of], name), populations=populations)

        lengths = {"hae_fraction": "", "mean_hae_ms": "ms", "mean_lae_ms": "ms"}
        return Protocol(
            drive=drive or self.stimulus,
            measures=(
                *rhythm_measures(_frequency),
                *participation_measures(),
                Measure("_episodes", "", episodes),
                Measure("_chain", "", lambda trial: analysis.markov_chain(trial["_episodes"])),
                *(field(name, unit, "_episodes", "both") for name, unit in lengths.items()),
                *(field(name, "", "_chain") for name in ("p_uu", "p_dd", "p_uu_first", "p_uu_next")),
            ),
            record=Record(isi=self.n_e, counts=True),
            whole_trial=True,
            duration=20_000.0,
            min_duration=TRANSIENT + 500.0,
            shown=(TRANSIENT, math.inf),
            max_frequency=50.0,
        )

    def ifa_protocol(self, drive: Drive | None = None) -> Protocol:
        raise InputError(
            "waxing-waning has an ongoing rhythm near 18 Hz and no ripples, so there is no IFA; "
            "use run, which measures its high- and low-amplitude episodes"
        )


def _frequency(rate: jax.Array, dt: float) -> jax.Array:
    """The shared estimator, with segments and a band for a rhythm ten times slower than a ripple."""
    return analysis.network_frequency(*binned(rate, dt, 1.0), segment=1000.0, band=(5.0, 150.0))
