"""The cycle map chained forward through a double ramp (Schieferstein 2023, Eq. 4.91).

Each cycle starts where the last one ended. Its upstroke relaxes towards the piecewise linear drive
until it meets mu_max of Eq. 4.84, so cycles that span a corner of the ramp need no special case.
"""

import dataclasses
from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp

from jaxripple import analysis
from jaxripple._errors import InputError
from jaxripple._numerics import as_float, at_least, nan_unless, smoothstep
from jaxripple._pytree import struct
from jaxripple.analysis.peaks import MIN_DISTANCE, MIN_FREQUENCY
from jaxripple.drives.timing import ONSET
from jaxripple.engine.cells import THRESHOLD
from jaxripple.models import Reduced
from jaxripple.theory import equations as eq
from jaxripple.theory._drift import range_end, steady_potentials
from jaxripple.theory._prediction import RampPrediction, frequency_weight
from jaxripple.theory._solve import drift_status, newton, pointwise

_FIRST_PERIOD = 3.0  # in delays, about the period at the lower end of the theory's range
_LONGEST_PERIOD = 1000 / MIN_FREQUENCY


@pointwise
def drift_ifa(
    model: Reduced, *, reset: bool = True, chains: int = 8, max_cycles: int = 128
) -> RampPrediction:
    """Predict the IFA slope under `model.ramp` by chaining the drift theory's cycles (Eq. 4.91).

    A chain of cycles begins 3 SD below threshold, at the time when the rising drive enters the theory's
    range. Cycles fade in and out at the edges of that range and of the estimator's limits, so the slope is
    continuous in the parameters.

    Args:
        model: The parameters of the network. Any of them but `n_neurons` may be an array of parameter points.
        reset: Whether the cells that fire are reset, which lowers the mean potential (Eq. 4.72).
        chains: How many chains are pooled. Like trials, they begin at different times, which are spread over
            one cycle.
        max_cycles: The most cycles that one chain can hold.

    Returns:
        The slope (Hz/ms) and mean frequency (Hz) of the cycles, with one value per parameter point. The
            status is OUTSIDE_THEORY if `peak` is outside `drift_range`, or if the ramp is so shallow that it
            holds more than `max_cycles` cycles.
    """
    if type(model).ramp is not Reduced.ramp:
        raise InputError(
            f"drift_ifa describes the published ramp, but {type(model).__name__} has its own; use density_ifa"
        )
    low, has_range = range_end(model, reset, upper=False)
    ramp = _Ramp.of(model)
    # A network that oscillates at baseline needs only a cycle or two to forget how it was started.
    entry = at_least((low - model.baseline) / model.slope, -_LONGEST_PERIOD)
    starts = entry + _FIRST_PERIOD * model.delay * (as_float(jnp.arange(chains)) / chains - 0.5)
    cycles, fired, finished = jax.vmap(lambda start: _chain(model, ramp, start, reset, max_cycles))(starts)

    slope = analysis.ifa_slope(cycles)
    defined = has_range & finished.all() & (model.peak > model.baseline)
    plateau_margin = eq.subthreshold_margin(model, steady_potentials(model, model.peak, reset)[2])
    in_range = (low <= model.peak) & (model.peak <= eq.full_synchrony_drive(model)) & (plateau_margin >= 0)
    return RampPrediction(
        ifa_slope_hz_per_ms=nan_unless(defined, slope),
        mean_frequency_hz=nan_unless(defined, analysis.mean_frequency(cycles)),
        f_unit_hz=nan_unless(defined, 1000 * fired.sum() / chains / at_least(ramp.corners[-1], eq.FLOOR)),
        trial_cycles=dataclasses.replace(cycles, time=cycles.time + ONSET),
        status=drift_status(model, defined & in_range & jnp.isfinite(slope)),
    )


@struct
class _Ramp:
    """The drive as a sum of four lines that each start at a corner. Time counts from the first corner."""

    baseline: jax.Array
    slope: jax.Array
    tau_m: jax.Array
    corners: tuple[jax.Array, ...]

    @classmethod
    def of(cls, model: Reduced) -> Self:
        corners = tuple(as_float(corner) for corner in model.ramp.replace(onset=0.0).corners)
        return cls(baseline=model.baseline, slope=model.slope, tau_m=model.tau_m, corners=corners)

    def drive(self, t: jax.Array) -> jax.Array:
        return self._superpose(t, lambda age: age)

    def follower(self, t: jax.Array) -> jax.Array:
        """Return the potential that has relaxed towards the drive since long before the ramp (Eq. 4.81)."""
        return self._superpose(t, lambda age: age + self.tau_m * (jnp.exp(-age / self.tau_m) - 1))

    def _superpose(self, t: jax.Array, response: Callable[[jax.Array], jax.Array]) -> jax.Array:
        rise, top, fall, bottom = (response(at_least(t - corner, 0.0)) for corner in self.corners)
        return self.baseline + self.slope * (rise - top - fall + bottom)


def _chain(
    model: Reduced, ramp: _Ramp, first_start: jax.Array, reset: bool, max_cycles: int
) -> tuple[analysis.Cycles, jax.Array, jax.Array]:
    """Return successive cycles, the fraction of cells that fires in each, and whether the chain ended."""
    end, sd = ramp.corners[-1], eq.noise_sd(model)

    def next_cycle(
        state: tuple[jax.Array, ...], _: None
    ) -> tuple[tuple[jax.Array, ...], tuple[jax.Array, ...]]:
        start, mu_min, alive = state
        t_off, mu_max, found = _upstroke(model, ramp, start, mu_min)
        alive = alive & found & (start < end + model.delay)
        drive = ramp.drive(start + t_off)
        mu_reset = eq.reset_potential(model, mu_max, reset)
        shift = eq.trough_shift(model, drive, mu_max, lambda t: ramp.drive(start + t_off + t) - drive)
        trough = eq.trough_potential(model, drive, mu_max, mu_reset) + shift
        period = jnp.where(alive, t_off + model.delay, 1.0)
        state = jnp.where(alive, start + period, start), jnp.where(alive, trough, mu_min), alive
        return state, (start, period, mu_min, mu_max, jnp.where(alive, drive - mu_max, 0.0))

    first: tuple[jax.Array, ...] = first_start, THRESHOLD - 3 * sd, jnp.bool_(True)
    (_, _, alive), (start, period, mu_min, mu_max, gap) = jax.lax.scan(next_cycle, first, length=max_cycles)

    # The previous population spike ended one delay before a cycle's start.
    time, frequency = start - model.delay + period / 2, 1000 / period
    present = smoothstep(gap / sd) * smoothstep(time / period + 0.5) * smoothstep((end - time) / period + 0.5)
    subthreshold = smoothstep(eq.subthreshold_margin(model, mu_min) + 0.5)
    resolved = smoothstep((period - MIN_DISTANCE) / 0.5 + 0.5) * frequency_weight(frequency)
    cycles = analysis.Cycles(time=time, frequency=frequency, weight=present * subthreshold * resolved)
    return cycles, present * eq.saturation(model, mu_max), ~alive


def _upstroke(model: Reduced, ramp: _Ramp, start: jax.Array, mu_min: jax.Array) -> tuple[jax.Array, ...]:
    """Return how long the rise from `mu_min` at `start` takes, the mu_max it reaches, and whether it does."""
    lag = mu_min - ramp.follower(start)

    def state_after(elapsed: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        t = start + elapsed
        drive, mu = ramp.drive(t), ramp.follower(t) + lag * jnp.exp(-elapsed / model.tau_m)
        return drive, mu, (drive - ramp.drive(t - model.delay)) / at_least(drive - mu, eq.noise_sd(model))

    def overshoot(elapsed: jax.Array) -> jax.Array:
        drive, mu, correction = state_after(elapsed)
        return mu - eq.peak_potential(model, drive, correction)

    t_off = newton(overshoot, jnp.zeros_like(start), steps=8, max_step=model.tau_m / 2)
    drive, mu_max, correction = state_after(t_off)
    solved = (jnp.abs(overshoot(t_off)) < 1e-3) & (t_off > -model.delay / 2)
    return t_off, mu_max, solved & eq.peak_exists(model, drive, mu_max, correction)
