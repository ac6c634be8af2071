"""The Optax loop: from several starts down a surrogate, within a box."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxripple.engine.batch import interruptibly, quick_compilation
from jaxripple.fit._gauss_newton import gauss_newton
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
    with jax.enable_x64(True):  # a surrogate is a sum of large terms that nearly cancel
        return interruptibly(lambda: np.asarray(_program(optimizer, steps)(surrogate, starts, *box)))


@functools.lru_cache(maxsize=16)
def _program(given: optax.GradientTransformation | None, steps: int) -> Any:
    optimizer = optax.with_extra_args_support(given or gauss_newton())

    def descend_one(surrogate: Surrogate, start: jax.Array, low: jax.Array, high: jax.Array) -> jax.Array:
        def loss(point: jax.Array) -> jax.Array:
            return 0.5 * jnp.sum(surrogate(point) ** 2)

        def step(carry: tuple[jax.Array, Any], _: None) -> tuple[Any, Any]:
            point, state = carry
            residuals, jacobian = surrogate(point), jax.jacfwd(surrogate)(point)
            gradient, value = residuals @ jacobian, 0.5 * residuals @ residuals
            # Optax's line searches refuse arguments that they do not know.
            extra: dict[str, Any] = (
                {"grad": gradient, "value_fn": loss} if given else {"jacobian": jacobian, "box": (low, high)}
            )
            updates, state = optimizer.update(gradient, state, point, value=value, **extra)
            return (jnp.clip(optax.apply_updates(point, updates), low, high), state), (point, value)

        _, (points, values) = jax.lax.scan(step, (start, optimizer.init(start)), length=steps + 1)
        return points[jnp.nanargmin(values)]

    return jax.jit(
        jax.vmap(descend_one, (None, 0, None, None)), compiler_options=quick_compilation(runs_briefly=True)
    )
