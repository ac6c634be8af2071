"""From a problem to its posterior: learn a surrogate, measure its error, draw, and check the draws.

All errors here are in tolerances.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree, seed_key
from jaxripple._pytree import struct
from jaxripple.engine.batch import interruptibly
from jaxripple.engine.device import small_work
from jaxripple.fit._evaluators import Z95, Evaluator, NetworkEvaluator
from jaxripple.fit._evidence import Evidence
from jaxripple.fit._posterior import SURPRISING, Posterior
from jaxripple.fit._search import StageProgress
from jaxripple.fit._space import spread_points
from jaxripple.fit._surrogate import Surrogate

# Points per free parameter: all over the bounds, and then in each round where the posterior lies.
_FIRST_POINTS = {"theory": 64, "network": 16}
_LATER_POINTS = {"theory": 16, "network": 6}
# Rounds in all before each check. A network's rounds are too costly for more than the first.
_ROUNDS = {"theory": (2, 9, 16), "network": (2,)}
_CAUTION = 2.0  # factor on the errors while the surrogate is being learned, so that no ridge is missed
_NEAREST = 8  # the measured points from which the surrogate's error at one of them is estimated
_TO_CALIBRATE, _TO_CHECK = 20, 16  # draws that are run in the spiking network
_CHAINS = 4

PARTICLES = 500
_MOVES = 16  # of each particle at each temperature
_KEPT = 0.5  # the share of the particles that a rise in temperature leaves effective
_SHORTEST_MOVE = 0.02  # of the cloud's own spread; moves of all lengths up to that spread are tried


@struct
class Likelihood:
    """Normal errors around a surrogate of the residuals, wherever the measures exist.

    Attributes:
        surrogate: Of the residuals.
        bias: What is added to it, shape (aimed,).
        target_sd: Of the targets, shape (aimed,).
        measured: All points that were measured, shape (points, free). Another point takes the next two from
            the nearest of them.
        error: The SD of the surrogate's error at each, shape (points, aimed).
        defined: Whether the measures exist at each, shape (points,).
    """

    surrogate: Surrogate
    bias: PyTree
    target_sd: PyTree
    measured: PyTree
    error: PyTree
    defined: PyTree

    def __call__(self, point: jax.Array) -> jax.Array:
        """The logarithm of the likelihood, up to a constant."""
        nearest = self.nearest(point)
        sd = jnp.hypot(self.target_sd, self.error[nearest])
        misses = (self.surrogate(point) + self.bias) / sd
        return jnp.where(self.defined[nearest], -0.5 * misses @ misses - jnp.log(sd).sum(), -1e6)

    def nearest(self, point: PyTree) -> PyTree:
        """The number of the measured point that is closest to one of shape (free,)."""
        return ((self.measured - point[None]) ** 2).sum(-1).argmin()


def infer(
    evidence: Evidence, theory: Evaluator | None, network: NetworkEvaluator, progress: StageProgress
) -> Posterior:
    """The posterior of the evidence's problem. The evidence starts empty."""
    free, kind = len(evidence.problem.space.names), "theory" if theory else "network"
    first, later, seed = _FIRST_POINTS[kind] * free, _LATER_POINTS[kind] * free, evidence.seed
    done, stages = 0, 1 + _ROUNDS[kind][-1] + len(_ROUNDS[kind])
    progress("posterior", 0, stages)
    rows = evidence.add(theory or network, spread_points(first, free, seed), shared=False)
    if evidence.defined.sum() <= 2 * free:
        raise InputError(
            "the targeted measures are undefined almost everywhere within the bounds, so there is no "
            "posterior; narrow the bounds around a network that oscillates"
        )
    for checks, rounds in enumerate(_ROUNDS[kind]):
        size = first + rounds * later
        likelihood = _likelihood(evidence, rows, size)
        while done < rounds:
            progress("posterior", 1 + done + checks, stages)
            cautious = dataclasses.replace(likelihood, error=_CAUTION * likelihood.error)
            points = draw(cautious, seed)[:later]
            rows = np.append(rows, evidence.add(theory or network, points, shared=False))
            likelihood, done, seed = _likelihood(evidence, rows, size), done + 1, seed + 1
        progress("posterior", 1 + done + checks, stages)
        posterior, seed = _checked(likelihood, evidence, network, seed), seed + 1 + _CHAINS
        if not posterior._is_blurred:
            break
    progress("posterior", stages, stages)
    return posterior


def _checked(likelihood: Likelihood, evidence: Evidence, network: NetworkEvaluator, seed: int) -> Posterior:
    """Correct the likelihood in the spiking network, draw from it, and try some of the draws there too."""
    problem, space = evidence.problem, evidence.problem.space
    rows = evidence.add(network, draw(likelihood, seed)[:_TO_CALIBRATE], shared=False)
    bias, added = _calibration(likelihood, evidence, rows)
    likelihood = dataclasses.replace(likelihood, bias=bias, error=np.hypot(likelihood.error, added))
    chains = np.stack([draw(likelihood, seed + 1 + chain) for chain in range(_CHAINS)])
    rows = evidence.add(network, np.vstack(list(chains[:, : _TO_CHECK // _CHAINS])), shared=False)
    return Posterior(
        draws=dict(zip(space.names, np.moveaxis(space.to_values(chains), -1, 0), strict=True)),
        bounds=space.bounds,
        units={name: problem.base.specs[name].unit for name in space.names},
        check=_check(likelihood, added, evidence, rows),
    )


def _likelihood(evidence: Evidence, among: np.ndarray, size: int) -> Likelihood:
    """From the given rows. Its arrays are padded to `size` rows, so that the sampler seldom compiles."""
    problem, points, rows = evidence.problem, evidence.points[among], among[evidence.defined[among]]
    regression, repeated = evidence.regression(rows), np.arange(size) % len(points)
    # The measures are smooth in some regions and bumpy in others, so the error is estimated locally.
    excess = regression.left_out_errors**2 - _noise(evidence, rows) ** 2
    gaps = np.linalg.norm(points[:, None] - evidence.points[rows], axis=-1)
    variance = excess[np.argsort(gaps, axis=1)[:, :_NEAREST]].mean(1)
    error = np.sqrt(np.maximum(variance, regression.predict(points)[1] ** 2))
    return Likelihood(
        surrogate=regression.surrogate.padded(size),
        bias=np.zeros(len(problem.aimed)),
        target_sd=problem.uncertainties / Z95 / problem.tolerances,
        measured=points[repeated],
        error=error[repeated],
        defined=evidence.defined[among][repeated],
    )


def _noise(evidence: Evidence, rows: np.ndarray) -> np.ndarray:
    """The standard errors of the targeted measures, shape (rows, aimed)."""
    return evidence.standard_errors(rows)[:, evidence.problem.aimed] / evidence.problem.tolerances


def _misses(
    likelihood: Likelihood, evidence: Evidence, rows: np.ndarray
) -> tuple[np.ma.MaskedArray, np.ndarray]:
    """The network less the prediction, and the error that the prediction claims; each (rows, aimed)."""
    points = evidence.points[rows]
    predicted = np.stack([likelihood.surrogate(point) for point in points]) + likelihood.bias
    errors = likelihood.error[[likelihood.nearest(point) for point in points]]
    return np.ma.masked_invalid(evidence.residuals[rows] - predicted), errors


def _calibration(
    likelihood: Likelihood, evidence: Evidence, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The bias that the network shows at draws, and the error to add for its scatter; each (aimed,)."""
    misses, errors = _misses(likelihood, evidence, rows)
    expected, bias = errors**2 + _noise(evidence, rows) ** 2, np.ma.filled(np.ma.median(misses, 0), 0.0)
    candidates = np.geomspace(0.01, 100, 161)
    # A few wild misses must not widen the error everywhere, so each counts only up to a limit.
    squares = np.ma.minimum((misses - bias) ** 2 / (expected + candidates[:, None, None] ** 2), SURPRISING**2)
    too_small = np.ma.filled(squares.mean(1), 0.0) > 1
    further = candidates[np.minimum(too_small.sum(0), len(candidates) - 1)]
    of_bias = np.pi / 2 * (np.median(expected, 0) + further**2) / len(rows)  # the variance of a median
    return bias, np.sqrt(further**2 + of_bias)


def _check(
    likelihood: Likelihood, added: np.ndarray, evidence: Evidence, rows: np.ndarray
) -> tuple[dict[str, PyTree], ...]:
    """How fresh draws fared in the spiking network, in the measures' own units."""
    problem, (misses, errors) = evidence.problem, _misses(likelihood, evidence, rows)
    noise, found = _noise(evidence, rows), np.ma.masked_invalid(evidence.values[rows][:, problem.aimed])
    columns = {
        "measure": [problem.columns[column].key for column in problem.aimed],
        "condition": [problem.columns[column].condition for column in problem.aimed],
        "target": problem.wanted.tolist(),
        "tolerance": problem.tolerances.tolist(),
        "target_sd": (likelihood.target_sd * problem.tolerances).tolist(),
        "predictor_sd": (np.median(errors, 0) * problem.tolerances).tolist(),
        "added_sd": (added * problem.tolerances).tolist(),
        "noise_sd": (np.median(noise, 0) * problem.tolerances).tolist(),
        "median": np.ma.filled(np.ma.median(found, 0), np.nan).tolist(),
        "values": np.ma.filled(found, np.nan).T.tolist(),
        "surprises": np.ma.filled(abs(misses) > SURPRISING * np.hypot(errors, noise), True).mean(0).tolist(),
    }
    return tuple(dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def draw(likelihood: Likelihood, seed: int) -> np.ndarray:
    """Equally weighted draws under a uniform prior on the cube, shape (particles, free).

    This is sequential Monte Carlo. A cloud of particles starts from the prior and is weighted by ever more of
    the likelihood. Unlike a single chain, it finds all the separate ridges that a bumpy slope gives rise to.
    """
    with small_work(), jax.enable_x64(True):  # a surrogate is a sum of large terms that nearly cancel
        return interruptibly(lambda: np.asarray(_program()(likelihood, np.uint32(seed % 2**32))))


@functools.cache
def _program() -> PyTree:
    import blackjax  # only a posterior needs it
    from blackjax.mcmc import random_walk
    from blackjax.smc import resampling

    def log_prior(point: jax.Array) -> jax.Array:
        return jnp.where(((point >= 0) & (point <= 1)).all(), 0.0, -jnp.inf)

    def move(key: jax.Array, state: PyTree, log_density: PyTree, spread: jax.Array) -> PyTree:
        def jump(key: jax.Array, point: jax.Array) -> jax.Array:
            length, direction = jax.random.split(key)
            return (
                _SHORTEST_MOVE ** jax.random.uniform(length)
                * spread
                @ jax.random.normal(direction, point.shape)
            )

        return random_walk.build_additive_step()(key, state, log_density, jump)

    def sample(likelihood: Likelihood, seed: jax.Array) -> jax.Array:
        free = likelihood.measured.shape[1]
        first, later, last = jax.random.split(seed_key(seed), 3)

        def heat(carry: tuple[PyTree, jax.Array]) -> tuple[PyTree, jax.Array]:
            state, key = carry
            covariance = jnp.cov(state.particles.T).reshape(free, free) + 1e-12 * jnp.eye(free)
            sampler = blackjax.adaptive_tempered_smc(
                log_prior,
                likelihood,
                move,
                random_walk.init,
                {"spread": jnp.linalg.cholesky(covariance)[None]},
                resampling.systematic,
                _KEPT,
                num_mcmc_steps=_MOVES,
            )
            key, now = jax.random.split(key)
            return sampler.step(now, state)[0], key

        start = blackjax.adaptive_tempered_smc.init(jax.random.uniform(first, (PARTICLES, free)))
        start = start._replace(tempering_param=jnp.zeros(()))
        state, _ = jax.lax.while_loop(lambda carry: carry[0].tempering_param < 1, heat, (start, later))
        chosen = resampling.systematic(last, state.weights, PARTICLES)
        return state.particles[jax.random.permutation(first, chosen)]

    return jax.jit(sample)
