"""What the theories predict, under the names that the simulations use."""

import dataclasses

import jax
import jax.numpy as jnp

from jaxripple import analysis
from jaxripple._numerics import as_float, nan_unless, smoothstep
from jaxripple._pytree import Value, struct
from jaxripple._status import Status, flag, worst
from jaxripple.analysis.peaks import MIN_DISTANCE, MIN_FREQUENCY, between_peaks, find_peaks
from jaxripple.engine import Solver
from jaxripple.models._model import RAMP_ONSET
from jaxripple.simulation._settings import AFTER_RAMP

_EDGE = 2.0  # ms over which a cycle fades at either end of the stimulus


@struct
class Prediction:
    """What a theory predicts for `run`: network frequency, unit rate and a `Status`."""

    f_net_hz: jax.Array
    f_unit_hz: jax.Array
    status: jax.Array


@struct
class RampPrediction:
    """What a theory predicts for `ifa`.

    Attributes:
        ifa_slope_hz_per_ms: Slope of frequency on time, over the weighted cycles.
        mean_frequency_hz: Their mean frequency.
        f_unit_hz: Mean firing rate of a cell during the stimulus.
        trial_cycles: The cycles, with last axes (chains or samples, cycles).
        status: A `Status`.
    """

    ifa_slope_hz_per_ms: jax.Array
    mean_frequency_hz: jax.Array
    f_unit_hz: jax.Array
    trial_cycles: analysis.Cycles
    status: jax.Array


def frequency_weight(frequency: jax.Array) -> jax.Array:
    """The estimator's lower limit on cycle frequency, softened over 20 Hz."""
    return smoothstep((frequency - MIN_FREQUENCY) / 20 + 0.5)


def soft_cycles(
    smoothed: jax.Array, dt: float, lowest: Value, softness: Value, window: tuple[Value, Value]
) -> analysis.Cycles:
    """`analysis.cycles` for each row, with every cut-off widened so that no cycle appears abruptly.

    A peak fades in as its height rises from `lowest` by `softness`.
    """
    times, heights, found = jax.vmap(lambda trace: find_peaks(trace, lowest, dt, MIN_DISTANCE))(smoothed)
    time, frequency = between_peaks(times, found)
    present = as_float(found) * smoothstep((heights - lowest) / softness)
    inside = smoothstep((time - window[0]) / _EDGE + 0.5) * smoothstep((window[1] - time) / _EDGE + 0.5)
    weight = present[:, :-1] * present[:, 1:] * inside * frequency_weight(frequency)
    return analysis.Cycles(time=time, frequency=frequency, weight=weight)


def ramp_prediction(
    cycles: analysis.Cycles, rate: jax.Array, solver: Solver, window: tuple[Value, Value], status: jax.Array
) -> RampPrediction:
    """The measures of a run whose stimulus is in `window`, with cycles timed as in the full protocol."""
    slope = analysis.ifa_slope(cycles)
    status = worst(status, flag(window[1] + AFTER_RAMP > solver.duration + solver.dt, Status.OVERFLOW))
    sound = status < Status.OVERFLOW
    return RampPrediction(
        ifa_slope_hz_per_ms=nan_unless(sound, slope),
        mean_frequency_hz=nan_unless(sound, analysis.mean_frequency(cycles)),
        f_unit_hz=nan_unless(sound, analysis.unit_rate(rate, solver.dt, window=window)),
        trial_cycles=dataclasses.replace(cycles, time=cycles.time + (RAMP_ONSET - window[0])),
        status=worst(status, flag(jnp.isnan(slope), Status.NO_OSCILLATION)),
    )
