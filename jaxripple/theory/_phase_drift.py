"""The drift-based approximation for phase oscillators (Schieferstein 2023, section 4.B.3).

Eq. 4.96 ties the mean and the SD of the phases at the end of a population spike to one number: by how
many SD the mean lay below 2 pi one delay earlier. Solving for that `gap` takes one root search, not two.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jax.scipy.stats import norm
from jax.typing import ArrayLike

from jaxripple._errors import InputError
from jaxripple._labels import Labelled, labelled
from jaxripple._numerics import as_float, at_least, nan_unless
from jaxripple._pytree import struct
from jaxripple.models import PhaseOscillators
from jaxripple.theory._solve import NODES, WEIGHTS, bisect, pointwise, theory_status
from jaxripple.theory.equations import FLOOR

TURN = 2 * np.pi
_GAPS = np.linspace(0.0, 5.0, 51)
_EDGE = 3.0  # SD from the mean to the edge of the Gaussian


@struct
class PhaseCycle(Labelled):
    """One cycle of the Gaussian density of phases. An oscillator fires when its phase passes 2 pi.

    Each attribute has the shape of the parameter points. Where there is no cycle, the values are NaN.

    Attributes:
        f_net_hz: The inverse of the cycle's length (Hz).
        f_unit_hz: The mean firing rate of an oscillator (Hz).
        saturation: The fraction of the oscillators that fires in the cycle.
        mu_max: The mean phase at the end of the population spike (rad).
        mu_min: The mean phase at the end of the cycle, one delay later (rad).
        sigma_max: The standard deviation of the phases at the end of the population spike (rad).
        sigma_min: Their standard deviation at the end of the cycle (rad).
        status: The `Status` of each point. It is OUTSIDE_THEORY unless the density starts below 2 pi, and
            stops before all of it has passed 2 pi.
    """

    f_net_hz: jax.Array = labelled("Hz")
    f_unit_hz: jax.Array = labelled("Hz")
    saturation: jax.Array = labelled("")
    mu_max: jax.Array = labelled("rad")
    mu_min: jax.Array = labelled("rad")
    sigma_max: jax.Array = labelled("rad")
    sigma_min: jax.Array = labelled("rad")
    status: jax.Array


@struct
class PhaseDensity:
    mu: jax.Array
    sigma: jax.Array


@pointwise
def phase_drift(model: PhaseOscillators) -> PhaseCycle:
    """Predict the steady oscillation of phase oscillators at `model.drive` (Eqs. 4.96-4.101).

    Args:
        model: The parameters of the network, which may be arrays of parameter points. The theory ignores
            `n_neurons`.

    Returns:
        The cycle's frequency (Hz), unit rate (Hz) and phases (rad), with one value per parameter point.
    """
    return _cycle(model, lambda peak: _trough(model, peak))[1]


@pointwise
def phase_drift_steps(model: PhaseOscillators, drives: ArrayLike) -> PhaseCycle:
    """Predict successive cycles under a drive that steps to a new level after each cycle (Fig. 4.39).

    Args:
        model: The parameters of the network. Any of them but `n_neurons` may be an array of parameter points.
        drives: The drive (Hz) during each cycle, shape (cycles,). The first cycle is the steady one at
            `drives[0]`.

    Returns:
        The cycles, with attributes of shape (..., cycles).
    """
    drives = as_float(drives)
    if drives.ndim != 1 or not len(drives):
        raise InputError(f"drives has shape {drives.shape}; give one value for each cycle")

    def follow(start: PhaseDensity, drive: jax.Array) -> tuple[PhaseDensity, PhaseCycle]:
        return _cycle(model.replace(drive=drive), lambda peak: start)

    first = model.replace(drive=drives[0])
    return jax.lax.scan(follow, _cycle(first, lambda peak: _trough(first, peak))[0], drives)[1]


def phase_cycle(
    model: PhaseOscillators,
    period: jax.Array,
    saturation: jax.Array,
    densities: tuple[PhaseDensity, PhaseDensity, PhaseDensity],
    exists: jax.Array,
) -> PhaseCycle:
    """Describe a cycle by its densities at the start, at the peak and at the end."""
    (start, peak, end), f_net = densities, 1000 / jnp.where(exists, period, 1.0)
    applies = (start.mu + _EDGE * start.sigma <= TURN) & (peak.mu - _EDGE * peak.sigma <= TURN)
    values = {
        "f_net_hz": f_net,
        "f_unit_hz": saturation * f_net,
        "saturation": saturation,
        "mu_max": peak.mu,
        "mu_min": end.mu,
        "sigma_max": peak.sigma,
        "sigma_min": end.sigma,
    }
    return PhaseCycle(
        **{name: nan_unless(exists, value) for name, value in values.items()},
        status=theory_status(model, exists & applies),
    )


def _speed(model: PhaseOscillators) -> jax.Array:
    """Return omega, the speed (rad/ms) at which the drive advances the phases."""
    return at_least(model.drive * TURN / 1000, FLOOR)


def _peak(model: PhaseOscillators, gap: jax.Array) -> PhaseDensity:
    """Return the density at the end of the population spike, from Eq. 4.96 solved for both unknowns."""
    uninhibited, gain = TURN + _speed(model) * model.delay, at_least(model.coupling, FLOOR) * norm.pdf(gap)
    sigma = gain * (uninhibited - model.reversal) / (1 + gain * gap)
    return PhaseDensity(mu=uninhibited - gap * sigma, sigma=sigma)


def _trough(model: PhaseOscillators, peak: PhaseDensity) -> PhaseDensity:
    """Return the density at the end of the cycle (Eqs. 4.97 and 4.99)."""
    advance = _speed(model) * model.delay

    def compression(remaining: jax.Array) -> jax.Array:
        """Return how much the spikes in the last `remaining` share of the downstroke compress it."""
        return jnp.exp(model.coupling * (_passed(peak, advance * remaining) - _passed(peak, 0.0)))

    whole, recovered = (
        compression(as_float(1.0)),
        advance * jnp.sum(as_float(WEIGHTS) * compression(as_float(NODES))),
    )
    return PhaseDensity(
        mu=model.reversal + (peak.mu - model.reversal) * whole + recovered, sigma=peak.sigma * whole
    )


def _passed(peak: PhaseDensity, earlier: ArrayLike) -> jax.Array:
    """Return the fraction of the phases that lay beyond 2 pi when the mean was lower by `earlier`."""
    return ndtr((peak.mu - earlier - TURN) / peak.sigma)


def _cycle(
    model: PhaseOscillators, start_for: Callable[[PhaseDensity], PhaseDensity]
) -> tuple[PhaseDensity, PhaseCycle]:
    """Solve for the cycle whose start diffuses to the width of its peak (Eq. 4.100).

    Returns:
        The density at its end, and its measures.
    """

    def excess_variance(gap: jax.Array) -> jax.Array:
        peak = _peak(model, gap)
        start = start_for(peak)
        return peak.sigma**2 - start.sigma**2 - 2 * model.noise * (peak.mu - start.mu) / _speed(model)

    gaps = as_float(_GAPS)
    too_wide = jax.vmap(excess_variance)(gaps) > 0
    last = jnp.max(jnp.where(too_wide[:-1], jnp.arange(len(gaps) - 1), 0))
    peak = _peak(model, bisect(excess_variance, gaps[last + 1], gaps[last]))
    start, end = start_for(peak), _trough(model, peak)

    upstroke = (peak.mu - start.mu) / _speed(model)
    exists = too_wide[last] & ~too_wide[last + 1] & (upstroke > 0) & (model.drive > 0)
    return end, phase_cycle(model, upstroke + model.delay, _passed(peak, 0.0), (start, peak, end), exists)
