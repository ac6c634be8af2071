"""The drift-based approximation, one cycle at a time."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxripple._labels import Labelled, labelled
from jaxripple._numerics import as_float, nan_unless
from jaxripple._pytree import Value, struct
from jaxripple.models import Reduced
from jaxripple.theory import equations as eq
from jaxripple.theory._solve import bisect, drift_status, newton, pointwise


@struct
class DriftCycle(Labelled):
    """One cycle of the mean membrane potential mu, which has its threshold at 1.

    Each attribute has the shape of the parameter points. Outside the theory's range the status is
    OUTSIDE_THEORY, and the formulas' values are still given. Where the formulas have no value, it is NaN and
    its gradient is zero.

    Attributes:
        f_net_hz: The inverse of the cycle's length (Hz).
        f_unit_hz: The mean firing rate of a cell (Hz).
        saturation: The fraction of the cells that fires in the cycle.
        mu_max: The mean potential at the end of the population spike.
        mu_reset: The mean potential after the cells that fired have been reset.
        mu_min: The mean potential at the end of the cycle, one delay later.
        status: The `Status` of each point.
    """

    f_net_hz: jax.Array = labelled("Hz")
    f_unit_hz: jax.Array = labelled("Hz")
    saturation: jax.Array = labelled("")
    mu_max: jax.Array = labelled("")
    mu_reset: jax.Array = labelled("")
    mu_min: jax.Array = labelled("")
    status: jax.Array


@pointwise
def drift(model: Reduced, *, reset: bool = True) -> DriftCycle:
    """Predict the steady oscillation at the constant `model.drive` in closed form (Eqs. 4.58-4.75).

    The theory ignores `n_neurons`. With a refractory period, its status is OUTSIDE_THEORY.

    Args:
        model: The parameters of the network. Any of them but `n_neurons` may be an array of parameter points.
        reset: Whether the cells that fire are reset, which lowers the mean potential (Eq. 4.72).

    Returns:
        The cycle's frequency (Hz), unit rate (Hz) and potentials, with one value per parameter point.

    Example:
        >>> import jax
        >>> import jaxripple as jr
        >>> def frequency(delay):
        ...     return jr.theory.drift(jr.Reduced(delay=delay)).f_net_hz
        >>> hz, hz_per_ms = jax.value_and_grad(frequency)(1.2)
        >>> print(f"{hz:.0f} Hz, which changes by {hz_per_ms:.0f} Hz per ms of delay")
        194 Hz, which changes by -287 Hz per ms of delay
    """
    mu_max, mu_reset, mu_min = steady_potentials(model, model.drive, reset)
    t_off = eq.upstroke_time(model, model.drive, mu_min, mu_max)
    exists = eq.peak_exists(model, model.drive, mu_max)
    return _cycle(model, mu_min, t_off, (mu_max, mu_reset, mu_min), exists)


@pointwise
def drift_cycle(
    model: Reduced, mu_min: ArrayLike, slope: ArrayLike = 0.0, *, reset: bool = True, linearised: bool = False
) -> DriftCycle:
    """Predict one cycle from a given start, under a drive that changes linearly (the map of Eq. 4.79).

    Args:
        model: The parameters of the network, which may be arrays of parameter points. The drive passes
            `model.drive` at the end of the population spike.
        mu_min: The mean potential at which the cycle starts, one number for all points.
        slope: How much the drive changes per ms, one number for all points.
        reset: Whether the cells that fire are reset, which lowers the mean potential (Eq. 4.72).
        linearised: Whether to take the peak of the mean potential to first order in `slope`, as the authors'
            own scripts do, in place of solving Eq. 4.84.

    Returns:
        The cycle, with one value per parameter point. Its `mu_min` is where the next cycle starts.
    """
    drive, tau, start, slope = model.drive, model.tau_m, as_float(mu_min), as_float(slope)

    def correction(mu_max: jax.Array) -> jax.Array:
        return slope * model.delay / jnp.maximum(drive - mu_max, eq.FLOOR)

    def peak_residual(mu_max: jax.Array) -> jax.Array:
        return mu_max - eq.peak_potential(model, drive, correction(mu_max))

    mu_max = eq.peak_potential(model, drive)
    if linearised:
        mu_max += slope * eq.peak_shift(model, drive)
    else:
        mu_max = newton(peak_residual, mu_max, steps=6, max_step=eq.noise_sd(model))

    # Eq. 4.82 is solved directly: its solution by Lambert's W (Eq. 4.85) overflows on shallow ramps.
    def overshoot(t: jax.Array) -> jax.Array:
        lagging = drive - slope * tau
        return lagging + (start - lagging + slope * t) * jnp.exp(-t / tau) - mu_max

    t_off = newton(overshoot, jnp.zeros_like(start), steps=24, max_step=tau / 2)
    solved = (jnp.abs(overshoot(t_off)) < 1e-4) & (linearised | (jnp.abs(peak_residual(mu_max)) < 1e-4))
    mu_reset = eq.reset_potential(model, mu_max, reset)
    end = eq.trough_potential(model, drive, mu_max, mu_reset) + eq.trough_shift(
        model, drive, mu_max, lambda t: slope * t
    )
    exists = solved & eq.peak_exists(model, drive, mu_max, correction(mu_max))
    return _cycle(model, start, t_off, (mu_max, mu_reset, end), exists)


@pointwise
def drift_steps(model: Reduced, drives: ArrayLike, *, reset: bool = True) -> DriftCycle:
    """Predict successive cycles under a drive that steps to a new level after each cycle (Fig. 4.9).

    Args:
        model: The parameters of the network. Any of them but `n_neurons` may be an array of parameter points.
        drives: The drive during each cycle, shape (cycles,). The first cycle is the steady one at
            `drives[0]`.
        reset: Whether the cells that fire are reset, which lowers the mean potential (Eq. 4.72).

    Returns:
        The cycles, with attributes of shape (..., cycles).
    """
    stepped = model.replace(drive=as_float(drives))
    mu_max, mu_reset, mu_min = steady_potentials(stepped, stepped.drive, reset)
    start = jnp.concatenate([mu_min[:1], mu_min[:-1]])
    t_off = eq.upstroke_time(stepped, stepped.drive, start, mu_max)
    return _cycle(
        stepped, start, t_off, (mu_max, mu_reset, mu_min), eq.peak_exists(stepped, stepped.drive, mu_max)
    )


@pointwise
def drift_range(model: Reduced, *, reset: bool = True) -> tuple[jax.Array, jax.Array]:
    """Find the range of drives in which the drift theory applies (section 4.5.4.5).

    The upper end is the point of full synchrony (Eq. 4.74), except at high noise and weak coupling.

    Args:
        model: The parameters of the network. Any of them but `n_neurons` may be an array of parameter points.
        reset: Whether the cells that fire are reset, which lowers the mean potential (Eq. 4.72).

    Returns:
        The lowest and the highest drive, each with one value per parameter point. Both are NaN if the theory
            applies at no drive.
    """
    (low, exists), (high, _) = range_end(model, reset, upper=False), range_end(model, reset, upper=True)
    return nan_unless(exists, low), nan_unless(exists, high)


def steady_potentials(model: Reduced, drive: Value, reset: bool) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Return mu_max, mu_reset and mu_min under a constant drive."""
    mu_max = eq.peak_potential(model, drive)
    mu_reset = eq.reset_potential(model, mu_max, reset)
    return mu_max, mu_reset, eq.trough_potential(model, drive, mu_max, mu_reset)


def range_end(model: Reduced, reset: bool, upper: bool) -> tuple[jax.Array, jax.Array]:
    """Return one end of the range of drives around the deepest trough, and whether there is a range.

    The end is finite even if there is none.
    """

    def margin(drive: jax.Array) -> jax.Array:
        return eq.subthreshold_margin(model, steady_potentials(model, drive, reset)[2])

    full = eq.full_synchrony_drive(model)
    # Below the drive that equals its own mu_max, the mean never reaches its turning point.
    weakest = eq.peak_potential(model, 0.0) * jnp.exp(model.delay / model.tau_m)
    outer, inner = (full, weakest) if upper else (weakest, full)
    grid = jax.lax.stop_gradient(jnp.linspace(outer, inner, 33))
    margins, index = margin(grid), jnp.arange(33)
    deepest = jnp.argmax(margins)
    outside = jnp.max(jnp.where((margins < 0) & (index < deepest), index, -1))
    crossing = bisect(margin, grid[jnp.maximum(outside, 0)], grid[deepest])
    exists = (margins[deepest] > 0) & (eq.loop_gain(model) > 1) & (model.noise > 0)
    return jnp.where(outside < 0, outer, crossing), exists


def _cycle(
    model: Reduced, start: jax.Array, t_off: jax.Array, potentials: tuple[jax.Array, ...], exists: jax.Array
) -> DriftCycle:
    mu_max, mu_reset, mu_min = potentials
    exists = exists & (t_off + model.delay > 0)
    f_net, saturation = 1000 / jnp.where(exists, t_off + model.delay, 1.0), eq.saturation(model, mu_max)
    applies = (eq.subthreshold_margin(model, start) >= 0) & (model.drive <= eq.full_synchrony_drive(model))
    return DriftCycle(
        f_net_hz=nan_unless(exists, f_net),
        f_unit_hz=nan_unless(exists, saturation * f_net),
        saturation=nan_unless(exists, saturation),
        mu_max=nan_unless(exists, mu_max),
        mu_reset=nan_unless(exists, mu_reset),
        mu_min=nan_unless(exists, mu_min),
        status=drift_status(model, exists & applies & (t_off > 0)),
    )
