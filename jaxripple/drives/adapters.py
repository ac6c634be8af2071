"""Drives made from other things: numbers, functions, arrays, and the names of shapes."""

import os
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError, without_unit
from jaxripple._numerics import as_float
from jaxripple._pytree import Value, fixed, nested, parameter
from jaxripple.drives._base import Drive, PreciseDrive
from jaxripple.drives._event import event_in
from jaxripple.drives._recorded import PerStep, Recorded
from jaxripple.drives._shapes import Constant, DoubleRamp, Gaussian, Sinusoid, Step
from jaxripple.drives.timing import EARLIEST_START, ONSET

KINDS = {"constant": Constant, "ramp": DoubleRamp, "gaussian": Gaussian, "step": Step, "sinusoid": Sinusoid}
_SHORTEST_EVENT = 2.0  # ms; less than one cycle of any ripple
_LATEST_START = 1000.0  # ms; a file that starts later keeps the clock of its recording
_RISE = 20.0  # ms, about that of the published ramps


class TimeFunction(Drive):
    """A plain function of time in ms."""

    function: Any = fixed("function of time")

    def __call__(self, time: ArrayLike) -> jax.Array:
        return as_float(self.function(as_float(time)))


class Delayed(PreciseDrive):
    """Another drive, `by` ms later."""

    drive: Drive = nested(Constant(), "drive that is delayed")
    by: Value = parameter(0.0, "ms", "delay")

    def _at(self, whole: jax.Array, rest: jax.Array) -> jax.Array:
        return self.drive._at(whole - self.by, rest)


def as_drive(drive: Any, dt: float | None = None) -> Drive:
    """Make a `Drive` from a number, a function of time, or an array with one value per step of `dt` ms."""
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
            return PerStep(values=drive, time=(np.arange(len(drive)) + 0.5) * dt)
    if not isinstance(drive, PreciseDrive):
        _require_traceable(drive)
    return drive


def placed(drive: Recorded, as_event: bool) -> Recorded:
    """Move a recorded drive in time if it leaves no room for a baseline, or keeps its recording's clock.

    Raises if its times cannot be in ms, or if it is to serve `as_event` but holds several events.
    """
    if (event := event_in(drive.time, drive.values)) is None:
        return drive
    if (length := event.stop - event.start) < _SHORTEST_EVENT:
        raise InputError(
            f"the drive's event lasts {length:.2g} ms, so its times seem to be in s; give them in ms, "
            "or title the column time (s)"
        )
    if as_event and event.is_several:
        raise InputError(
            f"the drive holds several events between {event.start:g} and {event.stop:g} ms; "
            "give the window of one, or cut the others out"
        )
    time = np.asarray(drive.time)
    if drive.shift is not None or (event.start >= EARLIEST_START and time[0] <= _LATEST_START):
        return drive
    warnings.warn(
        f"the drive's event starts at {event.start:g} ms; it is shifted to {ONSET:g} ms, after a baseline, "
        "and so are the times in the result",
        stacklevel=1,
    )
    return drive.replace(time=time - event.start + ONSET)


def shaped_like(kind: str, published: Drive) -> Drive:
    """Make a drive of one of the `KINDS` with the levels and the start of `published`.

    If `published` is of that kind already, it is returned as it is.
    """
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
