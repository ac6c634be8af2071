"""The search for the parameters whose events are distributed as a recording's are.

Points lie in the unit cube of a `Space`. The loss is the sum of the squares of a `Yardstick`'s residuals.
"""

import dataclasses
import functools
import hashlib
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
from jaxripple.fit._twins import Maker, Split, Values, density_fields, residuals
from jaxripple.io.resuming import Journal
from jaxripple.protocols.experiment import Experiment
from jaxripple.protocols.scatter import deviates
from jaxripple.recordings.rig import RIG

POPULATION = 16
_FIRST_SPREAD = 0.13  # of the cube
_CENTRES = 6  # sets of events at the point itself, in each round of the refinement
_VISIBLE = 0.6  # the change in the residuals that a difference aims for, well above their noise
_REACH = 0.15  # of the cube, that a round may move each parameter at first
_AS_GOOD = 1.1  # the ratio of two losses that noise explains
_DAMPING = 0.3  # holds still what the events do not determine


@dataclasses.dataclass
class TwinSearch:
    """One search, all of whose measurements go through a journal.

    Attributes:
        split: The recording.
        maker: Makes the fields.
        space: The free parameters.
        fixed: The values of the rig's parameters, where they are not free.
        events: How many events are made at a point.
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

    def measured(self, points: Sequence[np.ndarray], seeds: Sequence[int]) -> np.ndarray:
        """Return the residuals, shape (points, residuals). Points with the same seed share their draws."""
        key, split = _key(np.array(points).tolist(), seeds, self.events), self.split
        if key not in self.journal:
            own, of_rig = zip(*(self.parted(self.space.named(point)) for point in points), strict=True)
            made = zip(*self.maker(own, seeds, self.events), strict=True)
            self.journal[key] = [
                np.asarray(
                    residuals(
                        split.amplifier, split.yardstick, found, values, split.seen.draws(seed, self.events)
                    )
                ).tolist()
                for found, values, seed in zip(made, of_rig, seeds, strict=True)
            ]
        return np.nan_to_num(np.array(self.journal[key], float), nan=10.0)

    def best_start(self, starts: int) -> np.ndarray:
        """Try the given model and points all over the bounds, since a search from a poor start stalls."""
        points = np.vstack([self.space.home, 0.1 + 0.8 * spread_points(starts, len(self.space.names), 0)])[
            :starts
        ]
        losses, seed = [], self._fresh()
        for first in range(0, starts, POPULATION):
            self.progress("starts", first, starts)
            some = points[first : first + POPULATION]
            losses += list((self.measured(list(some), [seed] * len(some)) ** 2).sum(1))
        self.progress("starts", starts, starts)
        self.history.append(float(min(losses)))
        return points[np.argmin(losses)]

    def evolved(self, start: np.ndarray, generations: int) -> np.ndarray:
        """Run CMA-ES. A generation shares its draws, so that noise hardly changes its members' ranks."""
        from cmaes import CMA

        bounds = np.tile([0.0, 1.0], (len(start), 1))
        strategy = CMA(start, _FIRST_SPREAD, bounds, seed=self._fresh(), population_size=POPULATION)
        for done in range(generations):
            self.progress("search", done, generations)
            points = [strategy.ask() for _ in range(POPULATION)]
            losses = (self.measured(points, [self._fresh()] * POPULATION) ** 2).sum(1)
            strategy.tell(list(zip(points, losses, strict=True)))
            self.history.append(float(losses.min()))
        self.progress("search", generations, generations)
        return strategy.mean.clip(0, 1)

    def refined(self, point: np.ndarray, rounds: int) -> np.ndarray:
        """Take steps of Gauss and Newton, on differences that are wide enough to stand out from the noise.

        CMA-ES sees one number a point, and needs thousands of points for the last stretch of a narrow valley.
        """
        from scipy.optimize import lsq_linear

        count, reach, accepted = len(point), _REACH, []
        widths, slopes, best = np.full(count, 0.08), None, None
        for done in range(rounds + 1):
            self.progress("refinement", done, rounds)
            here = self.measured([point] * _CENTRES, [self._fresh() for _ in range(_CENTRES)]).mean(0)
            if best is not None and here @ here > _AS_GOOD * best[1] @ best[1]:
                (point, here), reach = best, reach / 2
            else:
                accepted.append((point, here @ here))
            best = point, here
            self.history.append(float(here @ here))
            if done == rounds:
                break
            below, above = ((point + sign * np.diag(widths)).clip(0, 1) for sign in (-1, 1))
            ends = self.measured([*below, *above], [self._fresh() for _ in range(count)] * 2)
            fresh = (ends[count:] - ends[:count]).T / np.diag(above - below)
            slopes = fresh if slopes is None else (slopes + fresh) / 2
            widths = (_VISIBLE / (np.linalg.norm(slopes, axis=0) + 1e-9)).clip(0.02, 0.2)
            limits = np.maximum(-point, -reach), np.minimum(1 - point, reach)
            damped = np.vstack([slopes, _DAMPING * np.eye(count)]), np.append(-here, np.zeros(count))
            point = (point + lsq_linear(*damped, bounds=limits).x).clip(0, 1)
        # Steps that are about as good as the best only follow the noise, which their mean takes out.
        least = min(loss for _, loss in accepted)
        return np.mean([place for place, loss in accepted if loss <= _AS_GOOD * least], axis=0)

    def loss_of_density(self, experiment: Experiment, grid: int) -> Callable[[jax.Array, PyTree], jax.Array]:
        """Return the loss as a function of a point and of `draws_of_density`, which JAX can differentiate."""

        def loss(point: jax.Array, drawn: PyTree) -> jax.Array:
            seed, normal, draws = drawn
            own, of_rig = self.parted(dict(zip(self.space.names, self.space.to_values(point), strict=True)))
            found = density_fields(experiment.replace(**own), normal, seed, len(draws.normal), grid)
            return jnp.sum(residuals(self.split.amplifier, self.split.yardstick, found, of_rig, draws) ** 2)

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
            optimizer.init(point),
            jax.jit(jax.value_and_grad(self.loss_of_density(experiment, grid))),
        )
        moved = False
        for done in range(steps):
            self.progress("descent", done, steps)
            drawn = self.draws_of_density(experiment, max(self.events // 3, 32))
            if (key := _key(point.tolist(), int(drawn[0]))) not in self.journal:
                found = interruptibly(functools.partial(_fetched, slope_at, point, drawn))
                self.journal[key] = np.append(*found).tolist()
            # A draw that the theory cannot solve spoils the gradient of its step, and the next has others.
            if np.isfinite(found := np.array(self.journal[key], float)).all():
                update, state = optimizer.update(found[1:], state, point)
                point, moved = (point + np.asarray(update, float)).clip(0, 1), True
                self.history.append(float(found[0]))
        self.progress("descent", steps, steps)
        if not moved:
            raise InputError("the density theory has no solution near the best start; use --theory spiking")
        return point

    def _fresh(self) -> int:
        self.seed = (self.seed + 1) % 2**32
        return self.seed


def _key(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def _fetched(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    return jax.device_get(function(*arguments))
