"""Several mechanisms, fitted to the same targets."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxripple._errors import InputError, require_known
from jaxripple.fit._fit import prepare
from jaxripple.fit._result import FitResult
from jaxripple.fit._search import StageProgress
from jaxripple.models.base import Model
from jaxripple.protocols.targets import Target


def compare(
    targets: Target | Sequence[Target],
    models: Mapping[str, Model],
    *,
    each: Mapping[str, Mapping[str, Any]] | None = None,
    progress: StageProgress | None = None,
    journals: str | Path | None = None,
    **options: Any,
) -> dict[str, FitResult]:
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
        Each model's fit, by name. `plot.comparison` draws them side by side.
    """
    if not isinstance(models, Mapping) or not models:
        raise InputError('there is no named model to compare; give some, as in {"reduced": Reduced()}')
    for name in (each := each or {}):
        require_known("model with options of its own", name, models)
    listed = targets if isinstance(targets, Sequence) else [targets]
    alike = [target._widened() if isinstance(target, Target) else target for target in listed]
    if journals is not None:
        Path(journals).mkdir(parents=True, exist_ok=True)
    fits = {}
    for index, (name, model) in enumerate(models.items()):
        own: dict[str, Any] = {**options, **each.get(name, {})}
        own["progress"] = progress and _Named(name, progress)
        journal = None if journals is None else Path(journals, f"{index}.jsonl")
        try:
            (fits[name],) = prepare([alike], model, **own, journal=journal)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return {name: fit.run() for name, fit in fits.items()}


@dataclasses.dataclass(frozen=True)
class _Named:
    """Progress whose stages begin with a model's name."""

    name: str
    progress: StageProgress

    def __call__(self, stage: str, done: int, total: int) -> None:
        self.progress(f"{self.name}: {stage}", done, total)
