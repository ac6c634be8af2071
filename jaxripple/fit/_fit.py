"""The entry points: check the request, climb the ladder, verify, diagnose."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import optax

from jaxripple._errors import InputError, require_count, require_known, require_seed
from jaxripple.fit._ladder import Ladder, StageProgress
from jaxripple.fit._problem import Problems, require_reduced, worst_error
from jaxripple.fit._result import ConditionResult, FitResult
from jaxripple.fit._sensitivity import free_directions, sensitivities
from jaxripple.fit._space import Space
from jaxripple.fit._spiking import Verifier
from jaxripple.models import Reduced
from jaxripple.protocols.targets import Target


def fit(targets: Target | Sequence[Target], model: Reduced | None = None, **options: Any) -> FitResult:
    """Find parameters at which the spiking network meets one target, or several conditions jointly.

    The options are those of `fit_many`.
    """
    return fit_many([targets], model, **options)[0]


def fit_many(
    batch: Sequence[Target | Sequence[Target]],
    model: Reduced | None = None,
    *,
    free: Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    theory: str = "density",
    optimizer: optax.GradientTransformation | None = None,
    starts: int = 32,
    steps: int | None = None,
    trials: int | None = None,
    seed: int = 0,
    duration: float | None = None,
    dt: float | None = None,
    scheme: str = "bridge",
    generator: str = "hash",
    progress: StageProgress | None = None,
) -> list[FitResult]:
    """Independent fits that share their compilations and the machine's cores.

    Args:
        batch: One entry per fit. All must ask for the same measures.
        model: The fixed parameters, and the values that the free ones are kept near. Default: `Reduced()`.
        free: Names of the parameters to fit. Default: those that move the targeted measures most directly.
        bounds: `(low, high)` by name, in place of the default bounds.
        theory: "density" climbs the whole ladder. "drift" stops at the drift theory, which is quick and
            often misses in the spiking network.
        optimizer: An Optax optimiser that needs no more than `value`, `grad` and `value_fn`. It sees each
            parameter scaled to run from 0 to 1 between its bounds. Default: trust-region Gauss-Newton.
        starts: Starting points taken from the drift theory.
        steps: The most optimiser steps per descent. Default: 30, or 200 with an `optimizer`.
        trials: Per spiking run. Default: 100 under the ramp, and 8 of 550 ms under constant drive.
        seed: Of the verification; the fit itself uses others.
        duration: Of the spiking runs, as in `run` and `ifa`; so are `dt`, `scheme` and `generator`.
        progress: Called with a stage's name, the work done and its total.
    """
    targets = [[entry] if isinstance(entry, Target) else list(entry) for entry in batch]
    if not targets or not all(targets):
        raise InputError("there is no target; give at least one")
    require_known("theory", theory, ("density", "drift"))
    model, report = model or Reduced(), progress or (lambda stage, done, total: None)
    require_reduced(model)
    problems = Problems(model, targets, Space.checked(model, targets[0], free, bounds or {}))
    network = Verifier(
        problems, {"trials": trials, "duration": duration, "dt": dt, "scheme": scheme, "generator": generator}
    )
    ladder = Ladder(
        network,
        theory=theory,
        optimizer=optimizer,
        starts=require_count("starts", starts, maximum=2**16),
        steps=steps if steps is None else require_count("steps", steps),
        seed=require_seed(seed),
        progress=report,
    )

    climb = ladder.climb()
    verifying = functools.partial(report, "verification")
    verified, intervals = network.measure(ladder.everyone, climb.points, require_seed(seed), verifying)
    slopes = sensitivities(ladder.theory, climb.points)
    errors = worst_error(problems.residuals(ladder.everyone, verified))
    met = np.abs(verified - problems.wanted) <= problems.tolerances
    space = problems.space

    def condition(problem: int, index: int) -> ConditionResult:
        target = targets[problem][index]
        columns = {key: column for column, key in enumerate(target._keys) if target._ramp or column != 1}

        def by_measure(values: np.ndarray) -> dict[str, Any]:
            return {key: values[problem, index, column].tolist() for key, column in columns.items()}

        return ConditionResult(
            target=target,
            predicted=by_measure(climb.predicted),
            verified=by_measure(verified),
            verified_ci95={key: tuple(span) for key, span in by_measure(intervals).items()},
            met={key: by_measure(met)[key] for key in target.measures},
            sensitivity={
                key: {name: by_measure(slope)[key] for name, slope in slopes.items()} for key in columns
            },
        )

    def result(problem: int, point: np.ndarray) -> FitResult:
        conditions = tuple(condition(problem, index) for index in range(len(targets[problem])))
        return FitResult(
            model=model.replace(**dict(zip(space.names, space.to_values(point), strict=True))),
            converged=all(all(condition.met.values()) for condition in conditions),
            conditions=conditions,
            bounds={name: (float(space.low[i]), float(space.high[i])) for i, name in enumerate(space.names)},
            at_bounds={
                name: "upper" if x else "lower"
                for name, x in zip(space.names, point, strict=True)
                if x in (0, 1)
            },
            undetermined=free_directions(problems, problem, point, slopes),
            history=(*climb.history[problem], ("verified", errors[problem].reshape(1, 1))),
            theory=theory,
        )

    return [result(problem, point) for problem, point in enumerate(climb.points)]
