"""What a fit aims for, and how near counts as a hit."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from jaxripple._errors import InputError, require_known, require_positive
from jaxripple._pytree import Spec

CONSTANT_KEYS = ("f_net_hz", "ifa_slope_hz_per_ms", "f_unit_hz")
RAMP_KEYS = ("mean_frequency_hz", "ifa_slope_hz_per_ms", "f_unit_hz")
"""The measures in the order of every array in a fit; constant drive has NaN for a slope."""

_NAMES = ("frequency", "ifa_slope", "unit_rate")
_RELATIVE_TOLERANCE = np.array([0.02, 0.10, 0.03])
_ABSOLUTE_TOLERANCE = np.array([0.0, 0.1, 0.0])


@dataclasses.dataclass(frozen=True, kw_only=True)
class Target:
    """Values to reach in one condition. With an `ifa_slope` the drive is the ramp; without, constant.

    Attributes:
        frequency: In Hz, met within 2%: `mean_frequency_hz` under the ramp, otherwise `f_net_hz`.
        ifa_slope: In Hz/ms, met within 10% or 0.1 Hz/ms, whichever is larger.
        unit_rate: In Hz, met within 3%. Under the ramp it is the mean over the stimulus.
        condition: Parameters that take these values for this target alone, such as `{"slope": 0.2}`.
        uncertainty: How far a measured value may be off, such as `{"ifa_slope": 0.3}`. It is the tolerance
            where it exceeds the one above.
    """

    frequency: float | None = None
    ifa_slope: float | None = None
    unit_rate: float | None = None
    condition: Mapping[str, float] = dataclasses.field(default_factory=dict)
    uncertainty: Mapping[str, float] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.frequency is None and self.ifa_slope is None and self.unit_rate is None:
            raise InputError("the target is empty; give a frequency, an IFA slope or a unit rate")
        for name in ("frequency", "unit_rate"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, require_positive(name, getattr(self, name), "Hz"))
        slope = Spec(None, "Hz/ms", "target slope").checked("ifa_slope", self.ifa_slope)
        if np.ndim(slope):
            raise InputError(
                f"ifa_slope has shape {np.shape(slope)}; give one number, and use fit_many for more"
            )
        object.__setattr__(self, "ifa_slope", slope)
        for name, value in self.uncertainty.items():
            require_known("measure with an uncertainty", name, _NAMES)
            require_positive(f"the uncertainty of {name}", value, "")
            if getattr(self, name) is None:
                raise InputError(f"{name} has an uncertainty but no value; give both or neither")

    @property
    def measures(self) -> dict[str, float]:
        """The values that are set, under the names that results use."""
        return {
            key: float(value)
            for key, value in zip(self._keys, self._values, strict=True)
            if np.isfinite(value)
        }

    @property
    def tolerances(self) -> dict[str, float]:
        """How far each of the `measures` may be missed."""
        widths = dict(zip(self._keys, self._tolerances.tolist(), strict=True))
        return {key: widths[key] for key in self.measures}

    @property
    def _ramp(self) -> bool:
        return self.ifa_slope is not None

    @property
    def _keys(self) -> tuple[str, str, str]:
        return RAMP_KEYS if self._ramp else CONSTANT_KEYS

    @property
    def _values(self) -> np.ndarray:
        return np.array([self.frequency, self.ifa_slope, self.unit_rate], dtype=float)

    @property
    def _tolerances(self) -> np.ndarray:
        least = np.maximum(_ABSOLUTE_TOLERANCE, [self.uncertainty.get(name, 0.0) for name in _NAMES])
        return np.maximum(_RELATIVE_TOLERANCE * np.abs(self._values), least)
