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
    """The episodes of a trace. Those that its ends cut short count with the length that is seen.

    Attributes:
        time: The middle of each bin (ms).
        rate: The trace's mean in each bin.
        envelope: The spline through the peaks in each bin; NaN before the first and after the last.
        peak_time: Of each cycle's highest bin (ms), padded with NaN.
        peak_rate: The rate there.
        threshold: Above which the envelope is high.
        hae_ms: The length of each high-amplitude episode, in order and padded with NaN.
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
        """The share of the time that is spent in high-amplitude episodes."""
        high, low = jnp.nansum(self.hae_ms, -1), jnp.nansum(self.lae_ms, -1)
        return ratio(high, high + low)

    @property
    def mean_hae_ms(self) -> jax.Array:
        return jnp.nanmean(self.hae_ms, -1)

    @property
    def mean_lae_ms(self) -> jax.Array:
        return jnp.nanmean(self.lae_ms, -1)


@struct
class MarkovChain:
    """How cycles that are up (above the threshold) and down follow each other.

    Attributes:
        p_uu: The probability that an up cycle is followed by another.
        p_dd: The same for a down cycle.
        p_uu_first: `p_uu` for the first cycle of a high-amplitude episode.
        p_uu_next: `p_uu` for its later cycles.
    """

    p_uu: jax.Array
    p_dd: jax.Array
    p_uu_first: jax.Array
    p_uu_next: jax.Array

    def hae_probability(self, cycles: ArrayLike) -> jax.Array:
        """The probability that a high-amplitude episode lasts exactly this many cycles."""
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
    """Bin a trace, find each cycle's peak, and cut the cubic spline through the peaks at `threshold`.

    A trace with fewer than two cycles, or with a value that is not finite, has no episodes.

    Args:
        rate: Any oscillating trace.
        dt: The distance of its samples in ms.
        threshold: In the trace's unit. Default: the rate (Hz) of a quarter of the cells firing in 6 ms.
        period: In ms. A peak is the highest bin from 0.5 to 1.5 periods after the one before.
            Default, and in place of a traced NaN: the mean distance at which the binned trace rises
            through its mean. That is too short in a noisy trace; give 1000 / `network_frequency` there.
        bin_width: In ms, rounded to whole samples. Keep it well below the period.
        skip: The first ms, which are left out.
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
    """The transition probabilities between the cycles of each trace, by counting."""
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
    """Counts of spikes often equal the threshold, and rounding must not decide those."""
    return values > threshold + ROUNDING * jnp.abs(threshold)


def _rough_period(counts: jax.Array) -> jax.Array:
    """In bins."""
    above = counts > counts.mean(-1, keepdims=True)
    rises = above[..., 1:] & ~above[..., :-1]
    span = rises.shape[-1] - 1 - jnp.argmax(rises[..., ::-1], -1) - jnp.argmax(rises, -1)
    return ratio(as_float(span), as_float(rises).sum(-1) - 1)


def _peaks(counts: jax.Array, period: jax.Array) -> jax.Array:
    """The bin of each cycle's peak, padded with the number of bins. Only whole windows are searched."""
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
    """The natural cubic spline in every bin. Padded knots get the equation of an end, no curvature."""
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
    """Of the stretches of True, padded with NaN."""
    starts = inside & ~jnp.pad(inside[:-1], (1, 0))
    number = jnp.maximum(jnp.cumsum(starts, dtype=jnp.int32) - 1, 0)
    lengths = jnp.bincount(number, as_float(inside), length=(len(inside) + 1) // 2)
    return nan_unless(lengths > 0, lengths)
