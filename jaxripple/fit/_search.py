"""The search for the target: measure, fit a surrogate, descend on it, and measure where that leads."""

import dataclasses
from collections.abc import Callable

import numpy as np
import optax

from jaxripple.engine.batch import in_background
from jaxripple.fit._descent import descend
from jaxripple.fit._evaluators import Evaluator, NetworkEvaluator
from jaxripple.fit._evidence import Evidence
from jaxripple.fit._problem import distance, worst_error
from jaxripple.fit._space import spread_points
from jaxripple.fit._surrogate import Regression, Surrogate

StageProgress = Callable[[str, int, int], None]

NEIGHBOURS = 64
"""How many of the nearest measurements a surrogate of the search rests on."""

# Distances in the cube. A step stays within a radius that grows after a success and shrinks after a failure.
_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_NOISY_RADIUS = 0.2, 0.35, 0.04
_HOP = 0.06  # about the width of a bump in the slope
_STEP_PENALTY = 2.0  # tolerances per distance; of two equally good steps, the shorter one is taken

# Misses in tolerances.
_NEAR_ON_DENSITY, _NEAR_ON_OTHER_THEORIES = 0.3, 0.005  # the network goes on from the first only
_SAFELY_INSIDE = 0.7  # with two SD of noise included; the rest is room for the noise of the verification
QUIET = 0.35  # a standard error that needs no further trials
_BUMP_HEIGHT = 5.0  # a miss up to this size may be due to a bump, and a start nearby may get past it

_ROUNDS, _PATIENCE, _STARTS_ON_SURROGATE, _CHEAP_BLOCKS = 25, 4, 4, 8


@dataclasses.dataclass(frozen=True)
class BestPoint:
    """The best measured point of a descent.

    Attributes:
        row: Its number in the evidence.
        residuals: Its misses in tolerances, shape (aimed,). Under much noise they are the surrogate's.
        arrived: Whether they are small enough, and sure enough, to end the search.
    """

    row: int
    residuals: np.ndarray
    arrived: bool = False


@dataclasses.dataclass
class TargetSearch:
    """The stages of one fit. `history` gains each descent's name and its worst error by round."""

    evidence: Evidence
    optimizer: optax.GradientTransformation | None
    starts: int
    steps: int | None
    progress: StageProgress

    def __post_init__(self) -> None:
        self.history: list[tuple[str, np.ndarray]] = []
        self._random = np.random.default_rng(self.evidence.seed)

    def run(self, theory: Evaluator | None, network: NetworkEvaluator | None) -> BestPoint:
        """Search on the theory, and from its result in the network. One of the two may be None."""
        start, restarts = self.evidence.problem.space.home, 2
        if theory:
            if not network:
                return self._stage(theory, start, restarts=4)
            compilation = in_background(network.compile)
            best = self._stage(theory, start, restarts=4)
            while compilation.is_alive():
                compilation.join(0.2)  # on Windows, Ctrl-C does not end an endless wait
            if np.isfinite(distance(best.residuals)):
                start, restarts = self.evidence.points[best.row], int(worst_error(best.residuals) < 1)
        assert network
        return self._stage(network, start, restarts)

    def _stage(self, evaluator: Evaluator, start: np.ndarray, restarts: int) -> BestPoint:
        """Descend from `start`. Where that stalls, try again from nearby or from elsewhere in the bounds."""
        evidence, best, untried = self.evidence, self._descend(evaluator, start), None
        for attempt in range(min(restarts, self.starts - 1)):
            if best.arrived or (attempt and worst_error(best.residuals) < _SAFELY_INSIDE):
                break
            if worst_error(best.residuals) < _BUMP_HEIGHT and attempt % 2 == 0:
                start = evidence.points[best.row] + _HOP * self._random.normal(size=len(start))
            else:
                untried = self._explore(evaluator) if untried is None else untried
                if not untried:
                    break
                start = evidence.points[untried.pop(0)]
            other = self._descend(evaluator, start)
            # Two descents that end equally far from a distant target have both found the edge of its reach.
            misses = distance(np.stack([best.residuals, other.residuals]))
            best = min(best, other, key=lambda outcome: (not outcome.arrived, distance(outcome.residuals)))
            if _BUMP_HEIGHT < misses.min() < np.inf and misses.max() < misses.min() + 1:
                break
        return best

    def _explore(self, evaluator: Evaluator) -> list[int]:
        """Measure all over the bounds, and return the rows that are defined, the best first."""
        evidence, free = self.evidence, self.evidence.points.shape[1]
        count = min(self.starts, 4 * free) if isinstance(evaluator, NetworkEvaluator) else self.starts
        rows = evidence.add(evaluator, spread_points(count, free, evidence.seed))
        return sorted(rows[evidence.defined[rows]], key=lambda row: distance(evidence.residuals[row]))

    def _descend(self, evaluator: Evaluator, start: np.ndarray) -> BestPoint:
        """Take steps from `start` until one arrives, or until several in a row gain nothing."""
        evidence, problem = self.evidence, self.evidence.problem
        network = evaluator if isinstance(evaluator, NetworkEvaluator) else None
        rounds = min(_ROUNDS, self.steps or _ROUNDS)
        stage = "spiking network" if network else f"{evaluator.name} theory"
        radius, blocks, stalls, errors = _FIRST_RADIUS, 1, 0, []
        self.progress(stage, 0, rounds)
        rows = evidence.add(evaluator, self._first_points(np.clip(start, 0, 1)))
        best = BestPoint(rows[0], evidence.residuals[rows[0]])

        for done in range(rounds + 1):
            if not len(rows := rows[evidence.defined[rows]]):
                break
            near = evidence.nearest(evidence.points[best.row], NEIGHBOURS, evidence.defined)
            regression, last, limit = evidence.regression(near), best, _close_enough(evaluator, blocks)
            rows = rows[np.isin(rows, near)] if np.isin(rows, near).any() else rows
            best = self._best_of(rows, regression if network else None, limit)
            errors.append(float(worst_error(best.residuals)))

            noise = np.max(evidence.block_noise(near)[problem.aimed] / problem.tolerances) / np.sqrt(blocks)
            # Within the limit, it may be the noise alone that keeps the descent from being sure of it.
            hidden_by_noise = noise > (QUIET / 2 if errors[-1] < limit else max(QUIET, errors[-1] / 2))
            gain = distance(last.residuals) - distance(best.residuals)
            if network and blocks < network.most_blocks and hidden_by_noise:
                blocks = min(2 * blocks, network.most_blocks)
            elif done and not gain > 0.1 * np.minimum(distance(best.residuals), 3):
                radius, stalls = max(0.5 * radius, _SMALLEST_NOISY_RADIUS if network else 0), stalls + 1
            elif done:
                radius, stalls = min(1.5 * radius, _LARGEST_RADIUS), 0
            if best.arrived or stalls >= _PATIENCE or done == rounds:
                break

            centre = evidence.points[best.row]
            step = self._proposal(regression.surrogate, centre, radius)
            # A second point beside it keeps the slopes up to date. Without noise, it can be much nearer.
            reach = radius / 2 if network else np.clip(np.abs(step - centre).max(), radius / 16, radius / 2)
            points = np.stack([step, self._beside(step, done % len(step), reach)])
            rows = np.append(rows, evidence.add(evaluator, points, blocks))
            self.progress(stage, done + 1, rounds)

        self.progress(stage, rounds, rounds)
        self.history.append((evaluator.name, np.array(errors or [np.inf])[:, None]))
        return best

    def _best_of(self, rows: np.ndarray, regression: Regression | None, limit: float) -> BestPoint:
        """The row that is surest to be within `limit`, or else the nearest. Noise needs a `regression`."""
        evidence, problem = self.evidence, self.evidence.problem
        residuals = evidence.residuals[rows]
        doubt = np.zeros_like(residuals)
        if regression:
            # The surrogate knows better than a row's own measurement only while that is noisy.
            smoothed, sd = regression.predict(evidence.points[rows])
            own = evidence.standard_errors(rows)[:, problem.aimed] / problem.tolerances
            exact = (own > 0) & (own < np.maximum(sd, QUIET / 2))
            residuals, doubt = np.where(exact, residuals, smoothed), np.where(exact, own, sd)
        at_worst = worst_error(np.abs(residuals) + 2 * doubt)
        arrived = bool(at_worst.min() <= limit)
        pick = np.argmin(at_worst if arrived else distance(np.hypot(residuals, doubt)))
        return BestPoint(rows[pick], residuals[pick], arrived)

    def _beside(self, point: np.ndarray, axis: int, reach: float) -> np.ndarray:
        """A point at `reach` along one axis, to a side on which it stays within the cube."""
        sides = [side for side in (-1, 1) if 0 <= point[axis] + side * reach <= 1]
        return point + self._random.choice(sides) * reach * np.eye(len(point))[axis]

    def _first_points(self, start: np.ndarray) -> np.ndarray:
        """The start, and a point to either side along each axis unless the slopes are known already."""
        evidence, offsets = self.evidence, _FIRST_RADIUS / 2 * np.eye(len(start))
        nearby = evidence.defined & (np.abs(evidence.points - start).max(1, initial=0) < _FIRST_RADIUS)
        if nearby.sum() > 2 * len(start):
            return start[None]
        return np.vstack([start, start + offsets, start - offsets])

    def _proposal(self, surrogate: Surrogate, centre: np.ndarray, radius: float) -> np.ndarray:
        """The best point of the surrogate within `radius` of `centre`."""
        low, high = np.maximum(centre - radius, 0), np.minimum(centre + radius, 1)
        starts = np.vstack([centre, self._random.uniform(low, high, (_STARTS_ON_SURROGATE - 1, len(centre)))])
        ends = descend(surrogate.padded(NEIGHBOURS), starts, (low, high), self.optimizer, self.steps)
        costs = [distance(surrogate(end)) + _STEP_PENALTY * np.linalg.norm(end - centre) for end in ends]
        return ends[np.argmin(costs)]


def _close_enough(evaluator: Evaluator, blocks: int) -> float:
    """The miss, in tolerances, at which a descent has arrived."""
    if isinstance(evaluator, NetworkEvaluator):
        # Once trials have become costly, the tolerance itself must do.
        return _SAFELY_INSIDE if blocks <= _CHEAP_BLOCKS else 1.0
    return _NEAR_ON_DENSITY if evaluator.name == "density" else _NEAR_ON_OTHER_THEORIES
