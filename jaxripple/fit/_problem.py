"""A batch of fits as arrays. Axes are named: problems P, conditions C, measures 3, free parameters F."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxripple._errors import InputError
from jaxripple._pytree import batch_shape
from jaxripple.fit._space import DEFAULT_BOUNDS, Space
from jaxripple.models import Reduced
from jaxripple.models.base import Model
from jaxripple.protocols.targets import Target


@dataclasses.dataclass(frozen=True)
class Problems:
    model: Reduced
    targets: Sequence[Sequence[Target]]
    space: Space

    def __post_init__(self) -> None:
        if shape := batch_shape(self.model):
            raise InputError(
                f"a fit starts from one model, but the parameters have shape {shape}; give single values"
            )
        forms = {tuple(tuple(target.measures) for target in targets) for targets in self.targets}
        if len(forms) > 1:
            raise InputError(
                "the fits in a batch ask for different measures or conditions; fit them separately"
            )
        for target in (target for targets in self.targets for target in targets):
            if "n_neurons" in target.condition or batch_shape(self.model.replace(**target.condition)):
                raise InputError(
                    f"condition = {dict(target.condition)}; give single values of continuous parameters"
                )

    @functools.cached_property
    def wanted(self) -> np.ndarray:
        """(P, C, 3), NaN where there is no target."""
        return np.array([[target._values for target in targets] for targets in self.targets])

    @functools.cached_property
    def tolerances(self) -> np.ndarray:
        """(P, C, 3)."""
        return np.array([[target._tolerances for target in targets] for targets in self.targets])

    @functools.cached_property
    def protocols(self) -> dict[bool, np.ndarray]:
        """The indices of the conditions, by whether they use the ramp."""
        ramps = np.array([target._ramp for target in self.targets[0]])
        return {ramp: np.flatnonzero(ramps == ramp) for ramp in (False, True) if (ramps == ramp).any()}

    def models(self, which: np.ndarray, points: np.ndarray, conditions: np.ndarray) -> Reduced:
        """For M pairs of problem and point, parameters of shape (M, len(conditions))."""
        shape = (len(which), len(conditions))
        values: dict[str, Any] = {name: fixed[which][:, conditions] for name, fixed in self._fixed.items()}
        values |= zip(self.space.names, self.space.to_values(points).T[..., None], strict=True)
        return self.model.replace(**{name: np.broadcast_to(value, shape) for name, value in values.items()})

    def extremes(self, conditions: np.ndarray) -> Reduced:
        """The models at every corner of the bounds, for every problem."""
        corners = np.array(list(itertools.product((0.0, 1.0), repeat=len(self.space.names))))
        which = np.repeat(np.arange(len(self.targets)), len(corners))
        return self.models(which, np.tile(corners, (len(self.targets), 1)), conditions)

    def residuals(self, which: np.ndarray, measures: np.ndarray) -> np.ndarray:
        """(M, targets): how far `measures` (M, C, 3) are off, in tolerances."""
        return self.in_tolerances(which, measures - self.wanted[which])

    def in_tolerances(self, which: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """(M, C, 3, ...) as (M, targets, ...)."""
        scale = self.tolerances[which].reshape(*changes.shape[:3], *[1] * (changes.ndim - 3))
        return (changes / scale)[:, np.isfinite(self.wanted[0])]

    @functools.cached_property
    def _fixed(self) -> dict[str, np.ndarray]:
        return {
            name: np.array(
                [[t.condition.get(name, getattr(self.model, name)) for t in ts] for ts in self.targets], float
            )
            for name in DEFAULT_BOUNDS
        }


def worst_error(residuals: np.ndarray) -> np.ndarray:
    """The largest miss in tolerances; infinite if a measure is undefined."""
    return np.nan_to_num(np.abs(residuals).max(-1), nan=np.inf, posinf=np.inf)


def loss(residuals: np.ndarray) -> np.ndarray:
    return np.nan_to_num(0.5 * (residuals**2).sum(-1), nan=np.inf, posinf=np.inf)


def require_reduced(model: Model) -> Reduced:
    if not isinstance(model, Reduced):
        raise InputError(
            f"a fit exists for the reduced model only, not for {type(model).__name__}; use that one"
        )
    return model
