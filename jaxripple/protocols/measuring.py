"""Taking a protocol's measures: of one trial, and then over the trials of a parameter point."""

from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp

from jaxripple._numerics import nan_unless
from jaxripple._status import Status, flag, worst
from jaxripple.engine.loop import Trial
from jaxripple.protocols._measure import Measure, Observation, Trials
from jaxripple.protocols._protocol import Protocol


def measure_trial(model: Any, protocol: Protocol, trial: Trial) -> dict[str, Any]:
    """Take the measures of one trial, and return them by key together with its `status`."""
    observations: dict[str, Observation] = {}
    for name, activity in (trial.populations or {trial.name: trial}).items():
        observations[name] = Observation(activity, model, protocol, observations)
    measured = observations[trial.name].of(protocol.population or trial.name)
    values = {
        key: (observations[population] if population else measured)[measure.name]
        for key, (measure, population) in keys_of(protocol, observations).items()
        if measure.per_trial
    }
    # A measure with a pool of its own may well be undefined in a single trial.
    required = [each.name for each in protocol.measures if each.required and not each.pool]
    # XLA compiles the hundreds of checks behind a status again for each measure, unless they end in a
    # reduction that it cannot take apart.
    status = jnp.where(jnp.arange(2) == 0, trial.status, _timing_status(protocol, trial)).max()
    return _with_status(values, status, required)


def _timing_status(protocol: Protocol, trial: Trial) -> jax.Array:
    """Flag an event that is cut off or overlaps its baseline.

    A sweep checks only its extreme points beforehand, and this catches the points between them.
    """
    (start, stop), (first, last) = protocol.timing
    cut = jnp.isfinite(stop) & (stop > (len(trial.rate) + 1) * trial.dt)
    overlaps = (first < stop) & (start < last) & (protocol.name == "ifa")
    return worst(flag(cut, Status.OVERFLOW), flag(overlaps, Status.INVALID_PARAMETER))


def pool_trials(
    protocol: Protocol, per_trial: dict[str, Any], populations: Collection[str], key: jax.Array, dt: float
) -> dict[str, Any]:
    """Pool the values of `measure_trial`, which come with a first axis of trials, and return them by key."""
    views = {"": Trials(per_trial, protocol, key, dt)}
    views |= {name: Trials(per_trial, protocol, key, dt, f"populations.{name}.") for name in populations}
    values = {
        name: views[population].pooled(measure.name)
        for name, (measure, population) in keys_of(protocol, populations).items()
        if measure.pool or not name.rpartition(".")[2].startswith("_")
    }
    required = [each.name for each in protocol.measures if each.required]
    return _with_status(values, per_trial["status"].max(), required)


def keys_of(protocol: Protocol, populations: Collection[str]) -> dict[str, tuple[Measure, str]]:
    """List the keys of a result, each with its measure and its population, or "" for the measured one."""
    several = sorted(populations) if len(populations) > 1 else []
    plain = [each for each in protocol.measures if each.populations != "each" or not several]
    return {each.name: (each, "") for each in plain} | {
        f"populations.{population}.{each.name}": (each, population)
        for population in several
        for each in protocol.measures
        if each.populations != "measured"
    }


def reported(values: dict[str, Any]) -> dict[str, Any]:
    """Leave out the values that only serve other measures."""
    return {key: value for key, value in values.items() if not key.rpartition(".")[2].startswith("_")}


def _with_status(values: dict[str, Any], status: jax.Array, required: list[str]) -> dict[str, Any]:
    """Add the status to the values. After a failure they become NaN, so that none passes as a number."""
    succeeded = status <= Status.NO_OSCILLATION
    missing = (
        flag(jnp.isnan(values[name]).any(), Status.NO_OSCILLATION) for name in required if name in values
    )
    masked = {
        key: nan_unless(succeeded, value)
        for key, value in reported(values).items()
        if jnp.issubdtype(value.dtype, jnp.floating)
    }
    return values | masked | {"status": worst(status, *missing)}
