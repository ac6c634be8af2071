"""What a fit returns, and the diagnosis that goes with it."""

import dataclasses
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxripple._labels import short_repr
from jaxripple._numerics import PyTree
from jaxripple._options import SearchOptions
from jaxripple._pytree import Value, values_of
from jaxripple.fit._posterior import Posterior
from jaxripple.fit._problem import Problem
from jaxripple.io.config import Plain
from jaxripple.io.loading import fit_dataset
from jaxripple.io.results import ResultFolder, plain
from jaxripple.models.registry import name_of
from jaxripple.protocols.experiment import Circuit
from jaxripple.protocols.targets import Target
from jaxripple.simulation import IfaResult, RunResult

if TYPE_CHECKING:
    import xarray as xr

_UNLIKE_FREQUENCIES = 0.05  # the share by which the ripple's frequency may differ from the thesis's unnoted


@dataclasses.dataclass(frozen=True, kw_only=True)
class ConditionResult:
    """One target beside its outcome. The dictionaries go by measure, such as `ripple_frequency_hz`.

    They hold the usual measures of the protocol whether these were targets or not, each in its own unit.

    Attributes:
        target: What was asked for, with the protocol and the tolerances that were used.
        predicted: What the search expected at the fitted parameters.
        verified: The values in the spiking network, on a seed that the search did not use. NaN if undefined.
        verified_ci95: Their 95% intervals.
        met: For each targeted measure, whether the verified value is within tolerance.
        sensitivity: The change of each measure per unit of each parameter. With a theory it covers all
            parameters, between 5% below and 5% above their values. Without one it covers the free ones.
        seen: For each targeted measure, the least and the greatest value that the search came across.
        settings: Those with which `run` or `ifa` repeats the verification, such as `trials` and `seed`.
        simulation: The `RunResult` or the `IfaResult` of the verification.
    """

    target: Target
    predicted: dict[str, float]
    verified: dict[str, float]
    verified_ci95: dict[str, tuple[float, float]]
    met: dict[str, bool]
    sensitivity: dict[str, dict[str, float]]
    seen: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    settings: dict[str, Plain] = dataclasses.field(default_factory=dict)
    simulation: RunResult | IfaResult | None = dataclasses.field(default=None, repr=False, compare=False)


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class FitResult:
    """A fitted network, or the nearest one found.

    Attributes:
        model: The model with the fitted values.
        converged: Whether every verified value meets its target.
        conditions: Target, predicted and verified values, in the order of the targets.
        bounds: The free parameters, each with its lower and upper bound.
        at_bounds: Those that ended on a bound, with "lower" or "upper".
        undetermined: Directions in which the free parameters can move without leaving the target,
            each as a change per parameter. Empty if the targets determine them locally.
        history: Each stage's name and its worst error in tolerances, of shape (rounds, 1).
        theory: The theory on which the search began, or "spiking" if it used the network alone.
        choices: The drive and the other changes to the protocol, with any fitted `drive.NAME`. So
            `ifa(result.model, **result.choices)` simulates what was fitted.
        units: Of the parameters and of the measures, by name.
        posterior: All the parameters that fit, if they were asked for.
    """

    model: Circuit
    converged: bool
    conditions: tuple[ConditionResult, ...]
    bounds: dict[str, tuple[float, float]]
    at_bounds: dict[str, str]
    undetermined: tuple[dict[str, float], ...]
    history: tuple[tuple[str, np.ndarray], ...]
    theory: str
    choices: dict[str, PyTree] = dataclasses.field(default_factory=dict)
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    posterior: Posterior | None = None
    _problem: Problem | None = dataclasses.field(default=None, compare=False)
    _settings: dict[str, Plain] = dataclasses.field(default_factory=dict)
    _options: SearchOptions = SearchOptions()

    @property
    def fitted(self) -> dict[str, float]:
        """The value of each free parameter, by name."""
        return {name: self._parameters[name] for name in self.bounds}

    @property
    def predicted(self) -> dict[str, float]:
        """What the search expected of each measure in the first condition."""
        return self.conditions[0].predicted

    @property
    def verified(self) -> dict[str, float]:
        """Each measure of the spiking network in the first condition, on a fresh seed."""
        return self.conditions[0].verified

    @property
    def notes(self) -> list[str]:
        """The diagnosis in sentences."""
        notes = [] if self.converged else [self._shortfall()]
        if self.converged and self.at_bounds:
            notes.append(f"The target is met, but {self._stops()}; wider bounds may hold other fits.")
        notes += [note for condition in self.conditions for note in _cautions(condition)]
        if self.posterior:  # it shows what is undetermined better than a direction does
            return notes + self.posterior.notes
        for direction in self.undetermined:
            changes = ", ".join(f"{name} by {change:+.3g}" for name, change in direction.items())
            notes.append(
                f"The targets leave the parameters undetermined: changing {changes} fits about as well."
            )
        return notes

    def summary(self) -> dict[str, Plain]:
        """Give the result in plain values.

        Returns:
            The keys that `jaxripple fit --json` prints.
        """
        conditions = [
            {name: value for name, value in vars(condition).items() if name != "simulation"}
            | {
                "target": condition.target.measures,
                "tolerance": condition.target.tolerances,
                "condition": dict(condition.target.condition),
            }
            for condition in self.conditions
        ]
        of_first = ("target", "tolerance", "predicted", "verified", "verified_ci95", "sensitivity")
        summary = {
            "model": name_of(self.model),
            "parameters": self._parameters,
            "converged": self.converged,
            "fitted_measures": list(dict.fromkeys(key for each in self.conditions for key in each.met)),
            **{key: conditions[0][key] for key in of_first},
            "conditions": conditions,
            **{
                key: getattr(self, key)
                for key in ("theory", "bounds", "at_bounds", "undetermined", "notes", "units")
            },
        }
        if posterior := self.posterior:
            summary["posterior"] = posterior.summary()
            summary["posterior_check"] = {"holds": posterior.holds, "measures": posterior.check}
        return summary

    def to_xarray(self) -> "xr.Dataset":
        """Label the result.

        Returns:
            The parameters, and each measure's target, prediction and verified value along `condition`.
        """
        return fit_dataset(plain(self.summary()))

    def save(self, folder: str | Path) -> None:
        """Write what `jaxripple fit --out` writes: the result, its recipe, the fitted network, and figures.

        Args:
            folder: A folder that is new or empty. Results are never overwritten.
        """
        self._write(ResultFolder(Path(folder)), self.summary())

    def _write(self, folder: ResultFolder, summary: dict[str, Plain]) -> None:
        from jaxripple import plot  # Matplotlib is slow to import
        from jaxripple.io.saving import write_config

        folder.write_result("fit", summary)
        if problem := self._problem:
            targets = [
                {name: value for name, value in vars(each).items() if value not in (None, {})}
                for each in problem.targets
            ]
            recipe = (
                targets[0] if len(targets) == 1 and "condition" not in targets[0] else {"targets": targets}
            )
            recipe |= vars(self._options) | {
                "theory": self.theory,
                "free": list(self.bounds),
                "bounds": self.bounds,
            }
            write_config(folder.path / "config.toml", problem.base, self._settings, fit=recipe)
            write_config(
                folder.path / "fitted.toml", problem.base.replace(**self.fitted), self.conditions[0].settings
            )
        folder.write_figure("convergence.png", plot.fit_convergence(self))
        if self.posterior:
            self.posterior.save(folder.path / "posterior.nc")
            folder.write_figure("posterior.png", plot.posterior(self))

    def __repr__(self) -> str:
        return short_repr(self, {"converged": self.converged} | self.fitted | self.verified)

    @property
    def _parameters(self) -> dict[str, Value]:
        return values_of(self.model) | {name: value for name, value in self.choices.items() if "." in name}

    def _stops(self) -> str:
        return " and ".join(
            f"{name} is at its {side} bound {self.bounds[name][side == 'upper']:g}"
            for name, side in self.at_bounds.items()
        )

    def _shortfall(self) -> str:
        misses = [
            (key, condition.verified[key], value)
            for condition in self.conditions
            for key, value in condition.target.measures.items()
            if not condition.met[key]
        ]
        missed = "; ".join(
            f"{key} is {'undefined' if math.isnan(found) else f'{found:.4g}'} for a target of {value:g}"
            for key, found, value in misses
        )
        if any(
            math.isnan(condition.seen.get(key, (0,))[0])
            for condition in self.conditions
            for key in condition.met
        ):
            mend = "it was undefined wherever the search looked; start from a network that oscillates"
        elif self.at_bounds:
            mend = f"{self._stops()}; widen the bounds or free more parameters"
        elif self.theory == "drift":
            mend = "the drift theory is too coarse or out of its range here; use the density theory"
        else:
            mend = "no bound was reached; free other parameters or start from other values"
        return f"The target was missed ({missed}): {mend}."


class Comparison(dict[str, FitResult]):
    """The fits of several models to the same targets, by the models' names."""

    def save(self, folder: str | Path) -> None:
        """Write what `jaxripple compare --out` writes: the comparison, and a folder for each model's fit.

        Args:
            folder: A folder that is new or empty. Results are never overwritten.
        """
        self._write(ResultFolder(Path(folder)), {name: result.summary() for name, result in self.items()})

    def _write(self, folder: ResultFolder, summaries: dict[str, Plain]) -> dict[str, ResultFolder]:
        from jaxripple import plot  # Matplotlib is slow to import

        folder.write_result("compare", {"models": summaries})
        folder.write_figure("comparison.png", plot.comparison(self))
        places = {name: ResultFolder(folder.path / re.sub(r"[^\w-]", "_", name)) for name in self}
        for name, result in self.items():
            result._write(places[name], summaries[name])
        return places


def _cautions(condition: ConditionResult) -> Iterator[str]:
    """What a reader should know before trusting the verified values of one condition."""
    verified = condition.verified
    for key, tolerance in condition.target.tolerances.items():
        (low, high), expected = condition.verified_ci95[key], condition.predicted[key]
        noise = np.nan_to_num((high - low) / 2)
        if math.isfinite(expected) and not abs(verified[key] - expected) <= tolerance + noise:
            yield (
                f"The spiking network contradicts the prediction that guided the search: {key} was expected "
                f"to be {expected:.4g}, and is {verified[key]:.4g}.".replace(" nan.", " undefined.")
            )
        if noise > tolerance:
            yield (
                f"The verified {key} is uncertain by {noise:.2g}, which is more than its tolerance of "
                f"{tolerance:.2g}; raise trials."
            )
    if condition.simulation is not None and condition.met.get("f_net_hz"):
        silent = np.isnan(condition.simulation.per_trial.get("f_net_hz", 0.0))
        if silent.any():
            yield f"The verified f_net_hz leaves out {silent.sum()} of {silent.size} trials without a rhythm."
    ripple, cycles = (verified.get(key, math.nan) for key in ("ripple_frequency_hz", "mean_frequency_hz"))
    aims_at_cycles = condition.met.keys() & {"mean_frequency_hz", "ifa_slope_hz_per_ms"}
    if (
        aims_at_cycles
        and "ripple_frequency_hz" not in condition.met
        and abs(ripple / cycles - 1) > _UNLIKE_FREQUENCIES
    ):
        yield (
            f"The thesis's cycles have {cycles:.4g} Hz, but an electrode would see a ripple frequency of "
            f"{ripple:.4g} Hz; to match a recording, use --ripple-frequency and --ripple-slope."
        )
