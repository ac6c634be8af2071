"""What the theories predict, under the names that the simulations use."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from jaxripple import analysis
from jaxripple._labels import Labelled, labelled, labels_of
from jaxripple._numerics import as_float, concrete, nan_unless, smoothstep
from jaxripple._pytree import Value, struct
from jaxripple._status import Status, flag, worst
from jaxripple.analysis.peaks import MIN_DISTANCE, MIN_FREQUENCY, between_peaks, find_peaks
from jaxripple.analysis.traces import inside
from jaxripple.drives.timing import AFTER_EVENT, Window
from jaxripple.engine import Solver
from jaxripple.models import Reduced
from jaxripple.protocols import Protocol
from jaxripple.protocols.experiment import Experiment
from jaxripple.protocols.field import coarse, field_of, ripple_of

_EDGE = 2.0  # ms over which a cycle fades at either end of the stimulus


@struct
class Prediction(Labelled):
    """What a theory predicts for `run`: network frequency, unit rate and a `Status`."""

    f_net_hz: jax.Array = labelled("Hz")
    f_unit_hz: jax.Array = labelled("Hz")
    status: jax.Array


@struct
class RampPrediction(Labelled):
    """What a theory predicts for `ifa`.

    Attributes:
        ifa_slope_hz_per_ms: Slope of frequency on time, over the weighted cycles.
        mean_frequency_hz: Their mean frequency.
        f_unit_hz: Mean firing rate of a cell during the stimulus.
        trial_cycles: The cycles, with last axes (chains or samples, cycles).
        status: A `Status`.
    """

    ifa_slope_hz_per_ms: jax.Array = labelled("Hz/ms")
    mean_frequency_hz: jax.Array = labelled("Hz")
    f_unit_hz: jax.Array = labelled("Hz")
    trial_cycles: analysis.Cycles = labelled("", "trial")
    status: jax.Array


@struct
class RipplePrediction(RampPrediction):
    """What a theory with a rate over time predicts for `ifa`: the thesis's measures, and those of the ripple.

    Attributes:
        ripple_frequency_hz: That of `analysis.ripple` for the field proxy, as are the other `ripple_` fields.
        ripple: All that `analysis.ripple` found, with the course of the frequency.
    """

    ripple_frequency_hz: jax.Array = labelled("Hz")
    ripple_frequency_ci95: jax.Array = labelled("Hz", "bound")
    ripple_slope_hz_per_ms: jax.Array = labelled("Hz/ms")
    ripple_slope_ci95: jax.Array = labelled("Hz/ms", "bound")
    ripple_duration_ms: jax.Array = labelled("ms")
    ripple_duration_ci95: jax.Array = labelled("ms", "bound")
    ripple: analysis.Ripple


def with_ripple(
    prediction: RampPrediction,
    rates: jax.Array,
    dt: float,
    protocol: Protocol,
    window: Window,
    key: jax.Array,
) -> RipplePrediction:
    """Add the ripple of `rates`, shape (samples, steps), which were solved to a little beyond `window`."""
    solved = inside(rates.shape[-1], dt, (0.0, window[1] + AFTER_EVENT))
    fields = nan_unless(solved[None], field_of(rates, dt, protocol))
    ripple = ripple_of(coarse(fields, dt), dt, protocol, window, key)
    keys = [name for name in labels_of(RipplePrediction) if name.startswith("ripple_")]
    return RipplePrediction(
        **vars(prediction), **{name: getattr(ripple, name) for name in keys}, ripple=ripple
    )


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
    cycles: analysis.Cycles,
    rate: jax.Array,
    solver: Solver,
    window: tuple[Value, Value],
    status: jax.Array,
    skipped: Value = 0.0,
) -> RampPrediction:
    """The measures of a run whose stimulus is in `window`, and which left out the first `skipped` ms."""
    slope = analysis.ifa_slope(cycles)
    status = worst(status, flag(window[1] + AFTER_EVENT > solver.duration + solver.dt, Status.OVERFLOW))
    sound = status < Status.OVERFLOW
    return RampPrediction(
        ifa_slope_hz_per_ms=nan_unless(sound, slope),
        mean_frequency_hz=nan_unless(sound, analysis.mean_frequency(cycles)),
        f_unit_hz=nan_unless(sound, analysis.unit_rate(rate, solver.dt, window=window)),
        trial_cycles=dataclasses.replace(cycles, time=cycles.time + skipped),
        status=worst(status, flag(jnp.isnan(slope), Status.NO_OSCILLATION)),
    )


def event_of(model: Reduced, drive: Any, duration: float | None, dt: float) -> tuple[Protocol, Solver]:
    """The protocol of `ifa` under `drive`, which may be a whole protocol, and settings that hold it."""
    protocol = Experiment.of(model, "ifa", drive=drive, dt=dt).protocol
    duration = concrete(protocol).duration_for(duration)
    return protocol, Solver.checked(concrete(model.delay), duration=duration, dt=dt)
