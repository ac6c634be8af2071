"""The entry points: check the request, search, verify, diagnose."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast, overload

import optax

from jaxripple._errors import InputError, require_count, require_known, require_seed
from jaxripple._numerics import PyTree
from jaxripple._options import SearchOptions, options_of
from jaxripple._pytree import paths
from jaxripple.fit._course import fit_course, frees_course
from jaxripple.fit._course_result import CourseFit
from jaxripple.fit._evaluators import NetworkEvaluator, TheoryEvaluator
from jaxripple.fit._evidence import Evidence
from jaxripple.fit._inference import infer
from jaxripple.fit._problem import Problem, worst_error
from jaxripple.fit._result import Comparison, FitResult
from jaxripple.fit._search import StageProgress, TargetSearch
from jaxripple.fit._verification import by_surrogate, by_theory, free_directions, verified
from jaxripple.io.resuming import Journal
from jaxripple.models import Reduced
from jaxripple.models.base import Model
from jaxripple.protocols import Protocol
from jaxripple.protocols.experiment import require_model
from jaxripple.protocols.targets import Target
from jaxripple.simulation import Spiking
from jaxripple.simulation.request import split, with_fast_scheme
from jaxripple.theory.predictors import Density

if TYPE_CHECKING:
    from jaxripple.recordings import Analysis

_AT_BOUND = 0.005  # of the range between the bounds
_THEORIES = ("density", "drift", "dde", "spiking")
# The search and the posterior count up from seeds this far from the caller's, which is the verification's.
_SEARCH_SEED, _POSTERIOR_SEED = 2**31, 2**31 + 2**30


@overload
def fit(targets: Target | Sequence[Target], model: Model | None = None, **options: PyTree) -> FitResult: ...
@overload
def fit(targets: "Analysis", model: Model | None = None, **options: PyTree) -> CourseFit: ...
def fit(
    targets: "Target | Sequence[Target] | Analysis", model: Model | None = None, **options: PyTree
) -> FitResult | CourseFit:
    """Find parameters at which the spiking network meets one target, or several conditions jointly.

    Args:
        targets: What to reach. Several targets share the free parameters, and differ in their `condition`.
            With `free=["drive.course"]`, give a recording's `Analysis` instead, to find the time course of
            the drive behind its mean ripple.
        model: Any model. It gives the fixed parameters, and the values from which the free ones start.
            Default: `Reduced()`.
        **options: Those of `fit_many`, such as `free`, `bounds`, `drive` and `posterior`.

    Returns:
        The fitted model, or the nearest one found, with its measures on a fresh seed. A fit of
            `drive.course` gives a `CourseFit`.

    Example:
        >>> from jaxripple import Reduced
        >>> from jaxripple.fit import Target, fit
        >>> small = Reduced(n_neurons=500)
        >>> result = fit(Target(ripple_frequency=150), small, free=["delay"], theory="spiking")
        >>> result.converged, 1.4 < result.model.delay < 1.5
        (True, True)
    """
    if frees_course(options.get("free")):
        return fit_course(cast("Analysis", targets), model, **options)
    return fit_many([cast(Target, targets)], model, **options)[0]


def fit_many(
    batch: Sequence[Target | Sequence[Target]],
    model: Model | None = None,
    *,
    free: Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    theory: str | None = None,
    optimizer: optax.GradientTransformation | None = None,
    starts: int = 32,
    steps: int | None = None,
    trials: int | None = None,
    seed: int = 0,
    duration: float | None = None,
    dt: float | None = None,
    scheme: str | None = None,
    generator: str = "hash",
    progress: StageProgress | None = None,
    posterior: bool = False,
    journal: str | Path | None = None,
    lead_in: float | str | None = None,
    **choices: PyTree,
) -> list[FitResult]:
    """Run independent fits that share their compilations, and whatever they measure in common.

    Args:
        batch: One entry per fit, as `fit` takes it. All must ask for the same measures.
        model: As in `fit`.
        free: The paths of the parameters to fit, such as `delay` or `drive.width`. Default: the model's
            `levers` for the targeted measures.
        bounds: `(low, high)` by name, in place of the bounds that a parameter declares.
        theory: What the search begins on. "density" is the default wherever it describes the model and the
            measures without the diffusion approximation, and is quicker than the cells. Elsewhere it is
            "spiking", which uses the network alone. "drift" and "dde" end at that theory, which is quick and
            often misses in the network.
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
    choices: dict[str, PyTree]
    options: SearchOptions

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
        if self.options.posterior:
            posterior = infer(
                Evidence(problem, self.seed + _POSTERIOR_SEED), theory, network, search.progress
            )
        model = problem.base.replace(**fitted).model
        # A path among the choices must not set back what the fit has changed in the model.
        choices = {name: value for name, value in self.choices.items() if "." not in name}
        choices |= problem.base.replace(**fitted).values
        return FitResult(
            model=model,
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
            choices=choices,
            units=self._units(),
            posterior=posterior,
            _problem=problem,
            _settings=network.settings,
            _options=self.options,
        )

    def _units(self) -> dict[str, str]:
        problem, parameters = self.problem, self.problem.base.specs
        labels = [
            self.network.predictors[index].labels(each) for index, each in enumerate(problem.experiments)
        ]
        named = [*paths(problem.base.model), *problem.space.names, *self.choices]
        return {name: parameters[name].unit for name in named if name in parameters} | {
            key: labels[condition][key].unit for condition, key in problem.columns
        }


def prepare(
    batch: Sequence[Target | Sequence[Target]],
    model: Model | None,
    *,
    free: Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    optimizer: optax.GradientTransformation | None = None,
    progress: StageProgress | None = None,
    journal: str | Path | None = None,
    protocol: str | Protocol | None = None,
    wide: bool = False,
    **keywords: PyTree,
) -> list[Fit]:
    """Check the arguments of `fit_many`, so that no mistake shows only after minutes of work."""
    targets = [list(entry) if isinstance(entry, Sequence) else [entry] for entry in batch]
    if not targets or not all(targets):
        raise InputError("there is no target; give at least one")
    if frees_course(free):
        raise InputError("drive.course is fitted to one recording with one model; use fit, and --from FILE")
    options = SearchOptions(
        **{name: keywords.pop(name) for name in options_of(SearchOptions) if name in keywords}
    )
    require_known("theory", options.theory or "density", _THEORIES)
    starts = require_count("starts", options.starts, maximum=2**16)
    steps = options.steps if options.steps is None else require_count("steps", options.steps)
    require_model(model := Reduced() if model is None else model)
    settings, choices = split(keywords)
    choices |= {"protocol": protocol} if protocol else {}
    if "traces" in settings:
        raise InputError("a fit keeps no traces; leave them out, and simulate the fitted model")
    if "trials" in settings:
        settings["trials"] = require_count("trials", settings["trials"])
    drive = protocol if isinstance(protocol, Protocol) else choices.get("drive")
    network = Spiking.of(**with_fast_scheme(model, settings, drive))
    problems = [Problem.of(each, model, free, bounds or {}, network, choices, wide) for each in targets]
    if len({(each.columns, tuple(each.aimed)) for each in problems}) > 1:
        raise InputError("the fits in a batch ask for different measures or conditions; fit them separately")

    saved, seed = Journal(), require_seed(network.seed)
    fits = [
        Fit(
            problem,
            _theory(options.theory, problem, saved, (seed + _SEARCH_SEED) % 2**32),
            NetworkEvaluator(network, problem, saved),
            TargetSearch(
                Evidence(problem, seed + _SEARCH_SEED), optimizer, starts, steps, progress or silent
            ),
            seed,
            choices,
            options,
        )
        for problem in problems
    ]
    if journal is not None:
        aims = {
            "targets": [[vars(target) for target in problem.targets] for problem in problems],
            "bounds": problems[0].space.bounds,
            "settings": network.settings,
            "protocol": [each.choices for each in problems[0].experiments],
        }
        identities = [request.identity() for request in fits[0].network.requests]
        saved.keep_in(Path(journal), aims, identities)
    return fits


def _theory(name: str | None, problem: Problem, journal: Journal, seed: int) -> TheoryEvaluator | None:
    """Prepare the theory on which the search begins. By default it is the density, if that saves time."""
    if name is not None:
        return None if name == "spiking" else TheoryEvaluator(name, problem, journal, seed)
    try:
        density = TheoryEvaluator("density", problem, journal, seed)
    except InputError:
        return None
    return (
        density if all(cast(Density, each).plan.is_shortcut for each in density.predictors.values()) else None
    )


def silent(stage: str, done: int, total: int) -> None:
    pass


def compare(
    targets: Target | Sequence[Target],
    models: Mapping[str, Model],
    *,
    each: Mapping[str, Mapping[str, PyTree]] | None = None,
    progress: StageProgress | None = None,
    journals: str | Path | None = None,
    **options: PyTree,
) -> Comparison:
    """Fit several models to the same targets, within the same tolerances.

    A model that converges can produce the measures. One that does not was not found to, with these free
    parameters and within these bounds. Neither says which mechanism is at work in the tissue.

    Args:
        targets: As in `fit`. The reduced model is held to the same, wider tolerances as the others.
        models: The models to start from, under the names by which you want to know them.
        each: By name, options for one model alone, such as `{"detailed": {"free": ["delay", "g_inh"]}}`.
        progress: Called with the model's name and the stage, the work done and its total.
        journals: A folder in which each fit saves as it goes, so that the same call resumes.
        **options: Those of `fit_many`, for all models.

    Returns:
        A dictionary of each model's fit by name, which also has the method `save`. `plot.comparison` draws
            them side by side.
    """
    if not isinstance(models, Mapping) or not models:
        raise InputError('there is no named model to compare; give some, as in {"reduced": Reduced()}')
    for name in (each := each or {}):
        require_known("model with options of its own", name, models)
    listed = targets if isinstance(targets, Sequence) else [targets]
    if journals is not None:
        Path(journals).mkdir(parents=True, exist_ok=True)
    fits = {}
    for index, (name, model) in enumerate(models.items()):
        own: dict[str, PyTree] = {**options, **each.get(name, {})}
        own["progress"] = progress and NamedProgress(name, progress)
        journal = None if journals is None else Path(journals, f"{index}.jsonl")
        try:
            (fits[name],) = prepare([listed], model, **own, journal=journal, wide=True)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return Comparison({name: fit.run() for name, fit in fits.items()})


@dataclasses.dataclass(frozen=True)
class NamedProgress:
    """Progress whose stages begin with a model's name."""

    name: str
    progress: StageProgress

    def __call__(self, stage: str, done: int, total: int) -> None:
        self.progress(f"{self.name}: {stage}", done, total)
