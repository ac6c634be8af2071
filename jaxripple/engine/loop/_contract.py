"""Checking that cells and inputs give what the loop needs. It all happens while tracing, not per step."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Var

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree
from jaxripple.engine.parts import Cells, Received

_ROUNDS = 8  # a change of shape or type passes from one array of a state to the next, one per step


def settled(advance: Callable[[PyTree], PyTree], state: PyTree, part: object) -> PyTree:
    """Give `state` the shapes and types that it has after some steps, since a loop cannot change them."""
    name = type(part).__name__
    state = jax.tree.map(functools.partial(_array, f"{name}.init"), state)
    for _ in range(_ROUNDS):
        after = jax.eval_shape(lambda state: jax.tree.map(_step_array(name), advance(state)), state)
        structure: Any = jax.tree.structure(after)
        if structure != jax.tree.structure(state):
            raise InputError(
                f"{name}.advance returns the state {structure}, but init gave {jax.tree.structure(state)}; "
                "return the same entries from both"
            )
        if _types(after) == _types(state):
            return state
        grown = jax.tree.map_with_path(functools.partial(_grown, name), state, after)
        if _types(grown) == _types(state):
            return state
        state = grown
    raise InputError(f"the state of {name} grows at every step of advance; keep the shapes that init gave")


def conformed(before: PyTree, after: PyTree) -> PyTree:
    """Convert `after` to the shapes and types of the settled state `before`."""

    def conform(old: PyTree, new: PyTree) -> PyTree:
        same = _types(old) == _types(new := jnp.asarray(new))
        return new if same else jnp.broadcast_to(new.astype(old.dtype), old.shape)

    return jax.tree.map(conform, before, after)


def check_effect(result: object, part: object, shape: tuple[int, ...] | None) -> tuple[PyTree, Received]:
    """Return the result of an input's `advance`, or raise unless it is a state and an effect on the cells."""
    name = type(part).__name__
    if not (isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], Received)):
        raise InputError(f"{name}.advance returns a {type(result).__name__}; return (state, Received(...))")
    for field, value in vars(result[1]).items():
        found = _array(f"the {field} from {name}.advance", value).shape
        if shape is not None and found not in ((), (1,), shape):
            raise InputError(
                f"{name}.advance gives a {field} of shape {found}; give one value, or one per cell {shape}"
            )
    return result


def check_readings(cells: Cells, state: PyTree) -> None:
    """Raise unless `spikes` and `voltages` give one value per cell."""
    for method, kind, wanted in (("spikes", bool, "one boolean"), ("voltages", jnp.floating, "one float")):
        name, read = f"{type(cells).__name__}.{method}", getattr(cells, method)
        found = jax.eval_shape(lambda state, name=name, read=read: _array(name, read(state)), state)
        if found.shape != (cells.n,) or not jnp.issubdtype(found.dtype, kind):
            raise InputError(
                f"{name} gives {found.dtype} of shape {found.shape}; give {wanted} per cell, shape "
                f"({cells.n},), and let init start it as such"
            )


def inputs_read(function: Callable[[PyTree], PyTree], argument: PyTree) -> PyTree:
    """Tell for each array in `argument` whether `function` does anything with it."""
    jaxpr = jax.make_jaxpr(function)(argument).jaxpr
    operands = [*jaxpr.outvars, *(operand for equation in jaxpr.eqns for operand in equation.invars)]
    used = {operand for operand in operands if isinstance(operand, Var)}
    return jax.tree.unflatten(jax.tree.structure(argument), [name in used for name in jaxpr.invars])


def changing(advance: Callable[[PyTree], PyTree], state: PyTree) -> Iterator[bool]:
    """Tell for each array of a settled state whether `advance` changes it, or hands it on untouched."""
    jaxpr = jax.make_jaxpr(advance)(state).jaxpr
    return (after is not before for before, after in zip(jaxpr.invars, jaxpr.outvars, strict=True))


def _array(origin: str, value: object) -> jax.Array:
    if not isinstance(value, jax.Array | np.ndarray | np.number | np.bool_ | int | float):
        raise InputError(f"{origin} gives {value!r}, which is no array; give numbers or arrays only")
    return jnp.asarray(value)


def _step_array(name: str) -> Callable[[PyTree], jax.Array]:
    return functools.partial(_array, f"{name}.advance")


def _grown(
    name: str, path: jax.tree_util.KeyPath, before: jax.Array, after: jax.ShapeDtypeStruct
) -> jax.Array:
    if _types(before) == _types(after):
        return before
    try:
        shape = np.broadcast_shapes(before.shape, after.shape)
    except ValueError:
        raise InputError(
            f"{name}.advance turns state{jax.tree_util.keystr(path)} from shape {before.shape} into "
            f"{after.shape}; keep the shape that init gave"
        ) from None
    return jnp.broadcast_to(before.astype(jnp.promote_types(before.dtype, after.dtype)), shape)


def _types(tree: PyTree) -> list[tuple[tuple[int, ...], np.dtype]]:
    return [(leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(tree)]
