"""The ripple as an electrode sees it: a stand-in for the field potential, and the measures taken from it."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxripple import analysis
from jaxripple._labels import Label
from jaxripple.drives.timing import Window
from jaxripple.protocols._measure import Measure, Observation, Trials, interval
from jaxripple.protocols._protocol import Protocol

_BIN = 0.1  # ms; a ripple needs no finer samples, and a thousand trials of them take little memory
_INHIBITORY = "I"

RIPPLE_KEYS = {
    "ripple_frequency_hz": ("Hz", "ripple frequency", "ripple_frequency_ci95"),
    "ripple_slope_hz_per_ms": ("Hz/ms", "ripple slope", "ripple_slope_ci95"),
    "ripple_duration_ms": ("ms", "ripple duration", "ripple_duration_ci95"),
}
"""Each measure's unit, its label in tables, and the key of its interval."""

COURSE = Label("Hz", ("course_time",))
"""Of `ripple_course_hz`, the mean frequency against the time from the ripples' centres."""


@functools.cache
def ripple_measures() -> tuple[Measure, ...]:
    """The measures of `analysis.ripple`, taken from the protocol's field proxy within its window.

    Returns:
        `ripple_frequency_hz`, `ripple_slope_hz_per_ms` and `ripple_duration_ms` with their intervals, and
        `ripple_events`, the number of trials that hold a ripple. Without a ripple the first six are NaN.
    """

    def pooled(trials: Trials) -> analysis.Ripple:
        protocol = trials.protocol
        return ripple_of(trials.values, trials.dt, protocol, protocol.timing[0], trials.key)

    def part(name: str) -> Callable[[Trials], jax.Array]:
        return lambda trials: getattr(trials.pooled("_ripple"), name)

    measures = [Measure("_ripple", "", _coarse_field, pooled)]
    for name, (unit, label, ends) in RIPPLE_KEYS.items():
        measures += [Measure(name, unit, pool=part(name), label=label), interval(ends, unit, part(ends))]
    return *measures, Measure("ripple_events", pool=part("events"), label="trials with a ripple")


def source_of(protocol: Protocol, trial: Any) -> Any:
    """The population of a trial whose rate stands in for the field potential."""
    populations = trial.populations or {}
    return populations.get(protocol.population or _INHIBITORY, trial)


def field_of(rate: jax.Array, dt: float, protocol: Protocol) -> jax.Array:
    """Compute `analysis.field_proxy` with the protocol's kernel."""
    kernel = dict(zip(("rise", "decay"), protocol.kernel or (), strict=False))
    return analysis.field_proxy(rate, dt, **kernel)


def coarse(field: jax.Array, dt: float) -> jax.Array:
    return analysis.binned(field, dt, _BIN)[0]


def ripple_of(
    fields: jax.Array, dt: float, protocol: Protocol, window: Window, key: jax.Array
) -> analysis.Ripple:
    """Measure the ripple in the `coarse` fields, shape (trials, bins), of trials with a step of `dt` ms."""
    band: dict[str, Any] = {"band": protocol.band} if protocol.band else {}
    return analysis.ripple(fields, max(1, round(_BIN / dt)) * dt, window=window, key=key, **band)


def _coarse_field(trial: Observation) -> jax.Array:
    """NaN in the steps that were not simulated, which the ripple's measures take as missing."""
    rate = source_of(trial.protocol, trial).rate
    field = field_of(jnp.where(missing := jnp.isnan(rate), 0.0, rate), trial.dt, trial.protocol)
    return coarse(jnp.where(missing, jnp.nan, field), trial.dt)


def of_each_event(ripple: analysis.Ripple | None) -> dict[str, Any]:
    """Each event's own values, under the keys of the pooled ones."""
    return {name: getattr(ripple, name.replace("ripple", "event")) for name in RIPPLE_KEYS} if ripple else {}
