"""The drift-based delay differential equation (Schieferstein 2023, Eq. 4.51), on the engine's loop."""

import enum
import functools
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxripple import analysis
from jaxripple._labels import Labelled, labelled
from jaxripple._numerics import as_float, at_least, nan_unless, ratio
from jaxripple._pytree import static, struct
from jaxripple._status import Status, flag, worst
from jaxripple.analysis.peaks import find_peaks
from jaxripple.analysis.traces import inside, stretch
from jaxripple.drives import Constant, Drive
from jaxripple.engine import Received, Solver
from jaxripple.engine.cells import THRESHOLD, Membrane
from jaxripple.engine.loop import Sampler, run_network
from jaxripple.models import Reduced
from jaxripple.protocols import Protocol
from jaxripple.protocols.inputs import input_status, resolve_drive
from jaxripple.theory import equations as eq
from jaxripple.theory._prediction import (
    RateTrace,
    RipplePrediction,
    event_of,
    ramp_prediction,
    soft_cycles,
    with_ripple,
)
from jaxripple.theory._solve import drift_status, in_place_of_cells, of_model, over_points

DT = 0.01  # ms
DURATION = 300.0  # ms
_FIXED_POINT_SWING = 1e-3  # SD; a smaller swing of mu is a fixed point
_SAME_TROUGH = 0.05  # of the swing; troughs that differ by less belong to a period-1 oscillation
_PATHOLOGICAL_SWING = 0.75  # SD; a smaller swing never takes the density away from the threshold
_LOWEST_PEAK = 1.0  # Hz; without noise, any bump in the rate above this is a population spike


class Regime(enum.IntEnum):
    """The kinds of solution that the delay equation has, in order of increasing drive (Fig. 4.23)."""

    FIXED_POINT = 0
    """The mean potential comes to rest, and there is no oscillation."""
    PATHOLOGICAL = 1
    """A shallow oscillation, mostly at 1 / (2 delay), that comes from clipping the rate at 0."""
    PERIOD_2 = 2
    """Successive cycles differ. Patterns of more than two cycles count as this too."""
    REGULAR = 3
    """Every cycle is like the one before it."""


@struct
class DdeTrace(RateTrace):
    """A solution of the delay equation over time.

    Attributes:
        rate: The population rate during each step (Hz), shape (steps,).
        mu: The mean potential at the end of each step, shape (steps,). Threshold is 1.
        status: The `Status` of the solution.
        dt: The length of a step (ms).
    """

    rate: jax.Array = labelled("Hz", "time")
    mu: jax.Array = labelled("", "time")
    status: jax.Array
    dt: float = static()


@struct
class DdeCycle(Labelled):
    """The solution on which the delay equation settles. Each attribute has the shape of the points.

    Attributes:
        f_net_hz: The frequency of the network (Hz). It is NaN at a fixed point.
        f_unit_hz: The mean firing rate of a cell (Hz).
        mu_max: The highest mean potential, where threshold is 1.
        mu_min: The lowest mean potential.
        regime: The kind of solution, as the code of a `Regime`.
        status: The `Status` of each point. It is OK in the regular regime, up to full synchrony.
    """

    f_net_hz: jax.Array = labelled("Hz")
    f_unit_hz: jax.Array = labelled("Hz")
    mu_max: jax.Array = labelled("")
    mu_min: jax.Array = labelled("")
    regime: jax.Array = labelled("")
    status: jax.Array


@of_model
def dde_trace(
    model: Reduced,
    *,
    drive: Drive | ArrayLike | None = None,
    duration: float | None = None,
    dt: float = DT,
    reset: bool = True,
) -> DdeTrace:
    """Integrate the delay equation (Eq. 4.51) under any drive, starting from far below threshold.

    Args:
        model: The parameters of the network at one point. Use `jax.vmap` for several.
        drive: A `Drive`, a number, or an array with one value per step. The default is `model.stimulus`.
        duration: How long to integrate (ms). The default is as in `simulate`.
        dt: The time step (ms).
        reset: Whether the cells that fire are reset, which lowers the mean potential (Eq. 4.72).

    Returns:
        The rate (Hz) and the mean potential at every step, each of shape (steps,).
    """
    drive, duration = resolve_drive(model, drive, duration, dt)
    return _trace(model, drive, Solver.checked(model.delay, duration=duration, dt=dt), reset)


@of_model
def dde(model: Reduced, *, duration: float = DURATION, dt: float = DT, reset: bool = True) -> DdeCycle:
    """Solve the delay equation (Eq. 4.51) at the constant `model.drive`, and measure its oscillation.

    Args:
        model: The parameters of the network. Any of them but `n_neurons` may be an array of parameter points.
        duration: How long to integrate (ms). Only the second half is measured.
        dt: The time step (ms).
        reset: Whether the cells that fire are reset, which lowers the mean potential (Eq. 4.72).

    Returns:
        The frequency (Hz), the unit rate (Hz) and the kind of solution, with one value per parameter point.
    """
    return _steady(model, Solver.checked(model.delay, duration=duration, dt=dt), reset)


@of_model
def dde_ifa(
    model: Reduced,
    *,
    duration: float | None = None,
    dt: float = DT,
    reset: bool = True,
    drive: Drive | Protocol | None = None,
) -> RipplePrediction:
    """Predict the measures of `ifa` from the one deterministic solution of the delay equation.

    Args:
        model: The parameters of the network. Any of them but `n_neurons` may be an array of parameter points.
        duration: How long to integrate (ms). By default it is long enough for the event. It must be given if
            the event's length is traced.
        dt: The time step (ms).
        reset: Whether the cells that fire are reset, which lowers the mean potential (Eq. 4.72).
        drive: A `Drive` that has an event, or a whole `Protocol`. The default is `model.ramp`.

    Returns:
        The frequencies (Hz) and slopes (Hz/ms) of the cycles and of the ripple, with one value per parameter
            point.
    """
    protocol, solver = event_of(model, drive, duration, dt)
    return _ramp((model, protocol), solver, reset)


@struct
class _MeanState:
    mu: jax.Array
    rise: jax.Array
    fired: jax.Array
    since_reset: jax.Array


@struct
class _GaussianCells:
    """Cells whose potentials form a Gaussian of fixed width. What its mean carries over threshold fires."""

    _fires_smoothly: ClassVar[bool] = True
    model: Reduced
    reset: bool = static()

    def init(self, key: jax.Array, solver: Solver) -> _MeanState:
        zero = as_float(0.0)
        return _MeanState(
            mu=THRESHOLD - 6 * eq.noise_sd(self.model), rise=zero, fired=zero, since_reset=zero + jnp.inf
        )

    def advance(self, state: _MeanState, received: Received, step: jax.Array, solver: Solver) -> _MeanState:
        model, dt = self.model, solver.dt
        decay, shift, _ = Membrane.of(model).exact_step(received.drive, received.pulse, 1.0, dt)
        rise = shift - (1 - decay) * state.mu
        # The reset lifts the slope of mu above 0 again, so the downstroke (one delay) is kept silent.
        active = state.since_reset >= model.delay
        upward = positive_part(rise, jnp.abs(rise - state.rise))
        fired = jnp.where(active, upward * eq.threshold_density(model, state.mu + rise / 2), 0.0)
        turns = active & (state.rise > 0) & (rise <= 0) & self.reset
        # Timing the turn within the step lets gradients see it move.
        ago = (0.5 - rise / jnp.where(turns, state.rise - rise, jnp.inf)) * dt
        drop = (state.mu - eq.reset_potential(model, state.mu, True)) * jnp.exp(-ago / model.tau_m)
        return _MeanState(
            mu=state.mu + rise - jnp.where(turns, drop, 0.0),
            rise=rise,
            fired=fired,
            since_reset=jnp.where(turns, ago, state.since_reset + dt),
        )

    def fired(self, state: _MeanState) -> jax.Array:
        return state.fired

    def status(self, state: _MeanState) -> jax.Array:
        return flag(~jnp.isfinite(state.mu), Status.NOT_FINITE)


def positive_part(centre: jax.Array, span: jax.Array) -> jax.Array:
    """Return the mean of max(x, 0) as x runs through an interval of length `span` around `centre`.

    Clipping a whole step instead would make gradients depend on where in the step mu turns.
    """
    crosses = jnp.abs(centre) < span / 2
    width = jnp.where(crosses, span, 1.0)
    return jnp.where(crosses, width * (centre / width + 0.5) ** 2 / 2, at_least(centre, 0.0))


@functools.partial(jax.jit, static_argnames=("solver", "reset"))
def _trace(model: Reduced, drive: Drive | jax.Array, solver: Solver, reset: bool) -> DdeTrace:
    network = in_place_of_cells(model, drive, _GaussianCells(model=model, reset=reset))
    outcome = run_network(network, jax.random.key(0), solver, {"I": Sampler(lambda state: state.mu)})
    status = worst(
        outcome.status, input_status(model, drive), drift_status(model, jnp.greater(model.noise, 0))
    )
    return DdeTrace(rate=outcome.rates["I"], mu=outcome.samples["I"], status=status, dt=solver.dt)


@functools.partial(jax.jit, static_argnames=("solver", "reset"))
@over_points
def _steady(model: Reduced, solver: Solver, reset: bool) -> DdeCycle:
    trace, dt = _trace(model, Constant(level=model.drive), solver, reset), solver.dt
    mu, rate = (stretch(values, dt, solver.duration / 2) for values in (trace.mu, trace.rate))
    # The reset leaves a dip of its own one delay before the trough.
    times, depths, found = find_peaks(-mu, -jnp.inf, dt, min_distance=max(0.2, dt), wider=1.5 * model.delay)
    # The last one found may be such a dip. An even count holds whole periods of period 2 as well.
    count = (found.sum() - 2) // 2 * 2
    swing = mu.max() - mu.min()
    moves = (swing > _FIXED_POINT_SWING * eq.noise_sd(model)) & (count > 0)
    f_net = ratio(1000 * as_float(count), jnp.where(moves, times[count] - times[0], 0.0))
    alternates = jnp.ptp(jnp.where(jnp.arange(len(found)) <= count, depths, depths[0])) > _SAME_TROUGH * swing
    regime = jnp.select(
        [~moves, swing < _PATHOLOGICAL_SWING * eq.noise_sd(model), alternates],
        [Regime.FIXED_POINT.value, Regime.PATHOLOGICAL.value, Regime.PERIOD_2.value],
        Regime.REGULAR.value,
    )
    window = jnp.where(moves, times[0], 0.0), jnp.where(moves, times[count], solver.duration)
    applies = ~moves | ((regime == Regime.REGULAR) & (model.drive <= eq.full_synchrony_drive(model)))
    solved = (trace.status < Status.OVERFLOW) & (model.noise > 0)
    return DdeCycle(
        f_net_hz=nan_unless(solved, f_net),
        f_unit_hz=nan_unless(solved, analysis.unit_rate(rate, dt, window=window)),
        mu_max=mu.max(),
        mu_min=mu.min(),
        regime=regime,
        status=worst(trace.status, flag(~moves, Status.NO_OSCILLATION), drift_status(model, applies)),
    )


@functools.partial(jax.jit, static_argnames=("solver", "reset"))
@over_points
def _ramp(point: tuple[Reduced, Protocol], solver: Solver, reset: bool) -> RipplePrediction:
    (model, protocol), (window, baseline) = point, point[1].timing
    trace = _trace(model, protocol.drive, solver, reset)
    smoothed = analysis.smooth(trace.rate[None], solver.dt)
    quiet = inside(solver.steps, solver.dt, (jnp.maximum(window[0] - 50, baseline[0]), window[0]))
    cycles = soft_cycles(
        smoothed, solver.dt, jnp.where(quiet, smoothed[0], 0.0).max() + _LOWEST_PEAK, _LOWEST_PEAK, window
    )
    applies = protocol.drive.levels[1] <= eq.full_synchrony_drive(model)
    prediction = ramp_prediction(
        cycles, trace.rate, solver, window, worst(trace.status, drift_status(model, applies))
    )
    return with_ripple(prediction, trace.rate[None], solver.dt, protocol, window, jax.random.key(0))
