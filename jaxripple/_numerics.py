"""Small numerical helpers. Those that mask a value keep its gradient finite."""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_seed

PyTree = Any
"""Arrays or tracers in a nest of tuples, dictionaries and dataclasses, which no static type describes."""


def as_float(value: ArrayLike) -> jax.Array:
    """Convert to an array of JAX's default float type, which is float32, or float64 under x64."""
    return jnp.asarray(value, dtype=jnp.result_type(float))


def is_traced(*trees: PyTree) -> bool:
    """Tell whether any leaf is being traced by JAX, as it is under `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def array_module(*trees: PyTree) -> ModuleType:
    """Return `jax.numpy` for traced values, and NumPy for concrete ones, which then need no compilation."""
    return jnp if is_traced(*trees) else np


def concrete(tree: PyTree) -> PyTree:
    """Replace each tracer by the value that it carries under a plain `grad`. Under `jit` it has none."""

    def value_of(leaf: object) -> object:
        known = leaf.to_concrete_value() if isinstance(leaf, jax.core.Tracer) else None
        return leaf if known is None else np.asarray(known)

    return jax.tree.map(value_of, tree)


def nan_unless(defined: ArrayLike, value: ArrayLike) -> jax.Array:
    return jnp.where(defined, value, jnp.nan)


def ratio(numerator: jax.Array, denominator: jax.Array) -> jax.Array:
    """Divide where the denominator is positive. Elsewhere the result is NaN and its gradient is zero."""
    defined = denominator > 0
    return nan_unless(defined, numerator / jnp.where(defined, denominator, 1.0))


def at_least(value: ArrayLike, floor: ArrayLike) -> jax.Array:
    """Raise values to a floor. The derivative of `jnp.maximum` takes several times longer to compile."""
    return jnp.where(jnp.less(value, floor), floor, value)


def smoothstep(x: jax.Array) -> jax.Array:
    """Rise from 0 at x = 0 to 1 at x = 1, with a continuous derivative."""
    x = jnp.where(x > 1, 1.0, at_least(x, 0.0))
    return x * x * (3 - 2 * x)


def vertex_offset(left: jax.Array, centre: jax.Array, right: jax.Array) -> jax.Array:
    """Locate the top of the parabola through three equally spaced samples, in samples from the centre."""
    curvature = 2 * centre - left - right
    peaked = curvature > 0
    return jnp.where(peaked, 0.5 * (right - left) / jnp.where(peaked, curvature, 1.0), 0.0)


def seed_key(seed: ArrayLike) -> jax.Array:
    """Make a key that does not depend on JAX's default generator.

    It is always a Threefry key, since the other generators do not keep keys apart under `vmap`.
    """
    return jax.random.key(seed, impl="threefry2x32")


def as_key(key: Any, name: str = "key") -> jax.Array:
    """Return a typed key, given one, the raw data of one, or a seed."""
    shape, dtype = getattr(key, "shape", ()), getattr(key, "dtype", np.dtype(object))
    if jnp.issubdtype(dtype, jax.dtypes.prng_key):
        if not shape:
            return key
    elif dtype == np.uint32 and shape == jax.eval_shape(jax.random.PRNGKey, 0).shape:
        return jax.random.wrap_key_data(key)
    elif not shape and (isinstance(key, int) or jnp.issubdtype(dtype, jnp.integer)):
        return seed_key(key if is_traced(key) else np.uint32(require_seed(key)))
    found = f"has shape {shape}" if shape else f"is a {type(key).__name__}"
    raise InputError(
        f"{name} {found}; give one jax.random.key or a whole number, and use jax.vmap for several"
    )
