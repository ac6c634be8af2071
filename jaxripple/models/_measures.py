"""The estimators that models share, for one trial and over the trials of a point."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxripple import analysis
from jaxripple._numerics import as_float, ratio
from jaxripple._pytree import Value, static, struct
from jaxripple.analysis.slopes import cycle_intervals
from jaxripple.analysis.traces import BASELINE
from jaxripple.drives import Drive
from jaxripple.engine.clock import TRANSIENT
from jaxripple.engine.loop import Trial

Measures = dict[str, jax.Array]


@struct
class Event:
    """A stimulus, its start and end (ms), and the quiet stretch (ms) that sets the threshold for peaks."""

    drive: Drive
    window: tuple[Value, Value]
    baseline: tuple[float, float] = static(default=BASELINE)


def steady(
    trial: Trial,
    frequency: Callable[[jax.Array, float], jax.Array] = analysis.network_frequency,
    skip: float = TRANSIENT,
) -> Measures:
    """Frequency and firing of the first population, and with several, of each under `populations.NAME.`."""

    def of(activity: Trial) -> Measures:
        measures = {
            "f_net_hz": frequency(activity.rate, trial.dt),
            "f_unit_hz": analysis.unit_rate(activity.rate, trial.dt, skip=skip),
        }
        if activity.counts is None:
            return measures
        active = as_float(activity.counts > 0)
        spikes = as_float(activity.counts).sum()
        return measures | {
            "spikes_per_active_cell": ratio(spikes, active.sum()),
            "active_fraction": active.mean(),
        }

    each = {name: of(activity) for name, activity in (trial.populations or {"": trial}).items()}
    f_net, f_unit = (each[trial.name if trial.populations else ""][key] for key in ("f_net_hz", "f_unit_hz"))
    return {
        "f_net_hz": f_net,
        "f_unit_hz": f_unit,
        "saturation": analysis.saturation(f_unit, f_net),
        "cv_isi": as_float(jnp.nan) if trial.isi is None else analysis.cv_isi(trial.isi),
    } | {
        f"populations.{name}.{key}": value
        for name in trial.populations or ()
        for key, value in each[name].items()
    }


def means(trials: Measures) -> Measures:
    """Each measure's mean over the trials in which it is defined."""
    return {name: jnp.nanmean(as_float(values), axis=0) for name, values in trials.items() if name[0] != "_"}


def event(trial: Trial, stimulus: Event, min_distance: float) -> dict[str, Any]:
    cycles = analysis.cycles(
        trial.rate, trial.dt, window=stimulus.window, baseline=stimulus.baseline, min_distance=min_distance
    )
    return {
        "_cycles": cycles,
        "ifa_slope_hz_per_ms": analysis.ifa_slope(cycles),
        "f_unit_hz": analysis.unit_rate(trial.rate, trial.dt, window=stimulus.window),
    } | {
        f"populations.{name}.f_unit_hz": analysis.unit_rate(activity.rate, trial.dt, window=stimulus.window)
        for name, activity in (trial.populations or {}).items()
    }


def pooled(trials: dict[str, Any], key: jax.Array) -> dict[str, Any]:
    """The IFA statistics of all trials' cycles."""
    return means(trials) | of_cycles(trials["_cycles"], cycle_intervals(trials["_cycles"], key))


def of_cycles(cycles: analysis.Cycles, intervals: jax.Array) -> dict[str, Any]:
    """The slope and frequency of cycles with axes (trials, cycles) and the two intervals of `cycle_intervals`."""
    return {
        "ifa_slope_hz_per_ms": analysis.ifa_slope(cycles),
        "ifa_slope_ci95": intervals[0],
        "mean_frequency_hz": analysis.mean_frequency(cycles),
        "mean_frequency_ci95": intervals[1],
        "cycles": (cycles.weight > 0).sum(),
        "_cycles": cycles,
    }
