"""The free parameters and their bounds, as a unit cube."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from jaxripple._errors import InputError, require_known
from jaxripple._numerics import array_module, is_traced
from jaxripple.models import Reduced
from jaxripple.protocols.targets import Target

DEFAULT_BOUNDS = {
    "coupling": (2.0, 20.0),
    "noise": (0.01, 0.16),
    "delay": (0.5, 3.0),
    "tau_m": (5.0, 20.0),
    "v_reset": (-0.5, 0.7),
    "refractory": (0.0, 2.0),
    "drive": (1.5, 12.0),
    "baseline": (0.0, 1.2),
    "peak": (3.0, 12.0),
    "slope": (0.08, 1.0),
    "plateau": (0.0, 50.0),
}
_RAMP_ONLY = ("baseline", "peak", "slope", "plateau")


def acting_on(targets: Sequence[Target]) -> tuple[str, ...]:
    """The continuous parameters that the targets' protocols use."""
    ramp, constant = any(target._ramp for target in targets), not all(target._ramp for target in targets)
    return tuple(
        name for name in DEFAULT_BOUNDS if (ramp or name not in _RAMP_ONLY) and (constant or name != "drive")
    )


def default_free(targets: Sequence[Target]) -> tuple[str, ...]:
    """The parameters that move the targeted measures most directly, at least one per target value."""
    fixed = {name for target in targets for name in target.condition}
    usable = [name for name in acting_on(targets) if name not in fixed]
    wanted = {
        "delay": any(target.frequency for target in targets),
        "slope": any(target._ramp for target in targets),
        "peak": any(target._ramp and target.frequency for target in targets),
        "drive": any(target.unit_rate and not target._ramp for target in targets),
        "coupling": any(target.unit_rate and target._ramp for target in targets),
    }
    free = [name for name, needed in wanted.items() if needed and name in usable]
    spare = [
        name
        for name in ("delay", "coupling", "peak", "drive", "noise")
        if name in usable and name not in free
    ]
    return (*free, *spare[: max(0, sum(len(target.measures) for target in targets) - len(free))])


@dataclasses.dataclass(frozen=True)
class Space:
    """Each free parameter runs from 0 to 1 between its bounds, logarithmically if both are positive."""

    names: tuple[str, ...]
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def checked(
        cls,
        model: Reduced,
        targets: Sequence[Target],
        free: Sequence[str] | None,
        bounds: Mapping[str, tuple[float, float]],
    ) -> Self:
        names = (
            default_free(targets)
            if free is None
            else tuple(dict.fromkeys([free] if isinstance(free, str) else free))
        )
        if not names:
            raise InputError("no parameter is free; name at least one")
        for name in (*names, *bounds):
            require_known("continuous parameter", name, DEFAULT_BOUNDS)
            if name not in names:
                raise InputError(
                    f"{name} has bounds but is not free; add it to free, which is: {', '.join(names)}"
                )
            if name not in acting_on(targets):
                cause = (
                    "an IFA slope selects the ramp"
                    if name == "drive"
                    else "there is no IFA slope, so no ramp"
                )
                raise InputError(
                    f"{name} has no effect because {cause}; free one of: {', '.join(acting_on(targets))}"
                )
            if any(name in target.condition for target in targets):
                raise InputError(f"{name} is both free and set by a condition; drop it from one")
        low, high = np.array([_bounds_of(model, name, bounds.get(name)) for name in names]).T
        return cls(names, low, high)

    def to_values(self, point: Any) -> Any:
        """The parameters at a point of the cube, shape (..., free). The point may be traced."""
        arrays, (low, high) = (
            array_module(point),
            (np.broadcast_to(end, np.shape(point)) for end in (self.low, self.high)),
        )
        point = arrays.asarray(point, dtype=float)
        warped = self._warp(low) + point * (self._warp(high) - self._warp(low))
        inside = arrays.where(low > 0, arrays.exp(arrays.where(low > 0, warped, 0.0)), warped)
        # The ends are returned exactly, so that a parameter on its bound can be recognised.
        at_end = arrays.where(point <= 0, low, high)
        if is_traced(point):  # a line search that starts on a bound needs the slope there
            return arrays.where((point < 0) | (point > 1), at_end, inside)
        return arrays.where((point <= 0) | (point >= 1), at_end, inside)

    def nearest_point(self, model: Reduced) -> np.ndarray:
        values = np.clip([getattr(model, name) for name in self.names], self.low, self.high)
        return (self._warp(values) - self._warp(self.low)) / (self._warp(self.high) - self._warp(self.low))

    def stretch(self, point: np.ndarray) -> np.ndarray:
        """The derivative of `to_values`."""
        return np.where(self.low > 0, self.to_values(point), 1.0) * (
            self._warp(self.high) - self._warp(self.low)
        )

    def _warp(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.low > 0, np.log(np.where(self.low > 0, values, 1.0)), values)


def _bounds_of(model: Reduced, name: str, given: tuple[float, float] | None) -> tuple[float, float]:
    if given is None:
        (low, high), value = DEFAULT_BOUNDS[name], getattr(model, name)
        return min(low, value), max(high, value)
    if np.shape(given) != (2,):
        raise InputError(f"the bounds of {name} are {given!r}; give a pair of low and high")
    low, high = getattr(model.replace(**{name: given}), name)
    if low >= high:
        raise InputError(f"the bounds of {name} run from {low:g} to {high:g}; put the lower one first")
    return low, high
