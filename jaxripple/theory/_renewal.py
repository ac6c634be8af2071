"""Escape-noise cells as renewal processes (Schieferstein 2023, sections 6.B.2 and 6.C)."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxripple._errors import InputError
from jaxripple._labels import Labelled, labelled
from jaxripple._numerics import as_float, at_least, nan_unless
from jaxripple._pytree import Value, struct
from jaxripple.models import EscapeNoise, Reduced
from jaxripple.theory._response import Hopf, hopf, solve_hopf, susceptibility
from jaxripple.theory._solve import bisect, pointwise, theory_status
from jaxripple.theory._stationary import stationary
from jaxripple.theory.equations import FLOOR

_SLICES, _MEMORY = 4096, 10.0  # after this many membrane time constants, the hazard counts as constant
_COARSEST = 0.5  # rad per slice, at which the response is 2% off
_RAREST = 1e-18  # per ms; its square stays above 0 in float32


@struct
class Renewal(Labelled):
    """The asynchronous state of escape-noise cells. Each attribute has the shape of the parameter points.

    Attributes:
        f_unit_hz: The firing rate of a cell (Hz).
        cv_isi: The coefficient of variation of its interspike intervals.
        total_drive: The external drive less the mean inhibition (pA).
        status: The `Status` of each point.
    """

    f_unit_hz: jax.Array = labelled("Hz")
    cv_isi: jax.Array = labelled("")
    total_drive: jax.Array = labelled("pA")
    status: jax.Array


@pointwise
def escape_stationary(model: EscapeNoise) -> Renewal:
    """Find the asynchronous state at `model.drive` (Eq. 6.29), whether or not it is stable.

    With `coupling=0`, this gives the rate of a single cell as a function of its current.

    Args:
        model: The parameters of a network with one population. They may be arrays of parameter points.

    Returns:
        The rate (Hz), its regularity and the total drive (pA), with one value per parameter point. For the
            integrate-and-fire reference (`hazard="none"`, Eq. 6.28), `cv_isi` is NaN.
    """
    _require_one_population(model)
    if model.hazard == "none":
        state = stationary(_as_reduced(model))
        return Renewal(
            f_unit_hz=state.f_unit_hz,
            cv_isi=as_float(jnp.nan),
            total_drive=state.total_drive * _rheobase(model),
            status=theory_status(model, state.status == 0),
        )
    total = _total_drive(model)
    survival = _Survival.under(model, total)
    return Renewal(
        f_unit_hz=1000 * survival.rate,
        cv_isi=survival.cv,
        total_drive=total,
        status=theory_status(model, jnp.isfinite(survival.rate)),
    )


@pointwise
def escape_susceptibility(model: EscapeNoise, frequencies: ArrayLike) -> jax.Array:
    """Compute how the rate of an escape-noise cell in the stationary state follows a weak sinusoidal current.

    This is Eq. 6.38 for the exponential hazard, and Eq. 4.145 for the integrate-and-fire reference.

    Args:
        model: The parameters of a network with one population, whose `hazard` is "exponential" or "none".
        frequencies: The frequencies of the current (Hz), in any shape.

    Returns:
        The complex response (Hz per pA), with the axes of the parameter points and then those of
            `frequencies`. A lag is a negative phase. Eq. 6.38 gives NaN above 32 cycles per membrane time
            constant.
    """
    _require_linear_theory(model)
    if model.hazard == "none":
        return susceptibility(_as_reduced(model), frequencies) / (_rheobase(model) + 0j)
    survival, omega = _Survival.under(model, _total_drive(model)), 2e-3 * jnp.pi * as_float(frequencies)
    response = jnp.vectorize(lambda omega: _response(model, survival, omega))(omega)
    return nan_unless(jnp.abs(omega) * survival.width <= _COARSEST, 1000 * response)


@pointwise
def escape_hopf(model: EscapeNoise) -> Hopf:
    """Find the drive at which a network of escape-noise cells starts to oscillate, as `hopf` does.

    Args:
        model: The parameters of a network with one population, whose `hazard` is "exponential" or "none".

    Returns:
        The critical drive (pA), and the frequency (Hz) and unit rate (Hz) there, with one value per parameter
            point.
    """
    _require_linear_theory(model)
    if model.hazard == "none":
        point = hopf(_as_reduced(model), model.rise_inh, model.decay_inh)
        return Hopf(**vars(point) | {"critical_drive": point.critical_drive * _rheobase(model)})

    def log_rate(total: jax.Array) -> jax.Array:
        return jnp.log(_Survival.under(model, total).rate)

    def drive_for(omega: jax.Array, log_gain: jax.Array) -> jax.Array:
        """At high frequencies the lag is 90 degrees and the gain rate / (softness capacitance omega)."""
        needed = log_gain + jnp.log(model.softness * model.capacitance * omega)
        return bisect(lambda total: log_rate(total) - needed, rheobase - 20 * scale, rheobase + 200 * scale)

    rheobase, scale = _rheobase(model), model.softness * model.leak
    total, omega, found = solve_hopf(
        lambda total, omega: _response(model, _Survival.under(model, total), omega),
        drive_for,
        lag=jnp.pi / 2,
        charge=at_least(_charge(model), FLOOR),
        synapse=(model.delay, model.rise_inh, model.decay_inh),
    )
    rate = jnp.exp(log_rate(total))
    return Hopf(
        critical_drive=nan_unless(found, total + _charge(model) * rate),
        f_net_hz=nan_unless(found, omega * 500 / jnp.pi),
        f_unit_hz=nan_unless(found, 1000 * rate),
        status=theory_status(model, found),
    )


@struct
class _Survival:
    """A cell under constant drive, in slices of the time since its refractory period ended.

    Attributes:
        time: The edges of the slices (ms).
        exposure: The hazard's integral over each slice.
        alive: The probability of not having fired at each edge.
        final: The hazard (per ms) after the last.
    """

    time: jax.Array
    exposure: jax.Array
    alive: jax.Array
    final: jax.Array
    refractory: Value

    @classmethod
    def under(cls, model: EscapeNoise, total: jax.Array) -> "_Survival":
        cells, tau, target = model._cells, _tau_m(model), model.v_rest + total / model.leak
        time = jnp.linspace(0.0, _MEMORY, _SLICES + 1) * tau
        v = target + (model.v_reset - target) * jnp.exp(-time / tau)
        exposure = cells._exposure(v[:-1], v[1:], time[1:], time[1])
        return cls(
            time=time,
            exposure=exposure,
            alive=jnp.exp(-_running_sum(exposure)),
            final=at_least(cells._exposure(target, target, 10 * time[-1], 1.0), _RAREST),
            refractory=model.refractory,
        )

    @property
    def width(self) -> jax.Array:
        return self.time[1]

    @property
    def rate(self) -> jax.Array:
        """The cell's firing rate (per ms)."""
        return 1 / (self.refractory + self.integral(self.alive) + self.alive[-1] / self.final)

    @property
    def cv(self) -> jax.Array:
        rate = self.rate
        # Intervals are measured from their mean and in its units, so that nothing cancels or overflows.
        offset, wait = (self.time + self.refractory) * rate - 1, rate / self.final
        ending = self.alive[:-1] * -jnp.expm1(-self.exposure)
        early = jnp.matmul(ending, ((offset[:-1] + offset[1:]) / 2) ** 2, precision="highest")
        return jnp.sqrt(early + self.alive[-1] * ((offset[-1] + wait) ** 2 + wait**2))

    def integral(self, values: jax.Array) -> jax.Array:
        return (values.sum() - (values[0] + values[-1]) / 2) * self.width


def _response(model: EscapeNoise, survival: _Survival, omega: jax.Array) -> jax.Array:
    """Evaluate Eq. 6.38 for the exponential hazard at `omega` rad/ms, per ms and pA.

    An input exp(i omega t) moves the potential at each age, and with it the hazard. The cells that this
    removes from all ages are balanced by more spikes. Written in this way, the double integral is a running
    sum.
    """
    s, tau, alive, final = 1j * omega, _tau_m(model), survival.alive, survival.final
    middle, back = survival.time[1:] - survival.width / 2, jnp.exp(-s * survival.time)
    settled = 1 / (model.leak * model.softness * (1 + s * tau))
    extra_exposure = survival.exposure * settled * -jnp.expm1(-(1 / tau + s) * middle)
    lost = back * _running_sum(extra_exposure * jnp.exp(s * middle))
    removed = survival.integral(alive * lost) + alive[-1] * (lost[-1] + settled) / (final + s)
    free = survival.integral(alive * back) + alive[-1] * back[-1] / (final + s)
    half = jnp.exp(-s * model.refractory / 2)
    held = model.refractory * jnp.sinc(omega * model.refractory / (2 * jnp.pi)) * half
    return survival.rate * removed / (held + half**2 * free)


def _total_drive(model: EscapeNoise) -> jax.Array:
    def inhibition(total: jax.Array) -> jax.Array:
        return _charge(model) * _Survival.under(model, total).rate

    lowest = model.drive - inhibition(model.drive) - 1
    return bisect(lambda total: total + inhibition(total) - model.drive, lowest, model.drive + 1)


def _as_reduced(model: EscapeNoise) -> Reduced:
    """Express the integrate-and-fire reference as a reduced model, with pulses of the same charge."""
    height = model.v_threshold - model.v_rest
    return Reduced(
        coupling=_charge(model) / (model.capacitance * height),
        noise=(model.noise / height) ** 2,
        delay=model.delay,
        tau_m=_tau_m(model),
        v_reset=(model.v_reset - model.v_rest) / height,
        refractory=model.refractory,
        drive=model.drive / _rheobase(model),
    )


def _running_sum(terms: jax.Array) -> jax.Array:
    return jnp.pad(jnp.cumsum(terms), (1, 0))


def _tau_m(model: EscapeNoise) -> jax.Array:
    return model.capacitance / model.leak


def _rheobase(model: EscapeNoise) -> jax.Array:
    return model.leak * (model.v_threshold - model.v_rest)


def _charge(model: EscapeNoise) -> jax.Array:
    """Return the inhibition (pA) that one spike per cell and ms causes."""
    return model.coupling * model._synapse.area


def _require_one_population(model: EscapeNoise) -> None:
    if model.n_populations > 1:
        raise InputError(f"n_populations = {model.n_populations}, but this theory describes one; set it to 1")


def _require_linear_theory(model: EscapeNoise) -> None:
    _require_one_population(model)
    if model.hazard not in ("exponential", "none"):
        raise InputError(
            f"hazard = {model.hazard} has no linear theory; set hazard to exponential or none, "
            "or use simulate_susceptibility"
        )
