"""Where an event and its baseline lie in time."""

import math
from typing import Any

import numpy as np

from jaxripple._errors import InputError, without_unit
from jaxripple._numerics import array_module, is_traced
from jaxripple._options import Span
from jaxripple._pytree import Value

Window = Span
"""A start and an end in ms."""

BASELINE = (50.0, 150.0)
"""The stretch (ms) whose fluctuations set the threshold for peaks, unless the event starts before its end."""

ONSET = 200.0
"""When (ms) the published ramp starts."""

EARLIEST_START = 20.0
"""An event that starts before this time (ms) leaves no room for a baseline."""

AFTER_EVENT = 9.0
"""A cycle of 70 Hz that is centred on an event's end has peaked and been smoothed this many ms later."""

_DURATION_BLOCK = 25.0  # ms; similar events share a compilation


def baseline_before(start: Value) -> Window:
    """Return the baseline (ms) for an event that begins at `start` ms.

    It is `BASELINE` if the event begins after that. Otherwise it ends at 90% of `start`, and begins at 50 ms
    or at half of its end, whichever is earlier.
    """
    where = array_module(start).where
    early = start < BASELINE[1]
    stop = where(early, 0.9 * start, BASELINE[1])
    return where(stop < 2 * BASELINE[0], stop / 2, BASELINE[0]), stop


def duration_holding(end: Value) -> float:
    """Return a round duration (ms) that holds events which end at `end` ms, and their last cycle."""
    return _DURATION_BLOCK * math.ceil((float(np.max(end)) + AFTER_EVENT) / _DURATION_BLOCK)


def checked_window(name: str, window: Any) -> Window:
    """Return `window` as a pair of numbers or arrays in ms. Either end may be infinite."""
    window = without_unit(name, window, "ms")
    if isinstance(window, str) or not hasattr(window, "__len__") or len(window) != 2:
        raise InputError(f"{name} = {window!r}; give its start and end in ms, such as (200, 260)")
    if is_traced(window):
        return window[0], window[1]
    try:
        start, stop = (np.asarray(edge, dtype=float)[()] for edge in window)
    except (TypeError, ValueError):
        raise InputError(f"{name} = {window!r} holds no numbers; give its start and end in ms") from None
    if not np.all(start <= stop):
        raise InputError(f"{name} = {start} to {stop} ms does not run forwards; put the start first")
    return start, stop


def require_apart(baseline: Window, window: Window) -> None:
    """Raise if a baseline overlaps its event, whose peaks would then raise the threshold for peaks."""
    if is_traced(baseline, window):
        return
    edges = np.broadcast_arrays(*baseline, *window)
    if (overlap := (edges[0] < edges[3]) & (edges[2] < edges[1])).any():
        first, last, start, stop = (edge[overlap][0] for edge in edges)
        raise InputError(
            f"the baseline ({first:g} to {last:g} ms) overlaps the event ({start:g} to {stop:g} ms); "
            "start the event later, or move the baseline"
        )
