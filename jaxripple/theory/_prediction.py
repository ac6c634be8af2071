"""What the theories predict, under the names that the simulations use."""

import dataclasses

import jax
import jax.numpy as jnp

from jaxripple import analysis
from jaxripple._labels import Coordinates, Labelled, labelled, labels_of
from jaxripple._numerics import as_float, concrete, nan_unless, smoothstep
from jaxripple._pytree import Value, struct
from jaxripple._status import Status, flag, worst
from jaxripple.analysis.peaks import MIN_DISTANCE, MIN_FREQUENCY, between_peaks, find_peaks
from jaxripple.analysis.traces import inside
from jaxripple.drives.timing import AFTER_EVENT, Window
from jaxripple.engine import Solver
from jaxripple.engine.clock import midpoints
from jaxripple.models import Reduced
from jaxripple.protocols import Protocol
from jaxripple.protocols.experiment import Experiment
from jaxripple.protocols.field import coarse, field_of, ripple_of

_EDGE = 2.0  # ms over which a cycle fades at either end of the stimulus


class RateTrace(Labelled):
    """The base class of the solutions that hold a `rate` for each step of `dt` ms."""

    rate: jax.Array
    dt: float

    @property
    def time(self) -> jax.Array:
        """The middle of each step (ms), shape (steps,)."""
        return midpoints(self.rate.shape[-1], self.dt)

    def _coordinates(self) -> Coordinates:
        return {"time": (self.time, "ms")}


@struct
class Prediction(Labelled):
    """What a theory predicts for `run`. Each attribute has the shape of the parameter points.

    Attributes:
        f_net_hz: The frequency of the network (Hz). It is NaN if the network does not oscillate.
        f_unit_hz: The mean firing rate of a cell (Hz).
        status: The `Status` of each point.
    """

    f_net_hz: jax.Array = labelled("Hz")
    f_unit_hz: jax.Array = labelled("Hz")
    status: jax.Array


@struct
class RampPrediction(Labelled):
    """What a theory predicts for `ifa`. The leading axes `...` are those of the parameter points.

    Attributes:
        ifa_slope_hz_per_ms: The slope of the cycles' frequency over time (Hz/ms), shape (...).
        mean_frequency_hz: The mean frequency of the cycles (Hz), shape (...).
        f_unit_hz: The mean firing rate of a cell during the stimulus (Hz), shape (...).
        trial_cycles: The cycles themselves, with arrays of shape (..., runs, cycles). The runs are the chains
            or samples that stand in for trials.
        status: The `Status` of each point, shape (...).
    """

    ifa_slope_hz_per_ms: jax.Array = labelled("Hz/ms")
    mean_frequency_hz: jax.Array = labelled("Hz")
    f_unit_hz: jax.Array = labelled("Hz")
    trial_cycles: analysis.Cycles = labelled("", "trial")
    status: jax.Array


@struct
class RipplePrediction(RampPrediction):
    """A `RampPrediction` together with the ripple as an electrode would see it.

    Only a theory that gives the rate over time can predict these. They are what `analysis.ripple` measures in
    the `analysis.field_proxy` of that rate.

    Attributes:
        ripple_frequency_hz: The frequency at the ripple's centre (Hz), shape (...).
        ripple_frequency_ci95: Its 95% interval (Hz), shape (..., 2). It is NaN for a single run.
        ripple_slope_hz_per_ms: How fast that frequency changes (Hz/ms), shape (...).
        ripple_slope_ci95: Its 95% interval (Hz/ms), shape (..., 2).
        ripple_duration_ms: The full width at half height of the ripple's envelope (ms), shape (...).
        ripple_duration_ci95: Its 95% interval (ms), shape (..., 2).
        ripple_status: OK where there is a ripple, NO_OSCILLATION where there is none, and else the failure.
        ripple: All that `analysis.ripple` found, including the course of the frequency.
    """

    ripple_frequency_hz: jax.Array = labelled("Hz")
    ripple_frequency_ci95: jax.Array = labelled("Hz", "bound")
    ripple_slope_hz_per_ms: jax.Array = labelled("Hz/ms")
    ripple_slope_ci95: jax.Array = labelled("Hz/ms", "bound")
    ripple_duration_ms: jax.Array = labelled("ms")
    ripple_duration_ci95: jax.Array = labelled("ms", "bound")
    ripple: analysis.Ripple
    ripple_status: jax.Array = labelled("", default=None)


def with_ripple(
    prediction: RampPrediction,
    rates: jax.Array,
    dt: float,
    protocol: Protocol,
    window: Window,
    key: jax.Array,
) -> RipplePrediction:
    """Add the ripple of `rates`, shape (samples, steps), which were solved to a little beyond `window`."""
    solved = jax.vmap(lambda end: inside(rates.shape[-1], dt, (0.0, end + AFTER_EVENT)))(
        jnp.atleast_1d(window[1])
    )
    fields = nan_unless(solved, field_of(rates, dt, protocol))
    ripple = ripple_of(coarse(fields, dt), dt, protocol, window, key)
    measures = {name: value for name, value in vars(ripple).items() if name in labels_of(RipplePrediction)}
    is_solved = prediction.status <= Status.NO_OSCILLATION
    status = jnp.where(is_solved, flag(~ripple.found, Status.NO_OSCILLATION), prediction.status)
    return RipplePrediction(**vars(prediction), **measures, ripple=ripple, ripple_status=status)


def frequency_weight(frequency: jax.Array) -> jax.Array:
    """Weight cycles by the estimator's lower limit on their frequency, softened over 20 Hz."""
    return smoothstep((frequency - MIN_FREQUENCY) / 20 + 0.5)


def soft_cycles(
    smoothed: jax.Array, dt: float, lowest: Value, softness: Value, window: tuple[Value, Value]
) -> analysis.Cycles:
    """Find cycles as `analysis.cycles` does, but with soft limits, so that no cycle appears abruptly.

    A peak fades in as its height rises from `lowest` to `lowest + softness`.
    """
    times, heights, found = jax.vmap(lambda trace: find_peaks(trace, lowest, dt, MIN_DISTANCE))(smoothed)
    time, frequency = between_peaks(times, found)
    present = as_float(found) * smoothstep((heights - lowest) / softness)
    inside = smoothstep((time - window[0]) / _EDGE + 0.5) * smoothstep((window[1] - time) / _EDGE + 0.5)
    weight = present[:, :-1] * present[:, 1:] * inside * frequency_weight(frequency)
    return analysis.Cycles(time=time, frequency=frequency, weight=weight)


def ramp_prediction(
    cycles: analysis.Cycles,
    rate: jax.Array,
    solver: Solver,
    window: tuple[Value, Value],
    status: jax.Array,
    skipped: Value = 0.0,
) -> RampPrediction:
    """Measure a run whose stimulus lies in `window`, and which left out the first `skipped` ms."""
    slope = analysis.ifa_slope(cycles)
    status = worst(
        status, flag(jnp.max(window[1]) + AFTER_EVENT > solver.duration + solver.dt, Status.OVERFLOW)
    )
    is_solved = status < Status.OVERFLOW
    return RampPrediction(
        ifa_slope_hz_per_ms=nan_unless(is_solved, slope),
        mean_frequency_hz=nan_unless(is_solved, analysis.mean_frequency(cycles)),
        f_unit_hz=nan_unless(is_solved, analysis.unit_rate(rate, solver.dt, window=window).mean()),
        trial_cycles=dataclasses.replace(cycles, time=cycles.time + skipped),
        status=worst(status, flag(jnp.isnan(slope), Status.NO_OSCILLATION)),
    )


def event_of(model: Reduced, drive: object, duration: float | None, dt: float) -> tuple[Protocol, Solver]:
    """Return the protocol of `ifa` under `drive`, which may be a whole protocol, and a solver to hold it."""
    protocol = Experiment.of(model, "ifa", drive=drive, dt=dt).protocol
    duration = concrete(protocol).duration_for(duration)
    return protocol, Solver.checked(concrete(model.delay), duration=duration, dt=dt)
