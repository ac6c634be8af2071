"""The last step of a fit: a plain `run` or `ifa` of the result, on a seed that the search has not used."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from jaxripple.fit._evaluators import NetworkEvaluator
from jaxripple.fit._evidence import Evidence
from jaxripple.fit._problem import worst_error
from jaxripple.fit._readings import Z95, reading
from jaxripple.fit._result import ConditionResult
from jaxripple.fit._search import NEIGHBOURS, QUIET, BestPoint, StageProgress
from jaxripple.fit._sensitivity import Slopes
from jaxripple.simulation import IfaResult, RunResult, result_of

_CLEAR_MISS = 3.0  # tolerances; further trials would only confirm such a miss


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
    kind: Any = IfaResult if experiment.name == "ifa" else RunResult
    hopeful = worst_error(outcome.residuals) <= _CLEAR_MISS
    noise = _block_noise(condition, outcome, evidence) if hopeful else 0.0
    trials = _enough_trials(condition, network, network.block(condition), noise)
    while True:
        usual = dataclasses.replace(network.usual(condition), trials=trials)
        stand_in = network.stand_in(condition, usual)
        simulation = result_of(kind, usual, experiment, functools.partial(progress, "verification"), stand_in)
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
