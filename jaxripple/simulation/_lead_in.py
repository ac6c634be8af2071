"""The short lead-in: a trial of an event starts as late, and ends as early, as its measures allow.

A model's `settling_time` is only a claim. So each parameter point gets one further trial, a pilot, which runs
nothing but a longer baseline. Where the pilot or the network's own time constants contradict the claim, that
point's trials are run again from time 0.
"""

import dataclasses
import enum
import functools
import math
import operator

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple import analysis
from jaxripple._errors import InputError, require_positive
from jaxripple._numerics import array_module
from jaxripple._pytree import Value, paths, value_at
from jaxripple.analysis.traces import inside
from jaxripple.drives import DoubleRamp, Drive, Gaussian, Recorded, RecordedWaves, Step
from jaxripple.drives.timing import AFTER_EVENT, Window
from jaxripple.engine import Network, Solver
from jaxripple.engine.loop import Record, StepRange, Trial
from jaxripple.interventions import Opsin
from jaxripple.models.base import declared
from jaxripple.protocols import Protocol, cycle_measures, rhythm_measures, ripple_measures
from jaxripple.protocols.experiment import Experiment
from jaxripple.simulation._settings import Outline, parts_of

SHORT, WHOLE = "short", "whole"

_SHORTEST = 10.0  # ms; less would leave too little of a baseline
_SETTLING = 0.4  # the share of the lead-in that passes before the baseline begins
_CLEARANCE = 1.5  # ms that the smoothing of the rate reaches to either side
_BLOCK = 25.0  # ms; similar events share a compilation
_GAUSSIAN_REACH = 4.0  # SD, at which a bell is down to 0.03%
_STEADY = 1e-3  # of its range, by which a recorded drive may change and still count as steady

_PILOT = 4.0  # lead-ins, which makes a pilot about as long as a trial
# How many of its time constants a state needs. The membranes start near their usual potentials, but a synapse
# starts empty, and is within 1% of its mean after five.
_MEMBRANE, _OTHER_STATES = 2.5, 5.0
_SMOOTHING = 0.3  # ms, as for the peaks whose threshold the baseline sets
_RINGING = 3.0  # the variance of a baseline that rings, as a multiple of that of independent cells
_DRIFT = 0.3  # the share by which the rate may still change after the lead-in


class Start(enum.IntEnum):
    """Where a member of a batch starts."""

    LATE = 0
    AT_ZERO = 1
    PILOT = 2


def resolve_lead_in(
    lead_in: float | str | None, experiment: Experiment, outline: Outline, traces: bool
) -> float | str | None:
    """A caller's choice, checked, or else the default. None for a protocol that has no event."""
    protocol, model = experiment.protocol, experiment.model
    if isinstance(lead_in, str) and lead_in not in (SHORT, WHOLE):
        raise InputError(f"lead_in = {lead_in!r}; give a time in ms, {SHORT} or {WHOLE}")
    if lead_in is not None and not isinstance(lead_in, str):
        lead_in = require_positive("lead_in", lead_in, "ms")
    if protocol.name != "ifa":
        if lead_in not in (None, WHOLE):
            raise InputError("the constant protocol has no use for lead_in; choose ifa, or leave it out")
        return None
    settles = declared(model, "settling_time") is not None
    if lead_in is None:
        # Whoever keeps the rates, or measures them in their own way, may well look at the baseline.
        needs_baseline = traces or protocol.record != Record() or not has_usual_measures(protocol)
        # A part of the user's may have slow states that none of its parameters tells of.
        known = settles and not outline.own_parts and _steady_until(protocol.drive) is not None
        return SHORT if known and not needs_baseline else WHOLE
    if lead_in != WHOLE and protocol.record != Record():
        raise InputError("records of single cells cover whole trials; leave out lead_in or record")
    if lead_in == SHORT and not settles:
        raise InputError(f"{type(model).__name__} declares no settling_time; give lead_in in ms")
    if isinstance(lead_in, float) and lead_in < _SHORTEST:
        raise InputError(f"lead_in = {lead_in:g} ms leaves no baseline; raise it to at least {_SHORTEST:g}")
    return lead_in


def has_usual_measures(protocol: Protocol) -> bool:
    """Whether all measures are known to ignore the steps of a trial that were not simulated."""
    usual = ripple_measures() + cycle_measures() if protocol.name == "ifa" else rhythm_measures()
    return set(usual).issuperset(protocol.measures)


@dataclasses.dataclass(frozen=True)
class LeadIn:
    """A lead-in that is not the whole baseline.

    Attributes:
        length: In ms, which is taken on trust. None stands for the model's `settling_time` at each point,
            which is checked.
    """

    length: float | None

    def most_steps(self, experiment: Experiment, solver: Solver) -> int:
        """Count the steps that the longest trial or pilot of any point takes."""
        start, _, _, length = self._times(experiment)
        pilot = (
            0 if self.length else math.ceil(_BLOCK * np.ceil(_PILOT * np.max(length) / _BLOCK) / solver.dt)
        )
        trial = solver.steps - math.floor(_BLOCK * math.floor(np.min(start) / _BLOCK) / solver.dt)
        return min(max(trial, pilot), solver.steps)

    def durations(self, experiment: Experiment) -> Value:
        """How long (ms) the trials of each point are simulated."""
        start, end, _, _ = self._times(experiment)
        return end - start

    def applied(
        self, experiment: Experiment, mode: jax.Array, steps: jax.Array, dt: float, most: int
    ) -> tuple[Protocol, StepRange]:
        """Return one member's protocol with its baseline inside the lead-in, and the steps to simulate.

        Args:
            experiment: One parameter point.
            mode: The member's `Start`.
            steps: The number of steps of a whole trial.
            dt: The time step (ms).
            most: The number of steps for which the program has room.
        """
        protocol = experiment.protocol
        start, end, baseline, length = self._times(experiment)
        is_whole, is_pilot = mode == Start.AT_ZERO, mode == Start.PILOT
        start, end = (
            jnp.where(is_pilot, *both) for both in zip(_pilot_span(start, length), (start, end), strict=True)
        )
        first = jnp.where(is_whole, 0, jnp.round(start / dt).astype(jnp.int32))
        last = jnp.where(is_whole, steps, jnp.minimum(jnp.ceil(end / dt), steps).astype(jnp.int32))
        opens, closes = (
            jnp.where(is_whole, *both) for both in zip(protocol.timing[1], baseline, strict=True)
        )
        return protocol.replace(baseline=(opens, closes)), StepRange(
            first=first, steps=last - first, most=most
        )

    def holds(self, experiment: Experiment, pilot: Trial) -> jax.Array:
        """Tell from a point's pilot and from its network whether its trials may start late."""
        start, _, _, length = self._times(experiment)
        network, (begins, ends) = experiment.network(jax.random.key(0)), _pilot_span(start, length)
        # The pilot's first stretch is what a short trial takes for its baseline, and the rest is the truth.
        early = begins + _SETTLING * length, begins + length - _CLEARANCE
        late = begins + length, ends - _CLEARANCE
        checks = [_slowest_settling(network) <= 1.001 * length, ends - begins >= 2 * length]
        for name, activity in (pilot.populations or {pilot.name: pilot}).items():
            population = network.populations[name]
            count = getattr(getattr(population, "cells", population), "n", math.inf)
            checks.append(_is_settled(activity, count, early, late))
        return (start <= 0) | functools.reduce(operator.and_, checks)

    def _times(self, experiment: Experiment) -> tuple[Value, Value, Window, Value]:
        """When the trial starts and ends, its baseline, and the length of its lead-in (ms)."""
        model, protocol = experiment.model, experiment.protocol
        (opens, closes), baseline = protocol.timing
        length = declared(model, "settling_time") if self.length is None else self.length
        steady = _steady_until(protocol.drive)
        if steady is None:
            steady = (
                opens if protocol.drive.ongoing or not protocol.drive.window else protocol.drive.window[0]
            )
        onsets = [each.onset for each in experiment.interventions if isinstance(each, Opsin)]
        arrays = array_module(opens, closes, baseline, length, steady, onsets)
        steady = functools.reduce(arrays.minimum, onsets, steady)
        length, quiet_until = arrays.maximum(length, _SHORTEST), arrays.minimum(opens, steady)
        end = arrays.maximum(closes + AFTER_EVENT, baseline[1] + _CLEARANCE)
        if protocol.baseline is not None:  # the network must have settled when the caller's own begins
            start = arrays.maximum(arrays.minimum(quiet_until, baseline[0]) - length, 0.0)
            return start, end, baseline, length
        start = arrays.maximum(quiet_until - length, 0.0)
        late = start + _SETTLING * length, quiet_until - _CLEARANCE
        first, last = (arrays.where(start > 0, *both) for both in zip(late, baseline, strict=True))
        return start, end, (first, last), length


def _pilot_span(start: Value, length: Value) -> Window:
    """A pilot ends where the lead-in of the trials does, and begins earlier."""
    return jnp.maximum(start - (_PILOT - 1) * length, 0.0), start + length


def _slowest_settling(network: Network) -> jax.Array:
    """Return the time (ms) that the slowest state of any part needs, judged by the part's parameters."""
    times = [jnp.zeros(())]
    for part in parts_of(network):
        values = {path: value_at(part, path) for path, spec in paths(part).items() if spec.unit == "ms"}
        if "capacitance" in vars(part) and "leak" in vars(part):
            values["tau_m"] = vars(part)["capacitance"] / vars(part)["leak"]
        if "unbinding" in vars(part):
            values["unbinding"] = 1 / vars(part)["unbinding"]
        values.pop("onset", None)  # a moment, and not a time constant
        times += [
            jnp.max(value) * (_MEMBRANE if path == "tau_m" else _OTHER_STATES)
            for path, value in values.items()
            if value is not None
        ]
    return functools.reduce(jnp.maximum, times)


def _is_settled(activity: Trial, cells: float, early: Window, late: Window) -> jax.Array:
    """Tell whether a population fires at its final rate in the `early` stretch, and does not ring later."""
    rate, dt = analysis.binned(jnp.nan_to_num(activity.rate), activity.dt, 0.1)
    rate = analysis.smooth(rate, dt, sd=_SMOOTHING)
    before, after = (inside(len(rate), dt, span) for span in (early, late))
    level, one_spike = rate.mean(where=after), 1000 / cells
    # Independent cells make shot noise. The floor of 1 Hz keeps a few stray spikes from deciding.
    floor = jnp.maximum(level, 1.0)
    shot_variance = floor * one_spike / (2 * math.sqrt(math.pi) * _SMOOTHING)
    quiet = rate.var(where=after) <= _RINGING * shot_variance + (0.1 * floor) ** 2
    chance = 4 * jnp.sqrt(floor * one_spike / (early[1] - early[0]))
    return quiet & (jnp.abs(rate.mean(where=before) - level) <= _DRIFT * floor + chance)


def _steady_until(drive: Drive) -> Value:
    """The time (ms) up to which the drive stays at its first level, or None if that is not known."""
    drive = drive.wave if type(drive) is RecordedWaves else drive
    # A subclass may have any course.
    if type(drive) is DoubleRamp or type(drive) is Step:
        return drive.onset
    if type(drive) is Gaussian:
        return drive._within(_GAUSSIAN_REACH)[0]
    if type(drive) is Recorded:
        time, values = np.asarray(drive.time), np.asarray(drive.values)
        moved = np.argmax(np.abs(values - values[0]) > _STEADY * np.ptp(values))
        return float(time[moved - 1]) + (0.0 if drive.shift is None else drive.shift)
    return None
