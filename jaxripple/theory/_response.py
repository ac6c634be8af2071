"""Linear response, the Hopf point and the oscillation just beyond it (Schieferstein 2023, section 4.5.2)."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxripple._labels import Labelled, labelled
from jaxripple._numerics import as_float, at_least, nan_unless
from jaxripple._pytree import struct
from jaxripple._status import Status, flag, worst
from jaxripple.engine.cells import THRESHOLD
from jaxripple.models import Reduced
from jaxripple.theory._solve import bisect, pointwise, theory_status
from jaxripple.theory._stationary import inhibition, log_rate, total_drive
from jaxripple.theory.equations import FLOOR, noise_sd

_SLICES = 512
_RUN_UP = 8.0  # SD below the reset, over which the starting guess is forgotten
# Coefficients of the Hopf normal form for short delays (Brunel and Hakim 1999, Eq. 3.21).
_GROWTH, _SATURATION = 1.35 + 0.29j, 0.53 + 0.30j


@struct
class Hopf(Labelled):
    """The Hopf point, at which the asynchronous state loses its stability and an oscillation begins.

    Each attribute has the shape of the parameter points. The values are NaN where no such point was found.

    Attributes:
        critical_drive: The drive at the Hopf point, in the model's unit. That is pA for `escape_hopf`.
        f_net_hz: The frequency of the oscillation that begins there (Hz).
        f_unit_hz: The firing rate of a cell there (Hz).
        status: The `Status` of each point.
    """

    critical_drive: jax.Array = labelled("")
    f_net_hz: jax.Array = labelled("Hz")
    f_unit_hz: jax.Array = labelled("Hz")
    status: jax.Array


@struct
class Onset(Labelled):
    """The oscillation just beyond the Hopf point. Each attribute has the shape of the parameter points.

    The population rate is `f_unit_hz (1 + 2 amplitude cos(2 pi f_net_hz t))`, with t in seconds.

    Attributes:
        amplitude: Half of the rate's relative modulation. It is 0 below the Hopf point.
        f_net_hz: The frequency of the oscillation (Hz). It is NaN below the Hopf point.
        f_unit_hz: The mean firing rate of a cell (Hz).
        status: The `Status` of each point.
    """

    amplitude: jax.Array = labelled("")
    f_net_hz: jax.Array = labelled("Hz")
    f_unit_hz: jax.Array = labelled("Hz")
    status: jax.Array


@pointwise
def susceptibility(model: Reduced, frequencies: ArrayLike) -> jax.Array:
    """Compute how the rate of a cell in the stationary state follows a weak sinusoidal drive (Eq. 4.145).

    Args:
        model: The parameters of the network. Any of them but `n_neurons` may be an array of parameter points.
        frequencies: The frequencies of the drive (Hz), in any shape.

    Returns:
        The complex response in Hz per unit of drive, with the axes of the parameter points and then those of
            `frequencies`. A lag is a negative phase. Without noise, the response is NaN.
    """
    total, hz = total_drive(model), as_float(frequencies)
    static = jax.grad(lambda total: jnp.exp(log_rate(model, total)))(total)
    dynamic = _response(model, total, 2e-3 * jnp.pi * jnp.where(hz == 0, 1.0, hz))
    return nan_unless(model.noise > 0, 1000 * jnp.where(hz == 0, static + 0j, dynamic))


@pointwise
def hopf(model: Reduced, rise: ArrayLike = 0.0, decay: ArrayLike = 0.0) -> Hopf:
    """Find the drive at which the network starts to oscillate, by solving Eq. 4.36.

    The search follows the oscillation that the delay sets. At low noise and weak coupling, clustered states
    near multiples of the unit rate can lose their stability first.

    Args:
        model: The parameters of the network. Any of them but `n_neurons` may be an array of parameter points.
        rise: The rise time (ms) of the inhibition, one number for all points. If it or `decay` is above 0, a
            double-exponential current of the same area replaces the pulse.
        decay: The decay time (ms) of that current, likewise.

    Returns:
        The critical drive, and the frequency (Hz) and unit rate (Hz) there, with one value per parameter
            point.

    Example:
        >>> import jaxripple as jr
        >>> onset = jr.theory.hopf(jr.Reduced())
        >>> print(f"{onset.f_net_hz:.0f} Hz from a drive of {onset.critical_drive:.2f}")
        305 Hz from a drive of 1.48
    """
    rise, decay = as_float(rise), as_float(decay)

    def drive_for(omega: jax.Array, log_gain: jax.Array) -> jax.Array:
        """At high frequencies a cell lags by 45 degrees, with the gain rate / sqrt(noise omega tau_m)."""
        needed = log_gain + jnp.log(noise_sd(model) * jnp.sqrt(omega * model.tau_m))
        return bisect(
            lambda total: log_rate(model, total) - needed, THRESHOLD - 10 * noise_sd(model), as_float(10.0)
        )

    total, omega, solved = solve_hopf(
        functools.partial(_response, model),
        drive_for,
        lag=jnp.pi / 4,
        charge=at_least(model.coupling, FLOOR) * model.tau_m,
        synapse=(model.delay, rise, decay),
    )
    found = solved & (model.noise > 0) & (rise >= 0) & (decay >= 0)
    return Hopf(
        critical_drive=nan_unless(found, total + inhibition(model, total)),
        f_net_hz=nan_unless(found, omega * 500 / jnp.pi),
        f_unit_hz=nan_unless(found, 1000 * jnp.exp(log_rate(model, total))),
        status=theory_status(model, found),
    )


@pointwise
def weakly_nonlinear(model: Reduced) -> Onset:
    """Predict the oscillation just beyond the Hopf point, in the limit of short delays (Eqs. 4.41, 4.42).

    Args:
        model: The parameters of the network. Any of them but `n_neurons` may be an array of parameter points.

    Returns:
        The amplitude and frequency (Hz) at `model.drive`, with one value per parameter point. The status is
            NO_OSCILLATION below the Hopf point, and OUTSIDE_THEORY once the rate would dip below 0.
    """
    critical, f_unit = hopf(model), 1000 * jnp.exp(log_rate(model, total_drive(model)))
    found = critical.status == Status.OK
    excess = f_unit / jnp.where(found, critical.f_unit_hz, 1.0) - 1
    beyond = found & (excess > 0)
    squared = _GROWTH.real / _SATURATION.real * jnp.where(beyond, excess, 1.0)
    detuning = (_GROWTH.imag * excess - _SATURATION.imag * squared) / model.delay * 500 / jnp.pi
    amplitude = jnp.where(beyond, jnp.sqrt(squared), 0.0)
    return Onset(
        amplitude=nan_unless(found, amplitude),
        f_net_hz=nan_unless(beyond, critical.f_net_hz + detuning),
        f_unit_hz=f_unit,
        status=worst(flag(~beyond, Status.NO_OSCILLATION), theory_status(model, found & (amplitude <= 0.5))),
    )


def solve_hopf(
    response: Callable[[jax.Array, jax.Array], jax.Array],
    drive_for: Callable[[jax.Array, jax.Array], jax.Array],
    *,
    lag: float,
    charge: jax.Array,
    synapse: tuple[jax.Array, jax.Array, jax.Array],
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The total drive and the frequency (rad/ms) that solve Eq. 4.36 for any cell, and whether they do.

    Args:
        response: The cell's susceptibility at a total drive and a frequency.
        drive_for: A guess of the total drive that gives a logarithmic gain at a frequency.
        lag: A guess of the cell's phase lag.
        charge: The inhibition per unit of rate.
        synapse: Its delay, rise and decay (ms).
    """
    delay, rise, decay = synapse

    def synaptic_lag(omega: jax.Array) -> jax.Array:
        return omega * delay + jnp.arctan(omega * rise) + jnp.arctan(omega * decay)

    def log_synaptic_gain(omega: jax.Array) -> jax.Array:
        return jnp.log(charge) - (jnp.log1p((omega * rise) ** 2) + jnp.log1p((omega * decay) ** 2)) / 2

    def conditions(point: jax.Array) -> jax.Array:
        omega = jnp.exp(point[1])
        cell = jnp.log(response(point[0], omega))
        return jnp.stack([cell.real + log_synaptic_gain(omega), cell.imag - synaptic_lag(omega) + jnp.pi])

    omega = bisect(lambda omega: synaptic_lag(omega) + lag - jnp.pi, 0 * delay, jnp.pi / delay)
    guess = jnp.stack([drive_for(omega, -log_synaptic_gain(omega)), jnp.log(omega)])
    point = _root(conditions, jax.lax.stop_gradient(guess))
    return point[0], jnp.exp(point[1]), jnp.abs(conditions(point)).max() < 1e-3


def _response(model: Reduced, total: jax.Array, omega: jax.Array) -> jax.Array:
    """Eq. 4.145, per ms, at `omega` rad/ms.

    With z = (total - V) / SD, its parabolic cylinder functions are u and u' for the solution of
    u'' - z u' + i omega tau_m u = 0 that grows slowly in z. We carry u'/u and log u up to threshold,
    solving the equation exactly on slices of constant z, which is stable at any noise and frequency.
    """
    sd, s = noise_sd(model), -1j * (omega * model.tau_m + 0j)
    z_reset, z_threshold = (total - model.v_reset) / sd, (total - THRESHOLD) / sd

    def roots(z: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The root of x^2 - z x + s that dominates towards threshold, and its distance to the other."""
        gap = jnp.sqrt(z * z - 4 * s)
        return jnp.where(z.real > 0, 2 * s / (jnp.abs(z.real) + gap), (z - gap) / 2), gap

    def integrate(slope: jax.Array, start: jax.Array, stop: jax.Array) -> tuple[jax.Array, jax.Array]:
        width = (start - stop) / _SLICES + 0j

        def cross(
            state: tuple[jax.Array, jax.Array], z: jax.Array
        ) -> tuple[tuple[jax.Array, jax.Array], None]:
            (slope, growth), (root, gap) = state, roots(z)
            fading = jnp.expm1(-gap * width)
            mixed = (slope - root) * fading / gap
            return (
                root + (slope - root) * (1 + fading) / (1 + mixed),
                growth - root * width + jnp.log1p(mixed),
            ), None

        centres = start + (stop - start) * (as_float(jnp.arange(_SLICES)) + 0.5) / _SLICES
        return jax.lax.scan(cross, (slope, jnp.zeros_like(slope)), centres + 0j)[0]

    far = at_least(z_reset, 0.0) + _RUN_UP
    at_reset, _ = integrate(roots(far + 0j)[0], far, z_reset)
    at_threshold, growth = integrate(at_reset, z_reset, z_threshold)
    numerator = at_threshold - at_reset * jnp.exp(-growth)
    denominator = (s - 1) * -jnp.expm1(s * (model.refractory / model.tau_m + 0j) - growth)
    return (jnp.exp(log_rate(model, total)) / sd + 0j) * numerator / denominator


def _root(function: Callable[[jax.Array], jax.Array], start: jax.Array) -> jax.Array:
    """A root of two equations in two unknowns, by Newton's method. The caller checks the residual."""
    import optimistix  # This import takes a second, which the other theories can save.

    def solve(function: Callable[[jax.Array], jax.Array], start: jax.Array) -> jax.Array:
        tolerance = 0.03 * float(jnp.finfo(start.dtype).eps) ** 0.5
        newton: optimistix.Newton = optimistix.Newton(rtol=tolerance, atol=tolerance)
        return optimistix.root_find(lambda x, _: function(x), newton, start, max_steps=24, throw=False).value

    # Optimistix's own derivative raises at a point without a root, which would end a whole batch.
    def solve_linear(linear: Callable[[jax.Array], jax.Array], value: jax.Array) -> jax.Array:
        (a, b), (c, d) = jax.jacfwd(linear)(value)
        determinant = a * d - b * c
        determinant = jnp.where(jnp.abs(determinant) > 1e-12, determinant, 1.0)
        return jnp.stack([d * value[0] - b * value[1], a * value[1] - c * value[0]]) / determinant

    return jax.lax.custom_root(function, start, solve, solve_linear)
