"""The inputs of a single trial, shared by simulations and the theories that run on the same loop."""

import math

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_positive, without_unit
from jaxripple._numerics import as_float, concrete, is_traced
from jaxripple._pytree import batch_shape, is_valid
from jaxripple._status import Status, flag
from jaxripple.drives import Constant, Drive
from jaxripple.drives.adapters import as_drive
from jaxripple.drives.timing import duration_holding
from jaxripple.protocols._protocol import Circuit
from jaxripple.protocols.experiment import require_model

_SHORT_TRIAL = 300.0  # ms


def resolve_drive(
    model: Circuit, drive: Drive | ArrayLike | None, duration: float | None, dt: float
) -> tuple[Drive | jax.Array, float]:
    """Return the drive and the duration (ms) of a single trial, with their defaults filled in."""
    require_model(model)
    duration = None if duration is None else require_positive("duration", duration, "ms")
    drive = model.stimulus if drive is None else without_unit("drive", drive, "")
    if callable(drive) or isinstance(drive, str) or np.ndim(drive) == 0:
        drive = as_drive(drive)
    if shape := batch_shape((model, drive if isinstance(drive, Drive) else None)):
        raise InputError(
            f"this runs one trial, but the parameters have shape {shape}; use jax.vmap over them"
        )
    if isinstance(drive, Drive):
        return drive, _covering(model, drive) if duration is None else duration
    values = as_float(drive)
    if values.ndim != 1 or (duration is not None and len(values) != round(duration / dt)):
        raise InputError(
            f"drive has shape {values.shape}; give one value for each step of dt = {dt:g} ms, "
            "or one of jaxripple.drives"
        )
    if not is_traced(values) and not np.isfinite(values).all():
        raise InputError(f"drive is not finite at step {np.argmin(np.isfinite(values))}; give finite values")
    return values, len(values) * dt


def input_status(model: Circuit, drive: Drive | jax.Array | None = None) -> jax.Array:
    """Return INVALID_PARAMETER if a traced value is one that the constructors would have refused."""
    valid = is_valid(model) & (is_valid(drive) if isinstance(drive, Drive) else True)
    return flag(~valid, Status.INVALID_PARAMETER)


def _covering(model: Circuit, drive: Drive) -> float:
    """Return the model's usual duration (ms), or a longer one if the drive's event needs it."""
    published = None if isinstance(model.stimulus, Constant) else model.run_protocol().duration
    usual, window = published or _SHORT_TRIAL, None if drive.ongoing else concrete(drive.window)
    if window is None or is_traced(window):
        return usual
    end = window[0] if window[1] == math.inf else window[1]
    return max(usual, duration_holding(end))
