"""What a fit to a distribution returns, and what it writes."""

import dataclasses
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from jaxripple._labels import short_repr
from jaxripple._pytree import values_of
from jaxripple.analysis.features import FEATURES, Course
from jaxripple.analysis.spread import SPREAD
from jaxripple.fit._resemblance import Resemblance
from jaxripple.io.config import Plain
from jaxripple.io.results import ResultFolder
from jaxripple.models.base import Model
from jaxripple.models.registry import name_of
from jaxripple.protocols.experiment import Experiment
from jaxripple.protocols.field import ripple_keys
from jaxripple.recordings import Analysis
from jaxripple.recordings.result import summary_of
from jaxripple.recordings.rig import RIG, Rig
from jaxripple.simulation.request import Request

CHIRPS = "chirps"
"""The name of the baseline in a comparison."""

_ALIKE = 0.6  # the AUC up to which a twin passes
_UNSURE = 0.75  # an interval that reaches beyond this AUC holds poor twins too
_MOST_FAILED = 0.01  # of the events


class Side(NamedTuple):
    """The `rows` of a recording or of its twin in ripples' heights, with their `features` and `course`."""

    rows: np.ndarray
    features: np.ndarray
    course: Course


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class DistributionFit:
    """A network whose events were fitted to a recording's, as `fit_distribution` returns it.

    Attributes:
        fitted: The value of each free parameter, by path.
        bounds: The lower and the upper bound of each.
        at_bounds: Those that ended at a bound other than 0, each with "lower" or "upper".
        history: The loss after each round of the search, shape (rounds,).
        resemblance: How well a classifier tells the twin from recorded events that the fit did not see.
        twin: Fresh events of the spiking network as the rig would have recorded them, shape
            (events, samples), in the recording's unit and at its rate.
        analysis: What `analyze` finds in the twin.
    """

    fitted: dict[str, float]
    bounds: dict[str, tuple[float, float]]
    at_bounds: dict[str, str]
    history: np.ndarray
    resemblance: Resemblance
    twin: np.ndarray
    analysis: Analysis
    _rig: Rig
    _of_rig: dict[str, float]
    _gain: float
    _counts: dict[str, int]
    _sides: tuple[Side, Side]
    _request: Request | None
    _recipe: dict[str, Plain]

    @property
    def converged(self) -> bool:
        """Whether the classifier's AUC could be 0.6 or less, and hardly any event failed."""
        failed = self._counts["failed"] / self._counts["simulated"]
        return self.resemblance.auc_ci95[0] <= _ALIKE and failed <= _MOST_FAILED

    @property
    def model(self) -> Model | None:
        """The fitted model, whose scatter and drive are in `choices`. Chirps have none."""
        return cast(Model, self._experiment.model) if self._experiment else None

    @property
    def choices(self) -> dict[str, Plain]:
        """The keywords with which `ifa` simulates the fitted events: the drive, and the other paths."""
        if (experiment := self._experiment) is None:
            return {}
        drive = getattr(experiment.drive, "kind", experiment.drive)
        return ({} if drive is None else {"drive": drive}) | experiment.changes | experiment.values

    @property
    def notes(self) -> list[str]:
        """The diagnosis in sentences."""
        return list(self._notes())

    def summary(self) -> dict[str, Plain]:
        """Give the result in plain values.

        Returns:
            The keys that `jaxripple fit --distribution --json` prints.
        """
        experiment, recorded, simulated = self._experiment, *self._sides
        specs = RIG | (experiment.specs if experiment else {})
        parameters = values_of(experiment.model) | experiment.values if experiment else self.fitted
        return {
            "model": name_of(experiment.model) if experiment else CHIRPS,
            "parameters": parameters | self._of_rig,
            "fitted": self.fitted,
            "converged": self.converged,
            "resemblance": self.resemblance.summary(),
            "target": _measures(self._rig.analysis),
            "verified": _measures(self.analysis),
            "features": {
                name: {
                    "recording": {"mean": real.mean(), "sd": real.std()},
                    "twin": {"mean": made.mean(), "sd": made.std()},
                }
                for name, real, made in zip(FEATURES, recorded.features.T, simulated.features.T, strict=False)
            },
            "twin": {
                "events": len(self.twin),
                "rate_hz": self.analysis.rate_hz,
                "gain": self._gain,
                **self._counts,
            },
            "theory": self._recipe["theory"],
            "bounds": self.bounds,
            "at_bounds": self.at_bounds,
            "notes": [*self._rig.notes, *self.notes],
            "units": {name: specs[name].unit for name in parameters | self._of_rig if name in specs},
            "recording": summary_of(self._rig.analysis),
        }

    def save(self, folder: str | Path) -> None:
        """Write what `jaxripple fit --distribution --out` writes: the result, the twin and a figure.

        Args:
            folder: A folder that is new or empty. Results are never overwritten.
        """
        from jaxripple import plot  # Matplotlib is slow to import
        from jaxripple.io.saving import write_config

        results = ResultFolder(Path(folder))
        results.write_result("fit --distribution", self.summary())
        np.save(results.path / "twin.npy", self.twin)
        if self._request and self._experiment:
            settings = self._request.predictor.settings
            recipe = self._recipe | {"distribution": True, "free": list(self.bounds), "bounds": self.bounds}
            set_rig = {name: value for name, value in self._of_rig.items() if name not in self.bounds}
            base = self._request.experiment
            base = dataclasses.replace(base, values=base.values | set_rig)
            read = self._rig.analysis.request.get("analyze")
            write_config(results.path / "config.toml", base, settings, fit=recipe, analyze=read)
            write_config(results.path / "fitted.toml", self._experiment, settings | {"trials": None})
        results.write_figure("twin.png", plot.twin(self))

    def __repr__(self) -> str:
        return short_repr(self, {"converged": self.converged, "auc": self.resemblance.auc} | self.fitted)

    @property
    def _experiment(self) -> Experiment | None:
        own = {name: value for name, value in self.fitted.items() if name not in RIG}
        return self._request.experiment.replace(**own) if self._request else None

    def _notes(self) -> Iterator[str]:
        verdict, counts = self.resemblance, self._counts
        if verdict.auc_ci95[0] > _ALIKE:
            telling = ", ".join(list(verdict.giveaways)[:3]) or "many features at once"
            yield (
                f"A classifier tells the twin from the recording (AUC {verdict.auc:.2f}), most of all by "
                f"{telling}; free other parameters, raise steps, or try another model."
            )
        elif verdict.auc_ci95[1] > _UNSURE:
            yield f"The verdict rests on only {verdict.events} events, which a poor twin could pass as well."
        if counts["failed"]:
            yield (
                f"{counts['failed']} of {counts['simulated']} events drew values that the model or the "
                "length of a trial does not allow, and are not in the twin; narrow the scatter's bounds."
            )
        if counts["undetected"] > 0.1 * counts["simulated"]:
            yield (
                f"{counts['undetected']} of {counts['simulated']} events do not pass the recording's "
                "detector, so the fitted parameters also describe events that it would have missed."
            )
        if stops := [f"{name} is at its {side} bound" for name, side in self.at_bounds.items()]:
            yield f"Wider bounds may hold a better fit, since {' and '.join(stops)}."


class DistributionComparison(dict[str, DistributionFit]):
    """The fits of several models and of "chirps" to one recording, by name and with the best first."""

    def summary(self) -> dict[str, Plain]:
        """Give the comparison in plain values.

        Returns:
            The keys that `jaxripple compare --distribution --json` prints. `differences` has each pair, with
                how much higher the AUC of the worse one is, the 95% interval of that, and `told_apart`.
        """
        differences = []
        for (better, one), (worse, other) in itertools.combinations(self.items(), 2):
            gaps = other.resemblance._resampled - one.resemblance._resampled
            low, high = np.quantile(gaps, [0.025, 0.975]).tolist()
            gap = other.resemblance.auc - one.resemblance.auc
            differences.append(
                {"better": better, "worse": worse, "auc": gap, "ci95": (low, high), "told_apart": low > 0}
            )
        alike = [f"{pair['better']} and {pair['worse']}" for pair in differences if not pair["told_apart"]]
        return {
            "ranking": list(self),
            "models": {name: fit.summary() for name, fit in self.items() if name != CHIRPS},
            "baseline": self[CHIRPS].summary(),
            "differences": differences,
            "notes": [f"{pair} cannot be told apart on these events." for pair in alike],
        }

    def save(self, folder: str | Path) -> None:
        """Write what `jaxripple compare --distribution --out` writes, with a folder for each fit.

        Args:
            folder: A folder that is new or empty. Results are never overwritten.
        """
        from jaxripple import plot  # Matplotlib is slow to import

        results = ResultFolder(Path(folder))
        results.write_result("compare --distribution", self.summary())
        results.write_figure("comparison.png", plot.ranking(self))
        for name, fit in self.items():
            fit.save(results.path / re.sub(r"[^\w-]", "_", name))


def _measures(analysis: Analysis) -> dict[str, float]:
    return {key: getattr(analysis, key) for key in (*ripple_keys(), *SPREAD)}
