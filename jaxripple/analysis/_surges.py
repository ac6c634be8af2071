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
    """Find the events in a population rate, which are its brief surges above the usual level.

    Args:
        rate: The population rate, shape (..., samples), in any unit.
        dt: The time between samples (ms).
        factor: The smoothed rate must exceed this multiple of its median.
        smoothing: The standard deviation (ms) of the Gaussian kernel. It should be long enough to hide the
            ripple.
        length: The time (ms) that an event takes up around its peak. An event must lie within the trace, and
            must not overlap a higher one.
        skip: How much of the start (ms) is left out.

    Returns:
        The times (ms) at which the events peak, in order and padded with NaN, shape (..., events).
    """
    factor, length = require_positive("factor", factor, ""), require_positive("length", length, "ms")
    coarse, width = binned(as_trace(rate, dt), dt)

    def find(envelope: jax.Array) -> jax.Array:
        times, _, found = find_peaks(envelope, factor * jnp.median(envelope), width, length)
        inside = (times >= skip + length / 2) & (times <= len(envelope) * width - length / 2)
        return jnp.sort(nan_unless(found & inside, times))

    return jnp.vectorize(find, signature="(n)->(m)")(smooth(coarse, width, sd=smoothing))
