"""Drives made from other things: numbers, functions, arrays, and the names of shapes."""

import os
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError, without_unit
from jaxripple._numerics import as_float
from jaxripple._pytree import Value, fixed, nested, parameter
from jaxripple.drives._base import Drive, PreciseDrive
from jaxripple.drives._recorded import Recorded
from jaxripple.drives._shapes import Constant, DoubleRamp, Gaussian, Sinusoid, Step
from jaxripple.drives.timing import ONSET

KINDS = {"constant": Constant, "ramp": DoubleRamp, "gaussian": Gaussian, "step": Step, "sinusoid": Sinusoid}
_RISE = 20.0  # ms, about that of the published ramps


class TimeFunction(Drive):
    """A plain function of time in ms."""

    function: Any = fixed("function of time")

    def __call__(self, time: ArrayLike) -> jax.Array:
        return as_float(self.function(as_float(time)))


class Delayed(PreciseDrive):
    """Another drive, `by` ms later."""

    drive: Any = nested("drive that is delayed")
    by: Value = parameter(0.0, "ms", "delay")

    def _at(self, whole: jax.Array, rest: jax.Array) -> jax.Array:
        return self.drive._at(whole - self.by, rest)


def as_drive(drive: Any, dt: float | None = None) -> Drive:
    """A `Drive` from itself, a number, a function of time, or an array with a value per step of `dt` ms."""
    if isinstance(drive, type):
        raise InputError(f"drive is the class {drive.__name__}; call it to get a drive")
    if isinstance(drive, str | os.PathLike):
        raise InputError(f"drive = {str(drive)!r} is text; give one of jaxripple.drives")
    if not isinstance(drive, Drive):
        if callable(drive):
            drive = TimeFunction(function=drive)
        elif np.ndim(drive := without_unit("drive", drive, "")) == 0:
            return Constant(level=drive)
        elif dt is None:
            raise InputError(
                "an array does not say when its samples lie; give drives.Recorded(values=, time=)"
            )
        else:
            return Recorded(values=drive, time=(np.arange(len(drive)) + 0.5) * dt)
    if not isinstance(drive, PreciseDrive):
        _require_traceable(drive)
    return drive


def shaped_like(kind: str, published: Drive) -> Drive:
    """A drive of one of the `KINDS` with the levels and the start of `published`, or itself if it is one."""
    if type(published) is KINDS[kind]:
        return published
    low, high = (0.0, published.level) if isinstance(published, Constant) else published.levels
    start = published.window[0] if published.window else ONSET
    if kind == "ramp":
        height = abs(high - low)
        return DoubleRamp(baseline=low, peak=high, slope=(height + (height == 0)) / _RISE, onset=start)
    if kind == "gaussian":
        return Gaussian(baseline=low, peak=high, centre=start + 50.0)
    if kind == "step":
        return Step(baseline=low, peak=high, onset=start, width=50.0)
    if kind == "sinusoid":
        return Sinusoid(mean=(low + high) / 2, amplitude=(high - low) / 2)
    return Constant(level=high)


def _require_traceable(drive: Drive) -> None:
    one = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((), jnp.result_type(float)), (drive, 0.0))
    try:
        shape = jax.eval_shape(lambda drive, time: as_float(drive(time)), *one).shape
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the drive cannot be compiled ({str(error).splitlines()[0]}); write it as a function of time "
            "in ms with jax.numpy, and with jnp.where in place of if"
        ) from None
    if shape:
        raise InputError(f"the drive gives values of shape {shape} for one time; let it give one number")
