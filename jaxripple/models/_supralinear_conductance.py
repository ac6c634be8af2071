"""Model 2 of Memmesheimer (2010): Eqs. S4 and S5, with the parameters of the supplement's section C."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.scipy.special
import numpy as np
import scipy  # its submodules are slow to import, and are loaded at their first use

from jaxripple import Record
from jaxripple.drives import Constant, Drive
from jaxripple.engine import (
    LIF,
    ConductanceSynapse,
    Forcing,
    GradedDendrite,
    Network,
    Poisson,
    Projection,
    Rule,
    Value,
    coincident,
    one_to_one,
    option,
    parameter,
    random_wiring,
    size,
)
from jaxripple.models import _spontaneous
from jaxripple.models._rules import acts_in_time, rises_first
from jaxripple.models.base import Model
from jaxripple.protocols import Protocol

_PATHWAYS = ("ee", "ei", "ie", "ii")
_REST, _REVERSAL = -65.0, {"e": 0.0, "i": -75.0}  # mV
_TRANSMITTER = {"e": "ampa", "i": "gaba"}
_SAMPLED_CELLS = 100


def _distances(count: int) -> np.ndarray:
    """Equally likely distances between two random points of the unit square."""
    # Each coordinate differs by a triangular variable, whose quantile at u is 1 - sqrt(1 - u).
    offsets = 1 - np.sqrt(1 - (np.arange(count) + 0.5) / count)
    return np.sort(np.hypot(offsets[:, None], offsets), axis=None).reshape(count, count).mean(1)


DISTANCES = _distances(256)
# The quantile of the velocity that goes with each distance. A stride of 99 in 256 spreads the pairs evenly
# over both ranges, and the slowest axon gets the median length.
_VELOCITY_QUANTILES = (99 * (np.arange(256) - 128) % 256 + 0.5) / 256
_CA3: dict[str, Any] = {
    "extent": 2800.0, "velocity": 390.0, "velocity_sd": 140.0, "drive": 2900.0, "drive_i": 700.0,
    "weak_peaks": True,
}  # fmt: skip


def axonal_delays(extent: Value, velocity: Value, velocity_sd: Value) -> Value:
    """256 equally likely axonal delays (ms), for Gaussian velocities that are truncated at zero."""
    # Plain numbers stay in NumPy, so that the solver can size its buffers from the delays.
    is_jax = any(isinstance(value, jax.Array) for value in (velocity, velocity_sd))
    special: Any = jax.scipy.special if is_jax else scipy.special
    cut_off = special.ndtr(-velocity / (velocity_sd + 1e-6 * velocity))
    deviations = special.ndtri(cut_off + (1 - cut_off) * _VELOCITY_QUANTILES)
    return extent / (velocity + velocity_sd * deviations) * DISTANCES


class Volley(Constant):
    """A constant drive, during which some E cells are made to fire."""

    cells: Value = parameter(40.0, "", "cells that are made to fire", at_least=0)
    onset: Value = parameter(200.0, "ms", "mean time of their spikes")
    jitter: Value = parameter(1.0, "ms", "SD of those times", at_least=0)

    @property
    def window(self) -> tuple[Value, Value]:
        return self.onset, self.onset + _spontaneous.EVENT_LENGTH


class SupralinearConductance(Model):
    """E and I cells with conductance synapses, in which dendritic spikes give rise to ripple events.

    This is model 2 of Memmesheimer (2010). `run` measures the events that arise by chance, and `ifa` evokes
    one. In a parameter's name, `ei` is the pathway from E to I, which the paper calls InEx.
    """

    n_e: int = size(900, "number of excitatory cells")
    n_i: int = size(100, "number of inhibitory cells")
    capacitance_e: Value = parameter(400.0, "pF", "capacitance of E cells", above=0)
    capacitance_i: Value = parameter(200.0, "pF", "capacitance of I cells", above=0)
    leak_e: Value = parameter(25.0, "nS", "leak conductance of E cells", above=0)
    leak_i: Value = parameter(25.0, "nS", "leak conductance of I cells", above=0)
    v_threshold_e: Value = parameter(-45.0, "mV", "spike threshold of E cells", above=_REST)
    v_threshold_i: Value = parameter(-55.0, "mV", "spike threshold of I cells", above=_REST)
    refractory_e: Value = parameter(3.0, "ms", "refractory period of E cells", at_least=0)
    refractory_i: Value = parameter(2.0, "ms", "refractory period of I cells", at_least=0)

    p_ee: Value = parameter(0.08, "", "connection probability, E to E", at_least=0, at_most=1)
    p_ei: Value = parameter(0.1, "", "connection probability, E to I", at_least=0, at_most=1)
    p_ie: Value = parameter(0.1, "", "connection probability, I to E", at_least=0, at_most=1)
    p_ii: Value = parameter(0.02, "", "connection probability, I to I", at_least=0, at_most=1)
    g_ee: Value = parameter(2.3, "nS", "peak conductance, E to E", at_least=0)
    g_ei: Value = parameter(3.2, "nS", "peak conductance, E to I", at_least=0)
    g_ie: Value = parameter(5.0, "nS", "peak conductance, I to E", at_least=0)
    g_ii: Value = parameter(4.0, "nS", "peak conductance, I to I", at_least=0)
    rise_ee: Value = parameter(0.5, "ms", "rise time, E to E", above=0)
    rise_ei: Value = parameter(0.35, "ms", "rise time, E to I", above=0)
    rise_ie: Value = parameter(0.3, "ms", "rise time, I to E", above=0)
    rise_ii: Value = parameter(0.4, "ms", "rise time, I to I", above=0)
    decay_ee: Value = parameter(2.5, "ms", "decay time, E to E", above=0)
    decay_ei: Value = parameter(2.0, "ms", "decay time, E to I", above=0)
    decay_ie: Value = parameter(4.0, "ms", "decay time, I to E", above=0)
    decay_ii: Value = parameter(2.5, "ms", "decay time, I to I", above=0)
    delay_ee: Value = parameter(1.0, "ms", "delay besides the axon's, E to E", at_least=0)
    delay_ei: Value = parameter(0.5, "ms", "delay besides the axon's, E to I", at_least=0)
    delay_ie: Value = parameter(1.0, "ms", "delay besides the axon's, I to E", at_least=0)
    delay_ii: Value = parameter(0.5, "ms", "delay besides the axon's, I to I", at_least=0)
    extent: Value = parameter(350.0, "um", "side of the square that the network covers", at_least=0)
    velocity: Value = parameter(300.0, "um per ms", "axonal conduction velocity", above=0)

    coincidence_window: Value = parameter(2.0, "ms", "time within which inputs cooperate", at_least=0)
    dendritic_threshold: Value = parameter(8.65, "nS", "their strength that must be exceeded", above=0)
    dendritic_latency: Value = parameter(2.7, "ms", "time from then to the somatic current", at_least=0)
    dendritic_refractory: Value = parameter(5.2, "ms", "time from a trigger until the next", at_least=0)
    supralinearity: Value = parameter(1.0, "", "factor on that current; 0 for none", at_least=0)
    structure: str = option("random", "which E to E synapses cooperate", "subpopulation", "feed-forward")
    group_size: int = size(350, "E cells in the subpopulation, or in each feed-forward group")

    drive: Value = parameter(2300.0, "Hz", "external spikes per E cell and second", at_least=0)
    drive_i: Value = parameter(500.0, "Hz", "external spikes per I cell and second", at_least=0)
    excitatory_share: Value = parameter(0.75, "", "share of them that excite", at_least=0, at_most=1)
    g_external_ee: Value = parameter(2.3, "nS", "peak of external excitation of E cells", at_least=0)
    g_external_ei: Value = parameter(3.2, "nS", "peak of external excitation of I cells", at_least=0)
    g_external_ie: Value = parameter(5.0, "nS", "peak of external inhibition of E cells", at_least=0)
    g_external_ii: Value = parameter(4.0, "nS", "peak of external inhibition of I cells", at_least=0)

    evoked: Value = parameter(40.0, "", "E cells that are made to fire, to evoke an event", at_least=0)
    onset: Value = parameter(200.0, "ms", "mean time of their spikes", above=150.0)
    jitter: Value = parameter(1.0, "ms", "SD of those times", at_least=0)

    velocity_sd: Value = parameter(0.0, "um per ms", "SD of the velocity between synapses", at_least=0)
    weak_peaks: bool = option(False, "take the frequency from any spectral peak that is above chance")

    schemes: ClassVar = {"euler": 0.02}
    presets: ClassVar = {  # These are the networks of Figs. S5, 3B, 3C and S6.
        "fast-interneurons": {
            "capacitance_i": 100, "leak_i": 33, "refractory_i": 2.5, "p_ei": 0.25, "g_ei": 2.85,
            "g_external_ei": 2.85, "rise_ei": 0.25, "decay_ei": 0.7, "g_ie": 4, "velocity": 350,
            "drive": 2200, "drive_i": 2200,
        },
        "subpopulation": {"n_e": 1400, "structure": "subpopulation", "group_size": 900},
        "feed-forward": {"n_e": 1400, "structure": "feed-forward", "group_size": 350, "evoked": 60},
        "ca3": _CA3,
    }  # fmt: skip

    levers: ClassVar = Model.levers | {"frequency": ("dendritic_latency",)}

    def rules(self) -> Iterator[Rule]:
        yield from (rises_first(self, f"rise_{path}", f"decay_{path}") for path in _PATHWAYS)
        yield acts_in_time(self)
        yield Rule(self.evoked <= self.n_e, "{evoked} exceeds {n_e}; lower it")
        groups = {"random": 0, "subpopulation": 1, "feed-forward": 2}[self.structure]
        yield Rule(groups * self.group_size <= self.n_e, "{group_size} is too large for {structure} in {n_e}")

    @property
    def volley(self) -> Drive:
        """The stimulus of `ifa`: the constant drive, with `evoked` cells made to fire around `onset`."""
        return Volley(level=self.drive, cells=self.evoked, onset=self.onset, jitter=self.jitter)

    def network(self, key: jax.Array, drive: Drive | jax.Array) -> Network:
        timing, *keys = jax.random.split(key, 1 + len(_PATHWAYS))
        cells = {name: self._cells(name.lower()) for name in "EI"}
        dendrite = GradedDendrite(
            unit=self.g_ee, threshold=self.dendritic_threshold, gain=self.supralinearity,
            latency=self.dendritic_latency, refractory=self.dendritic_refractory, transmitter="ampa",
        )  # fmt: skip
        inputs: dict[str, dict[str, Any]] = {"E": {"dendrite": dendrite}, "I": {}}
        if isinstance(drive, Volley):
            times = drive.onset + drive.jitter * jax.random.normal(timing, (self.n_e,))
            inputs["E"]["stimulus"] = Forcing(cells=drive.cells, times=times)
        sources, projections = {}, []
        for path, pairs in zip(_PATHWAYS, keys, strict=True):
            target, external = path[1].upper(), f"external {path}"
            rise, decay, weight = (
                getattr(self, f"{name}_{path}") for name in ("rise", "decay", "g_external")
            )
            inputs[target][path] = ConductanceSynapse(
                rise=rise, decay=decay, reversal=_REVERSAL[path[0]], transmitter=_TRANSMITTER[path[0]]
            )
            sources[external] = Poisson(
                n=cells[target].n,
                rate=drive if target == "E" else Constant(level=self.drive_i),
                gain=self.excitatory_share if path[0] == "e" else 1 - self.excitatory_share,
            )
            wiring = one_to_one(cells[target].n)
            projections += [
                Projection(
                    source=external, target=target, onto=path, wiring=wiring, weight=weight, delay=0.0
                ),
                *(self._recurrent(pairs) if path == "ee" else [self._pathway(path, pairs)]),
            ]
        return Network(populations=cells | sources, inputs=inputs, projections=tuple(projections))

    def _cells(self, kind: str) -> LIF:
        n, capacitance, leak, threshold, refractory = (
            getattr(self, f"{name}_{kind}")
            for name in ("n", "capacitance", "leak", "v_threshold", "refractory")
        )
        return LIF(
            n=n, capacitance=capacitance, leak=leak, rest=_REST, reset=_REST, threshold=threshold,
            refractory=refractory,
        )  # fmt: skip

    def _pathway(self, path: str, key: jax.Array, block: Any = None) -> Projection:
        source, target = map(str.upper, path)
        probability, weight, delay = (getattr(self, f"{name}_{path}") for name in ("p", "g", "delay"))
        shape = getattr(self, f"n_{path[0]}"), getattr(self, f"n_{path[1]}")
        axons = axonal_delays(self.extent, self.velocity, self.velocity_sd)
        wiring = random_wiring(key, shape, probability, autapses=source != target, block=block, delays=axons)
        return Projection(source=source, target=target, onto=path, wiring=wiring, weight=weight, delay=delay)

    def _recurrent(self, key: jax.Array) -> list[Projection]:
        """The E to E synapses; those that cooperate also report to the dendrite."""
        if self.structure == "random":
            links = [self._pathway("ee", key)]
        else:
            group = np.arange(self.n_e) // self.group_size
            if self.structure == "subpopulation":
                first, count = 0 * group, np.where(group == 0, self.group_size, 0)
            else:
                first = np.minimum((group + 1) * self.group_size, self.n_e)
                count = np.minimum(self.group_size, self.n_e - first)
            blocks = (first, count), (first + count, self.n_e - count)
            links = [self._pathway("ee", *part) for part in zip(jax.random.split(key), blocks, strict=True)]
        counted = dataclasses.replace(links[0], onto="dendrite", weight=1.0)
        return [*links, *coincident(counted, self.coincidence_window)]

    def run_protocol(self, drive: Drive | None = None) -> Protocol:
        sample = min(_SAMPLED_CELLS, self.n_e)
        return Protocol(
            drive=drive or self.stimulus,
            measures=_spontaneous.event_statistics(self.weak_peaks),
            record=Record(spikes=sample, isi=sample),
            whole_trial=True,
            duration=20_000.0,
            min_duration=200.0,
            shown=(0.0, math.inf),
        )

    def ifa_protocol(self, drive: Drive | None = None) -> Protocol:
        return super().ifa_protocol(drive or self.volley)


class CA3(SupralinearConductance):
    """The same network spread over CA3, whose long and unequal axons slow and blur the ripple.

    This is the preset "ca3" of `SupralinearConductance`, from Fig. S6 of Memmesheimer (2010), as a model of
    its own. Its preset "slice" shrinks the network to the 450 um of a slice, where the ripple returns.
    """

    extent: Value = _CA3["extent"]
    velocity: Value = _CA3["velocity"]
    velocity_sd: Value = _CA3["velocity_sd"]
    drive: Value = _CA3["drive"]
    drive_i: Value = _CA3["drive_i"]
    weak_peaks: bool = _CA3["weak_peaks"]

    presets: ClassVar = {"slice": {"extent": 450}}
