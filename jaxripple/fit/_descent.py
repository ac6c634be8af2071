"""The Optax loop, from several starts down a surrogate within a box, and its default optimiser."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxripple._numerics import PyTree
from jaxripple._pytree import struct
from jaxripple.engine.batch import interruptibly, quick_compilation
from jaxripple.engine.device import small_work
from jaxripple.engine.programs import compiled
from jaxripple.fit._surrogate import Surrogate

_DEFAULT_STEPS, _STEPS_OF_OTHERS = 30, 200


def descend(
    surrogate: Surrogate,
    starts: np.ndarray,
    box: tuple[np.ndarray, np.ndarray],
    optimizer: optax.GradientTransformation | None,
    steps: int | None,
) -> np.ndarray:
    """The point with the least squared residuals that each start leads to.

    Args:
        surrogate: Of the residuals.
        starts: Points of the cube, shape (starts, free).
        box: The lowest and the highest corner of the region to stay in, each of shape (free,).
        optimizer: None for Gauss-Newton.
        steps: Of the optimiser, or None for its default.

    Returns:
        Shape (starts, free).
    """
    steps = steps or (_STEPS_OF_OTHERS if optimizer else _DEFAULT_STEPS)
    with small_work(), jax.enable_x64(True):  # a surrogate is a sum of large terms that nearly cancel
        program, arguments = _Descent(optimizer, steps), (surrogate, starts, *box)
        return interruptibly(
            lambda: np.asarray(compiled(program, arguments, quick_compilation(True))(arguments))
        )


@dataclasses.dataclass(frozen=True)
class _Descent:
    """So many steps of the `given` optimiser, or of the default one, from each start."""

    given: optax.GradientTransformation | None
    steps: int

    def __call__(self, arguments: tuple[Surrogate, jax.Array, jax.Array, jax.Array]) -> jax.Array:
        return jax.vmap(self._from_one, (None, 0, None, None))(*arguments)

    def _from_one(self, surrogate: Surrogate, start: jax.Array, low: jax.Array, high: jax.Array) -> jax.Array:
        given, steps = self.given, self.steps
        optimizer = optax.with_extra_args_support(given or gauss_newton())

        def loss(point: jax.Array) -> jax.Array:
            return 0.5 * jnp.sum(surrogate(point) ** 2)

        def step(carry: tuple[jax.Array, PyTree], _: None) -> tuple[PyTree, PyTree]:
            point, state = carry
            residuals, jacobian = surrogate(point), jax.jacfwd(surrogate)(point)
            gradient, value = residuals @ jacobian, 0.5 * residuals @ residuals
            # Optax's line searches refuse arguments that they do not know.
            extra: dict[str, PyTree] = (
                {"grad": gradient, "value_fn": loss} if given else {"jacobian": jacobian, "box": (low, high)}
            )
            updates, state = optimizer.update(gradient, state, point, value=value, **extra)
            return (jnp.clip(optax.apply_updates(point, updates), low, high), state), (point, value)

        _, (points, values) = jax.lax.scan(step, (start, optimizer.init(start)), length=steps + 1)
        return points[jnp.nanargmin(values)]


@struct
class _Best:
    """The best point so far, its linearisation, and how far from it that is trusted."""

    point: jax.Array
    value: jax.Array
    gradient: jax.Array
    curvature: jax.Array
    radius: jax.Array


def gauss_newton(max_radius: float = 0.3) -> optax.GradientTransformationExtraArgs:
    """Make trust-region Gauss-Newton within a box, as an Optax transformation.

    A fit has only a few measures and parameters, and its valleys are narrow. Using each measure's own
    gradient takes about ten steps where Adam takes hundreds, and moves the parameters no further than it
    must. An update needs the extra arguments `value` (the loss), `jacobian` (of the residuals) and `box` (its
    corners).
    """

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
