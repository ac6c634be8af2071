"""Finding the event in a recorded drive, which may be noisy, drift, or be cut close to the event."""

import functools
from typing import Any, NamedTuple

import numpy as np

# As shares of the largest excursion, an event is clearly there above the first level, pauses below the
# second, and ends within the third of the level beside it.
_CLEAR, _GONE, _FADED = 0.2, 0.05, 0.01
_SMOOTHING = 1.0  # ms
_PAUSE = 15.0  # ms without drive, which no cycle of a ripple bridges
_FEWEST_POINTS, _MOST_POINTS = 2_000, 200_000  # of the even grid on which the event is sought


class RecordedEvent(NamedTuple):
    """The start and end (ms) of an event, and whether it is really several with pauses between them."""

    start: float
    stop: float
    is_several: bool


@functools.lru_cache(maxsize=16)
def event_in(times: Any, samples: Any) -> RecordedEvent | None:
    """Find the event in a drive, or return None if the drive does not change.

    Both arguments must be hashable arrays, since the result is cached.
    """
    time, height = _evenly_sampled(np.asarray(times), np.asarray(samples))
    step = time[1] - time[0]
    height = _without_noise(height, step)
    height = height - height[0]
    if not height.any():
        return None
    height /= height[np.argmax(np.abs(height))]
    clear = np.flatnonzero(height >= _CLEAR)
    first, last = clear[0], clear[-1]
    present = first + np.flatnonzero(height[first : last + 1] > _GONE)
    return RecordedEvent(
        start=float(time[first - _samples_to_fade(height[first::-1], last - first + 1)]),
        stop=float(time[last + _samples_to_fade(height[last:], last - first + 1)]),
        is_several=bool((np.diff(present) * step > _PAUSE).any()),
    )


def _samples_to_fade(flank: np.ndarray, length: int) -> int:
    """Count the samples until the flank of an event of this `length` has fallen to the level beside it."""
    near = flank[: 3 * length]
    # The level is taken nearby, since it may drift. A flank that the file cuts off has only its lowest value.
    level = np.median(near[len(near) // 2 :]) if len(near) > length else near.min()
    return int(np.argmax(near <= level + _FADED))


def _evenly_sampled(time: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count = (
        np.clip(round(np.ptp(time) / np.diff(time).min()), _FEWEST_POINTS, max(_MOST_POINTS, len(time))) + 1
    )
    even = np.linspace(time[0], time[-1], count)
    return even, np.interp(even, time, values)


def _without_noise(values: np.ndarray, step: float) -> np.ndarray:
    """Smooth the values if that removes most of their ups and downs. A clean drive keeps its corners."""
    from scipy.ndimage import gaussian_filter1d  # SciPy would slow the start of every command

    smoothed = gaussian_filter1d(values, min(_SMOOTHING / step, len(values) / 100))
    return smoothed if np.abs(np.diff(values)).sum() > 1.5 * np.abs(np.diff(smoothed)).sum() else values
