"""The thesis's measures of IFA, from the cycles between the peaks of the rate."""

import dataclasses
import functools
from collections.abc import Callable

import jax

from jaxripple import analysis
from jaxripple.analysis.slopes import cycle_intervals
from jaxripple.protocols._measure import Measure, with_interval
from jaxripple.protocols._rhythm import UNIT_RATE
from jaxripple.protocols.measuring import Observation, Trials


@functools.cache
def cycle_measures() -> tuple[Measure, ...]:
    """Make the measures of the single cycles of an event, as Schieferstein (2023) takes them.

    Returns:
        Measures for a `Protocol`. They are `ifa_slope_hz_per_ms` and `mean_frequency_hz` over the cycles of
            all trials, each with its 95% interval, the number of `cycles`, and the unit rate `f_unit_hz`
            within the window.
    """

    def cycles(trial: Observation) -> analysis.Cycles:
        distance = trial.protocol.min_distance
        return analysis.cycles(
            trial.rate, trial.dt, window=trial.window, baseline=trial.baseline, min_distance=distance
        )

    return (
        Measure("_cycles", "", cycles, lambda trials: trials.values),
        Measure(
            "_intervals",
            pool=lambda trials: cycle_intervals(trials["_cycles"], trials.key, trials=trials._count),
        ),
        *measures_of_cycles(lambda trial: analysis.ifa_slope(trial["_cycles"])),
    )


def measures_of_cycles(own_slope: Callable[[Observation], jax.Array] | None) -> tuple[Measure, ...]:
    """Make the measures that follow from the pooled `_cycles` and `_intervals`, however those were found."""

    def of_cycles(statistic: Callable[[analysis.Cycles], jax.Array]) -> Callable[[Trials], jax.Array]:
        return lambda trials: statistic(trials.pooled("_cycles"))

    def unit_rate(trial: Observation) -> jax.Array:
        return analysis.unit_rate(trial.rate, trial.dt, window=trial.window)

    slope = Measure(
        "ifa_slope_hz_per_ms",
        "Hz/ms",
        own_slope,
        of_cycles(analysis.ifa_slope),
        label="thesis's IFA slope",
        required=True,
        tolerance=(0.10, 0.1),
        lever="slope",
    )
    frequency = Measure(
        "mean_frequency_hz",
        "Hz",
        pool=of_cycles(analysis.mean_frequency),
        label="thesis's mean frequency",
        tolerance=(0.02, 0.0),
        lever="frequency",
    )
    return (
        *with_interval(slope, "ifa_slope_ci95", lambda trials: trials.pooled("_intervals")[0]),
        *with_interval(frequency, "mean_frequency_ci95", lambda trials: trials.pooled("_intervals")[1]),
        Measure("cycles", pool=of_cycles(lambda cycles: (cycles.weight > 0).sum()), label="thesis's cycles"),
        dataclasses.replace(UNIT_RATE, per_trial=unit_rate),
    )
