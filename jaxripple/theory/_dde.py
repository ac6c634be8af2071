"""The drift-based delay differential equation (Schieferstein 2023, Eq. 4.51), on the engine's loop."""

import enum
import functools

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxripple import analysis
from jaxripple._labels import Coordinates, Labelled, labelled
from jaxripple._numerics import as_float, at_least, nan_unless, ratio
from jaxripple._pytree import static, struct
from jaxripple._status import Status, flag, worst
from jaxripple.analysis.peaks import find_peaks
from jaxripple.analysis.traces import inside, stretch
from jaxripple.drives import Constant, Drive
from jaxripple.engine import Received, Solver
from jaxripple.engine.cells import THRESHOLD, Membrane
from jaxripple.engine.clock import midpoints
from jaxripple.engine.loop import Sampler, run_network
from jaxripple.models import Reduced
from jaxripple.protocols import Protocol
from jaxripple.protocols.inputs import input_status, resolve_drive
from jaxripple.theory import equations as eq
from jaxripple.theory._prediction import (
    RipplePrediction,
    event_of,
    ramp_prediction,
    soft_cycles,
    with_ripple,
)
from jaxripple.theory._solve import drift_status, in_place_of_cells, of_model, over_points

DT = 0.01  # ms
DURATION = 300.0  # ms
_STILL = 1e-3  # SD; a smaller swing of mu is a fixed point
_ALIKE = 0.05  # of the swing; troughs that differ by less belong to a period-1 oscillation
_SHALLOW = 0.75  # SD; a smaller swing never takes the density away from the threshold
_FAINT = 1.0  # Hz; without noise, any bump in the rate above this is a population spike


class Regime(enum.IntEnum):
    """The solutions of the delay equation in order of increasing drive (Fig. 4.23)."""

    FIXED_POINT = 0
    PATHOLOGICAL = 1
    """Shallow, mostly at 1 / (2 delay), and caused by clipping the rate at 0."""
    PERIOD_2 = 2
    """Successive cycles differ; longer patterns count too."""
    REGULAR = 3


@struct
class DdeTrace(Labelled):
    """The `rate` (Hz) during each step, the mean potential `mu` at its end, and a `Status`."""

    rate: jax.Array = labelled("Hz", "time")
    mu: jax.Array = labelled("", "time")
    status: jax.Array
    dt: float = static()

    @property
    def time(self) -> jax.Array:
        """The middle of each step (ms)."""
        return midpoints(self.rate.shape[-1], self.dt)

    def _coordinates(self) -> Coordinates:
        return {"time": (self.time, "ms")}


@struct
class DdeCycle(Labelled):
    """The long-run solution: frequency, unit rate, the extremes of mu, and a `Regime`.

    The status is OK in the regular regime up to full synchrony.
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
    """Integrate the delay equation from far below threshold. `drive` and `duration` are as in `simulate`."""
    drive, duration = resolve_drive(model, drive, duration, dt)
    return _trace(model, drive, Solver.checked(model.delay, duration=duration, dt=dt), reset)


@of_model
def dde(model: Reduced, *, duration: float = DURATION, dt: float = DT, reset: bool = True) -> DdeCycle:
    """The solution at `model.drive`, measured over the second half of `duration`."""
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
    """The measures of `ifa` for the one deterministic solution under `drive`, by default `model.ramp`.

    An event whose length is traced needs a `duration` (ms) that holds it.
    """
    protocol, solver = event_of(model, drive, duration, dt)
    return _ramp((model, protocol), solver, reset)


@struct
class _Mean:
    mu: jax.Array
    rise: jax.Array
    fired: jax.Array
    since_reset: jax.Array


@struct
class _GaussianCells:
    """A Gaussian of fixed width that fires the mass which its mean carries up across the threshold."""

    model: Reduced
    reset: bool = static()

    def init(self, key: jax.Array, solver: Solver) -> _Mean:
        zero = as_float(0.0)
        return _Mean(
            mu=THRESHOLD - 6 * eq.noise_sd(self.model), rise=zero, fired=zero, since_reset=zero + jnp.inf
        )

    def advance(self, state: _Mean, received: Received, step: jax.Array, solver: Solver) -> _Mean:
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
        return _Mean(
            mu=state.mu + rise - jnp.where(turns, drop, 0.0),
            rise=rise,
            fired=fired,
            since_reset=jnp.where(turns, ago, state.since_reset + dt),
        )

    def fired(self, state: _Mean) -> jax.Array:
        return state.fired

    def status(self, state: _Mean) -> jax.Array:
        return flag(~jnp.isfinite(state.mu), Status.NOT_FINITE)


def positive_part(centre: jax.Array, span: jax.Array) -> jax.Array:
    """The mean of max(x, 0) as x runs through `span` around `centre`.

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
    moves = (swing > _STILL * eq.noise_sd(model)) & (count > 0)
    f_net = ratio(1000 * as_float(count), jnp.where(moves, times[count] - times[0], 0.0))
    alternates = jnp.ptp(jnp.where(jnp.arange(len(found)) <= count, depths, depths[0])) > _ALIKE * swing
    regime = jnp.select(
        [~moves, swing < _SHALLOW * eq.noise_sd(model), alternates],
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
        smoothed, solver.dt, jnp.where(quiet, smoothed[0], 0.0).max() + _FAINT, _FAINT, window
    )
    applies = protocol.drive.levels[1] <= eq.full_synchrony_drive(model)
    prediction = ramp_prediction(
        cycles, trace.rate, solver, window, worst(trace.status, drift_status(model, applies))
    )
    return with_ripple(prediction, trace.rate[None], solver.dt, protocol, window, jax.random.key(0))
