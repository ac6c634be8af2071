"""The free parameters and their bounds, as a unit cube."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from jaxripple._errors import InputError
from jaxripple._numerics import array_module, is_traced
from jaxripple._pytree import Spec, Value
from jaxripple.protocols.experiment import Experiment

_MOST_CORNERS = 256
_POTENTIAL_RANGE = 0.1  # a potential below zero may move by this share of its value; halving it is senseless


@dataclasses.dataclass(frozen=True)
class Space:
    """Each free parameter runs from 0 to 1 between its bounds, logarithmically if both are positive.

    Attributes:
        names: The paths of the free parameters.
        low: Their lower bounds, shape (free,).
        high: Their upper bounds, shape (free,).
        home: The point of the cube that is nearest to the given model, shape (free,).
    """

    names: tuple[str, ...]
    low: np.ndarray
    high: np.ndarray
    home: np.ndarray

    @classmethod
    def of(
        cls, experiment: Experiment, names: Sequence[str], bounds: Mapping[str, tuple[float, float]]
    ) -> Self:
        """The space of `names`, with the default bounds for those that `bounds` leaves out."""
        for name in bounds.keys() - set(names):
            raise InputError(
                f"{name} has bounds but is not free; add it to free, which is: {', '.join(names)}"
            )
        spans = [
            checked_bounds(name, experiment.specs[name], bounds[name])
            if name in bounds
            else default_bounds(experiment, name)
            for name in names
        ]
        return cls.between(
            dict(zip(names, spans, strict=True)), {name: experiment.value(name) for name in names}
        )

    @classmethod
    def between(cls, bounds: Mapping[str, tuple[float, float]], home: Mapping[str, Value]) -> Self:
        """The space within checked `bounds`, whose home is nearest to these values."""
        low, high = np.array(list(bounds.values()), float).T
        space = cls(tuple(bounds), low, high, np.full(len(bounds), 0.5))
        # A parameter without a value, which is None and so NaN here, starts in the middle.
        values = np.array([home[name] for name in bounds], float)
        return dataclasses.replace(space, home=np.nan_to_num(space.to_point(values.clip(low, high)), nan=0.5))

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The lower and the upper bound of each parameter, by name."""
        return dict(zip(self.names, zip(self.low.tolist(), self.high.tolist(), strict=True), strict=True))

    @property
    def corners(self) -> np.ndarray:
        """All corners of the cube, or a sample of them if there are very many; shape (corners, free)."""
        if 2 ** len(self.names) <= _MOST_CORNERS:
            return np.array(list(itertools.product((0.0, 1.0), repeat=len(self.names))))
        return np.random.default_rng(0).integers(2, size=(_MOST_CORNERS, len(self.names))).astype(float)

    def named(self, point: np.ndarray) -> dict[str, float]:
        """The parameters at one point of the cube, by name."""
        return dict(zip(self.names, self.to_values(point).tolist(), strict=True))

    def to_values(self, point: Value) -> Value:
        """The parameters at points of the cube, shape (..., free). The points may be traced."""
        arrays = array_module(point)
        low, high = (np.broadcast_to(end, np.shape(point)) for end in (self.low, self.high))
        warped = self._warp(low) + point * (self._warp(high) - self._warp(low))
        values = arrays.where(low > 0, arrays.exp(arrays.where(low > 0, warped, 0.0)), warped)
        if is_traced(point):
            return values
        # The ends are returned exactly, so that a parameter on its bound can be recognised.
        return arrays.where(point <= 0, low, arrays.where(point >= 1, high, values))

    def to_point(self, values: Value) -> Value:
        """The inverse of `to_values`, for one set of values of shape (free,), which may be traced."""
        return (self._warp(values) - self._warp(self.low)) / (self._warp(self.high) - self._warp(self.low))

    def stretch(self, point: np.ndarray) -> np.ndarray:
        """The derivative of `to_values` at one point, shape (free,)."""
        width = self._warp(self.high) - self._warp(self.low)
        return np.where(self.low > 0, self.to_values(point), 1.0) * width

    def _warp(self, values: Value) -> Value:
        arrays, positive = array_module(values), np.broadcast_to(self.low > 0, np.shape(values))
        return arrays.where(positive, arrays.log(arrays.where(positive, values, 1.0)), values)


def default_bounds(experiment: Experiment, name: str) -> tuple[float, float]:
    """The declared bounds, widened to hold the parameter's value; or else from half to double that value."""
    spec, value = experiment.specs[name], experiment.value(name)
    if spec.bounds is not None:
        ends = [*spec.bounds, *([] if value is None else [value])]
        return float(min(ends)), float(max(ends))
    if not value:
        if math.isfinite(spec.at_least) and math.isfinite(spec.at_most):
            return spec.at_least, spec.at_most
        raise InputError(
            f"{name} = {value} says nothing of the range to search, and it declares no bounds; "
            f"give them, as in --bound {name}=LO:HI"
        )
    is_potential = spec.unit == "mV" and value < 0
    low, high = sorted(
        value * np.array([1 + _POTENTIAL_RANGE, 1 - _POTENTIAL_RANGE] if is_potential else [0.5, 2])
    )
    # A limit that the parameter may not touch is approached only halfway.
    low = max(low, spec.at_least, (spec.above + value) / 2)
    high = min(high, spec.at_most, (spec.below + value) / 2)
    return float(low), float(high)


def checked_bounds(name: str, spec: Spec, given: tuple[float, float]) -> tuple[float, float]:
    if np.shape(given) != (2,):
        raise InputError(f"the bounds of {name} are {given!r}; give a pair of low and high")
    low, high = spec.checked(name, given)
    if low >= high:
        raise InputError(f"the bounds of {name} run from {low:g} to {high:g}; put the lower one first")
    return low, high


def spread_points(count: int, free: int, seed: int) -> np.ndarray:
    """Points that cover the cube more evenly than random ones do, shape (count, free)."""
    from scipy.stats import qmc  # it takes half a second to import, and most fits never need it

    return qmc.Halton(free, rng=seed).random(count)
