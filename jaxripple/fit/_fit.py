"""The entry points: check the request, search, verify, diagnose."""

import dataclasses
import hashlib
import inspect
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import optax

from jaxripple._errors import InputError, require_count, require_known, require_seed
from jaxripple._pytree import specs
from jaxripple.fit._evaluators import NetworkEvaluator, TheoryEvaluator
from jaxripple.fit._evidence import Evidence
from jaxripple.fit._inference import infer
from jaxripple.fit._journal import Journal
from jaxripple.fit._problem import Problem, worst_error
from jaxripple.fit._result import FitResult
from jaxripple.fit._search import StageProgress, TargetSearch
from jaxripple.fit._sensitivity import by_surrogate, by_theory, free_directions
from jaxripple.fit._verification import verified
from jaxripple.io.results import versions
from jaxripple.models import Reduced
from jaxripple.models.base import Model
from jaxripple.protocols import Protocol
from jaxripple.protocols.experiment import DRIVE, require_model
from jaxripple.protocols.targets import Target
from jaxripple.simulation import Spiking, with_fast_scheme


class _Usual(str):
    """A default that suits the reduced model. For a model that lacks it, the model's own takes its place."""


_DENSITY, _BRIDGE = _Usual("density"), _Usual("bridge")
_AT_BOUND = 0.005  # of the range between the bounds
_THEORIES = ("density", "drift", "dde", "spiking")
# The search and the posterior count up from seeds this far from the caller's, which is the verification's.
_SEARCH_SEED, _POSTERIOR_SEED = 2**31, 2**31 + 2**30


def fit(targets: Target | Sequence[Target], model: Model | None = None, **options: Any) -> FitResult:
    """Find parameters at which the spiking network meets one target, or several conditions jointly.

    Args:
        targets: What to reach. Several targets share the free parameters, and differ in their `condition`.
        model: Any model. It gives the fixed parameters, and the values from which the free ones start.
            Default: `Reduced()`.
        **options: Those of `fit_many`, such as `free`, `bounds`, `drive` and `posterior`.

    Returns:
        The fitted model, or the nearest one found, with its measures on a fresh seed.

    Example:
        >>> from jaxripple import Reduced
        >>> from jaxripple.fit import Target, fit
        >>> small = Reduced(n_neurons=500)
        >>> result = fit(Target(ripple_frequency=150), small, free=["delay"], theory="spiking")
        >>> result.converged, 1.4 < result.model.delay < 1.5
        (True, True)
    """
    return fit_many([targets], model, **options)[0]


def fit_many(
    batch: Sequence[Target | Sequence[Target]],
    model: Model | None = None,
    *,
    free: Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    theory: str = _DENSITY,
    optimizer: optax.GradientTransformation | None = None,
    starts: int = 32,
    steps: int | None = None,
    trials: int | None = None,
    seed: int = 0,
    duration: float | None = None,
    dt: float | None = None,
    scheme: str = _BRIDGE,
    generator: str = "hash",
    progress: StageProgress | None = None,
    posterior: bool = False,
    journal: str | Path | None = None,
    lead_in: float | str | None = None,
    **choices: Any,
) -> list[FitResult]:
    """Run independent fits that share their compilations, and whatever they measure in common.

    Args:
        batch: One entry per fit, as `fit` takes it. All must ask for the same measures.
        model: As in `fit`.
        free: Names of the parameters to fit; those of the drive are named `drive.NAME`. Default: the model's
            `levers` for the targeted measures.
        bounds: `(low, high)` by name, in place of the bounds that a parameter declares.
        theory: What the search begins on. "density" is the default wherever it describes the model and the
            measures, and "spiking", which uses the network alone, everywhere else. "drift" and "dde" end at
            that theory, which is quick and often misses in the network.
        optimizer: An Optax optimiser that needs no more than `value`, `grad` and `value_fn`. It sees each
            parameter scaled to run from 0 to 1 between its bounds. Default: trust-region Gauss-Newton.
        starts: How many points all over the bounds are tried if the descent from the given model stalls.
        steps: The most steps of the optimiser, and the most rounds of one descent. Default: 30 steps, or 200
            with an `optimizer`, and 25 rounds.
        trials: Of the verification, and the most that the search spends on one point. Default: the
            protocol's number, and more if the noise is not yet well below the tolerances.
        seed: Of the verification; the search uses others.
        duration: Of a trial (ms). Default: as in `ifa`, and 550 for an ongoing rhythm.
        dt: The step of the network (ms), as in `run`.
        scheme: As in `run`. Default: the one that the model declares for sweeps and fits.
        generator: As in `run`.
        progress: Called with a stage's name, the work done and its total.
        posterior: Also draw all the parameters that fit, as the result's `posterior`.
        journal: A file in which every measurement is saved as soon as it is made. If it exists, the same
            call resumes from it.
        lead_in: As in `ifa`.
        **choices: The drive and the other changes to the protocol, as `run` and `ifa` take them: `drive`,
            `protocol`, `measures`, `window`, `kernel` and so on.

    Returns:
        One result for each entry of the batch.
    """
    options = {name: value for name, value in locals().items() if name not in ("batch", "model", "choices")}
    return [each.run() for each in prepare(batch, model, **options, **choices)]


@dataclasses.dataclass(frozen=True)
class Fit:
    """One fit that has passed every check, and has not computed anything yet."""

    problem: Problem
    theory: TheoryEvaluator | None
    network: NetworkEvaluator
    search: TargetSearch
    seed: int
    choices: dict[str, Any]
    wants_posterior: bool

    def run(self) -> FitResult:
        problem, theory, network, search = self.problem, self.theory, self.network, self.search
        ends_at_theory = theory is not None and theory.name != "density"
        outcome, evidence = search.run(theory, None if ends_at_theory else network), search.evidence
        point = evidence.points[outcome.row]
        slopes = by_theory(theory, point) if theory else by_surrogate(evidence, point)
        conditions = tuple(
            verified(index, outcome, evidence, network, slopes, search.progress)
            for index in range(len(problem.targets))
        )
        found = [conditions[condition].verified[key] for condition, key in problem.columns]
        error = worst_error(problem.residuals(found))
        fitted = problem.space.named(point)
        posterior = None
        if self.wants_posterior:
            posterior = infer(
                Evidence(problem, self.seed + _POSTERIOR_SEED), theory, network, search.progress
            )
        return FitResult(
            model=problem.base.replace(**fitted).model,
            converged=all(all(condition.met.values()) for condition in conditions),
            conditions=conditions,
            bounds=problem.space.bounds,
            at_bounds={
                name: "upper" if place > 0.5 else "lower"
                for name, place in zip(fitted, point, strict=True)
                if min(place, 1 - place) < _AT_BOUND
            },
            undetermined=free_directions(problem, point, slopes),
            history=(*search.history, ("verified", error.reshape(1, 1))),
            theory=theory.name if theory else "spiking",
            choices=self.choices | {name: value for name, value in fitted.items() if name.startswith(DRIVE)},
            units=self._units(),
            posterior=posterior,
        )

    def _units(self) -> dict[str, str]:
        problem, parameters = self.problem, self.problem.base.specs
        labels = [Spiking().labels(experiment) for experiment in problem.experiments]
        named = [*specs(type(problem.base.model)), *problem.space.names, *self.choices]
        return {name: parameters[name].unit for name in named if name in parameters} | {
            key: labels[condition][key].unit for condition, key in problem.columns
        }


def prepare(
    batch: Sequence[Target | Sequence[Target]],
    model: Model | None,
    *,
    free: Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    theory: str = _DENSITY,
    optimizer: optax.GradientTransformation | None = None,
    starts: int = 32,
    steps: int | None = None,
    progress: StageProgress | None = None,
    posterior: bool = False,
    journal: str | Path | None = None,
    **others: Any,
) -> list[Fit]:
    """Check the arguments of `fit_many`, so that no mistake shows only after minutes of work."""
    targets = [list(entry) if isinstance(entry, Sequence) else [entry] for entry in batch]
    if not targets or not all(targets):
        raise InputError("there is no target; give at least one")
    require_known("theory", theory, _THEORIES)
    starts = require_count("starts", starts, maximum=2**16)
    steps = steps if steps is None else require_count("steps", steps)
    model = Reduced() if model is None else model
    settings = {name: others.pop(name) for name in Spiking.takes() if name in others and name != "traces"}
    choices = {name: value for name, value in others.items() if value is not None}
    network = _network(model, settings, choices)
    problems = [Problem.of(each, model, free, bounds or {}, network, choices) for each in targets]
    if len({(each.columns, tuple(each.aimed)) for each in problems}) > 1:
        raise InputError("the fits in a batch ask for different measures or conditions; fit them separately")

    saved, seed = Journal(), require_seed(network.seed)
    fits = [
        Fit(
            problem,
            _theory(theory, problem, saved, (seed + _SEARCH_SEED) % 2**32),
            NetworkEvaluator(network, problem, saved),
            TargetSearch(
                Evidence(problem, seed + _SEARCH_SEED), optimizer, starts, steps, progress or _silent
            ),
            seed,
            choices,
            bool(posterior),
        )
        for problem in problems
    ]
    if journal is not None:
        saved.keep_in(Path(journal), _request(problems, network))
    return fits


def _network(model: Model, settings: dict[str, Any], choices: dict[str, Any]) -> Spiking:
    require_model(model)
    if isinstance(settings.get("scheme"), _Usual):
        del settings["scheme"]
    if settings.get("trials") is not None:
        settings["trials"] = require_count("trials", settings["trials"])
    drive = choices["protocol"] if isinstance(choices.get("protocol"), Protocol) else choices.get("drive")
    return Spiking.of(**with_fast_scheme(model, settings, drive))


def _theory(name: str, problem: Problem, journal: Journal, seed: int) -> TheoryEvaluator | None:
    try:
        return None if name == "spiking" else TheoryEvaluator(str(name), problem, journal, seed)
    except InputError:
        if not isinstance(name, _Usual):
            raise
        return None


def _request(problems: Sequence[Problem], network: Spiking) -> dict[str, Any]:
    """All that a saved measurement depends on, and the targets, which tell one fit from another."""
    first = problems[0]
    kinds = [kind for kind in type(first.base.model).__mro__ if not kind.__module__.startswith("jaxripple.")]
    code = [*kinds, *(part for each in first.base.measures for part in (each.per_trial, each.pool) if part)]
    return {
        "model": type(first.base.model).__qualname__,
        "code": hashlib.sha256("".join(map(_source, code)).encode()).hexdigest(),
        "parameters": {name: str(value) for name, value in vars(first.base.model).items()},
        "protocol": [each.choices for each in first.experiments],
        "targets": [[vars(target) for target in problem.targets] for problem in problems],
        "bounds": first.space.bounds,
        "settings": network.settings,
        "versions": versions(),
    }


def _source(code: Any) -> str:
    try:
        return inspect.getsource(code)
    except (OSError, TypeError):  # it is built in, or was typed at a prompt
        return getattr(code, "__qualname__", "")


def _silent(stage: str, done: int, total: int) -> None:
    pass
