"""How the measures move with the parameters, and in which directions they do not.

The slopes of a ripple are bumpy, since cycles fit into the event or not. A derivative would show the bump,
so these are differences between two values of a parameter that lie some way apart.
"""

import numpy as np

from jaxripple._errors import InputError
from jaxripple.fit._evaluators import TheoryEvaluator
from jaxripple.fit._evidence import Evidence
from jaxripple.fit._problem import Problem, changed
from jaxripple.fit._search import NEIGHBOURS
from jaxripple.fit._space import default_bounds, value_of
from jaxripple.protocols.experiment import DRIVE, Experiment

_NUDGE = 0.05  # of a parameter's value in a theory, and of its bounds on a surrogate
_FLAT = 1.0  # tolerances moved by crossing the whole of the bounds

Slopes = dict[str, np.ndarray]
"""By parameter, the change of each of a problem's columns per unit of it."""


def by_theory(theory: TheoryEvaluator, point: np.ndarray) -> Slopes:
    """The slopes by every parameter of the model, free or not."""
    problem, slopes = theory.problem, {}
    centre = [each for each in problem.at(point) if each is not None]
    if len(centre) < len(problem.experiments):
        return {}
    names = [name for name in problem.usable if name in problem.space.names or not name.startswith(DRIVE)]
    steps = {name: np.array([_nudge(each, name) for each in centre]) for name in names}
    members = [
        [
            changed(each, {name: (value_of(each, name) or 0.0) + sign * step}) if step else None
            for each, step in zip(centre, steps[name], strict=True)
        ]
        for name in names
        for sign in (-1, 1)
    ]
    middle, *ends = theory.measure([centre, *members])[0]
    conditions = [column.condition for column in problem.columns]
    for name, below, above in zip(names, ends[::2], ends[1::2], strict=True):
        # At a limit of the parameter or of the theory, the difference is taken to one side.
        sides = np.ma.masked_invalid([middle - below, above - middle])
        slopes[name] = np.ma.filled(sides.mean(0) / steps[name][conditions], np.nan)
    return slopes


def by_surrogate(evidence: Evidence, point: np.ndarray) -> Slopes:
    """The slopes by the free parameters, from the network's measurements around `point`."""
    space = evidence.problem.space
    slopes = np.full((len(point), len(evidence.problem.columns)), np.nan)
    for column, values in enumerate(evidence.values.T):
        rows = evidence.nearest(point, NEIGHBOURS, np.isfinite(values))
        if len(rows) > len(point):
            surrogate = evidence.regression_of(rows, [column]).surrogate
            changes = [
                surrogate(point + step) - surrogate(point - step) for step in _NUDGE * np.eye(len(point))
            ]
            slopes[:, column] = np.ravel(changes) / (2 * _NUDGE * space.stretch(point))
    return dict(zip(space.names, slopes, strict=True))


def free_directions(problem: Problem, point: np.ndarray, slopes: Slopes) -> tuple[dict[str, float], ...]:
    """Steps of a tenth of the bounds along which the targeted measures are flat."""
    space = problem.space
    if not slopes:
        return ()
    by_free = np.stack([slopes[name][problem.aimed] for name in space.names], -1)
    jacobian = by_free / problem.tolerances[:, None] * space.stretch(point)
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


def _nudge(experiment: Experiment, name: str) -> float:
    """A share of the value, or of the usual range for a parameter that may be 0."""
    try:
        low, high = default_bounds(experiment, name)
    except InputError:
        return 0.0
    return _NUDGE * max(abs(value_of(experiment, name) or 0.0), 0 if low > 0 else high - low)
