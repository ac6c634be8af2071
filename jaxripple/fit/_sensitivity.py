"""How the measures move with the parameters, and in which directions they do not."""

import numpy as np

from jaxripple._pytree import specs
from jaxripple.fit._problem import Problems
from jaxripple.fit._space import DEFAULT_BOUNDS, acting_on
from jaxripple.fit._theories import Evaluator

_NUDGE = 0.05
_FLAT = 1.0  # tolerances moved by crossing the whole of the bounds


def sensitivities(theory: Evaluator, points: np.ndarray) -> dict[str, np.ndarray]:
    """Central differences (P, C, 3) by every parameter.

    The IFA measures ripple as cycles fit into the ramp or not, so a derivative would not show the trend.
    """
    problems, count = theory.problems, len(points)
    models = problems.models(np.arange(count), points, np.arange(problems.wanted.shape[1]))
    which, found = np.tile(np.arange(count), 2), {}
    for name in acting_on(problems.targets[0]):
        value, (low, high) = getattr(models, name), DEFAULT_BOUNDS[name]
        nudge = _NUDGE * np.maximum(np.abs(value), 0 if low > 0 else high - low)
        ends = np.stack([value - nudge, value + nudge])
        ends = np.where(specs(type(models))[name].allows(ends), ends, value)
        measures = theory.evaluate(which, points[which], changed={name: np.concatenate(ends)})[0]
        found[name] = (measures[count:] - measures[:count]) / (ends[1] - ends[0])[..., None]
    return found


def free_directions(
    problems: Problems, problem: int, point: np.ndarray, slopes: dict[str, np.ndarray]
) -> tuple[dict[str, float], ...]:
    """Steps of a tenth of the bounds along which the targeted measures are flat."""
    space = problems.space
    by_free = np.stack([slopes[name][problem] for name in space.names], -1)[None]
    jacobian = problems.in_tolerances(np.array([problem]), by_free)[0] * space.stretch(point)
    if not np.isfinite(jacobian).all():
        return ()
    _, scales, axes = np.linalg.svd(jacobian)
    return tuple(
        {
            name: float(0.1 * part * np.sign(axis[np.argmax(np.abs(axis))]) * stretch)
            for name, part, stretch in zip(space.names, axis, space.stretch(point), strict=True)
            if abs(part) > 0.01
        }
        for axis in axes[(scales > _FLAT).sum() :]
    )
