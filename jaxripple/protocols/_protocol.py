"""A protocol: what is driven, when the event is, and what is recorded and measured."""

import dataclasses
import math
import typing
from typing import ClassVar, Self

import jax
import numpy as np

from jaxripple._errors import InputError, require_known, require_positive
from jaxripple._numerics import PyTree, array_module, is_traced
from jaxripple._options import ProtocolOptions
from jaxripple._pytree import Parameters, Value, static, struct
from jaxripple.drives import DoubleRamp, Drive, Gaussian, Recorded
from jaxripple.drives.timing import AFTER_EVENT, EARLIEST_START, Window, duration_holding, require_apart
from jaxripple.engine import Network, Solver
from jaxripple.engine.clock import TRANSIENT
from jaxripple.engine.loop import Record
from jaxripple.protocols._measure import Measure

_SHORTEST_STRETCH = 50.0  # ms of an ongoing rhythm from which a frequency can be taken
_OPEN_EVENT = 100.0  # ms in which `ifa` looks for cycles after a step that does not end
_USUAL_DURATION = 5050.0  # ms, as in section 4.5.1.5 of Schieferstein (2023)


@struct
class Protocol(ProtocolOptions):
    """An experiment to do on a model, which says what is driven, when the event is, and what is measured.

    A model offers its published protocols through `Model.protocol`.

    Attributes:
        drive: The time course of the input, one of `jaxripple.drives`. Its parameters can be arrays, as those
            of a model can.
        measures: The `Measure`s to take.
        name: The kind of protocol. "constant" measures an ongoing rhythm, as `run` does. "ifa" measures an
            event against the baseline before it.
        window: The start and end (ms) of what is measured. The default is the drive's event. Under an ongoing
            drive, it is everything after the first 50 ms.
        baseline: The start and end (ms) of the quiet stretch that sets the threshold for peaks. The default
            is 50 to 150 ms, or an earlier stretch if the event starts before that ends.
        whole_trial: Whether the measures cover the whole trial, so that a caller cannot set the window.
        record: What the measures need to have recorded besides the rates.
        population: The name of the population to measure. The default is the network's first. For the field
            potential it is the one named "I", if there is one.
        fixed_wiring: Whether every trial has the wiring and the heterogeneity of the first, and only new
            noise.
        min_distance: The shortest time (ms) between two peaks that count as a cycle.
        kernel: The rise and decay time (ms) of the current that stands in for the field potential. The
            default is that of `analysis.field_proxy`.
        band: The lowest and highest frequency (Hz) that count as a ripple. The default is that of
            `analysis.ripple`.
        field: What stands in for the field potential: "rate", the default, or "currents".
        spike_weight: The charge (pC) with which a pyramidal cell's spike enters the field of currents.
        trials: The default number of trials.
        duration: The default length of a trial (ms). It is raised if the event needs more.
        min_duration: The shortest trial (ms) that the measures can work with, if that is not the window's
            end.
        shown: The start and end (ms) of what a figure of one trial shows. The default is the event, or the
            last 50 ms of an ongoing rhythm.
        max_frequency: The highest frequency (Hz) that such a figure shows.
        caveat: A sentence that the command line prints beside the results.
    """

    drive: Drive
    measures: tuple[Measure, ...] = static()
    name: str = static(default="constant")
    whole_trial: bool = static(default=False)
    record: Record = static(default=Record())
    trials: int = static(default=1)
    duration: float | None = static(default=None)
    min_duration: Value = None
    shown: Window | None = None
    max_frequency: float = static(default=350.0)
    caveat: str = static(default="")
    _electrode: PyTree = None  # an `Experiment` fills it in for the field of currents

    def replace(self, **changes: Value) -> Self:
        """Make a copy with some attributes changed.

        Args:
            **changes: The new values, by the name of the attribute.

        Returns:
            The copy.
        """
        for name in changes:
            require_known("attribute of a protocol", name, vars(self))
        return dataclasses.replace(self, **changes)

    def with_measures(self, *measures: Measure) -> Self:
        """Make a copy that takes more measures.

        Args:
            *measures: The measures to add. One that has the name of an existing measure takes its place.

        Returns:
            The copy.
        """
        return self.replace(
            measures=tuple({each.name: each for each in (*self.measures, *measures)}.values())
        )

    @property
    def timing(self) -> tuple[Window, Window]:
        """The window and the baseline (ms), with their defaults filled in. An open end is infinite."""
        start, stop = self._event or (TRANSIENT, math.inf)
        if self.name == "ifa":
            stop = array_module(start, stop).where(stop == math.inf, start + _OPEN_EVENT, stop)
        return (start, stop), self.baseline or self.drive.quiet_before(start)

    @property
    def _event(self) -> Window | None:
        """The window, unless the whole of an ongoing rhythm is measured."""
        if self.window is not None:
            return self.window
        if self.name == "ifa" and self.drive.window is None:
            raise InputError(
                f"the drive, a {type(self.drive).__name__}, does not say when its event is; "
                "choose one that has an event, or give its window"
            )
        return self.drive.window if self.name == "ifa" or not self.drive.ongoing else None

    def duration_for(self, duration: float | None = None) -> float:
        """Choose or check the length of a trial, so that it holds the event at every parameter point.

        Args:
            duration: A length (ms) to check, or None for the default.

        Returns:
            The length of a trial (ms).

        Raises:
            InputError: If the length cuts off the event, or the event leaves no baseline.
        """
        duration = None if duration is None else require_positive("duration", duration, "ms")
        if (length := getattr(self.drive, "length", None)) and isinstance(self.drive, Recorded):
            if duration is not None and not math.isclose(duration, length):
                raise InputError(
                    f"the drive has a value for each step of {length:g} ms, but duration = {duration:g} ms; "
                    "to compare several levels, give them to the model's drive"
                )
            duration = length
        if is_traced(needed := self._needed):
            if duration is None:
                raise InputError("the length of a traced ramp is unknown; give a duration that holds it")
            return duration
        if np.any(self.timing[0][1] <= 0):
            raise InputError("the window ends before the trial starts at 0 ms; move it, or the drive's event")
        if self.name == "ifa":
            self._require_event()
        needed = float(np.max(needed))
        if duration is None:
            if self.name != "ifa" and np.any(self.timing[0][1] == math.inf):
                return max(self.duration or _USUAL_DURATION, math.ceil(needed))
            usual = self.duration if self.window is not None else None
            return usual if usual and usual >= needed else duration_holding(needed - AFTER_EVENT)
        if duration >= needed:
            return duration
        if self.name != "ifa":
            raise InputError(
                f"duration = {duration:g} ms leaves too little to measure; raise it to at least {needed:g}"
            )
        event = "ramp" if isinstance(self.drive, DoubleRamp) else "event"
        raise InputError(
            f"duration = {duration:g} ms cuts off the {event} "
            f"and its last cycle; raise it to at least {math.ceil(needed)}, or leave it out"
        )

    @property
    def _needed(self) -> Value:
        """The shortest trial (ms) in which the measures can be taken, at each parameter point."""
        (start, stop), (_, quiet_until) = self.timing
        arrays = array_module(start, stop, quiet_until)
        if self.name == "ifa":
            return arrays.maximum(stop + AFTER_EVENT, quiet_until)
        if self.min_duration is not None:
            return arrays.maximum(self.min_duration, arrays.where(stop == math.inf, start, stop))
        return arrays.where(stop == math.inf, start + _SHORTEST_STRETCH, stop)

    def _require_event(self) -> None:
        if isinstance(ramp := self.drive, DoubleRamp) and np.any(
            # With a window, the event may be light on a ramp that stays at its baseline.
            flat := np.asarray(ramp.peak < ramp.baseline if self.window else ramp.peak <= ramp.baseline)
        ):
            peak, baseline = (
                np.broadcast_to(value, flat.shape)[flat][0] for value in (ramp.peak, ramp.baseline)
            )
            raise InputError(
                f"peak = {peak:g} is not above baseline = {baseline:g}; raise peak or lower baseline"
            )
        window, baseline = self.timing
        if self.baseline is None and (start := np.min(window[0])) < EARLIEST_START:
            raise InputError(
                f"the event starts at {start:g} ms, which leaves no baseline before it; "
                f"start it at {EARLIEST_START:g} ms or later"
            )
        if not np.all((baseline[0] >= 0) & (baseline[1] - baseline[0] >= 1) & np.isfinite(baseline[1])):
            raise InputError(
                f"baseline = {baseline[0]} to {baseline[1]} ms; give at least 1 ms within the trial"
            )
        require_apart(baseline, window)
        if isinstance(self.drive, Gaussian):  # its tails may reach into a baseline, but its bulk may not
            require_apart(baseline, self.drive._within(1))
        elif self.drive.window is not None and not self.drive.ongoing:
            require_apart(baseline, self.drive.window)


class Circuit(Parameters):
    """What a protocol needs of a model. `jaxripple.Model` fills it in, and documents each member."""

    schemes: ClassVar[dict[str, float]]
    levers: ClassVar[dict[str, tuple[str, ...]]]

    if typing.TYPE_CHECKING:

        @property
        def stimulus(self) -> Drive: ...
        def network(self, key: jax.Array, drive: Drive | jax.Array) -> Network: ...
        def run_protocol(self, drive: Drive | None = None) -> Protocol: ...
        def ifa_protocol(self, drive: Drive | None = None) -> Protocol: ...
        def check_step(self, solver: Solver) -> None: ...
