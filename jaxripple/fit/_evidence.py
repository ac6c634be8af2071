"""All that a fit has measured, and the surrogates that follow from it."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from jaxripple.fit._evaluators import Evaluator, NetworkEvaluator
from jaxripple.fit._problem import Problem, distance
from jaxripple.fit._surrogate import Regression

_DECIMALS = 5  # of a point in the cube; rounding keeps a resumed fit on the points that it has saved
_SHARED_NOISE = 0.5  # the correlation that is assumed between points that were run with the same seeds
_FAR_POINTS = 0.1  # a point's share of its distance from the target by which the surrogate may miss it
# A theory's error is taken to be an offset, plus a part that varies over a distance in the cube.
_THEORY_OFFSET, _THEORY_VARIATION, _THEORY_DISTANCE = 30.0, 1.0, 0.1  # tolerances, tolerances, cube


@dataclasses.dataclass
class Evidence:
    """A growing table of measurements.

    Attributes:
        points: In the cube, shape (rows, free).
        values: The measures there, shape (rows, columns).
        errors: Their standard errors, shape (rows, columns).
        blocks: How many blocks of trials were run at each; 0 for a theory's row.
        batches: Rows with the same number here shared their noise.
    """

    problem: Problem
    seed: int

    def __post_init__(self) -> None:
        self.points: np.ndarray = np.empty((0, len(self.problem.space.names)))
        self.values, self.errors = np.empty((2, 0, len(self.problem.columns)))
        self.blocks, self.batches = np.empty((2, 0), int)
        self._seeds = (number % 2**32 for number in itertools.count(self.seed))

    def add(
        self, evaluator: Evaluator, points: np.ndarray, blocks: int = 1, shared: bool = True
    ) -> np.ndarray:
        """Measure at `points`, shape (count, free), and return the numbers of the new rows.

        The network runs `blocks` blocks of trials on seeds that were not used before. If they are `shared`,
        all points get the same ones, so that their differences are less noisy than their values.
        """
        points, first = np.round(np.clip(points, 0, 1), _DECIMALS), len(self.points)
        blocks = blocks if isinstance(evaluator, NetworkEvaluator) else 0
        repeats, count = max(blocks, 1), len(points)
        seeds = np.array([[next(self._seeds) for _ in range(1 if shared else count)] for _ in range(repeats)])
        members = [self.problem.at(point) for point in points] * repeats
        found = evaluator.measure(members, np.broadcast_to(seeds, (repeats, count)).ravel().tolist())
        values, errors = _over_blocks(*(array.reshape(repeats, count, -1) for array in found))
        rows = np.arange(first, first + count)
        self.points, self.values = np.vstack([self.points, points]), np.vstack([self.values, values])
        self.errors, self.blocks = np.vstack([self.errors, errors]), np.append(self.blocks, [blocks] * count)
        self.batches = np.append(self.batches, [first] * count if shared else rows)
        return rows

    @property
    def residuals(self) -> np.ndarray:
        """How far each row misses each target, in tolerances; shape (rows, aimed)."""
        return self.problem.residuals(self.values)

    @property
    def defined(self) -> np.ndarray:
        """Whether all targeted measures exist in a row, shape (rows,)."""
        return np.isfinite(self.residuals).all(1)

    def nearest(self, point: np.ndarray, count: int, among: np.ndarray) -> np.ndarray:
        """The numbers of up to `count` rows closest to `point`, out of those where `among` is true."""
        rows = np.flatnonzero(among)
        return rows[np.argsort(np.linalg.norm(self.points[rows] - point, axis=1), kind="stable")[:count]]

    def block_noise(self, rows: np.ndarray) -> np.ndarray:
        """The typical standard error of one block in these rows, shape (columns,); 0 if it is unknown."""
        rows = rows[self.blocks[rows] > 0]
        variances = np.ma.masked_invalid(self.errors[rows] ** 2 * self.blocks[rows, None])
        if not len(rows):
            return np.zeros(self.errors.shape[1])
        return np.sqrt(np.ma.filled(np.ma.median(variances, axis=0), 0.0))

    def standard_errors(self, rows: np.ndarray) -> np.ndarray:
        """Shape (rows, columns). One from a few trials is itself uncertain, so the typical one has a part."""
        blocks = self.blocks[rows, None]
        typical = np.where(blocks > 0, self.block_noise(rows) ** 2 / np.maximum(blocks, 1), 0.0)
        own = self.errors[rows] ** 2
        return np.sqrt(np.where(np.isfinite(own), (own * blocks + typical) / (blocks + 1), typical))

    def regression(self, rows: np.ndarray) -> Regression:
        """The surrogate of the residuals, from these rows. It is most exact where they are near 0."""
        problem, residuals = self.problem, self.residuals[rows]
        errors = self.standard_errors(rows)[:, problem.aimed] / problem.tolerances
        excess = distance(residuals) - distance(residuals).min()
        common = np.diag((_FAR_POINTS * excess) ** 2)
        of_theory = self.blocks[rows] == 0
        if not of_theory.all():  # beside the network's rows, the theory's only show the way
            gaps = np.linalg.norm(self.points[rows, None] - self.points[rows], axis=-1)
            error = _THEORY_OFFSET**2 + _THEORY_VARIATION**2 * np.exp(-gaps / _THEORY_DISTANCE)
            common = common + np.outer(of_theory, of_theory) * error
        return Regression.of(self.points[rows], residuals, self._covariances(rows, errors) + common)

    def regression_of(self, rows: np.ndarray, columns: Sequence[int]) -> Regression:
        """The surrogate of some measures in their own units, from rows in which they are all defined."""
        errors = self.standard_errors(rows)[:, columns]
        return Regression.of(
            self.points[rows], self.values[rows][:, columns], self._covariances(rows, errors)
        )

    def _covariances(self, rows: np.ndarray, errors: np.ndarray) -> np.ndarray:
        together = self.batches[rows, None] == self.batches[rows]
        correlation = _SHARED_NOISE * together + (1 - _SHARED_NOISE) * np.eye(len(rows))
        return errors.T[:, :, None] * errors.T[:, None] * correlation


def _over_blocks(found: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the first axis and its standard error. Most blocks must have a value."""
    values, errors = np.ma.masked_invalid(found), np.ma.masked_invalid(noise)
    count = values.count(0)
    # A measure without an interval of its own shows its noise only in the scatter between blocks.
    variance = np.ma.where(errors.count(0) > 0, (errors**2).mean(0), values.var(0, ddof=1))
    mean = np.where(2 * count > len(values), np.ma.filled(values.mean(0), np.nan), np.nan)
    return mean, np.sqrt(np.ma.filled(variance, np.nan) / np.maximum(count, 1))
