"""The equations of the drift-based approximation (Schieferstein 2023, sections 4.5.4 and 4.5.5).

`drive` is the drive at the end of the population spike. Arguments of roots and logarithms are floored,
so values and gradients stay finite where the theory has no solution; `peak_exists` tells where it has.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erf, erfc

from jaxripple._numerics import as_float, at_least
from jaxripple._pytree import Value
from jaxripple.engine.cells import THRESHOLD
from jaxripple.models import Reduced

FLOOR = 1e-6
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def noise_sd(model: Reduced) -> jax.Array:
    return jnp.sqrt(at_least(model.noise, FLOOR**2))


def threshold_density(model: Reduced, mu: jax.Array) -> jax.Array:
    """Return p(V_T), the density of the potentials at threshold when their mean is `mu` (Eq. 4.47)."""
    return jnp.exp(-0.5 * ((THRESHOLD - mu) / noise_sd(model)) ** 2) / (
        jnp.sqrt(2 * jnp.pi) * noise_sd(model)
    )


def loop_gain(model: Reduced, correction: Value = 0.0) -> jax.Array:
    """Return the argument of the logarithm in Eq. 4.58.

    Under a drive that changes linearly, `correction` is m Delta / (I - mu_max).
    """
    return (
        model.coupling
        * (jnp.exp(model.delay / model.tau_m) - correction)
        / (jnp.sqrt(2 * jnp.pi) * noise_sd(model))
    )


def peak_potential(model: Reduced, drive: Value, correction: Value = 0.0) -> jax.Array:
    """Return mu_max, the mean potential at the end of the population spike (Eq. 4.58).

    With the `correction` that `loop_gain` describes, this is Eq. 4.84 solved for mu_max.
    """
    lead = noise_sd(model) * jnp.sqrt(2 * jnp.log(at_least(loop_gain(model, correction), 1 + FLOOR)))
    return drive - jnp.exp(-model.delay / model.tau_m) * (drive - THRESHOLD + lead)


def peak_shift(model: Reduced, drive: Value) -> jax.Array:
    """The authors' first-order change of mu_max with the drive's slope, in ms.

    Its first term comes from the inhibition that turns the mean round. The others come from the drive's
    change during the last delay of the upstroke, which Eq. 4.84 as printed leaves out.
    """
    delay, tau, decay = model.delay, model.tau_m, jnp.exp(-model.delay / model.tau_m)
    log_gain = jnp.log(at_least(loop_gain(model), 1 + FLOOR))
    steepness = (drive - THRESHOLD) * jnp.sqrt(2 * log_gain) / noise_sd(model) + 2 * log_gain
    return tau * (1 - decay) / at_least(steepness, FLOOR) - tau + (delay + tau) * decay


def peak_exists(model: Reduced, drive: Value, mu_max: jax.Array, correction: Value = 0.0) -> jax.Array:
    """Tell whether the inhibition can turn the mean round, and the drive can bring it to that point."""
    return (loop_gain(model, correction) > 1) & (drive > mu_max) & (model.noise > 0)


def saturation(model: Reduced, mu_max: jax.Array) -> jax.Array:
    """Return the fraction of the cells that fires in a cycle (Eq. 4.71)."""
    return erfc((THRESHOLD - mu_max) / (jnp.sqrt(2.0) * noise_sd(model))) / 2


def reset_potential(model: Reduced, mu_max: jax.Array, reset: bool) -> jax.Array:
    """Return mu_reset, the mean after the cells that fired are reset (Eq. 4.72), or else mu_max itself."""
    return mu_max - (THRESHOLD - model.v_reset) * saturation(model, mu_max) if reset else mu_max


def trough_potential(model: Reduced, drive: Value, mu_max: jax.Array, mu_reset: jax.Array) -> jax.Array:
    """Return mu_min, the mean potential at the end of the cycle (Eqs. 4.66-4.69 and 4.73)."""
    delay, width, gap = model.delay / model.tau_m, jnp.sqrt(2.0) * noise_sd(model), drive - mu_max
    growth = jnp.exp(delay)
    norm = jnp.sqrt(growth**2 + 1)

    def phi(t: Value) -> jax.Array:
        return (THRESHOLD - mu_max + gap * (delay - t)) / width

    def psi(t: Value) -> jax.Array:
        return ((drive - THRESHOLD) * (growth + 1) - gap * norm**2 * (1 + delay - t)) / (width * norm)

    c = ((THRESHOLD - drive) * (1 - growth) / norm) ** 2
    disinhibition = loop_gain(model) * jnp.exp(-c / width**2) / norm * (erf(psi(delay)) - erf(psi(0.0)))
    inhibition = model.coupling / 2 * (erf(phi(0.0)) - erf(phi(delay)) - disinhibition)
    return mu_reset / growth + drive * (1 - 1 / growth) - inhibition


def trough_shift(
    model: Reduced, drive: Value, mu_max: jax.Array, change: Callable[[Value], jax.Array]
) -> jax.Array:
    """Return what a changing drive adds to mu_min, which is I^m of Eq. 4.89 integrated as in Eq. 4.88.

    `change(t)` is the drive `t` ms after the population spike, less `drive`. On a ramp, that is m t.
    """
    t = model.delay * as_float((_NODES + 1) / 2)

    def feedback(ago: jax.Array) -> jax.Array:
        return model.coupling * threshold_density(
            model, drive - (drive - mu_max) * jnp.exp(ago / model.tau_m)
        )

    once, twice = model.delay - t, 2 * model.delay - t
    current = change(t) - feedback(once) * (change(-once) - feedback(twice) * change(-twice))
    return (
        model.delay / (2 * model.tau_m) * jnp.sum(as_float(_WEIGHTS) * current * jnp.exp(-once / model.tau_m))
    )


def upstroke_time(model: Reduced, drive: Value, mu_min: jax.Array, mu_max: jax.Array) -> jax.Array:
    """Return t_off, the time (ms) in which the mean rises from mu_min to mu_max (Eq. 4.70)."""
    return model.tau_m * jnp.log(at_least(drive - mu_min, FLOOR) / at_least(drive - mu_max, FLOOR))


def full_synchrony_drive(model: Reduced) -> jax.Array:
    """Return the drive at which mu_max lies 3 SD above threshold, so that all cells fire (Eq. 4.74)."""
    shortfall = THRESHOLD + 3 * noise_sd(model) - peak_potential(model, THRESHOLD)
    return THRESHOLD - shortfall / jnp.expm1(-model.delay / model.tau_m)


def subthreshold_margin(model: Reduced, mu_min: jax.Array) -> jax.Array:
    """Return by how many SD the trough lies deeper than the 3 SD below threshold that Eq. 4.75 asks for."""
    return (THRESHOLD - mu_min) / noise_sd(model) - 3
