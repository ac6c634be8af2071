"""The Optax loop: many starts of many problems at once."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxripple._numerics import as_float
from jaxripple.fit._gauss_newton import gauss_newton
from jaxripple.fit._problem import loss, worst_error
from jaxripple.fit._theories import Evaluator

# In tolerances. The density carries sampling noise, so chasing it further gains nothing.
_CLOSE_ENOUGH = {"drift": 0.005, "density": 0.15}
_PROGRESS = 0.9  # a step has made progress if it cuts the loss to this share


@dataclasses.dataclass
class Descent:
    """For (problems, starts): the best point, the measures and loss there, and the error by step."""

    points: np.ndarray
    measures: np.ndarray
    loss: np.ndarray
    errors: np.ndarray


class Descender:
    """Minimises the squared residuals of a theory, within the bounds."""

    def __init__(
        self, theory: Evaluator, optimizer: optax.GradientTransformation | None, steps: int | None
    ) -> None:
        self.theory, self._is_default = theory, optimizer is None
        self.steps = steps or (200 if optimizer else 30)
        self.patience = max(10, self.steps // 4) if optimizer else 3 if theory.name == "density" else 6
        self.optimizer = optax.with_extra_args_support(optimizer or gauss_newton())
        self._update = jax.jit(jax.vmap(self._update_one))

    def descend(
        self, which: np.ndarray, starts: np.ndarray, shift: np.ndarray, report: Callable[[int], None]
    ) -> Descent:
        """From `starts` (M, S, F) for the problems `which`, with `shift` (M, C, 3) added to the theory."""
        theory, problems, (count, per_problem, _) = self.theory, self.theory.problems, starts.shape
        which, shift = np.repeat(which, per_problem, 0), np.repeat(shift, per_problem, 0)
        points: np.ndarray = starts.reshape(count * per_problem, -1).copy()
        best = Descent(points.copy(), np.full(shift.shape, np.nan), np.full(len(points), np.inf), np.empty(0))
        last_valid, active = points.copy(), np.ones(len(points), bool)
        idle: np.ndarray = np.zeros(len(points), int)
        state, errors = jax.vmap(self.optimizer.init)(as_float(points)), []

        for step in range(self.steps):
            # The drift theory is one vmap of fixed size; the density is costly and runs only where needed.
            rows = np.flatnonzero(active | (theory.name == "drift"))
            measures, slopes = np.full(shift.shape, np.nan), np.zeros((*shift.shape, points.shape[1]))
            valid = np.zeros(len(points), bool)
            measures[rows], slopes[rows], valid[rows] = theory.evaluate(
                which[rows], points[rows], derivatives=True
            )
            residuals = problems.residuals(which, measures + shift)
            jacobian = problems.in_tolerances(which, slopes) * problems.space.stretch(points)[:, None]
            valid &= active & np.isfinite(residuals).all(1) & np.isfinite(jacobian).all((1, 2))
            value = np.where(valid, loss(residuals), np.inf)

            idle = np.where(value < _PROGRESS * best.loss, 0, idle + 1)
            better = value < best.loss
            best.points[better], best.measures[better], best.loss[better] = (
                points[better],
                measures[better],
                value[better],
            )
            errors.append(np.where(valid, worst_error(residuals), np.nan))
            report(step + 1)

            arrived = errors[-1] < _CLOSE_ENOUGH[theory.name]
            if theory.name == "density":
                arrived = np.repeat(arrived.reshape(count, -1).any(1), per_problem)
            active &= ~arrived & (idle < self.patience) & np.isfinite(best.loss)
            if not active.any():
                break
            # A step out of the theory's range is halved, and the optimiser does not see it.
            last_valid[valid] = points[valid]
            known = (np.nan_to_num(array) for array in (residuals, jacobian, shift))
            with jax.default_matmul_precision("highest"):  # a GPU's default keeps three digits
                moved, state = self._update(state, points, which, valid, *known)
            points = np.where(valid[:, None], np.asarray(moved), (points + last_valid) / 2)

        best.errors = np.transpose(errors)
        return Descent(
            *(array.reshape(count, per_problem, *array.shape[1:]) for array in vars(best).values())
        )

    def _update_one(
        self,
        state: Any,
        point: jax.Array,
        which: jax.Array,
        valid: jax.Array,
        residuals: jax.Array,
        jacobian: jax.Array,
        shift: jax.Array,
    ) -> tuple[jax.Array, Any]:
        wanted, tolerances = self.theory.problems.wanted, self.theory.problems.tolerances
        targeted = np.isfinite(wanted[0])

        def value_fn(point: jax.Array) -> jax.Array:
            misses = (self.theory.traceable(which, point) + shift)[targeted] - as_float(wanted[:, targeted])[
                which
            ]
            total = 0.5 * jnp.sum((misses / as_float(tolerances[:, targeted])[which]) ** 2)
            return jnp.where(jnp.isfinite(total), total, jnp.inf)

        gradient, value = residuals @ jacobian, 0.5 * residuals @ residuals
        # Optax's line searches refuse arguments that they do not know.
        extra: dict[str, Any] = (
            {"jacobian": jacobian} if self._is_default else {"grad": gradient, "value_fn": value_fn}
        )
        updates, new = self.optimizer.update(gradient, state, point, value=value, **extra)
        moved = optax.projections.projection_hypercube(optax.apply_updates(point, updates))
        return moved, jax.tree.map(lambda new, old: jnp.where(valid, new, old), new, state)
