"""The ripple as an electrode sees it: a stand-in for the field potential, and the measures taken from it."""

import functools
from collections.abc import Callable, Collection
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxripple import analysis
from jaxripple._labels import Label
from jaxripple._numerics import PyTree
from jaxripple._status import Status, flag
from jaxripple.analysis.spread import SPREAD
from jaxripple.drives.timing import Window
from jaxripple.engine.loop import Trial
from jaxripple.protocols._measure import Measure, with_interval
from jaxripple.protocols._protocol import Protocol
from jaxripple.protocols.measuring import Observation, Trials

_BIN = 0.1  # ms; a ripple needs no finer samples, and a thousand trials of them take little memory
_INHIBITORY = "I"

T = TypeVar("T", Trial, Observation)
_Tolerance = tuple[float, float]

COURSE = Label("Hz", ("course_time",))
"""Of `ripple_course_hz`, the mean frequency against the time from the ripples' centres."""


@functools.cache
def ripple_measures() -> tuple[Measure, ...]:
    """The measures of `analysis.ripple`, taken from the protocol's field proxy within its window.

    Returns:
        `ripple_frequency_hz`, `ripple_slope_hz_per_ms` and `ripple_duration_ms` with their intervals, which
        are NaN without a ripple, and the keys of `Ripple.spread`. `ripple_events` is the number of trials
        that hold a ripple, and `ripple_status` is OK if there is a ripple and NO_OSCILLATION if not.
    """

    def pooled(trials: Trials) -> analysis.Ripple:
        return ripple_of(trials.values, trials.dt, trials.protocol, trials.window, trials.key, trials._count)

    def part(name: str) -> Callable[[Trials], jax.Array]:
        return lambda trials: getattr(trials.pooled("_ripple"), name)

    def spread(name: str) -> Callable[[Trials], jax.Array]:
        return lambda trials: trials.pooled("_ripple").spread[name]

    def status(trials: Trials) -> jax.Array:
        return flag(~trials.pooled("_ripple").found, Status.NO_OSCILLATION)

    def quantity(name: str, unit: str, ends: str, usual: _Tolerance, wide: _Tolerance) -> tuple[Measure, ...]:
        word = name.split("_")[1]
        measure = Measure(
            name,
            unit,
            pool=part(name),
            label=f"ripple {word}",
            tolerance=usual,
            wide_tolerance=wide,
            lever=word,
        )
        return with_interval(measure, ends, part(ends))

    return (
        Measure("_ripple", "", _coarse_field, pooled),
        *quantity("ripple_frequency_hz", "Hz", "ripple_frequency_ci95", (0.01, 0.0), (0.02, 0.0)),
        *quantity("ripple_slope_hz_per_ms", "Hz/ms", "ripple_slope_ci95", (0.05, 0.05), (0.10, 0.15)),
        *quantity("ripple_duration_ms", "ms", "ripple_duration_ci95", (0.05, 0.0), (0.10, 0.0)),
        *(Measure(name, unit, pool=spread(name), label=label) for name, (unit, label) in SPREAD.items()),
        Measure("ripple_events", pool=part("events"), label="trials with a ripple"),
        Measure("ripple_status", pool=status),
    )


def ripple_keys() -> list[str]:
    """Name the quantities that describe a ripple, which are those of its measures that have an interval."""
    return [measure.name for measure in ripple_measures() if measure.interval]


def source_of(protocol: Protocol, trial: T) -> T:
    """The population of a trial whose rate stands in for the field potential."""
    populations: dict[str, PyTree] = trial.populations or {}
    return populations.get(protocol.population or _INHIBITORY, trial)


def field_source(protocol: Protocol, populations: Collection[str]) -> str:
    """Name the population that `source_of` takes, given the names of a network's cells in their order."""
    return protocol.population or (_INHIBITORY if _INHIBITORY in populations else next(iter(populations)))


def field_of(rate: jax.Array, dt: float, protocol: Protocol) -> jax.Array:
    """Compute `analysis.field_proxy` with the protocol's kernel."""
    kernel = dict(zip(("rise", "decay"), protocol.kernel or (), strict=False))
    return analysis.field_proxy(rate, dt, **kernel)


def coarse(field: jax.Array, dt: float) -> jax.Array:
    return analysis.binned(field, dt, _BIN)[0]


def bin_width(dt: float) -> float:
    """Return the time (ms) between the samples that `coarse` makes of steps of `dt` ms."""
    return max(1, round(_BIN / dt)) * dt


def ripple_of(
    fields: jax.Array,
    dt: float,
    protocol: Protocol,
    window: Window,
    key: jax.Array,
    trials: ArrayLike | None = None,
) -> analysis.Ripple:
    """Measure the ripple in the `coarse` fields, shape (trials, bins), of trials with a step of `dt` ms.

    If the number of `trials` is given, the rows after those are padding.
    """
    band: dict[str, PyTree] = {"band": protocol.band} if protocol.band else {}
    mask = None if trials is None else jnp.arange(len(fields)) < trials
    return analysis.ripple(fields, bin_width(dt), window=window, key=key, mask=mask, **band)


def _coarse_field(trial: Observation) -> jax.Array:
    """NaN in the steps that were not simulated, which the ripple's measures take as missing."""
    if electrode := trial.protocol._electrode:
        return coarse(electrode.field(trial.protocol, trial), trial.dt)
    rate = source_of(trial.protocol, trial).rate
    field = field_of(jnp.where(missing := jnp.isnan(rate), 0.0, rate), trial.dt, trial.protocol)
    return coarse(jnp.where(missing, jnp.nan, field), trial.dt)


def of_each_event(ripple: analysis.Ripple | None) -> dict[str, jax.Array]:
    """Each event's own values, under the keys of the pooled ones."""
    return (
        {name: getattr(ripple, name.replace("ripple", "event")) for name in ripple_keys()} if ripple else {}
    )
