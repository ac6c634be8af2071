"""High- and low-amplitude episodes (HAE, LAE) of an oscillation, after Avella Gonzalez et al. (2012)."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from jaxripple._errors import require_positive
from jaxripple._numerics import as_float, nan_unless, ratio
from jaxripple._pytree import Spec, struct
from jaxripple.analysis._program import one_program
from jaxripple.analysis.traces import as_trace, binned, stretch
from jaxripple.engine.clock import ROUNDING, TRANSIENT, midpoints

BIN_WIDTH = 6.0  # ms
_THRESHOLD = Spec(0.0, "", "amplitude that parts high from low")
_PERIOD = Spec(None, "ms", "period of the oscillation", above=0)


@struct
class Episodes:
    """The high-amplitude episodes (HAE) and low-amplitude episodes (LAE) of a trace.

    An episode that is cut short by an end of the trace counts with the length that is seen. The leading axes
    `...` are those of the trace.

    Attributes:
        time: The middle of each bin (ms), shape (..., bins).
        rate: The mean of the trace in each bin, shape (..., bins), in the trace's unit.
        envelope: The spline through the peaks, in the shape and unit of `rate`. It is NaN before the first
            peak and after the last.
        peak_time: The time (ms) of each cycle's highest bin, padded with NaN to shape (..., bins).
        peak_rate: The value of `rate` at those times, in the same shape.
        threshold: The level above which the envelope counts as high, shape (...), in the trace's unit.
        hae_ms: The length (ms) of each high-amplitude episode, in order of time and padded with NaN, shape
            (..., episodes).
        lae_ms: The same for the low-amplitude episodes.
    """

    time: jax.Array
    rate: jax.Array
    envelope: jax.Array
    peak_time: jax.Array
    peak_rate: jax.Array
    threshold: jax.Array
    hae_ms: jax.Array
    lae_ms: jax.Array

    @property
    def hae_fraction(self) -> jax.Array:
        """The share of the time that is spent in high-amplitude episodes, from 0 to 1, shape (...)."""
        high, low = jnp.nansum(self.hae_ms, -1), jnp.nansum(self.lae_ms, -1)
        return ratio(high, high + low)

    @property
    def mean_hae_ms(self) -> jax.Array:
        """The mean length (ms) of the high-amplitude episodes, shape (...). It is NaN if there are none."""
        return jnp.nanmean(self.hae_ms, -1)

    @property
    def mean_lae_ms(self) -> jax.Array:
        """The mean length (ms) of the low-amplitude episodes, shape (...). It is NaN if there are none."""
        return jnp.nanmean(self.lae_ms, -1)


@struct
class MarkovChain:
    """How cycles that are up (their peak is above the threshold) and cycles that are down follow each other.

    Each attribute has one value per trace, and is NaN if the trace has no cycle of that kind.

    Attributes:
        p_uu: The probability that an up cycle is followed by another up cycle.
        p_dd: The probability that a down cycle is followed by another down cycle.
        p_uu_first: `p_uu` for the first cycle of a high-amplitude episode.
        p_uu_next: `p_uu` for the later cycles of such an episode.
    """

    p_uu: jax.Array
    p_dd: jax.Array
    p_uu_first: jax.Array
    p_uu_next: jax.Array

    def hae_probability(self, cycles: ArrayLike) -> jax.Array:
        """Compute the probability that a high-amplitude episode lasts exactly a given number of cycles.

        Args:
            cycles: The number of cycles, or an array of such numbers.

        Returns:
            The probabilities, in the shape to which `cycles` and the attributes broadcast.
        """
        cycles = as_float(cycles)
        longer = self.p_uu_first * self.p_uu_next ** jnp.maximum(cycles - 2, 0) * (1 - self.p_uu_next)
        return jnp.select([cycles == 1, cycles > 1], [1 - self.p_uu_first, longer], 0.0)


def episodes(
    rate: ArrayLike,
    dt: float,
    *,
    threshold: ArrayLike = 250 / BIN_WIDTH,
    period: ArrayLike | None = None,
    bin_width: float = BIN_WIDTH,
    skip: float = TRANSIENT,
) -> Episodes:
    """Divide an oscillation into episodes of high and of low amplitude.

    The trace is binned, and the peak of each cycle is found. A cubic spline through those peaks is the
    envelope, and the episodes are the stretches in which it lies above or below `threshold`. A trace with
    fewer than two cycles, or with a value that is not finite, has no episodes.

    Args:
        rate: Any oscillating trace, shape (..., samples).
        dt: The time between samples (ms).
        threshold: The level that parts high from low, in the trace's unit. The default is the rate (Hz) at
            which a quarter of the cells fire within 6 ms.
        period: The period of the oscillation (ms). Each peak is the highest bin between 0.5 and 1.5 periods
            after the peak before it. By default, and in place of a traced NaN, it is the mean time between
            the points at which the binned trace rises through its mean. That is too short for a noisy trace,
            so give 1000 / `network_frequency` there.
        bin_width: The width of a bin (ms), which is rounded to whole samples. Keep it well below the period.
        skip: How much of the start (ms) is left out.

    Returns:
        The binned trace with its envelope, and the lengths (ms) of both kinds of episode.
    """
    threshold, period = _THRESHOLD.checked("threshold", threshold), _PERIOD.checked("period", period)
    return _episodes(rate, dt, threshold, jnp.nan if period is None else period, bin_width, skip)


@one_program("rate", "threshold", "period")
def _episodes(
    rate: ArrayLike, dt: float, threshold: ArrayLike, period: ArrayLike, bin_width: float, skip: float
) -> Episodes:
    trace = stretch(as_trace(rate, dt), dt, skip)
    counts, width = binned(trace, dt, require_positive("bin_width", bin_width, "ms"))
    time = round(skip / dt) * dt + midpoints(counts.shape[-1], width)
    given = as_float(period) / width

    def of_trace(counts: jax.Array, threshold: jax.Array, given: jax.Array) -> tuple[jax.Array, ...]:
        cycle = jnp.where(jnp.isnan(given), _rough_period(counts), given)
        peaks = _peaks(counts, nan_unless(jnp.isfinite(counts).all(), cycle))
        peak_time, peak_rate = (values.at[peaks].get(mode="fill") for values in (time, counts))
        envelope = _spline(peaks, peak_rate)
        high = _exceeds(envelope, threshold)
        lengths = (width * _run_lengths(inside) for inside in (high, ~high & ~jnp.isnan(envelope)))
        return time, counts, envelope, peak_time, peak_rate, threshold, *lengths

    fields = jnp.vectorize(of_trace, signature="(n),(),()->(n),(n),(n),(n),(n),(),(m),(m)")(
        counts, as_float(threshold), given
    )
    return Episodes(**dict(zip(Episodes.__annotations__, fields, strict=True)))


@one_program("episodes")
def markov_chain(episodes: Episodes) -> MarkovChain:
    """Count how often cycles of high and of low amplitude follow each other.

    Args:
        episodes: The result of `episodes`, for one trace or a batch.

    Returns:
        The transition probabilities, with one value per trace.
    """
    up = _exceeds(episodes.peak_rate, episodes.threshold[..., None])
    down = ~up & ~jnp.isnan(episodes.peak_rate)

    def share(given: jax.Array, then: jax.Array) -> jax.Array:
        last = slice(-given.shape[-1], None)
        followed = given & (up | down)[..., last]
        return ratio(as_float(followed & then[..., last]).sum(-1), as_float(followed).sum(-1))

    return MarkovChain(
        p_uu=share(up[..., :-1], up),
        p_dd=share(down[..., :-1], down),
        p_uu_first=share(down[..., :-2] & up[..., 1:-1], up),
        p_uu_next=share(up[..., :-2] & up[..., 1:-1], up),
    )


def _exceeds(values: jax.Array, threshold: jax.Array) -> jax.Array:
    """Compare with a margin, since spike counts often equal the threshold and rounding must not decide."""
    return values > threshold + ROUNDING * jnp.abs(threshold)


def _rough_period(counts: jax.Array) -> jax.Array:
    """Return the mean distance, in bins, between the points at which the trace rises through its mean."""
    above = counts > counts.mean(-1, keepdims=True)
    rises = above[..., 1:] & ~above[..., :-1]
    span = rises.shape[-1] - 1 - jnp.argmax(rises[..., ::-1], -1) - jnp.argmax(rises, -1)
    return ratio(as_float(span), as_float(rises).sum(-1) - 1)


def _peaks(counts: jax.Array, period: jax.Array) -> jax.Array:
    """Return the bin of each cycle's peak, padded with the number of bins.

    A cycle that is cut off by the end of the trace is not searched.
    """
    n = len(counts)
    period = jnp.where((period > 0) & (period < n), period, n + 1)
    near, far, first = (jnp.ceil(share * period).astype(jnp.int32) for share in (0.5, 1.5, 1.0))

    def search(window: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
        start, stop = window
        peak = lax.fori_loop(
            start,
            jnp.where(stop <= n, stop, start),
            lambda i, best: jnp.where(counts[i] > counts[best], i, best),
            start,
        )
        peak = jnp.where((stop <= n) & (start < n), peak, n)
        return (peak + near, peak + far), peak

    return lax.scan(search, (jnp.int32(0), first), length=n)[1]


def _spline(knots: jax.Array, heights: jax.Array) -> jax.Array:
    """Evaluate the natural cubic spline through the peaks in every bin.

    The knots that are only padding get the same equation as the two ends, which is zero curvature.
    """
    n = len(knots)
    index, last = jnp.arange(n, dtype=jnp.int32), (knots < n).sum(dtype=jnp.int32) - 1
    gap = jnp.where(index < last, as_float(jnp.roll(knots, -1) - knots), 1.0)
    slope = (jnp.roll(heights, -1) - heights) / gap
    inner, before = (index > 0) & (index < last), jnp.roll(gap, 1)
    curvature = lax.linalg.tridiagonal_solve(
        jnp.where(inner, before, 0.0),
        2 * (before + gap),
        jnp.where(inner, gap, 0.0),
        jnp.where(inner, 6 * (slope - jnp.roll(slope, 1)), 0.0)[:, None],
    )[:, 0]
    piece = jnp.clip(jnp.searchsorted(knots, index, side="right") - 1, 0, last - 1)
    x, h, left, right = as_float(index - knots[piece]), gap[piece], curvature[piece], curvature[piece + 1]
    bend = (x - h) * (left * (2 * h - x) + right * (h + x)) / (6 * h)
    inside = (last > 0) & (index >= knots[0]) & (index <= knots[last])
    return nan_unless(inside, heights[piece] + x * (slope[piece] + bend))


def _run_lengths(inside: jax.Array) -> jax.Array:
    """Return the length of each stretch of True, padded with NaN."""
    starts = inside & ~jnp.pad(inside[:-1], (1, 0))
    number = jnp.maximum(jnp.cumsum(starts, dtype=jnp.int32) - 1, 0)
    lengths = jnp.bincount(number, as_float(inside), length=(len(inside) + 1) // 2)
    return nan_unless(lengths > 0, lengths)
