"""All the parameters that fit, as draws."""

import dataclasses
import math
from pathlib import Path

import numpy as np

from jaxripple._errors import InputError
from jaxripple._labels import short_repr
from jaxripple.io.config import Plain
from jaxripple.io.results import FORMAT_VERSION, to_json, versions

SURPRISING = 3.0
"""The number of SD beyond which a miss is not put down to chance."""

_MOST_SURPRISES = 0.25  # the share of the checked draws that may miss by so much
_FEWEST_MET = 0.6  # the share that must meet all targets; if a third do, it is reached once in 60 checks
_MOST_ADDED = 4.0  # the error that the network reveals, as a multiple of all errors that were foreseen


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Posterior:
    """Draws of the free parameters, given the targets' uncertainty and the predictor's own error.

    The prior is uniform between the bounds, and uniform in the logarithm if both bounds are positive.

    Attributes:
        draws: Each parameter's values in its own unit, shape (chains, draws). The chains are independent.
        bounds: Each parameter's lower and upper bound.
        units: Each parameter's unit.
        check: For each target, how draws that were not used before fared in the spiking network. It has the
            `measure`, its `condition`, its `target` and `tolerance`, the `target_sd` and the `predictor_sd`
            that the likelihood assumed, and the network's `values` at the draws with their `median` and their
            `noise_sd`. `added_sd` is the part of `predictor_sd` that only the network revealed. `surprises`
            is the share of the draws that were undefined or over 3 SD from their prediction.
    """

    draws: dict[str, np.ndarray]
    bounds: dict[str, tuple[float, float]]
    units: dict[str, str]
    check: tuple[dict[str, Plain], ...]

    @property
    def holds(self) -> bool:
        """Whether the spiking network bears the draws out."""
        return not self._faults()

    @property
    def notes(self) -> list[str]:
        """What to know before you use the draws, in sentences."""
        return self._faults() or [
            f"The surrogate knows {entry['measure']} only to an SD of {entry['predictor_sd']:.2g}, where the "
            f"target has {entry['target_sd']:.2g}. The intervals allow for that, but a single draw may miss "
            "by as much; narrow the bounds, or free fewer parameters, to sharpen them."
            for entry in self.check
            if entry["predictor_sd"] > SURPRISING * entry["target_sd"]
        ]

    @property
    def _is_blurred(self) -> bool:
        """Whether the draws lie around the targets but too few meet them, which more points may mend."""
        return not self._contradictions() and self._draws_that_meet().mean() < _FEWEST_MET

    def _faults(self) -> list[str]:
        if not self._is_blurred:
            return self._contradictions()
        met = self._draws_that_meet()
        worst = max(self.check, key=lambda entry: entry["predictor_sd"] / entry["target_sd"])
        return [
            f"Only {met.sum()} of {len(met)} draws meet the targets in the spiking network, since the "
            f"surrogate knows {worst['measure']} only to an SD of {worst['predictor_sd']:.2g}. So do not "
            "use them; narrow the bounds, or free fewer parameters."
        ]

    def _contradictions(self) -> list[str]:
        notes = []
        for entry in self.check:
            measure, target = entry["measure"], entry["target"]
            sd = math.hypot(entry["target_sd"], entry["predictor_sd"], entry["noise_sd"] / 2)
            foreseen = math.sqrt(max(sd**2 - entry["added_sd"] ** 2, 0.0))
            if entry["surprises"] > _MOST_SURPRISES or entry["added_sd"] > _MOST_ADDED * foreseen:
                notes.append(
                    f"The spiking network contradicts the surrogate of {measure} at the posterior's draws, "
                    "so do not use them; narrow the bounds, or free fewer parameters."
                )
            elif abs(entry["median"] - target) > SURPRISING * sd:
                notes.append(
                    f"The posterior's draws give {measure} = {entry['median']:.4g} for a target of "
                    f"{target:g}, so they are only the nearest misses; widen the bounds, or free other "
                    "parameters."
                )
        return notes

    def _draws_that_meet(self) -> np.ndarray:
        """Tell which checked draws meet every target, within its tolerance or within what chance explains.

        The surrogate's own error does not count as chance, or a poor surrogate would excuse any draw.
        """
        met = [
            np.abs(np.array(entry["values"], float) - entry["target"])
            <= max(entry.get("tolerance", 0.0), 2 * math.hypot(entry["target_sd"], entry["noise_sd"]))
            for entry in self.check
        ]
        return np.all(met, axis=0) if met else np.ones(1, bool)

    def interval(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Give each parameter's central credible interval.

        Args:
            level: The share of the draws that the interval holds, between 0 and 1.

        Returns:
            The lower and the upper end by name, in the parameter's unit.
        """
        if not 0 < level < 1:
            raise InputError(f"level = {level!r} is no share; give one between 0 and 1, such as 0.9")
        ends = {
            name: np.quantile(values, [(1 - level) / 2, (1 + level) / 2])
            for name, values in self.draws.items()
        }
        return {name: (float(low), float(high)) for name, (low, high) in ends.items()}

    def summary(self) -> dict[str, dict[str, Plain]]:
        """Sum up the draws.

        Returns:
            For each parameter its `mean`, its `sd`, and its intervals `ci95` and `ci90`, in its own unit.
        """
        wide, narrow = self.interval(0.95), self.interval(0.9)
        return {
            name: {
                "mean": float(values.mean()),
                "sd": float(values.std()),
                "ci95": wide[name],
                "ci90": narrow[name],
            }
            for name, values in self.draws.items()
        }

    def save(self, path: str | Path) -> None:
        """Write the draws to a netCDF file, which `arviz.from_netcdf` opens.

        Args:
            path: A file that does not exist yet, usually named `posterior.nc`.
        """
        import xarray as xr  # This import takes a second, which most commands can save.

        if Path(path).exists():
            raise InputError(f"{path} exists, and results are never overwritten; name another file")
        chains, draws = next(iter(self.draws.values())).shape
        posterior = xr.Dataset(
            {
                name: (
                    ("chain", "draw"),
                    values,
                    {"units": self.units[name], "bounds_of_prior": self.bounds[name]},
                )
                for name, values in self.draws.items()
            },
            coords={"chain": np.arange(chains), "draw": np.arange(draws)},
            attrs={
                "format_version": FORMAT_VERSION,
                "inference_library": "blackjax",
                "versions": to_json(versions()),
                "holds": int(self.holds),
                "check": to_json(self.check),
            },
        )
        posterior.to_netcdf(path, group="posterior", engine="h5netcdf")

    def __repr__(self) -> str:
        return short_repr(
            self, {"holds": self.holds} | {name: np.array(ends) for name, ends in self.interval().items()}
        )
