"""The search for the parameters whose events are distributed as a recording's are.

Points lie in the unit cube of a `Space`. The loss is the sum of the squares of a `Yardstick`'s residuals.
"""

import dataclasses
import functools
import hashlib
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree
from jaxripple._pytree import Value
from jaxripple.engine.batch import interruptibly
from jaxripple.fit._search import StageProgress
from jaxripple.fit._space import Space, spread_points
from jaxripple.fit._twins import Maker, Split, Values, density_fields, described, residuals
from jaxripple.io.resuming import Journal
from jaxripple.protocols.experiment import Experiment
from jaxripple.protocols.scatter import deviates
from jaxripple.recordings.rig import RIG, Amplifier

POPULATION = 32
FEWEST_EVENTS = 32  # at a point; the covariances of 15 features need twice as many
# Lengths are shares of the cube's edge.
_FIRST_SPREAD = 0.2  # a narrower search stays in the valley of its start
_CENTRES = 4  # sets of events that judge one point
_FIRST_WIDTH, _WIDTHS = 0.08, (0.015, 0.25)  # of a difference: at first, and at the least and the most
_VISIBLE = 0.7  # the change in the residuals that a difference aims for, well above their noise
_MEMORY = 0.5  # the weight that a difference keeps from one round to the next
_REACH = 0.25  # how far a step may move each parameter at first
_AS_GOOD = 1.1  # the ratio of two losses that noise explains
_DAMPING = 0.3  # holds still what the events do not determine
_FIRM_DAMPING = 2.0  # moves only what they determine well
_FEWEST_SOLVED = 0.9  # the share of the draws that the density must solve for its loss to count


@dataclasses.dataclass
class TwinSearch:
    """One search, all of whose measurements go through a journal.

    Attributes:
        split: The recording.
        maker: Makes the fields.
        space: The free parameters.
        fixed: The values of the rig's parameters, where they are not free.
        events: How many events are made at a point of the refinement.
        seed: The last seed that was used.
        journal: What has been measured.
        progress: Told of each round.
        history: The loss after each round.
    """

    split: Split
    maker: Maker
    space: Space
    fixed: Values
    events: int
    seed: int
    journal: Journal
    progress: StageProgress
    history: list[float] = dataclasses.field(default_factory=list)

    def parted(self, values: dict[str, Value]) -> tuple[dict[str, Value], dict[str, Value]]:
        """Return the values that belong to the maker, and those of the rig."""
        of_rig = {name: values.get(name, self.fixed[name]) for name in RIG}
        return {name: value for name, value in values.items() if name not in RIG}, of_rig

    def measured(self, points: Sequence[np.ndarray], seeds: Sequence[int], events: int) -> np.ndarray:
        """Return the residuals, shape (points, residuals). Points with the same seed share their draws."""
        key, split = _key(np.array(points).tolist(), seeds, events), self.split
        if key not in self.journal:
            own, of_rig = zip(*(self.parted(self.space.named(point)) for point in points), strict=True)
            made = zip(*self.maker(own, seeds, events), strict=True)
            self.journal[key] = [
                np.asarray(
                    residuals(split.amplifier, split.yardstick, found, values, split.seen.draws(seed, events))
                ).tolist()
                for found, values, seed in zip(made, of_rig, seeds, strict=True)
            ]
        return np.nan_to_num(np.array(self.journal[key], float), nan=10.0)

    def ranked_starts(self, starts: int) -> np.ndarray:
        """Try the given model and points all over the bounds. Return them all, the best first."""
        spread = 0.1 + 0.8 * spread_points(starts, len(self.space.names), 0)
        points, losses, seed = np.vstack([self.space.home, spread])[:starts], [], self._fresh()
        for first in range(0, starts, POPULATION):
            self.progress("starts", first, starts)
            losses += list(self._rough_losses(list(points[first : first + POPULATION]), seed))
        self.progress("starts", starts, starts)
        self.history.append(float(min(losses)))
        return points[np.argsort(losses)]

    def evolved(self, ranked: np.ndarray, generations: int) -> np.ndarray:
        """Run CMA-ES from the middle of the best starts, since the very best may lie in a shallow valley."""
        from cmaes import CMA

        middle = ranked[: math.ceil(len(ranked) / 4)].mean(0)
        bounds = np.tile([0.0, 1.0], (len(middle), 1))
        strategy = CMA(middle, _FIRST_SPREAD, bounds, seed=self._fresh(), population_size=POPULATION)
        for done in range(generations):
            self.progress("search", done, generations)
            points = [strategy.ask() for _ in range(POPULATION)]
            losses = self._rough_losses(points, self._fresh())
            strategy.tell(list(zip(points, losses, strict=True)))
            self.history.append(float(losses.min()))
        self.progress("search", generations, generations)
        # So wide a search can lose a start that was nearly right.
        return min(strategy.mean.clip(0, 1), ranked[0], key=lambda point: np.sum(self._mean_at(point) ** 2))

    def _rough_losses(self, points: Sequence[np.ndarray], seed: int) -> np.ndarray:
        """Points that share their draws keep their ranks through noise, so half the events will do."""
        return (self.measured(points, [seed] * len(points), max(self.events // 2, FEWEST_EVENTS)) ** 2).sum(1)

    def learn_selection(self, point: np.ndarray) -> None:
        """From now on, count events as likely as the detector is to keep ones like them near this point.

        It rejects brief and irregular ripples, and a fit that ignored this would find too little scatter.
        """
        split, seed, events = self.split, self._fresh(), _CENTRES * self.events
        if (key := _key("selection", point.tolist(), seed)) not in self.journal:
            own, of_rig = self.parted(self.space.named(point))
            (fields,), (succeeded,) = self.maker([own], [seed], events)
            rows, _ = jax.jit(Amplifier.rows)(split.amplifier, fields, of_rig, split.seen.draws(seed, events))
            odds = split.yardstick.odds
            if len(rows := np.asarray(rows)[succeeded]):
                odds = split.yardstick.odds_of(
                    described(split.amplifier.lens, rows)[0], split.rig._detected(rows)
                )
            self.journal[key] = odds.tolist()
        yardstick = dataclasses.replace(split.yardstick, odds=np.array(self.journal[key], float))
        self.split = dataclasses.replace(split, yardstick=yardstick)

    def refined(self, point: np.ndarray, rounds: int) -> np.ndarray:
        """Take steps of Gauss and Newton, on differences that are wide enough to stand out from the noise.

        CMA-ES sees one number a point, and needs thousands of points for the last stretch of a narrow valley.
        """
        count, reach = len(point), _REACH
        axes, spans, changes = _FIRST_WIDTH * np.eye(count), np.zeros((count, count)), 0.0
        here = self._mean_at(point)
        accepted = [(point, here @ here)]
        for done in range(rounds):
            self.progress("refinement", done, rounds)
            below, above = ((point + sign * axes).clip(0, 1) for sign in (-1, 1))
            ends = self.measured([*below, *above], [self._fresh() for _ in range(count)] * 2, self.events)
            # The slopes are a regression on all differences so far, in which the older ones fade.
            spans = _MEMORY * spans + (above - below).T @ (above - below)
            changes = _MEMORY * changes + (above - below).T @ (ends[count:] - ends[:count])
            slopes = np.linalg.solve(spans + 1e-6 * np.eye(count), changes).T
            # Differences along a valley must be far wider than those across it.
            _, steepness, directions = np.linalg.svd(slopes, full_matrices=False)
            axes = (_VISIBLE / (steepness + 1e-9)).clip(*_WIDTHS)[:, None] * directions
            # A valley bends, so a long step along it is followed by a short one back to its floor.
            far = _stepped(point, here, slopes, _DAMPING, reach)
            near = _stepped(far, self._mean_at(far), slopes, _FIRM_DAMPING, reach)
            there = self._mean_at(near)
            if there @ there <= _AS_GOOD * here @ here:
                point, here, reach = near, there, min(1.4 * reach, _REACH)
                accepted.append((point, here @ here))
            else:
                here, reach = (here + self._mean_at(point)) / 2, reach / 2
            self.history.append(float(here @ here))
        self.progress("refinement", rounds, rounds)
        # Steps that are about as good as the best only follow the noise, which their mean takes out.
        least = min(loss for _, loss in accepted)
        return np.mean([place for place, loss in accepted if loss <= _AS_GOOD * least], axis=0)

    def _mean_at(self, point: np.ndarray) -> np.ndarray:
        return self.measured([point] * _CENTRES, [self._fresh() for _ in range(_CENTRES)], self.events).mean(
            0
        )

    def loss_of_density(self, experiment: Experiment, grid: int) -> Callable[[jax.Array, PyTree], jax.Array]:
        """Return the loss as a function of a point and of `draws_of_density`, which JAX can differentiate."""

        def loss(point: jax.Array, drawn: PyTree) -> jax.Array:
            seed, normal, draws = drawn
            own, of_rig = self.parted(dict(zip(self.space.names, self.space.to_values(point), strict=True)))
            found = density_fields(experiment.replace(**own), normal, seed, len(draws.normal), grid)
            misses = residuals(self.split.amplifier, self.split.yardstick, found, of_rig, draws)
            return jnp.where(found[1].mean() >= _FEWEST_SOLVED, misses @ misses, jnp.nan)

        return loss

    def draws_of_density(self, experiment: Experiment, events: int) -> PyTree:
        seed = self._fresh()
        normal = deviates(experiment.scattered, seed, np.arange(events))
        return np.uint32(seed), normal, self.split.seen.draws(seed, events)

    def descended(
        self,
        point: np.ndarray,
        experiment: Experiment,
        grid: int,
        optimizer: optax.GradientTransformation | None,
        steps: int,
    ) -> np.ndarray:
        """Descend on the density theory's gradient, with fresh draws at each step."""
        optimizer = optimizer or optax.chain(
            optax.clip_by_global_norm(10.0), optax.adam(optax.cosine_decay_schedule(0.04, steps, 0.1), b1=0.7)
        )
        state, slope_at = (
            optimizer.init(np.float32(point)),
            jax.jit(jax.value_and_grad(self.loss_of_density(experiment, grid))),
        )
        solved = None  # the last point that had a gradient
        for done in range(steps):
            self.progress("descent", done, steps)
            drawn = self.draws_of_density(experiment, max(self.events // 4, FEWEST_EVENTS))
            if (key := _key(point.tolist(), int(drawn[0]))) not in self.journal:
                found = interruptibly(functools.partial(_fetched, slope_at, point, drawn))
                self.journal[key] = np.append(*found).tolist()
            if np.isfinite(found := np.array(self.journal[key], float)).all():
                update, state = optimizer.update(np.float32(found[1:]), state, np.float32(point))
                solved, point = point, (point + np.asarray(update, float)).clip(0, 1)
                self.history.append(float(found[0]))
            elif solved is not None:  # no gradient leads back from where the theory fails
                point = (point + solved) / 2
        self.progress("descent", steps, steps)
        if solved is None:
            raise InputError("the density theory has no solution near the best start; use --theory spiking")
        return solved

    def _fresh(self) -> int:
        self.seed = (self.seed + 1) % 2**32
        return self.seed


def _stepped(
    point: np.ndarray, here: np.ndarray, slopes: np.ndarray, damping: float, reach: float
) -> np.ndarray:
    """Return the point at which linear residuals are least, within the cube and within `reach`."""
    from scipy.optimize import lsq_linear

    damped = np.vstack([slopes, damping * np.eye(len(point))]), np.append(-here, np.zeros(len(point)))
    limits = np.maximum(-point, -reach), np.minimum(1 - point, reach)
    return (point + lsq_linear(*damped, bounds=limits).x).clip(0, 1)


def _key(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def _fetched(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    return jax.device_get(function(*arguments))
