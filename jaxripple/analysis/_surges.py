"""Events in a simulated population rate: brief surges above its usual level."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxripple._errors import require_positive
from jaxripple._numerics import nan_unless
from jaxripple.analysis._cycles import smooth
from jaxripple.analysis._program import one_program
from jaxripple.analysis.peaks import find_peaks
from jaxripple.analysis.traces import as_trace, binned
from jaxripple.engine.clock import TRANSIENT


@one_program("rate")
def surges(
    rate: ArrayLike,
    dt: float,
    *,
    factor: float = 3.0,
    smoothing: float = 5.0,
    length: float = 50.0,
    skip: float = TRANSIENT,
) -> jax.Array:
    """The times (ms) at which events peak, in order, and padded with NaN.

    Args:
        rate: Population rate.
        dt: Its sampling step (ms).
        factor: The smoothed rate must exceed its median this many times.
        smoothing: SD of the Gaussian (ms), long enough to hide the ripple.
        length: An event takes this time (ms) around its peak. It overlaps no higher one, and lies within
            the trace.
        skip: The first ms, which hold no event.
    """
    factor, length = require_positive("factor", factor, ""), require_positive("length", length, "ms")
    coarse, width = binned(as_trace(rate, dt), dt)

    def find(envelope: jax.Array) -> jax.Array:
        times, _, found = find_peaks(envelope, factor * jnp.median(envelope), width, length)
        inside = (times >= skip + length / 2) & (times <= len(envelope) * width - length / 2)
        return jnp.sort(nan_unless(found & inside, times))

    return jnp.vectorize(find, signature="(n)->(m)")(smooth(coarse, width, sd=smoothing))
