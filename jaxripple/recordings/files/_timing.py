"""The sampling rate and the gaps that a column of times implies."""

import math
from collections.abc import Iterator

import numpy as np

from jaxripple._errors import InputError
from jaxripple.io.cells import SECONDS
from jaxripple.recordings.files._channels import Sliceable

_BLOCK = 2**20
_SPAN = 64  # steps, over which the rounding of printed times averages out
_PLAUSIBLE = (500.0, 50_000.0)  # Hz; less than a factor of 1000, so at most one unit fits


def timing(
    source: str, times: Sliceable, unit: str | None, rate: float | None
) -> tuple[float, list[tuple[int, float]]]:
    """Work out the rate (Hz), and the index and time (s) at which each evenly sampled stretch starts.

    Without a `unit`, the unit is the one that gives the known `rate`, or else a plausible rate.
    """
    if times.shape[0] < 2:
        raise InputError(f"{source} has a single sample; check that the file is complete")
    starts, elapsed, steps = [(0, float(times[:1][0]))], 0.0, 0
    for offset, block in _blocks(source, times):
        step = np.diff(block)
        # Block by block, because times with few digits grow coarser as they grow.
        jumps = _jumps(source, block)
        starts += [(offset + int(index), float(block[index])) for index in np.flatnonzero(jumps) + 1]
        elapsed, steps = elapsed + step[~jumps].sum(), steps + int((~jumps).sum())
    per_unit = steps / elapsed
    seconds = SECONDS[unit] if unit else _seconds(source, per_unit, rate)
    return float(f"{per_unit / seconds:.7g}"), [(index, time * seconds) for index, time in starts]


def _blocks(source: str, times: Sliceable) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the times in blocks of equal length, since a short last one could not tell jitter from gaps."""
    steps = times.shape[0] - 1
    size = math.ceil(steps / math.ceil(steps / _BLOCK))
    for offset in range(0, steps, size):
        block = np.asarray(times[offset : offset + size + 1], dtype=float)
        if not np.isfinite(block).all():
            sample = offset + int(np.argmin(np.isfinite(block)))
            raise InputError(f"sample {sample} of {source} has no time; fill it in or delete its row")
        yield offset, block


def _jumps(source: str, times: np.ndarray) -> np.ndarray:
    """Mark the steps that are gaps. Times with few decimals, or from a jittering clock, advance unevenly."""
    span = max(1, min(_SPAN, len(times) // 4))
    strides, steps = times[span:] - times[:-span], np.diff(times)
    typical = np.median(strides) / span
    if not typical > 0:
        raise InputError(f"the times in {source} do not advance; delete that column and give --rate")
    shortest, longest = np.quantile(steps, [0.01, 0.99], method="nearest")
    if shortest > 0.9 * typical:
        return (steps > 1.5 * typical) | (steps < 0)
    # Rounding leaves two sizes of step, one on either side of the true one.
    two_sizes = np.isclose(steps, shortest, atol=0.05 * longest) | np.isclose(steps, longest, rtol=0.05)
    if two_sizes.mean() < 0.98:
        # Jitter about an even clock is the same over many steps as over one. Uneven steps add up.
        if span == _SPAN and _spread(strides) < 2 * _spread(steps) < 8 * typical:
            return _jumps_under_jitter(steps, typical, span)
        if longest > 1.5 * typical:
            raise InputError(
                f"{source} is not evenly sampled: its times advance by {shortest:.3g} to {longest:.3g}; "
                "resample it, or delete the times and give --rate"
            )
    return (steps > max(1.5 * typical, 1.25 * longest)) | (steps < 0)


def _jumps_under_jitter(steps: np.ndarray, typical: float, span: int) -> np.ndarray:
    """A gap delays all later samples, so even one that is smaller than the jitter shows in their mean."""
    from scipy import ndimage

    spread = _spread(steps)
    jumps = np.abs(steps - typical) > max(0.5 * typical, 8 * spread)
    delay = np.cumsum(np.r_[0, np.where(jumps, 0, steps - steps[~jumps].mean())])
    sums = np.cumsum(np.r_[0, delay])
    shifts = np.zeros(len(steps))
    after, at, before = sums[2 * span :], sums[span:-span], sums[: -2 * span]
    shifts[span - 1 : len(steps) - span + 1] = np.abs(after - 2 * at + before) / span
    shifts[ndimage.maximum_filter1d(jumps, 2 * span + 1)] = 0
    highest = shifts == ndimage.maximum_filter1d(shifts, 2 * span + 1)
    return jumps | (highest & (shifts > max(0.5 * typical, 7 * spread / math.sqrt(span))))


def _spread(values: np.ndarray) -> float:
    """Estimate the SD of values that are normal apart from a few outliers."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def _seconds(source: str, per_unit: float, rate: float | None) -> float:
    for seconds in SECONDS.values():
        implied = per_unit / seconds
        if math.isclose(implied, rate, rel_tol=0.01) if rate else _PLAUSIBLE[0] <= implied <= _PLAUSIBLE[1]:
            return seconds
    if rate and math.isclose(per_unit, 1):  # the times count samples
        return 1 / rate
    expected = f"not the rate of {rate:g} Hz" if rate else "no usual sampling rate"
    raise InputError(
        f"the times in {source} advance by {1 / per_unit:.4g}, which is {per_unit:.4g} Hz in seconds and "
        f"{1000 * per_unit:.4g} Hz in ms, {expected}; give --time-unit s, ms or us"
    )
