"""A drive that is given by samples, such as a recorded current."""

import hashlib
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._errors import InputError, require_positive
from jaxripple._numerics import array_module, as_float, is_traced
from jaxripple._pytree import Spec, Value, fixed, parameter
from jaxripple.drives._base import PreciseDrive
from jaxripple.drives._event import event_in
from jaxripple.drives.timing import Window


class Samples:
    """An array that compares by its content, so that it can be part of a compiled program."""

    def __init__(self, values: np.ndarray) -> None:
        self.array = np.array(values, dtype=float)
        self.array.flags.writeable = False
        self.digest = hashlib.sha256(self.array.astype("<f8").tobytes()).hexdigest()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.array, dtype=dtype, copy=copy)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Samples) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<{len(self.array)} samples>"


class Recorded(PreciseDrive):
    """A drive that is given by samples, such as a recorded current.

    Straight lines join the samples. Before the first sample and after the last, the drive stays at their
    value. Its event is its largest excursion, from where that leaves the level before it to where it has
    faded.

    Args:
        values: The samples, shape (samples,), in the unit of the model's drive. They cannot be traced.
        time: The time (ms) of each sample, shape (samples,). A single number is the step between samples that
            start at 0.
        gain: A factor on the values. Use -1 to turn an inward current into a positive drive.
        offset: A level that is added after the gain, in the unit of the model's drive.
        shift: A delay (ms) of the whole drive.

    Example:
        >>> from jaxripple import drives
        >>> drive = drives.Recorded(values=[0, -8, 0], time=[200, 220, 260], gain=-1)
        >>> print(drive(210.0))
        4.0
    """

    values: Any = fixed("samples of the drive")
    time: Any = fixed("their times, or the step between them")
    gain: Value = parameter(1.0, "", "factor on the samples")
    offset: Value = parameter(0.0, "", "level that is added to them")
    shift: Value = parameter(None, "ms", "delay of the whole drive")

    def __post_init__(self) -> None:
        if not isinstance(self.values, Samples) or not isinstance(self.time, Samples):
            values, time = _checked_samples(self.values, self.time)
            object.__setattr__(self, "values", Samples(values))
            object.__setattr__(self, "time", Samples(time))
        super().__post_init__()

    @property
    def levels(self) -> tuple[Value, Value]:
        values = self.values.array
        ends = [self.offset + self.gain * float(end) for end in (values.min(), values.max())]
        return self.offset + self.gain * float(values[0]), array_module(ends).maximum(*ends)

    @property
    def window(self) -> Window | None:
        if (event := event_in(self.time, self.values)) is None:
            return None
        return event.start + self._delay, event.stop + self._delay

    @property
    def _delay(self) -> Value:
        return 0.0 if self.shift is None else self.shift

    def _at(self, whole: jax.Array, rest: jax.Array) -> jax.Array:
        time, values = self.time.array, as_float(self.values.array)
        elapsed = (whole - self._delay - float(time[0])) + rest
        step = float(np.ptp(time)) / (len(time) - 1)
        if np.abs(time - time[0] - step * np.arange(len(time))).max() > 1e-3 * step:
            return self.offset + self.gain * jnp.interp(elapsed, as_float(time - time[0]), values)
        # Even samples need no search, which would cost more than the rest of a step.
        position = jnp.clip(elapsed / step, 0, len(time) - 1)
        index = jnp.minimum(position.astype(jnp.int32), len(time) - 2)
        between = values[index] + (position - as_float(index)) * (values[index + 1] - values[index])
        return self.offset + self.gain * between


class PerStep(Recorded):
    """An array with one value per step, which also sets the length of the trial."""

    ongoing: ClassVar[bool] = True

    @property
    def length(self) -> float:
        """The length of the trial (ms)."""
        return round(float(self.time.array[0] + self.time.array[-1]), 9)


def _checked_samples(values: Any, time: Any) -> tuple[np.ndarray, np.ndarray]:
    if is_traced(values, time):
        raise InputError(
            "the samples of a Recorded drive cannot be traced; trace its gain, offset or shift, "
            "or give simulate an array with one value per step"
        )
    values = np.squeeze(Spec(0.0, "", "samples").checked("values", values))
    time = np.squeeze(Spec(0.0, "ms", "times").checked("time", time))
    if values.ndim != 1:
        raise InputError(f"values has shape {values.shape}; give a vector of at least two samples")
    if not time.ndim:
        return values, require_positive("time", time, "ms") * np.arange(len(values))
    if time.shape != values.shape or (np.diff(time) <= 0).any():
        raise InputError(
            f"time must rise through the {len(values)} samples; give one time for each, or a step"
        )
    return values, time
