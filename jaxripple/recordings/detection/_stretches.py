"""The unfiltered trace around each event, and its measure by `analysis.ripple`."""

import dataclasses
import math
from collections.abc import Sequence

import jax
import numpy as np

from jaxripple import analysis
from jaxripple._numerics import seed_key
from jaxripple.recordings.detection._candidates import DT, Candidate
from jaxripple.recordings.detection._filters import Band

_STEP = 2 * DT  # ms
_WIDER = (0.8, 7 / 6)  # turns the default band of detection into that of `analysis.ripple`
_LEAST_REACH = 100.0  # ms on either side of a peak, which leave room to measure the noise
_LEAST_MARGIN = 15.0  # ms
_PADDED_SIZES = (64, 128, 256, 512, 1024)  # numbers of rows


@dataclasses.dataclass(frozen=True)
class Stretch:
    """`samples` around an event's peak, NaN where the trace ends, and the event's `window` (ms) in them."""

    samples: np.ndarray
    window: tuple[float, float]


def stretch_of(candidate: Candidate, max_duration: float) -> Stretch:
    """Cut out the trace around a candidate, to half of `max_duration` (ms) or at least 100 ms either side."""
    piece, core = candidate.piece, candidate.core
    half = math.ceil(max(_LEAST_REACH, max_duration / 2) / _STEP)
    samples = candidate.at(piece.raw, (np.arange(-2 * half, 2 * half) + 0.5) * DT, np.nan)
    # Single precision holds neither a large offset nor the tiny square of a current in amperes.
    samples -= piece.raw[candidate.peak]
    samples /= np.fmax.reduce(np.abs(samples)) or 1.0
    start, stop = (half * _STEP + (sample - candidate.peak) * piece.dt for sample in (core.start, core.stop))
    margin = max(_LEAST_MARGIN, stop - start)
    return Stretch(samples.reshape(-1, 2).mean(1).astype(np.float32), (start - margin, stop + margin))


def shared_size(events: int) -> int:
    """Return the number of rows to pad the events to, so that similar recordings share a compilation."""
    return next((size for size in _PADDED_SIZES if size >= events), events)


def ripple_of(stretches: Sequence[Stretch], band: Band, is_rate: bool, seed: int) -> analysis.Ripple:
    """Measure all events together. A firing rate is turned into a field first, as in simulations."""
    events, size = len(stretches), shared_size(len(stretches))
    rows: np.ndarray = np.full((size, len(stretches[0].samples)), np.nan, np.float32)
    windows = np.tile(stretches[0].window, (size, 1))
    for index, stretch in enumerate(stretches):
        rows[index], windows[index] = stretch.samples, stretch.window
    # Long rows take time, and are needed only where events are long.
    middle = rows.shape[1] * _STEP / 2
    if np.quantile(np.abs(windows[:events] - middle), 0.95) < _LEAST_REACH:
        cut = (rows.shape[1] - 2 * math.ceil(_LEAST_REACH / _STEP)) // 2
        rows, windows = rows[:, cut : rows.shape[1] - cut], windows - cut * _STEP
    if is_rate:
        missing = np.isnan(rows)
        first = np.nan_to_num(rows[np.arange(size), missing.argmin(1)])[:, None]
        rows = np.where(missing, np.nan, analysis.field_proxy(np.where(missing, 0, rows - first), _STEP))
    found = analysis.ripple(
        rows,
        _STEP,
        window=(windows[:, 0], windows[:, 1]),
        band=(_WIDER[0] * band[0], min(_WIDER[1] * band[1], 400 / _STEP)),
        key=seed_key(seed),
    )
    values = vars(jax.device_get(found))
    return analysis.Ripple(
        **{name: value[:events] if name.startswith("event_") else value for name, value in values.items()}
    )
