"""From a problem to its posterior: learn a surrogate, measure its error, draw, and check the draws."""

import dataclasses

import numpy as np

from jaxripple._errors import InputError
from jaxripple.fit._evaluators import Evaluator, NetworkEvaluator
from jaxripple.fit._evidence import Evidence
from jaxripple.fit._posterior import Posterior
from jaxripple.fit._problem import distance
from jaxripple.fit._readings import Z95
from jaxripple.fit._search import StageProgress
from jaxripple.fit._smc import Likelihood, draw
from jaxripple.fit._space import spread_points
from jaxripple.fit._surrogate import Regression

# Points per free parameter: all over the bounds, and then in each round where the posterior lies.
_FIRST_POINTS = {"theory": 64, "network": 16}
_LATER_POINTS = {"theory": 16, "network": 6}
_ROUNDS = 2
_CAUTION = 2.0  # factor on the errors while the surrogate is being learned, so that no ridge is missed
_TO_CALIBRATE, _TO_CHECK = 24, 12  # draws that are run in the spiking network
_CHAINS = 4
_STAGES = _ROUNDS + 3


def infer(
    evidence: Evidence, theory: Evaluator | None, network: NetworkEvaluator, progress: StageProgress
) -> Posterior:
    """The posterior of the evidence's problem. The evidence starts empty, and all errors are in tolerances."""
    problem, space = evidence.problem, evidence.problem.space
    free, kind = len(space.names), "theory" if theory else "network"
    target_sd = problem.uncertainties / Z95 / problem.tolerances
    progress("posterior", 0, _STAGES)
    evidence.add(
        theory or network, spread_points(_FIRST_POINTS[kind] * free, free, evidence.seed), shared=False
    )
    if evidence.defined.sum() <= 2 * free:
        raise InputError(
            "the targeted measures are undefined almost everywhere within the bounds, so there is no "
            "posterior; narrow the bounds around a network that oscillates"
        )
    for done in range(_ROUNDS + 1):
        rows = np.flatnonzero(evidence.defined)
        regression = evidence.regression(rows)
        closest = np.argsort(distance(evidence.residuals[rows]))[: _LATER_POINTS[kind] * free]
        error = np.sqrt((regression.left_out_errors[closest] ** 2).mean(0))
        likelihood = _likelihood(evidence, regression, _CAUTION * np.hypot(target_sd, error))
        progress("posterior", done + 1, _STAGES)
        if done < _ROUNDS:
            points = draw(likelihood, evidence.seed + done)[: _LATER_POINTS[kind] * free]
            evidence.add(theory or network, points, shared=False)

    points = draw(dataclasses.replace(likelihood, sd=likelihood.sd / _CAUTION), evidence.seed + _ROUNDS)
    bias, error = _calibrated(
        evidence, regression, evidence.add(network, points[:_TO_CALIBRATE], shared=False)
    )
    likelihood = dataclasses.replace(likelihood, bias=bias, sd=np.hypot(target_sd, error))
    chains = np.stack([draw(likelihood, evidence.seed + _ROUNDS + 1 + chain) for chain in range(_CHAINS)])
    progress("posterior", _STAGES - 1, _STAGES)

    checked = evidence.add(network, chains[:, : _TO_CHECK // _CHAINS].reshape(-1, free), shared=False)
    misses, noise, _ = _misses(evidence, regression, checked)
    surprise = np.sqrt(((misses - bias) ** 2 / (error**2 + noise**2)).mean(0))
    found = np.ma.masked_invalid(evidence.values[checked][:, problem.aimed])
    columns = {
        "measure": [problem.columns[column].key for column in problem.aimed],
        "condition": [problem.columns[column].condition for column in problem.aimed],
        "target": problem.wanted.tolist(),
        "target_sd": (target_sd * problem.tolerances).tolist(),
        "predictor_sd": (error * problem.tolerances).tolist(),
        "mean": np.ma.filled(found.mean(0), np.nan).tolist(),
        "sd": np.ma.filled(found.std(0), np.nan).tolist(),
        "undefined": np.ma.getmaskarray(found).mean(0).tolist(),
        "surprise": np.ma.filled(surprise, np.nan).tolist(),
    }
    progress("posterior", _STAGES, _STAGES)
    return Posterior(
        draws=dict(zip(space.names, np.moveaxis(space.to_values(chains), -1, 0), strict=True)),
        bounds=space.bounds,
        units={name: problem.base.specs[name].unit for name in space.names},
        check=tuple(dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)),
    )


def _likelihood(evidence: Evidence, regression: Regression, sd: np.ndarray) -> Likelihood:
    """With its arrays padded to one size for all rounds, so that the sampler compiles once."""
    free = evidence.points.shape[1]
    kind = "network" if evidence.blocks[0] else "theory"
    size = (_FIRST_POINTS[kind] + _ROUNDS * _LATER_POINTS[kind]) * free
    repeated = np.arange(size) % len(evidence.points)
    return Likelihood(
        surrogate=regression.surrogate.padded(size),
        bias=np.zeros_like(sd),
        sd=sd,
        measured=evidence.points[repeated],
        defined=evidence.defined[repeated],
    )


def _misses(evidence: Evidence, regression: Regression, rows: np.ndarray) -> tuple[np.ndarray, ...]:
    """The network less the surrogate, the network's noise, and the surrogate's own doubt; (rows, aimed)."""
    problem = evidence.problem
    predicted, doubt = regression.predict(evidence.points[rows])
    noise = evidence.standard_errors(rows)[:, problem.aimed] / problem.tolerances
    return np.ma.masked_invalid(evidence.residuals[rows] - predicted), noise, doubt


def _calibrated(
    evidence: Evidence, regression: Regression, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The surrogate's bias and the SD of its remaining error, from the network's values at draws."""
    misses, noise, doubt = _misses(evidence, regression, rows)
    scatter = np.ma.filled(misses.var(0, ddof=1), 0.0)
    # The network's own noise is no error of the surrogate, but the mean of the misses carries a part of it.
    variance = np.maximum(scatter - (noise**2).mean(0), (doubt**2).mean(0)) + scatter / len(rows)
    return np.ma.filled(misses.mean(0), 0.0), np.sqrt(variance)
