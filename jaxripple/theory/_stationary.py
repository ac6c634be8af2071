"""The asynchronous state (Schieferstein 2023, Eqs. 4.30-4.32 and 6.28)."""

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jax.typing import ArrayLike

from jaxripple._labels import Labelled, labelled
from jaxripple._numerics import as_float, at_least, nan_unless
from jaxripple._pytree import struct
from jaxripple.engine.cells import THRESHOLD
from jaxripple.models import Reduced
from jaxripple.theory._solve import NODES, WEIGHTS, bisect, pointwise, theory_status
from jaxripple.theory.equations import noise_sd

_E_FOLDS = 40.0  # integrands are cut off this far below their maximum


@struct
class Stationary(Labelled):
    """The asynchronous state of the reduced model. Each attribute has the shape of the parameter points.

    Attributes:
        f_unit_hz: The firing rate of a cell (Hz).
        total_drive: The external drive less the mean inhibition, in the unit of the model's drive.
        status: The `Status` of each point.
    """

    f_unit_hz: jax.Array = labelled("Hz")
    total_drive: jax.Array = labelled("")
    status: jax.Array


@pointwise
def stationary(model: Reduced) -> Stationary:
    """Find the self-consistent asynchronous state at `model.drive`, whether or not it is stable.

    With `coupling=0`, this gives the rate of a single cell as a function of its drive.

    Args:
        model: The parameters of the network, which may be arrays of parameter points. Its `noise` must be
            above 0.

    Returns:
        The rate (Hz) and the total drive, with one value per parameter point.
    """
    total, noisy = total_drive(model), model.noise > 0
    return Stationary(
        f_unit_hz=nan_unless(noisy, 1000 * jnp.exp(log_rate(model, total))),
        total_drive=nan_unless(noisy, total),
        status=theory_status(model, noisy),
    )


@pointwise
def stationary_density(model: Reduced, voltages: ArrayLike) -> jax.Array:
    """Compute the density of the membrane potentials in the asynchronous state (Eq. 4.30).

    Args:
        model: The parameters of the network. Any of them but `n_neurons` may be an array of parameter points.
        voltages: The potentials at which to evaluate it, in any shape. Threshold is 1.

    Returns:
        The probability per unit of potential, with the axes of the parameter points and then those of
            `voltages`. Its integral falls short of 1 by the share of the cells that is refractory.
    """
    total, variance = total_drive(model), noise_sd(model) ** 2
    log_scale = log_rate(model, total) + jnp.log(model.tau_m / variance)

    def at(v: jax.Array) -> jax.Array:
        v = -at_least(-v, -THRESHOLD)
        low = at_least(v, model.v_reset)
        s = low + (THRESHOLD - low) * as_float(NODES)
        exponent = log_scale + (s - v) * (s + v - 2 * total) / (2 * variance)
        return (THRESHOLD - low) * jnp.sum(as_float(WEIGHTS) * jnp.exp(exponent))

    return nan_unless(model.noise > 0, jnp.vectorize(at)(as_float(voltages)))


def log_rate(model: Reduced, total: jax.Array) -> jax.Array:
    """Return the logarithm of a cell's rate (per ms) at a total drive, by Eq. 4.31 with refractoriness.

    The integral of erfcx is rewritten as that of exp(2 y u - u^2) (1 - exp(-2 d u)) / u over u > 0, where y
    and d are the distances from the drive and from the reset to threshold. The logarithm of that integral
    cannot overflow.
    """
    width = jnp.sqrt(2.0) * noise_sd(model)
    y, d = (THRESHOLD - total) / width, (THRESHOLD - model.v_reset) / width
    fixed = jax.lax.stop_gradient(y)
    low = jnp.maximum(fixed - _E_FOLDS**0.5, 0.0)
    high = jnp.where(
        fixed > 0, fixed + _E_FOLDS**0.5, _E_FOLDS / (jnp.sqrt(fixed**2 + _E_FOLDS) + jnp.abs(fixed))
    )
    # Squaring the nodes resolves the scale 1 / d, which is short at low noise.
    u, du = low + (high - low) * as_float(NODES**2), (high - low) * as_float(2 * NODES * WEIGHTS)
    log_passage = logsumexp(u * (2 * y - u) + jnp.log(-jnp.expm1(-2 * d * u) * du / u)) + jnp.log(model.tau_m)
    return -log_passage - jnp.log1p(model.refractory * jnp.exp(-log_passage))


def inhibition(model: Reduced, total: jax.Array) -> jax.Array:
    return model.coupling * model.tau_m * jnp.exp(log_rate(model, total))


def total_drive(model: Reduced) -> jax.Array:
    """Solve for the external drive less the inhibition that it causes, which is I_0 of Eq. 4.29."""
    silent = jnp.minimum(model.drive, THRESHOLD - 10 * noise_sd(model)) - 1
    return bisect(lambda total: total + inhibition(model, total) - model.drive, silent, model.drive + 1)
