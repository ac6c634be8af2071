"""The default optimiser: trust-region Gauss-Newton within a box, as an Optax transformation.

A fit has only a few measures and parameters, and its valleys are narrow. Using each measure's own gradient
takes about ten steps where Adam takes hundreds, and moves the parameters no further than it must.
"""

import jax
import jax.numpy as jnp
import optax

from jaxripple._pytree import struct


@struct
class _Best:
    """The best point so far, its linearisation, and how far from it that is trusted."""

    point: jax.Array
    value: jax.Array
    gradient: jax.Array
    curvature: jax.Array
    radius: jax.Array


def gauss_newton(max_radius: float = 0.3) -> optax.GradientTransformationExtraArgs:
    """Needs the extra arguments `value` (the loss), `jacobian` (of the residuals) and `box` (its corners)."""

    def init(point: jax.Array) -> _Best:
        zeros = jnp.zeros_like(point)
        return _Best(
            point=point,
            value=zeros[0] + jnp.inf,
            gradient=zeros,
            curvature=jnp.outer(zeros, zeros),
            radius=zeros[0] + max_radius / 2,
        )

    def update(
        gradient: jax.Array,
        best: _Best,
        point: jax.Array,
        *,
        value: jax.Array,
        jacobian: jax.Array,
        box: tuple[jax.Array, jax.Array],
    ) -> tuple[jax.Array, _Best]:
        improved, moved = value < best.value, jnp.linalg.norm(point - best.point)
        radius = jnp.where(improved, jnp.clip(2 * moved, best.radius, max_radius), 0.4 * moved)
        here = _Best(
            point=point, value=value, gradient=gradient, curvature=jacobian.T @ jacobian, radius=radius
        )
        best = jax.tree.map(lambda new, old: jnp.where(improved, new, old), here, best)
        best = _Best(**(vars(best) | {"radius": radius}))
        return best.point + _step(best, *box) - point, best

    return optax.GradientTransformationExtraArgs(init, update)


def _step(best: _Best, low: jax.Array, high: jax.Array) -> jax.Array:
    """The least damped Levenberg-Marquardt step that stays within the radius."""
    pinned = ((best.point <= low) & (best.gradient > 0)) | ((best.point >= high) & (best.gradient < 0))
    gradient = jnp.where(pinned, 0.0, best.gradient)
    scales, axes = jnp.linalg.eigh(jnp.where(pinned[:, None] | pinned[None], 0.0, best.curvature))
    dampings = (1e-3 + scales[-1]) * jnp.logspace(-5, 5, 61)
    steps = -((gradient @ axes)[None] / (jnp.maximum(scales, 0)[None] + dampings[:, None])) @ axes.T
    fits = (jnp.linalg.norm(steps, axis=1) <= best.radius).at[-1].set(True)
    return steps[jnp.argmax(fits)]
