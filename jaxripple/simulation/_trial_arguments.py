"""The arguments of `simulate` that are not settings of the solver, such as a trial to go on from."""

from typing import Any

import jax
import numpy as np

from jaxripple._errors import InputError
from jaxripple.engine.loop import Trial, TrialState
from jaxripple.models.base import Model
from jaxripple.simulation._settings import Outline


def require_kind(name: str, value: object, kind: type, wanted: str) -> None:
    """Raise unless `value` is an instance of `kind`, which the message calls `wanted`."""
    if isinstance(value, type) and issubclass(value, kind):
        raise InputError(f"{name} is the class {value.__name__}; call it, as in {value.__name__}()")
    if not isinstance(value, kind):
        raise InputError(f"{name} is a {type(value).__name__}; give {wanted}")


def state_of(trial: Trial, model: Model, wiring_key: jax.Array | None) -> TrialState:
    """Return the state of an earlier trial, or raise if `model` cannot go on from it."""
    require_kind("after", trial, Trial, "the Trial that simulate returned")
    if (state := trial.state) is None:
        raise InputError(
            "the earlier trial has no state; simulate it with record=Record(state=True), and pass it whole"
        )
    if shape := np.shape(state.drive)[:-1]:
        raise InputError(f"after holds trials of shape {shape}; use jax.vmap over them")
    if state.model != (name := type(model).__qualname__):
        raise InputError(f"the earlier trial is one of {state.model}, not of {name}; go on with its model")
    if wiring_key is not None:
        raise InputError("a continued trial keeps the wiring of the earlier one; leave out wiring_key")
    return state


def capacity_of(model: Model, state: TrialState, drive: Any) -> float:
    """Return the `max_delay` of the earlier trial, whose buffers go on, or raise if a delay exceeds it."""
    capacity = state.network.max_delay
    longest = max((link.delays[1] for link in Outline.of(model, drive).links if link.delays), default=0.0)
    if longest > capacity:
        raise InputError(
            f"delay = {longest:g} ms exceeds the {capacity:g} ms that the earlier trial remembers; "
            f"simulate that one with max_delay={longest:g}"
        )
    return capacity
