"""The theory and the spiking network as a fit sees them: measures at many points, by one program."""

import abc
import dataclasses
import hashlib
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from scipy.special import stdtrit

from jaxripple import theory as theories
from jaxripple._errors import AccuracyWarning, InputError
from jaxripple._numerics import PyTree
from jaxripple._status import Status
from jaxripple.engine.batch import Progress, available_workers, in_threads, map_members, plan_chunks
from jaxripple.engine.device import on_cpu, small_work
from jaxripple.fit._problem import Problem, changed
from jaxripple.fit._space import Space
from jaxripple.io.resuming import Journal
from jaxripple.protocols import Predictor, Protocol
from jaxripple.protocols.experiment import Experiment
from jaxripple.protocols.field import ripple_keys
from jaxripple.simulation import IfaResult, RunResult, Spiking, result_of
from jaxripple.simulation.request import Request
from jaxripple.theory.predictors import Theory

_STEADY_TRIALS, _STEADY_DURATION = 8, 550.0  # of an ongoing rhythm in the network, and their length in ms
_STEADY_DENSITY = 250.0  # ms; without noise, 40 cycles fix the frequency
_RIPPLE_SAMPLES = 4  # runs of the density; the ripple's measures scatter far less than the thesis's
_CYCLE_KEYS = {"mean_frequency_hz", "ifa_slope_hz_per_ms"}
_BLOCKS_PER_RUN, _SMALLEST_BLOCK = 8, 4
_MOST_RUNS = 20  # a point gets no more trials than this many runs of the usual size have
Z95 = 1.96
"""Half the width of a 95% interval, in standard errors."""

_OSCILLATING_SHARE = 0.9  # A frequency that fewer of the trials show is not one to fit to.


P = TypeVar("P", bound=Predictor)


class Evaluation(NamedTuple):
    """One condition at one point, to be evaluated with one seed."""

    condition: int
    experiment: Experiment
    seed: int


class Evaluator(abc.ABC, Generic[P]):
    """A predictor that is prepared for all points within a problem's bounds, and so compiles only once."""

    name: str
    points_at_once: ClassVar[int]
    """The size of a batch on an accelerator. A CPU's cores take one point each."""

    def __init__(self, problem: Problem, journal: Journal) -> None:
        self.problem, self.journal = problem, journal
        self.predictors: dict[int, P] = {}
        self.requests: list[Request] = []
        for conditions in _alike(problem.experiments):
            experiments = [problem.experiments[condition] for condition in conditions]
            predictor = prepared_within(self._predictor(conditions[0]), experiments, problem.space)
            # A user's code may have been edited since a program was compiled, or a measurement was saved.
            example = experiments[0].replace(**_valid_point(experiments[0], problem.space))
            request = Request(
                predictor, problem.base if experiments[0].name == problem.base.name else experiments[0], True
            )
            request = request.with_edition(example)
            self.requests.append(request)
            self.predictors |= dict.fromkeys(
                conditions, dataclasses.replace(predictor, _edition=request.predictor._edition)
            )

    def measure(
        self, members: Sequence[Sequence[Experiment | None]], seeds: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The measures and their standard errors, each of shape (members, columns) and NaN where unknown.

        Args:
            members: What `Problem.at` gave for each point.
            seeds: One for each member. Members with the same seed share their noise.
        """
        rows = [
            [None if each is None else Evaluation(index, each, seed) for index, each in enumerate(member)]
            for member, seed in zip(members, seeds, strict=True)
        ]
        keys = [[task and self._key(task) for task in row] for row in rows]
        missing = {
            key: task
            for row, names in zip(rows, keys, strict=True)
            for task, key in zip(row, names, strict=True)
            if task and key and key not in self.journal
        }
        for found in in_threads(self._run, self._chunks(missing), available_workers()):
            for key, values in found.items():
                self.journal[key] = values
        table = [
            [
                self.journal[saved][name] if (saved := row[condition]) else (None, None)
                for condition, name in self.problem.columns
            ]
            for row in keys
        ]
        values, errors = np.moveaxis(np.array(table, float), -1, 0)
        return values, errors

    @abc.abstractmethod
    def _predictor(self, condition: int) -> P:
        """The predictor for one condition, before it is prepared."""

    @abc.abstractmethod
    def _read(self, tasks: Sequence[Evaluation]) -> list[dict[str, tuple[float, float]]]:
        """The value and the standard error of each measure, for one batch of tasks in the same condition."""

    @property
    def _capacity(self) -> int:
        return 1 if on_cpu() else self.points_at_once

    def _key(self, task: Evaluation) -> str:
        parameters = [float(leaf) for leaf in jax.tree.leaves(task.experiment)]
        description = repr((self.name, task.condition, task.seed, parameters))
        return hashlib.sha256(description.encode()).hexdigest()[:24]

    def _chunks(self, tasks: dict[str, Evaluation]) -> Iterator[dict[str, Evaluation]]:
        for condition in dict.fromkeys(task.condition for task in tasks.values()):
            alike = [(key, task) for key, task in tasks.items() if task.condition == condition]
            for start in range(0, len(alike), self._capacity):
                yield dict(alike[start : start + self._capacity])

    def _run(self, chunk: dict[str, Evaluation]) -> dict[str, PyTree]:
        return dict(zip(chunk, self._read(list(chunk.values())), strict=True))


@dataclasses.dataclass(frozen=True)
class TheoryProgram:
    """Some of a prepared theory's measures at one point. XLA drops the work that only the others need."""

    theory: Theory
    keys: tuple[str, ...]

    def __call__(self, experiment: Experiment) -> dict[str, jax.Array]:
        return {key: value for key, value in self.theory(experiment).items() if key in (*self.keys, "status")}


class TheoryEvaluator(Evaluator[Theory]):
    """A theory. Its noise, if it has any, is the same at every point, and counts as part of its value."""

    points_at_once = 32  # all of a default fit's starts

    def __init__(self, name: str, problem: Problem, journal: Journal, seed: int) -> None:
        self.name, self._seed = name, seed
        super().__init__(problem, journal)

    def measure(
        self, members: Sequence[Sequence[Experiment | None]], seeds: Sequence[int] = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        with small_work():
            return super().measure(members, [self._seed] * len(members))

    def program(self, condition: int) -> TheoryProgram:
        """What the device computes at each point in this condition."""
        return TheoryProgram(self.predictors[condition], self._needed(condition))

    def _predictor(self, condition: int) -> Theory:
        problem, experiment = self.problem, self.problem.experiments[condition]
        aimed = {key for target in problem.targets for key in target.measures}
        settings: dict[str, PyTree] = {}
        if self.name == "density" and experiment.name == "constant":
            settings = {"duration": _STEADY_DENSITY}
        elif self.name == "density" and not aimed & _CYCLE_KEYS:
            settings = {"trials": _RIPPLE_SAMPLES}
        predictor = theories.predictor(
            self.name, experiment.model, experiment.name, **settings, seed=self._seed
        )
        for key in problem.targets[condition].measures.keys() - predictor.measures.keys():
            raise InputError(f"the {self.name} theory does not predict {key}; leave out the theory")
        return predictor._without_derivative()

    def _read(self, tasks: Sequence[Evaluation]) -> list[dict[str, tuple[float, float]]]:
        task, batch, count = tasks[0], stacked([task.experiment for task in tasks]), len(tasks)
        if self.name == "drift" and "refractory" in batch.specs:
            # It knows of no refractory period, but serves as a guide: the network has the last word.
            batch = batch.replace(refractory=np.zeros(count))
        theory = self.predictors[task.condition]
        plan = plan_chunks(self._capacity, max(1, math.prod(theory.size)), theory.cost(batch)[1], workers=1)
        found, _ = map_members(self.program(task.condition), batch, dataclasses.replace(plan, quick=True))
        applies = found["status"] <= Status.NO_OSCILLATION
        return [
            {
                key: (found[key][row] if key in found and applies[row] else np.nan, 0.0)
                for key in self.problem.keys(task.condition)
            }
            for row in range(count)
        ]

    def _needed(self, condition: int) -> tuple[str, ...]:
        """The ripple's measures take as long to compile as all the rest, so they need a target among them."""
        wants_ripple = any(key in ripple_keys() for each in self.problem.targets for key in each.measures)
        return tuple(key for key in self.problem.keys(condition) if wants_ripple or key not in ripple_keys())


class NetworkEvaluator(Evaluator[Spiking]):
    """The spiking network. It runs blocks of a few trials, and more blocks where it needs less noise."""

    name = "spiking"
    points_at_once = 16  # with a block of trials each

    def __init__(self, network: Spiking, problem: Problem, journal: Journal) -> None:
        self._network, self.settings = network, network.settings
        super().__init__(problem, journal)

    def usual(self, condition: int) -> Spiking:
        """The caller's settings, with the trials and the duration that a run has unless it needs more."""
        protocol, network = self.problem.experiments[condition].protocol, self._network
        trials, duration = protocol.trials, None
        if protocol.name == "constant":
            trials = max(trials, _STEADY_TRIALS)
            if protocol.duration is None and protocol.drive.ongoing and protocol.window is None:
                duration = _STEADY_DURATION
        return dataclasses.replace(
            network,
            trials=trials if network.trials is None else network.trials,
            duration=duration if network.duration is None else network.duration,
        )

    def block(self, condition: int) -> int:
        """How many trials a block has."""
        usual = self.usual(condition).trials or 0
        return min(usual, max(_SMALLEST_BLOCK, min(usual, 100) // _BLOCKS_PER_RUN))

    def most_trials(self, condition: int) -> int:
        """The most trials that one point may get. A caller's own number is never exceeded."""
        return (self.usual(condition).trials or 0) * (_MOST_RUNS if self._network.trials is None else 1)

    @property
    def most_blocks(self) -> int:
        """The most blocks that one point may get."""
        return max(math.ceil(self.most_trials(index) / self.block(index)) for index in self.predictors)

    def result(self, condition: int, request: Request, progress: Progress) -> RunResult | IfaResult:
        """Give what `run` or `ifa` gives for a request, if possible by the programs of the search.

        Those have room for any event within the bounds, which changes nothing if trials stop after theirs.
        """
        searching, experiment = self.predictors[condition], request.experiment
        request = Request(
            dataclasses.replace(request.predictor, _edition=searching._edition), experiment
        ).prepared()
        if experiment.name != "ifa":
            return result_of(RunResult, request, progress)
        (plan, block), run, found = searching._planned(experiment), request.spiking, None
        if (
            plan.lead_in == "short"
            and "measures" not in experiment.changes
            and (run.duration or 0) <= plan.solver.duration
        ):
            found = plan.simulate(
                experiment, run.trials or block, run.seed, progress, block=block, duration=run.duration
            )
        return result_of(IfaResult, request, progress, found)

    def compile(self) -> None:
        """Compile the programs by running one block, whose result is not kept."""
        for condition, experiment in enumerate(self.problem.experiments):
            if point := changed(experiment, self.problem.space.named(self.problem.space.home)):
                self._read([Evaluation(condition, point, 0)])

    def _predictor(self, condition: int) -> Spiking:
        return dataclasses.replace(self.usual(condition), trials=self.block(condition))

    def _read(self, tasks: Sequence[Evaluation]) -> list[dict[str, tuple[float, float]]]:
        task, batch, count = tasks[0], stacked([task.experiment for task in tasks]), len(tasks)
        # Blocks differ in their seeds, and must share a batch all the same if they are to fill a GPU.
        seed: PyTree = task.seed if self._capacity == 1 else np.array([task.seed for task in tasks])
        network = dataclasses.replace(self.predictors[task.condition], seed=seed)
        found, protocol = network.simulate(batch, capacity=self._capacity), task.experiment.protocol
        rows = (
            jax.tree.map(lambda leaf, row=row: leaf[row], (found.pooled, found.per_trial))
            for row in range(count)
        )
        return [
            {key: reading(key, pooled, per_trial, protocol)[::2] for key in self.problem.keys(task.condition)}
            for pooled, per_trial in rows
        ]


def _valid_point(experiment: Experiment, space: Space) -> dict[str, float]:
    """Return values of the free parameters that break no rule of the model, if the bounds hold any."""
    places = (space.named(point) for point in (space.home, *space.corners))
    return next((values for values in places if changed(experiment, values)), {})


def prepared_within(predictor: P, experiments: Sequence[Experiment], space: Space) -> P:
    """The predictor with settings that serve these experiments everywhere within the bounds."""
    places = [space.named(point) for point in (space.home, *space.corners)]
    valid = [found for each in experiments for values in places if (found := changed(each, values))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the verification warns of its own point
        # If no point is valid, this raises the reason.
        return predictor.prepared(stacked(valid or [experiments[0].replace(**places[0])]))


def stacked(experiments: Sequence[Experiment]) -> Experiment:
    """Single points of the same structure as one batch."""
    return jax.tree.map(lambda *leaves: np.array(leaves, float), *experiments)


def _alike(experiments: Sequence[Experiment]) -> list[list[int]]:
    """The positions of the experiments, in groups that one program can serve."""
    groups: dict[object, list[int]] = {}
    for index, experiment in enumerate(experiments):
        groups.setdefault(jax.tree.structure(experiment), []).append(index)
    return list(groups.values())


def reading(
    key: str, pooled: Mapping[str, PyTree], per_trial: Mapping[str, PyTree], protocol: Protocol
) -> tuple[float, tuple[float, float], float]:
    """One point's value of a measure, its 95% interval and its standard error. Each is NaN if unknown.

    The interval is the protocol's own if it has one for this measure, and otherwise Student's for the mean
    of the single trials.
    """
    if np.ndim(pooled[key]):
        raise InputError(f"the measure {key} has shape {np.shape(pooled[key])}; fit one that is one number")
    value, trials = float(pooled[key]), len(per_trial["status"])
    if key == "f_net_hz" and np.mean(np.asarray(per_trial["status"]) == Status.OK) < _OSCILLATING_SHARE:
        value = np.nan
    if np.isnan(value) or trials < 2:
        return value, (np.nan, np.nan), np.nan
    for measure in protocol.measures:
        if measure.name == key and measure.interval:
            low, high = np.asarray(pooled[measure.interval], float).tolist()
            # Resampling a few trials underrates their scatter.
            return value, (low, high), (high - low) / (2 * Z95) * np.sqrt(trials / (trials - 1.5))
    singles = np.asarray(per_trial.get(key, []), float)
    if len(singles := singles[np.isfinite(singles)]) < 2 or np.ndim(per_trial[key]) > 1:
        return value, (np.nan, np.nan), np.nan
    error = singles.std(ddof=1) / np.sqrt(len(singles))
    half = stdtrit(len(singles) - 1, 0.975) * error
    return value, (value - half, value + half), error
