"""Parts whose fields are more than plain parameters, and the numbers and arrays that users put into them."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._errors import InputError
from jaxripple._numerics import as_float, is_traced
from jaxripple._pytree import Spec, Value, register_unchecked, static
from jaxripple.drives import Drive
from jaxripple.engine.clock import drive_during, in_steps

T = TypeVar("T")
Course = Any
"""A level that may change with time and differ between cells: a `Drive`, a number or an array."""


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(static,))
def checked_struct(cls: type[T]) -> type[T]:
    """Like `struct`, but `__post_init__` runs only for the user, and not when JAX rebuilds the pytree."""
    register_unchecked(dataclasses.dataclass(frozen=True, kw_only=True)(cls))
    return cls


def replaced(part: T, **values: object) -> T:
    """Copy a `checked_struct` with some fields changed, without checking it again."""
    copy = object.__new__(type(part))
    vars(copy).update(vars(part) | values)
    return copy


def number(name: str, value: Value, unit: str, **limits: Any) -> Value:
    """Check a user's number or array in `unit`. Lists become arrays, and a mask becomes zeros and ones."""
    if isinstance(value, list | tuple) and is_traced(value):
        return as_float(jnp.asarray(value))
    if isinstance(value, np.ndarray | jax.Array) and value.dtype == bool:
        value = value.astype(np.float32)
    return Spec(0.0, unit, name, **limits).checked(name, value)


def course(name: str, value: Value, unit: str, **limits: Any) -> Course:
    """Check a level that may change with time. A drive is kept, and anything else must pass `number`."""
    if isinstance(value, Drive):
        return value
    if callable(value):
        raise InputError(
            f"{name} = {value!r} is a function or a class; give a drive such as drives.Step(), "
            "a number or an array"
        )
    return number(name, value, unit, **limits)


def laid_out(name: str, value: Course, cells: int | None, steps: int) -> Course:
    """Settle what the axes of an array mean, by giving it the shape (steps,), (1, cells) or (steps, cells).

    `cells` is None for a population that has no single cells.
    """
    if isinstance(value, Drive):
        require_per_cell(name, level_shape(value), cells)
        return value
    shape = np.shape(value)
    if not shape:
        return value
    if len(shape) == 1:
        if shape[0] == steps == cells != 1:
            raise InputError(
                f"{name} has {steps} values, which could be one per cell or one per step; "
                f"give it the shape (1, {cells}) for the cells, or ({steps}, 1) for the steps"
            )
        shape = (steps, 1) if shape[0] == steps else (1, shape[0])
    if len(shape) != 2 or 1 != shape[0] < steps or shape[1] not in (1, cells):
        choices = f", one per cell ({cells},), or both ({steps}, {cells})" if cells else ""
        raise InputError(
            f"{name} has shape {np.shape(value)}; give one value, one per step since 0 ms ({steps},){choices}"
        )
    if shape[1] == 1:
        return as_float(value).reshape(shape[:1] if shape[0] > 1 else ())
    return as_float(value).reshape(shape)


def require_per_cell(name: str, shape: tuple[int, ...], cells: int | None) -> None:
    if shape not in ((), (cells,)) and not (cells and shape == (1,)):
        advice = f", or one for each of the {cells} cells" if cells else ", since there are no single cells"
        raise InputError(f"{name} has shape {shape}; give one value{advice}")


def level_during(value: Course, step: jax.Array, dt: float, shift: Value = None) -> Value:
    """Read what `laid_out` returned at one step, or `shift` ms before it, as one number or one per cell."""
    if isinstance(value, Drive):
        return drive_during(value, step, dt, shift)
    if np.ndim(value) == 0:
        return value
    if np.ndim(value) == 1:
        return drive_during(as_float(value), step, dt, shift)
    if len(value) == 1:
        return value[0]
    if shift is None:
        return value[step]
    return value[jnp.maximum(step - in_steps(shift, dt)[0], 0), jnp.arange(value.shape[1])]


def level_shape(value: Course) -> tuple[int, ...]:
    """Return the shape that `level_during` gives. For a drive, it follows from the drive's parameters."""
    if not isinstance(value, Drive):
        return np.shape(value)[1:]
    if not any(map(np.ndim, jax.tree.leaves(value))):
        return ()
    return jax.eval_shape(lambda drive: drive_during(drive, jnp.int32(0), 1.0), value).shape
