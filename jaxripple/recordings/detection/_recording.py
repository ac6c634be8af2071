"""A recorded signal, the settings with which it is searched, and the times that are wanted."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxripple._errors import InputError, require_count, require_known, require_positive
from jaxripple.analysis.peaks import MIN_DISTANCE, MIN_FREQUENCY
from jaxripple.recordings.detection._prefilter import Prefilter

_SAMPLES_PER_CYCLE = 2.5  # at the top of the band; nearer to 2, interpolation no longer restores the wave
_HIGHEST = 1000.0  # Hz
_LONGEST = 5000.0  # ms
_LOWEST_MAINS = 10.0  # Hz
_HIGHEST_ORDER = 20
THRESHOLD = 3.5  # noise levels


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recording:
    """One recorded channel, which is either a continuous trace or a set of pre-cut events.

    Attributes:
        samples: The values, shape (samples,) or (events, samples). NaN marks a gap. Anything with a `shape`
            whose slices are arrays will do, so a long recording can stay on disk.
        rate: The sampling rate (Hz).
        name: The name of the channel.
        unit: The unit of the samples, such as "uV".
        stretches: For each evenly sampled stretch of a continuous trace, the index and the time (s) of its
            first sample. A recording without pauses has one stretch.
        clock_origin: What time 0 of those times is, in words.
        clock_offset_s: What to add to those times (s) to get the acquisition system's own timestamps.
        invalid_seconds: How much of the trace (s) its file marks as invalid. Those samples are NaN.
        marked_bad: Whether its file marks the whole channel as bad.
    """

    samples: Any
    rate: float
    name: str = ""
    unit: str = ""
    stretches: Sequence[tuple[int, float]] = ((0, 0.0),)
    clock_origin: str = ""
    clock_offset_s: float = 0.0
    invalid_seconds: float = 0.0
    marked_bad: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", require_positive("rate", self.rate, "Hz"))
        shape = tuple(self.samples.shape)
        if len(shape) not in (1, 2) or 0 in shape:
            raise InputError(f"the samples have shape {shape}; give one trace, or one event per row")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Detector:
    """The settings that say what counts as a ripple.

    The trace is band-passed, and its smoothed amplitude is called the envelope. Thresholds are given in noise
    levels, where the noise level is the standard deviation of the band-passed trace between nearby events.

    Attributes:
        band: The low and the high edge of the band-pass (Hz).
        threshold: The envelope of an event must peak above this many noise levels.
        edge: An event ends where its envelope falls below this many noise levels, or below half of its peak.
        min_cycles: The fewest cycles that an event may have.
        max_duration: Events that last longer than this (ms) are rejected.
        min_distance: The shortest time (ms) between two peaks of the oscillation. The default is 2.5, or less
            if the band reaches above 300 Hz.
        signal: The kind of trace. "field" is for potentials and currents, whose cycles are timed after the
            band-pass. "rate" is for firing rates, which are timed unfiltered, as in simulations. "auto" tells
            them apart.
        mains: What to do about hums. "auto" finds steady hums of any frequency and subtracts them, and "off"
            leaves them in. A frequency (Hz), such as 50, also subtracts its harmonics from rows and stretches
            that are too short to be searched for hums.
        keep_broadband: Whether to keep events that come with as much power above the band as within it.
        noise_level: The noise level in the unit of the samples, if it is known. By default it is measured.
        prefilter: The edges (Hz) of a Butterworth filter that the trace passed before it was saved. 0 and
            infinity stand for no edge. Declared filters do not bias the ripple measures.
        prefilter_order: Its order, as given to SciPy's or MATLAB's `butter`. The default is 4.
        prefilter_notch: The frequency (Hz) of a notch filter that the trace passed, or several.
        prefilter_quality: A notch's frequency over its width. The default is 30.
        prefilter_causal: Whether these filters ran forwards only, as in an amplifier. Otherwise they ran
            forwards and backwards, which delays nothing.
    """

    band: tuple[float, float] = (100.0, 300.0)
    threshold: float = THRESHOLD
    edge: float = 2.0
    min_cycles: int = 2
    max_duration: float = 300.0
    min_distance: float | None = None
    signal: str = "auto"
    mains: float | str = "auto"
    keep_broadband: bool = False
    noise_level: float | None = None
    prefilter: tuple[float, float] | None = None
    prefilter_order: int | None = None
    prefilter_notch: float | Sequence[float] = ()
    prefilter_quality: float | None = None
    prefilter_causal: bool = False

    def __post_init__(self) -> None:
        if np.shape(self.band) != (2,):
            raise InputError(f"band = {self.band!r}; give its low and high edge in Hz, such as 100:300")
        low, high = (require_positive("an edge of the band", edge, "Hz") for edge in self.band)
        if not low < high <= _HIGHEST:
            raise InputError(f"band = {low:g} to {high:g} Hz; give a rising pair up to {_HIGHEST:g} Hz")
        distance = MIN_DISTANCE * min(1, 300 / high) if self.min_distance is None else self.min_distance
        level = self.noise_level
        checked = {
            "band": (low, high),
            "threshold": require_positive("threshold", self.threshold, "noise levels"),
            "edge": require_positive("edge", self.edge, "noise levels"),
            "min_cycles": require_count("min_cycles", self.min_cycles),
            "max_duration": require_positive("max_duration", self.max_duration, "ms"),
            "min_distance": require_positive("min_distance", distance, "ms"),
            "mains": _mains(self.mains),
            "noise_level": None if level is None else require_positive("noise_level", level, ""),
        }
        for name, value in (checked | self._checked_filters()).items():
            object.__setattr__(self, name, value)
        require_known("signal", self.signal, ("auto", "field", "rate"))
        for name in ("keep_broadband", "prefilter_causal"):
            if not isinstance(value := getattr(self, name), bool):
                raise InputError(f"{name} = {value!r}; give True or False")
        if self.edge > self.threshold:
            raise InputError(f"edge = {self.edge:g} is above threshold = {self.threshold:g}; lower --edge")
        if self.max_duration > _LONGEST:
            raise InputError(f"max_duration = {self.max_duration:g} ms; lower it to at most {_LONGEST:g}")

    def _checked_filters(self) -> dict[str, object]:
        notches = self.prefilter_notch if np.ndim(self.prefilter_notch) else [self.prefilter_notch]
        notches = tuple(require_positive("prefilter_notch", hz, "Hz") for hz in np.ravel(notches).tolist())
        checked: dict[str, object] = {"prefilter_notch": notches}
        if (edges := self.prefilter) is not None:
            try:
                low, high = map(float, edges)  # a configuration holds infinity as the text "inf"
            except (TypeError, ValueError):
                low = high = math.nan
            if not 0 <= low < high:
                raise InputError(
                    f"prefilter = {edges!r}; give its low and then its high edge in Hz, such as 100:250, "
                    "with 0 or inf where it has none"
                )
            if low >= self.band[1] or high <= self.band[0]:
                raise InputError(
                    f"a filter from {low:g} to {high:g} Hz leaves nothing of the band in which "
                    "ripples are sought; give --prefilter in Hz, or change --band"
                )
            checked["prefilter"] = low, high
        if self.prefilter_order is not None:
            checked["prefilter_order"] = require_count(
                "prefilter_order", self.prefilter_order, 1, _HIGHEST_ORDER
            )
        if self.prefilter_quality is not None:
            checked["prefilter_quality"] = require_positive("prefilter_quality", self.prefilter_quality, "")
        for flag, idle, needed in (
            ("order", self.prefilter_order and edges is None, "--prefilter"),
            ("quality", self.prefilter_quality and not notches, "--prefilter-notch"),
            ("causal", self.prefilter_causal and edges is None and not notches, "--prefilter"),
        ):
            if idle:
                raise InputError(f"--prefilter-{flag} describes a filter, but none is declared; add {needed}")
        return checked

    def _filters(self, rate: float) -> Prefilter:
        """Return the declared filters of a recording with this sampling rate (Hz)."""
        return Prefilter(
            rate=rate,
            band=self.prefilter or Prefilter.band,
            order=self.prefilter_order or Prefilter.order,
            notches=tuple(np.ravel(self.prefilter_notch).tolist()),
            quality=self.prefilter_quality or Prefilter.quality,
            causal=self.prefilter_causal,
        )

    @property
    def _min_frequency(self) -> float:
        return MIN_FREQUENCY * min(1, self.band[0] / 100)

    def _require_resolved(self, rate: float) -> None:
        low, high = self.band
        if rate < _SAMPLES_PER_CYCLE * high:
            raise InputError(
                f"a sampling rate of {rate:g} Hz is too low for the band {low:g}-{high:g} Hz, which needs "
                f"{_SAMPLES_PER_CYCLE * high:g} Hz; check that --rate is in Hz, or lower the top of --band"
            )


class Spans:
    """A set of times, given as starts and stops (s) of shape (intervals, 2) that may overlap."""

    def __init__(self, spans: np.ndarray) -> None:
        spans = spans[np.argsort(spans[:, 0])]
        self.starts = spans[:, 0]
        self.reach = np.append(-np.inf, np.maximum.accumulate(spans[:, 1]))

    def touch(self, start: np.ndarray | float, stop: np.ndarray | float) -> np.ndarray:
        """Whether some interval overlaps the time from `start` to `stop`."""
        return self.reach[np.searchsorted(self.starts, stop, side="right")] >= start


@dataclasses.dataclass(frozen=True, kw_only=True)
class Selection:
    """Which events of a continuous trace are wanted. Times are in s, on the recording's clock.

    Attributes:
        events: Starts and stops of shape (events, 2), which replace the search for events.
        include: Only events that peak in these intervals count.
        exclude: Events that peak in these do not.
        veto: When a reference channel is loud. Events that overlap these times are rejected.
    """

    events: np.ndarray | None = None
    include: Spans | None = None
    exclude: Spans | None = None
    veto: Spans | None = None

    def wants(self, time: np.ndarray | float) -> np.ndarray:
        """Whether each time is included and not excluded."""
        wanted = self.include.touch(time, time) if self.include else np.ones(np.shape(time), bool)
        return wanted & ~self.exclude.touch(time, time) if self.exclude else wanted


def _mains(value: float | str) -> float | str:
    if value in ("auto", "off"):
        return value
    try:
        frequency = float(value)
    except (TypeError, ValueError):
        frequency = math.nan
    if not _LOWEST_MAINS <= frequency <= _HIGHEST:
        raise InputError(
            f"mains = {value!r}; give auto, off, or a frequency from {_LOWEST_MAINS:g} to {_HIGHEST:g} Hz, "
            "such as 50"
        )
    return frequency
