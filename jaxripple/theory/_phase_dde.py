"""Delay equations for the phases' mean and SD (Schieferstein 2023, Eq. 4.95), on the engine's loop."""

import dataclasses
import functools
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm

from jaxripple import analysis
from jaxripple._numerics import as_float, at_least, ratio
from jaxripple._pytree import Value, struct
from jaxripple._status import Status, flag, worst
from jaxripple.analysis.traces import stretch
from jaxripple.engine import Received, Solver
from jaxripple.engine.loop import Sampler, run_network
from jaxripple.models import PhaseOscillators
from jaxripple.theory._dde import positive_part
from jaxripple.theory._phase_drift import TURN, PhaseCycle, PhaseDensity, phase_cycle
from jaxripple.theory._solve import in_place_of_cells, of_model, over_points
from jaxripple.theory.equations import FLOOR

DT = 0.002  # ms
DURATION = 100.0  # ms; errors of the gradient grow with both
_SAME_PEAK = 0.05  # of the swing; peaks that differ by less belong to a period-1 oscillation


@of_model
def phase_dde(model: PhaseOscillators, *, duration: float = DURATION, dt: float = DT) -> PhaseCycle:
    """Integrate the delay equations of the phases (Eq. 4.95) at `model.drive`, and measure the oscillation.

    Unlike `phase_drift`, this lets inhibition act and the density widen during the population spike.

    Args:
        model: The parameters of the network. Any of them but `n_neurons` may be an array of parameter points.
        duration: How long to integrate (ms). Only the second half is measured.
        dt: The time step (ms).

    Returns:
        The cycle's frequency (Hz), unit rate (Hz) and phases (rad), with one value per parameter point.
    """
    return _steady(model, Solver.checked(model.delay, duration=duration, dt=dt))


@struct
class _MovingDensity:
    density: PhaseDensity
    rise: jax.Array
    fired: jax.Array


@struct
class _GaussianPhases:
    """A Gaussian that diffuses while its mean rises and is compressed while it falls."""

    _fires_smoothly: ClassVar[bool] = True
    noise: Value

    def init(self, key: jax.Array, solver: Solver) -> _MovingDensity:
        zero = as_float(0.0)
        return _MovingDensity(density=PhaseDensity(mu=zero, sigma=zero + 0.1), rise=zero, fired=zero)

    def voltages(self, state: _MovingDensity) -> jax.Array:
        """The phase response is linear, so its effect on these two phases gives that on mean and SD."""
        return state.density.mu + jnp.array([0.0, 1.0]) * state.density.sigma

    def advance(
        self, state: _MovingDensity, received: Received, step: jax.Array, solver: Solver
    ) -> _MovingDensity:
        mu, sigma = state.density.mu, state.density.sigma
        rise = received.drive * (TURN * solver.dt / 1000) + received.pulse[0]
        change = jnp.abs(rise - state.rise)
        # Sharing the step in which the mean turns between both regimes lets gradients see the turn move.
        rising = jnp.clip(0.5 + rise / at_least(change, 1e-9), 0.0, 1.0)
        compressed = at_least(sigma + (1 - rising) * (received.pulse[1] - received.pulse[0]), FLOOR)
        after = jnp.sqrt(compressed**2 + rising * 2 * self.noise * solver.dt)
        fired = positive_part(rise, change) * norm.pdf(TURN, mu + rise / 2, (sigma + after) / 2)
        return _MovingDensity(density=PhaseDensity(mu=mu + rise, sigma=after), rise=rise, fired=fired)

    def fired(self, state: _MovingDensity) -> jax.Array:
        return state.fired

    def status(self, state: _MovingDensity) -> jax.Array:
        return flag(~jnp.isfinite(state.density.mu), Status.NOT_FINITE)


@functools.partial(jax.jit, static_argnames="solver")
@over_points
def _steady(model: PhaseOscillators, solver: Solver) -> PhaseCycle:
    key, dt = jax.random.key(0), solver.dt
    network = in_place_of_cells(model, model.stimulus, _GaussianPhases(noise=model.noise))
    outcome = run_network(network, key, solver, {"I": Sampler(lambda state: (state.density, state.rise))})
    (density, rise), rate = jax.tree.map(
        lambda values: stretch(values, dt, solver.duration / 2), (outcome.samples["I"], outcome.rates["I"])
    )
    # In float32 the mean is too flat at its peaks to time them, so the zeros of its slope do.
    turns = (rise[:-1] > 0) & (rise[1:] <= 0)
    first, last, count = jnp.argmax(turns), len(turns) - 1 - jnp.argmax(turns[::-1]), turns.sum() - 1
    start, stop = (
        (as_float(i) + 0.5 + rise[i] / at_least(rise[i] - rise[i + 1], 1e-12)) * dt for i in (first, last)
    )
    regular = jnp.ptp(jnp.where(turns, density.mu[:-1], density.mu[first])) < _SAME_PEAK * jnp.ptp(density.mu)
    exists = (count > 1) & regular & (model.noise > 0) & (outcome.status == Status.OK)
    period = ratio(stop - start, as_float(count))
    window = jnp.where(exists, start, 0.0), jnp.where(exists, stop, solver.duration)
    saturation = analysis.unit_rate(rate, dt, window=window) * jnp.where(exists, period, 0.0) / 1000
    trough = jax.tree.map(jnp.min, density)
    cycle = phase_cycle(model, period, saturation, (trough, jax.tree.map(jnp.max, density), trough), exists)
    return dataclasses.replace(cycle, status=worst(cycle.status, outcome.status))
