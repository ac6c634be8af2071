"""The short lead-in: a trial of an event starts as late, and ends as early, as its measures allow."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxripple._errors import InputError, require_positive
from jaxripple._numerics import array_module
from jaxripple._pytree import Value
from jaxripple.drives import DoubleRamp, Drive, Gaussian, Recorded, Step
from jaxripple.drives.timing import AFTER_EVENT
from jaxripple.engine import Solver
from jaxripple.engine.loop import Record, StepRange
from jaxripple.models.base import declared
from jaxripple.protocols import Protocol, cycle_measures, ripple_measures
from jaxripple.protocols.experiment import Experiment

SHORT, WHOLE = "short", "whole"

_SHORTEST = 10.0  # ms; less would leave too little of a baseline
_SETTLING = 0.4  # the share of the lead-in that passes before the baseline begins
_CLEARANCE = 1.5  # ms that the smoothing of the rate reaches to either side
_BLOCK = 25.0  # ms; similar events share a compilation
_GAUSSIAN_REACH = 4.0  # SD, at which a bell is down to 0.03%
_STEADY = 1e-3  # of its range, by which a recorded drive may change and still count as steady


def resolve_lead_in(lead_in: Any, experiment: Experiment, traces: bool) -> float | str | None:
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
    settles, published = declared(model, "settling_time") is not None, {*ripple_measures(), *cycle_measures()}
    if lead_in is None:
        # Whoever keeps the rates, or measures them in their own way, may well look at the baseline.
        needs_baseline = traces or protocol.record != Record() or not published.issuperset(protocol.measures)
        return (
            SHORT if settles and not needs_baseline and _steady_until(protocol.drive) is not None else WHOLE
        )
    if lead_in != WHOLE and protocol.record != Record():
        raise InputError("records of single cells cover whole trials; leave out lead_in or record")
    if lead_in == SHORT and not settles:
        raise InputError(f"{type(model).__name__} declares no settling_time; give lead_in in ms")
    if isinstance(lead_in, float) and lead_in < _SHORTEST:
        raise InputError(f"lead_in = {lead_in:g} ms leaves no baseline; raise it to at least {_SHORTEST:g}")
    return lead_in


@dataclasses.dataclass(frozen=True)
class LeadIn:
    """A lead-in that is not the whole baseline.

    Attributes:
        length: In ms, or None for the model's `settling_time` at each point.
        most: The number of steps that the longest trial can take.
    """

    length: float | None
    most: int = 0

    @classmethod
    def of(cls, lead_in: float | str | None, experiment: Experiment, solver: Solver) -> "LeadIn | None":
        """Make the lead-in that `resolve_lead_in` chose, with room for every point of the experiment."""
        if lead_in in (None, WHOLE):
            return None
        found = cls(lead_in if isinstance(lead_in, float) else None)
        earliest = _BLOCK * math.floor(
            np.min(found._times(experiment.model, experiment.protocol)[0]) / _BLOCK
        )
        return cls(found.length, solver.steps - math.floor(earliest / solver.dt))

    def applied(self, model: Any, protocol: Protocol, solver: Solver) -> tuple[Protocol, StepRange]:
        """Return one point's protocol with its baseline inside the lead-in, and the steps to simulate."""
        start, end, baseline = self._times(model, protocol)
        first = jnp.round(start / solver.dt).astype(jnp.int32)
        last = jnp.minimum(jnp.ceil(end / solver.dt), solver.steps).astype(jnp.int32)
        return protocol.replace(baseline=baseline), StepRange(first=first, steps=last - first, most=self.most)

    def durations(self, experiment: Experiment) -> Value:
        """How long (ms) the trials of each point are simulated."""
        start, end, _ = self._times(experiment.model, experiment.protocol)
        return end - start

    def _times(self, model: Any, protocol: Protocol) -> tuple[Value, Value, tuple[Value, Value]]:
        """When the trial starts and ends, and its baseline (ms)."""
        (opens, closes), baseline = protocol.timing
        length = declared(model, "settling_time") if self.length is None else self.length
        steady = _steady_until(protocol.drive)
        if steady is None:
            steady = (
                opens if protocol.drive.ongoing or not protocol.drive.window else protocol.drive.window[0]
            )
        arrays = array_module(opens, closes, baseline, length, steady)
        length, quiet_until = arrays.maximum(length, _SHORTEST), arrays.minimum(opens, steady)
        end = arrays.maximum(closes + AFTER_EVENT, baseline[1] + _CLEARANCE)
        if protocol.baseline is not None:  # the network must have settled when the caller's own begins
            return arrays.maximum(arrays.minimum(quiet_until, baseline[0]) - length, 0.0), end, baseline
        start = arrays.maximum(quiet_until - length, 0.0)
        late = start + _SETTLING * length, quiet_until - _CLEARANCE
        first, last = (arrays.where(start > 0, *both) for both in zip(late, baseline, strict=True))
        return start, end, (first, last)


def _steady_until(drive: Drive) -> Value:
    """The time (ms) up to which the drive stays at its first level, or None if that is not known."""
    # A subclass may have any course.
    if type(drive) is DoubleRamp or type(drive) is Step:
        return drive.onset
    if type(drive) is Gaussian:
        return drive.centre - _GAUSSIAN_REACH * drive.width
    if type(drive) is Recorded:
        time, values = np.asarray(drive.time), np.asarray(drive.values)
        moved = np.argmax(np.abs(values - values[0]) > _STEADY * np.ptp(values))
        return float(time[moved - 1]) + (0.0 if drive.shift is None else drive.shift)
    return None
