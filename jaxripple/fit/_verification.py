"""The last steps of a fit: a plain `run` or `ifa` of the result on a fresh seed, and its sensitivity."""

import dataclasses
import functools
import math

import numpy as np

from jaxripple._errors import InputError
from jaxripple.fit._evaluators import Z95, NetworkEvaluator, TheoryEvaluator, reading
from jaxripple.fit._evidence import Evidence
from jaxripple.fit._problem import Problem, changed, worst_error
from jaxripple.fit._result import ConditionResult
from jaxripple.fit._search import NEIGHBOURS, QUIET, BestPoint, StageProgress
from jaxripple.fit._space import default_bounds
from jaxripple.protocols.experiment import DRIVE, Experiment
from jaxripple.simulation.request import Request

_CLEAR_MISS = 3.0  # tolerances; further trials would only confirm such a miss
_NUDGE = 0.05  # of a parameter's value in a theory, and of its bounds on a surrogate
_FLAT = 1.0  # tolerances moved by crossing the whole of the bounds

Slopes = dict[str, np.ndarray]
"""By parameter, the change of each of a problem's columns per unit of it."""


def verified(
    condition: int,
    outcome: BestPoint,
    evidence: Evidence,
    network: NetworkEvaluator,
    slopes: Slopes,
    progress: StageProgress,
) -> ConditionResult:
    """Simulate one condition at the point where the search ended, and compare it with its target."""
    problem = evidence.problem
    target, point = problem.targets[condition], evidence.points[outcome.row]
    experiment = problem.experiments[condition].replace(**problem.space.named(point))
    hopeful = worst_error(outcome.residuals) <= _CLEAR_MISS
    noise = _block_noise(condition, outcome, evidence) if hopeful else 0.0
    trials = _enough_trials(condition, network, network.block(condition), noise)
    while True:
        usual = dataclasses.replace(network.usual(condition), trials=trials)
        simulation = network.result(
            condition, Request(usual, experiment), functools.partial(progress, "verification")
        )
        readings = {
            key: reading(key, simulation.measures, simulation.per_trial, experiment.protocol)
            for key in problem.keys(condition)
        }
        # The search's small blocks underrate noise that comes from rare trials. Only the noise decides
        # whether to run again, and never whether the target was met, which would favour lucky runs.
        noise = max(np.nan_to_num(readings[key][2]) / target.tolerances[key] for key in target.measures)
        if not hopeful or Z95 * noise <= 1 or trials == network.most_trials(condition):
            break
        trials = _enough_trials(condition, network, trials, noise)
    expected = evidence.values[outcome.row].copy()
    expected[problem.aimed] = problem.wanted + outcome.residuals * problem.tolerances
    columns = {key: problem.columns.index((condition, key)) for key in readings}
    # The length of an event's trial is left out unless it was given, so that it follows later changes.
    settings = network.predictors[condition].settings | {"duration": usual.duration} | usual.settings
    return ConditionResult(
        target=target,
        predicted={key: float(expected[column]) for key, column in columns.items()},
        verified={key: value for key, (value, _, _) in readings.items()},
        verified_ci95={key: interval for key, (_, interval, _) in readings.items()},
        met={
            key: bool(abs(readings[key][0] - value) <= target.tolerances[key])
            for key, value in target.measures.items()
        },
        sensitivity={
            key: {name: float(slope[column]) for name, slope in slopes.items()}
            for key, column in columns.items()
        },
        seen={
            key: tuple(float(end.reduce(evidence.values[:, columns[key]])) for end in (np.fmin, np.fmax))  # type: ignore[misc]
            for key in target.measures
        },
        settings={name: value for name, value in settings.items() if value is not None},
        simulation=simulation,
    )


def _block_noise(condition: int, outcome: BestPoint, evidence: Evidence) -> float:
    """The largest standard error, in tolerances, that one block of the search had near its result."""
    problem = evidence.problem
    near = evidence.nearest(
        evidence.points[outcome.row], NEIGHBOURS // 4, evidence.defined & (evidence.blocks > 0)
    )
    noise = evidence.block_noise(near)[problem.aimed] / problem.tolerances
    return float(noise[[problem.columns[column].condition == condition for column in problem.aimed]].max())


def _enough_trials(condition: int, network: NetworkEvaluator, trials: int, noise: float) -> int:
    """A multiple of the usual trials that makes the result quiet, if `trials` gave this `noise`."""
    usual, needed = network.usual(condition).trials or 1, trials * (noise / QUIET) ** 2
    return min(usual * max(1, math.ceil(needed / usual)), network.most_trials(condition))


# The slopes of a ripple are bumpy, since cycles fit into the event or not. A derivative would show the bump,
# so these are differences between two values of a parameter that lie some way apart.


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
            changed(each, {name: (each.value(name) or 0.0) + sign * step}) if step else None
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
    return _NUDGE * max(abs(experiment.value(name) or 0.0), 0 if low > 0 else high - low)
