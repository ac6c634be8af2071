"""How a population fires during ripples: its rate, its active cells, and its phase in the field's cycle."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._numerics import as_float, nan_unless, ratio
from jaxripple._pytree import Value, struct
from jaxripple.analysis._ripple import Ripple
from jaxripple.drives.timing import Window

_BANDWIDTH = 0.25  # of the frequency; this SD lets through 0.03% of the sharp wave and of the second harmonic
_PARTS = 64  # of the window, to which the start and end of a ripple are rounded when cells are counted


def rhythm_of(fields: jax.Array, dt: float, frequency: jax.Array) -> jax.Array:
    """Filter fields, shape (events, samples), around each event's frequency (Hz) into complex waves.

    The size of a wave is the ripple's amplitude, and its angle is 0 at the field's peaks.
    """
    fields, samples = jnp.nan_to_num(fields), fields.shape[-1]
    # The transform joins the two ends, where a step would ring at every frequency.
    line = fields[:, :1] + (fields[:, -1:] - fields[:, :1]) * as_float(np.linspace(0, 1, samples))[None]
    detuning = as_float(np.fft.fftfreq(samples, dt / 1000))[None] / frequency[:, None] - 1
    return 2 * jnp.fft.ifft(jnp.fft.fft(fields - line) * jnp.exp(-0.5 * (detuning / _BANDWIDTH) ** 2))


def spans_of(ripple: Ripple, window: Window) -> tuple[jax.Array, jax.Array]:
    """Return when (ms) each event's envelope is above half its height, as far as that lies in the window."""
    half = jnp.nan_to_num(ripple.event_duration_ms / 2, nan=np.inf)  # NaN if it outlasts the window
    centre = ripple.event_time_ms
    return jnp.maximum(centre - half, window[0]), jnp.minimum(centre + half, window[1])


def during(span: tuple[jax.Array, jax.Array], samples: int, dt: float) -> jax.Array:
    """Mark the samples within each event's span, shape (events, samples). A span of NaN has none."""
    time = as_float((np.arange(samples) + 0.5) * dt)[None]
    return (time >= span[0][:, None]) & (time < span[1][:, None])


def recruitment(spikes: jax.Array, dt: float, window: Window) -> jax.Array:
    """Tabulate the share of the cells that fire between any two of `_PARTS` equal parts of the window.

    A ripple's span is known only once all trials are pooled, and this table is far smaller than the spikes.

    Args:
        spikes: Booleans of shape (steps, cells).
        dt: The length of a step (ms).
        window: Its start and end (ms).

    Returns:
        At [a, b], the share that fires in the parts from a to b. It is 0 where b is below a.
    """
    place = (as_float((np.arange(len(spikes)) + 0.5) * dt) - window[0]) / (window[1] - window[0])
    part = jnp.where((place >= 0) & (place < 1), jnp.floor(place * _PARTS), _PARTS).astype(jnp.int32)

    def note(fired: jax.Array, step: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        return jax.lax.dynamic_update_index_in_dim(fired, fired[step[0]] | step[1], step[0], 0), None

    fired = jax.lax.scan(note, jnp.zeros((_PARTS + 1, spikes.shape[1]), bool), (part, spikes))[0][:-1]
    parts = jnp.arange(_PARTS, dtype=jnp.int32)
    latest = jax.lax.cummax(jnp.where(fired, parts[:, None], -1), axis=0)
    return jax.lax.map(lambda first: as_float(latest >= first).mean(1), parts)


@struct
class Firing:
    """A population during the ripple of each event, shape (events,). All is NaN where there is no ripple.

    Attributes:
        rate: The mean rate of a cell (Hz).
        vector: The same mean, with each spike turned by its phase after the field's trough.
        active: The share of the cells that fire.
    """

    rate: jax.Array
    vector: jax.Array
    active: jax.Array

    def pooled(self, chosen: Value = slice(None)) -> jax.Array:
        """Return the rate (Hz), the active share, the phase (degrees) and the locking of some events."""
        rate, vector = self.rate[chosen], self.vector[chosen]
        total = jnp.nansum(rate)
        mean = jnp.where(jnp.isnan(rate), 0, vector).sum()
        phase = nan_unless(total > 0, jnp.angle(mean, deg=True))
        return jnp.stack(
            [jnp.nanmean(rate), jnp.nanmean(self.active[chosen]), phase, ratio(abs(mean), total)]
        )


def firing(
    rates: jax.Array, recruited: jax.Array | None, waves: jax.Array, dt: float, ripple: Ripple, window: Window
) -> Firing:
    """Measure a population within the span of each event's ripple.

    Args:
        rates: Its rate (Hz), shape (events, samples).
        recruited: Each event's `recruitment`, or None if it has no single cells.
        waves: From `rhythm_of`, in the shape of `rates`.
        dt: The time between samples (ms).
        ripple: What `ripple` found in the same fields.
        window: The start and end (ms) that `recruitment` was given, as numbers or one for each event.
    """
    span = spans_of(ripple, window)
    inside = during(span, rates.shape[1], dt)
    rates, count = jnp.where(inside, rates, 0.0), as_float(inside).sum(1)
    turned = (rates * -waves / jnp.where(abs(waves) > 0, abs(waves), 1.0)).sum(1)
    active = jnp.full(len(rates), jnp.nan)
    if recruited is not None:
        first, end = (
            jnp.round(jnp.nan_to_num((edge - window[0]) / (window[1] - window[0])) * _PARTS).astype(jnp.int32)
            for edge in span
        )
        rows = jnp.arange(len(rates))
        active = nan_unless(count > 0, recruited.at[rows, first, jnp.maximum(end - 1, 0)].get(mode="clip"))
    return Firing(rate=ratio(rates.sum(1), count), vector=turned / jnp.maximum(count, 1), active=active)


def amplitudes(waves: jax.Array, dt: float, ripple: Ripple, window: Window) -> jax.Array:
    """Return the greatest amplitude within each event's ripple, shape (events,), or NaN without one."""
    inside = during(spans_of(ripple, window), waves.shape[1], dt)
    return nan_unless(inside.any(1), jnp.where(inside, abs(waves), 0.0).max(1))
