"""The sampling rate and the gaps that a column of times implies."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxripple._errors import InputError
from jaxripple.io.cells import SECONDS

_BLOCK = 2**20
_SPAN = 64  # steps, over which the rounding of printed times averages out
_PLAUSIBLE = (500.0, 50_000.0)  # Hz; less than a factor of 1000, so at most one unit fits


def timing(
    source: str, times: Any, unit: str | None, rate: float | None
) -> tuple[float, list[tuple[int, float]]]:
    """The rate (Hz), and the index and time (s) at which each evenly sampled stretch starts.

    Without a `unit`, the one that gives the known `rate` is taken, or else a plausible rate.
    """
    if times.shape[0] < 2:
        raise InputError(f"{source} has a single sample; check that the file is complete")
    starts, elapsed, steps = [(0, float(times[:1][0]))], 0.0, 0
    for offset, block in _blocks(source, times):
        step = np.diff(block)
        # Block by block, because times with few digits grow coarser as they grow.
        jumps = (step > _longest_step(source, block)) | (step < 0)
        starts += [(offset + int(index), float(block[index])) for index in np.flatnonzero(jumps) + 1]
        elapsed, steps = elapsed + step[~jumps].sum(), steps + int((~jumps).sum())
    per_unit = steps / elapsed
    seconds = SECONDS[unit] if unit else _seconds(source, per_unit, rate)
    return float(f"{per_unit / seconds:.7g}"), [(index, time * seconds) for index, time in starts]


def _blocks(source: str, times: Any) -> Iterator[tuple[int, np.ndarray]]:
    for offset in range(0, times.shape[0] - 1, _BLOCK):
        block = np.asarray(times[offset : offset + _BLOCK + 1], dtype=float)
        if not np.isfinite(block).all():
            sample = offset + int(np.argmin(np.isfinite(block)))
            raise InputError(f"sample {sample} of {source} has no time; fill it in or delete its row")
        yield offset, block


def _longest_step(source: str, times: np.ndarray) -> float:
    """Between samples with none missing. Times with few decimals advance in uneven steps."""
    span = max(1, min(_SPAN, len(times) // 4))
    typical = np.median(times[span:] - times[:-span]) / span
    steps = np.diff(times)
    if not typical > 0:
        raise InputError(f"the times in {source} do not advance; delete that column and give --rate")
    shortest, longest = np.quantile(steps, [0.01, 0.99], method="nearest")
    if shortest > 0.9 * typical:
        return 1.5 * typical
    # Rounding leaves two sizes of step, one on either side of the true one, and jitter stays near it.
    two_sizes = np.isclose(steps, shortest, atol=0.05 * longest) | np.isclose(steps, longest, rtol=0.05)
    if two_sizes.mean() < 0.98 and longest > 1.5 * typical:
        raise InputError(
            f"{source} is not evenly sampled: its times advance by {shortest:.3g} to {longest:.3g}; "
            "resample it, or delete that column and give --rate"
        )
    return max(1.5 * typical, 1.25 * longest)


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
