"""The climb from the drift theory over the population density to the spiking network."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
import optax
from scipy.stats import qmc

from jaxripple.fit._descent import Descender, Descent
from jaxripple.fit._problem import loss, worst_error
from jaxripple.fit._spiking import Verifier
from jaxripple.fit._theories import Evaluator

StageProgress = Callable[[str, int, int], None]

_CANDIDATES_PER_START = 8
_ATTEMPTS = 4  # pairs of starts on the density before a target counts as out of its reach
_CORRECTIONS = 4
_SOLVED = 0.125  # loss; half a tolerance in one measure
_SAFELY_INSIDE = 0.5  # tolerances; leaves room for the noise of the verification
_HOP = 0.05  # of the bounds; about the width of a bump in the IFA slope
_HOMESICKNESS = 30.0  # loss per squared distance, which ranks candidates near the given model first


@dataclasses.dataclass
class Climb:
    """For each problem: the point reached, what is expected there, and the error by step of each stage."""

    points: np.ndarray
    predicted: np.ndarray
    history: list[list[tuple[str, np.ndarray]]]


class Ladder:
    """Runs the stages of a batch of fits. No stage uses `seed` itself, which is kept for the verification."""

    def __init__(
        self,
        network: Verifier,
        *,
        theory: str,
        optimizer: optax.GradientTransformation | None,
        starts: int,
        steps: int | None,
        seed: int,
        progress: StageProgress,
    ) -> None:
        problems = network.problems
        self.problems, self.network, self.starts, self.progress = problems, network, starts, progress
        self.seeds = [(seed + 1 + index) % 2**32 for index in range(_CORRECTIONS + 1)]
        self.random = np.random.default_rng(self.seeds[-1])
        self.theory = Evaluator(theory, problems, self.seeds[-1])
        self.descender = Descender(self.theory, optimizer, steps)
        self.everyone = np.arange(len(problems.targets))
        self.home = problems.space.nearest_point(problems.model)
        self.history: list[list[tuple[str, np.ndarray]]] = [[] for _ in self.everyone]

    def climb(self) -> Climb:
        candidates = self._explore()
        if self.theory.name == "density":
            return Climb(*self._correct(candidates), self.history)
        descent = self._descend(self.everyone, candidates, np.zeros_like(self.problems.wanted))
        # Of the starts that arrive, the one nearest to the given model changes the least.
        distance = ((descent.points - self.home) ** 2).sum(-1)
        best = np.argmin(descent.loss + 1e-3 * distance, axis=1)
        return Climb(descent.points[self.everyone, best], descent.measures[self.everyone, best], self.history)

    def _explore(self) -> np.ndarray:
        """For each problem, the `starts` points that the drift theory rates best, in order (P, S, F)."""
        count = _CANDIDATES_PER_START * self.starts
        pool = np.vstack([self.home, qmc.Halton(len(self.home), rng=self.random).random(count - 1)])
        which = np.repeat(self.everyone, count)
        self.progress("drift theory", 0, 1)
        measures, _, applies = Evaluator("drift", self.problems, 0).evaluate(
            which, np.tile(pool, (len(self.everyone), 1))
        )
        self.progress("drift theory", 1, 1)
        score = loss(self.problems.residuals(which, measures)).reshape(-1, count)
        score = score + _HOMESICKNESS * ((pool - self.home) ** 2).sum(-1)
        return pool[np.lexsort((score, ~applies.reshape(-1, count)))[:, : self.starts]]

    def _descend(self, which: np.ndarray, starts: np.ndarray, shift: np.ndarray) -> Descent:
        stage = f"{self.theory.name} theory"
        descent = self.descender.descend(
            which, starts, shift, lambda step: self.progress(stage, step, self.descender.steps)
        )
        for problem, errors in zip(which, descent.errors, strict=True):
            self.history[problem].append((self.theory.name, errors.T))
        return descent

    def _solve(
        self, which: np.ndarray, first: np.ndarray, others: np.ndarray, shift: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Descend from `first`; where that stalls, from beside the best point and from the `others`."""
        points, measures, least = first.copy(), np.full(shift.shape, np.nan), np.full(len(which), np.inf)
        for attempt in range(_ATTEMPTS):
            rows = np.flatnonzero(least > _SOLVED)
            if not len(rows):
                break
            near = np.clip(
                points[rows] + _HOP * (attempt > 0) * self.random.normal(size=points[rows].shape), 0, 1
            )
            starts = np.stack([near, others[rows, attempt % others.shape[1]]], axis=1)
            descent = self._descend(which[rows], starts, shift[rows])
            pick = np.arange(len(rows)), descent.loss.argmin(1)
            better = descent.loss[pick] < least[rows]
            for kept, found in (
                (points, descent.points),
                (measures, descent.measures),
                (least, descent.loss),
            ):
                kept[rows[better]] = found[pick][better]
        return points, measures, least

    def _correct(self, candidates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Alternate the density with spiking runs, each of which shifts it by what it missed."""
        problems, which = self.problems, self.everyone
        points, shift = np.tile(self.home, (len(which), 1)), np.zeros_like(problems.wanted)
        best_points, expected, least = points.copy(), shift * np.nan, np.full(len(which), np.inf)
        for round_, seed in enumerate(self.seeds[:_CORRECTIONS]):
            others = candidates[which]
            if round_:
                others = np.clip(points[which, None] + _HOP / 2 * self.random.normal(size=others.shape), 0, 1)
            points[which], theory, theory_loss = self._solve(which, points[which], others, shift[which])
            report = functools.partial(self.progress, "spiking correction")
            spiking, _ = self.network.measure(which, points[which], seed, report)
            residuals = problems.residuals(which, spiking)
            for problem, error in zip(which, worst_error(residuals), strict=True):
                self.history[problem].append(("spiking", np.array([[error]])))

            better = (loss(residuals) < least[which]) | (round_ == 0)
            kept = which[better]
            best_points[kept], least[kept] = points[kept], loss(residuals)[better]
            expected[kept] = (theory + shift[which])[better]
            surprise = worst_error(problems.in_tolerances(which, spiking - theory - shift[which]))
            shift[which] = np.nan_to_num(spiking - theory)
            # Another round is of no use if the density fell short and the network bears it out.
            stuck = (theory_loss > _SOLVED) & (surprise < 0.25 * worst_error(residuals))
            which = which[(worst_error(residuals) > _SAFELY_INSIDE) & ~stuck & np.isfinite(surprise)]
            if not len(which):
                break
        return best_points, expected
