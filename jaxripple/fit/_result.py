"""What a fit returns, and the diagnosis that goes with it."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxripple._labels import short_repr
from jaxripple.io.loading import fit_dataset
from jaxripple.io.results import plain
from jaxripple.models import Reduced
from jaxripple.protocols.targets import Target

if TYPE_CHECKING:
    import xarray as xr


@dataclasses.dataclass(frozen=True, kw_only=True)
class ConditionResult:
    """One target beside its outcome. The dictionaries go by measure, such as `f_net_hz`.

    Attributes:
        target: What was asked for.
        predicted: The theory's values, including the correction from spiking runs before the last.
        verified: Values in the spiking network, on a seed that the fit did not use. NaN if undefined.
        verified_ci95: Their 95% intervals.
        met: For each targeted measure, whether the verified value is within tolerance.
        sensitivity: The theory's change of each measure per unit of each parameter, free or not,
            between 5% below and 5% above its value.
    """

    target: Target
    predicted: dict[str, float]
    verified: dict[str, float]
    verified_ci95: dict[str, tuple[float, float]]
    met: dict[str, bool]
    sensitivity: dict[str, dict[str, float]]


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class FitResult:
    """A fitted network, or the nearest one found.

    Attributes:
        model: The model with the fitted values.
        converged: Whether every verified value meets its target.
        conditions: Target, predicted and verified values, in the order of the targets.
        bounds: The free parameters and their bounds.
        at_bounds: Those that ended on a bound, with "lower" or "upper".
        undetermined: Directions in which the free parameters can move without leaving the target,
            each as a change per parameter. Empty if the targets determine them locally.
        history: Each stage's name and its worst error in tolerances, of shape (steps, starts).
        theory: "density" or "drift".
    """

    model: Reduced
    converged: bool
    conditions: tuple[ConditionResult, ...]
    bounds: dict[str, tuple[float, float]]
    at_bounds: dict[str, str]
    undetermined: tuple[dict[str, float], ...]
    history: tuple[tuple[str, np.ndarray], ...]
    theory: str

    @property
    def predicted(self) -> dict[str, float]:
        """Of the first condition."""
        return self.conditions[0].predicted

    @property
    def verified(self) -> dict[str, float]:
        """Of the first condition."""
        return self.conditions[0].verified

    @property
    def notes(self) -> list[str]:
        """The diagnosis in sentences."""
        notes = [] if self.converged else [self._shortfall()]
        for direction in self.undetermined:
            changes = ", ".join(f"{name} by {change:+.3g}" for name, change in direction.items())
            notes.append(
                f"The targets leave the parameters undetermined: changing {changes} fits about as well."
            )
        return notes

    def summary(self) -> dict[str, Any]:
        """The result in plain values, as `jaxripple fit --json` prints it."""
        conditions = [
            vars(condition)
            | {
                "target": condition.target.measures,
                "tolerance": condition.target.tolerances,
                "condition": dict(condition.target.condition),
            }
            for condition in self.conditions
        ]
        return {
            "parameters": vars(self.model),
            "converged": self.converged,
            **{
                key: conditions[0][key]
                for key in ("target", "tolerance", "predicted", "verified", "verified_ci95", "sensitivity")
            },
            "conditions": conditions,
            **{key: getattr(self, key) for key in ("theory", "bounds", "at_bounds", "undetermined", "notes")},
        }

    def to_xarray(self) -> "xr.Dataset":
        """The parameters, and each measure's target, prediction and verified value along `condition`."""
        return fit_dataset(plain(self.summary()))

    def __repr__(self) -> str:
        fitted = {name: getattr(self.model, name) for name in self.bounds}
        return short_repr(self, {"converged": self.converged} | fitted | self.verified)

    def _shortfall(self) -> str:
        missed = "; ".join(
            f"{key} is {c.verified[key]:.4g} for a target of {value:g}".replace(" nan ", " undefined ")
            for c in self.conditions
            for key, value in c.target.measures.items()
            if not c.met[key]
        )
        stops = [
            f"{name} is at its {side} bound {getattr(self.model, name):g}"
            for name, side in self.at_bounds.items()
        ]
        if stops:
            mend = f"{' and '.join(stops)}; widen the bounds or free more parameters"
        elif self.theory == "drift":
            mend = "the drift theory is too coarse or out of its range here; use the density theory"
        else:
            mend = "no bound was reached; free other parameters or start from other values"
        return f"The target was missed ({missed}): {mend}."
