"""Small numerical helpers. Those that mask a value keep its gradient finite."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_seed


def as_float(value: ArrayLike) -> jax.Array:
    """An array of JAX's default float type: float32, or float64 under x64."""
    return jnp.asarray(value, dtype=jnp.result_type(float))


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def array_module(*trees: Any) -> Any:
    """JAX for traced values and NumPy for concrete ones, which can so be checked without any compilation."""
    return jnp if is_traced(*trees) else np


def concrete(tree: Any) -> Any:
    """`tree` with the values that tracers carry under a plain `grad`. Under `jit` they stay tracers."""

    def value_of(leaf: Any) -> Any:
        known = leaf.to_concrete_value() if isinstance(leaf, jax.core.Tracer) else None
        return leaf if known is None else np.asarray(known)

    return jax.tree.map(value_of, tree)


def nan_unless(defined: ArrayLike, value: ArrayLike) -> jax.Array:
    return jnp.where(defined, value, jnp.nan)


def ratio(numerator: jax.Array, denominator: jax.Array) -> jax.Array:
    """The quotient where the denominator is positive; elsewhere NaN, with zero gradient."""
    defined = denominator > 0
    return nan_unless(defined, numerator / jnp.where(defined, denominator, 1.0))


def at_least(value: ArrayLike, floor: ArrayLike) -> jax.Array:
    """`jnp.maximum`, whose derivative also handles ties and takes several times longer to compile."""
    return jnp.where(jnp.less(value, floor), floor, value)


def smoothstep(x: jax.Array) -> jax.Array:
    """Rises from 0 at x = 0 to 1 at x = 1 with a continuous derivative."""
    x = jnp.where(x > 1, 1.0, at_least(x, 0.0))
    return x * x * (3 - 2 * x)


def vertex_offset(left: jax.Array, centre: jax.Array, right: jax.Array) -> jax.Array:
    """Where the parabola through three equally spaced samples peaks, in samples from the centre."""
    curvature = 2 * centre - left - right
    peaked = curvature > 0
    return jnp.where(peaked, 0.5 * (right - left) / jnp.where(peaked, curvature, 1.0), 0.0)


def seed_key(seed: ArrayLike) -> jax.Array:
    """The same whatever JAX's default generator is; under `vmap` the others do not keep keys apart."""
    return jax.random.key(seed, impl="threefry2x32")


def as_key(key: Any, name: str = "key") -> jax.Array:
    """A typed key from itself, from the raw data of one, or from a seed."""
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
