"""The inputs of a single trial, shared by simulations and the theories that run on the same loop."""

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError
from jaxripple._numerics import as_float, is_traced
from jaxripple._pytree import batch_shape, is_valid
from jaxripple._status import Status, flag
from jaxripple.drives import Constant, Drive
from jaxripple.models._model import Model


def resolve_drive(
    model: Model, drive: Drive | ArrayLike | None, duration: float | None, dt: float
) -> tuple[Drive | jax.Array, float]:
    """The drive and duration of a single trial, with defaults filled in."""
    if shape := batch_shape((model, drive if isinstance(drive, Drive) else None)):
        raise InputError(
            f"this runs one trial, but the parameters have shape {shape}; use jax.vmap over them"
        )
    if drive is None or isinstance(drive, Drive):
        usual = 300.0 if isinstance(model.stimulus, Constant) else model._DURATION
        return drive or model.stimulus, usual if duration is None else duration
    values = as_float(drive)
    if values.ndim != 1 or (duration is not None and len(values) != round(duration / dt)):
        raise InputError(
            f"drive has shape {values.shape}; give one value for each step of dt = {dt:g} ms, "
            "or one of jaxripple.drives"
        )
    if not is_traced(values) and not np.isfinite(values).all():
        raise InputError(f"drive is not finite at step {np.argmin(np.isfinite(values))}; give finite values")
    return values, len(values) * dt


def input_status(model: Model, drive: Drive | jax.Array | None = None) -> jax.Array:
    """INVALID_PARAMETER if a traced value is one that the constructors would have refused."""
    valid = is_valid(model) & (is_valid(drive) if isinstance(drive, Drive) else True)
    return flag(~valid, Status.INVALID_PARAMETER)
