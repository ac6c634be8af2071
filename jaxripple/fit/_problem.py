"""One fit, checked: its conditions, the measures that it follows, and its free parameters."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from jaxripple._errors import InputError, require_known
from jaxripple._pytree import batch_shape
from jaxripple.fit._free import acting, checked_free
from jaxripple.fit._space import Space
from jaxripple.models import Reduced
from jaxripple.protocols import Protocol
from jaxripple.protocols.experiment import Experiment
from jaxripple.protocols.field import RIPPLE_KEYS
from jaxripple.protocols.measuring import keys_of
from jaxripple.protocols.targets import Target
from jaxripple.simulation import Outline, Spiking

# A fit reports these beside its targets, if the protocol has them.
_ALWAYS_REPORTED = ("f_net_hz", "mean_frequency_hz", "ifa_slope_hz_per_ms", "f_unit_hz", *RIPPLE_KEYS)


class Column(NamedTuple):
    """One measure in one condition."""

    condition: int
    key: str


@dataclasses.dataclass(frozen=True)
class Problem:
    """What is asked of one model. Arrays of measures have one entry for each of the `columns`.

    Attributes:
        targets: One for each condition, with its protocol and its tolerances settled.
        base: The given model under the first target's protocol, without any condition.
        experiments: The given model in each condition.
        columns: The measures that are followed, targeted or not.
        space: The free parameters.
        usable: All parameters that could be free.
    """

    targets: tuple[Target, ...]
    base: Experiment
    experiments: tuple[Experiment, ...]
    columns: tuple[Column, ...]
    space: Space
    usable: tuple[str, ...]

    @classmethod
    def of(
        cls,
        targets: Sequence[Target],
        model: Any,
        free: Sequence[str] | None,
        bounds: Mapping[str, tuple[float, float]],
        network: Spiking,
        choices: Mapping[str, Any],
    ) -> Self:
        """Check a caller's request. `choices` change the protocol, as those of `run` and `ifa` do."""
        for target in targets:
            if not isinstance(target, Target):
                raise InputError(f"{target!r:.60} is no Target; write Target(ripple_frequency=170)")
        settled, plain = zip(*(_settled(target, model, network, choices) for target in targets), strict=True)
        if shape := batch_shape(plain[0]):
            raise InputError(
                f"a fit starts from one model, but the parameters have shape {shape}; give single values"
            )
        experiments = tuple(map(_in_condition, plain, settled))
        columns = tuple(
            Column(index, key)
            for index, (target, experiment) in enumerate(zip(settled, experiments, strict=True))
            for key in _followed(target, experiment)
        )
        usable = acting(plain)
        for name in bounds:
            require_known("parameter", name, plain[0].specs)
        space = Space.of(plain[0], checked_free(free, settled, plain, usable), bounds)
        return cls(settled, plain[0], experiments, columns, space, tuple(usable))

    @functools.cached_property
    def aimed(self) -> np.ndarray:
        """The positions of the columns that have a target."""
        return np.flatnonzero([key in self.targets[condition].measures for condition, key in self.columns])

    @functools.cached_property
    def wanted(self) -> np.ndarray:
        """The target values, shape (aimed,)."""
        return np.array([target.measures[key] for target, key in self._aims])

    @functools.cached_property
    def tolerances(self) -> np.ndarray:
        """How far each may be missed, shape (aimed,)."""
        return np.array([target.tolerances[key] for target, key in self._aims])

    @functools.cached_property
    def uncertainties(self) -> np.ndarray:
        """Half of each target's 95% interval, or its tolerance if it has none; shape (aimed,)."""
        return np.array(
            [target._uncertainties.get(key, target.tolerances[key]) for target, key in self._aims]
        )

    def residuals(self, values: Any) -> np.ndarray:
        """How far `values`, shape (..., columns), miss the targets: in tolerances, shape (..., aimed)."""
        return (np.asarray(values)[..., self.aimed] - self.wanted) / self.tolerances

    def at(self, point: np.ndarray) -> list[Experiment | None]:
        """Each condition at a point of the cube; None where the parameters break a rule of the model."""
        return [changed(experiment, self.space.named(point)) for experiment in self.experiments]

    def keys(self, condition: int) -> list[str]:
        """The measures that are followed in one condition."""
        return [column.key for column in self.columns if column.condition == condition]

    @property
    def _aims(self) -> list[tuple[Target, str]]:
        return [(self.targets[self.columns[i].condition], self.columns[i].key) for i in self.aimed]


def worst_error(residuals: np.ndarray) -> np.ndarray:
    """The largest miss along the last axis, in tolerances; infinite if a measure is undefined."""
    return np.nan_to_num(np.abs(residuals).max(-1), nan=np.inf, posinf=np.inf)


def distance(residuals: np.ndarray) -> np.ndarray:
    """The length of the residuals along the last axis; infinite if a measure is undefined."""
    return np.nan_to_num(np.linalg.norm(residuals, axis=-1), nan=np.inf, posinf=np.inf)


def _settled(
    target: Target, model: Any, network: Spiking, choices: Mapping[str, Any]
) -> tuple[Target, Experiment]:
    """The target with its protocol named, and the model under that protocol."""
    choices = dict(choices)
    own = choices.pop("protocol", None) or (
        choices.pop("drive") if isinstance(choices.get("drive"), Protocol) else None
    )
    protocol = own or ("ifa" if target._is_event else "constant")
    experiment = network.experiment(model, protocol, **choices)
    if target.protocol not in (None, experiment.name):
        raise InputError(
            f"the target asks for the {target.protocol} protocol, but {experiment.name} is given"
        )
    if not own and target.protocol is None and target.measures.keys() - _numbers_of(experiment):
        try:  # a model may have measures of its own that only its events have
            event = network.experiment(model, "ifa", **choices)
            experiment = event if target.measures.keys() <= set(_numbers_of(event)) else experiment
        except InputError:
            pass
    target = dataclasses.replace(target, protocol=experiment.name)
    return target if isinstance(model, Reduced) else target._widened(), experiment


def _in_condition(experiment: Experiment, target: Target) -> Experiment:
    result = experiment.replace(**target.condition)
    if batch_shape(result) or any(experiment.specs[name].is_static for name in target.condition):
        raise InputError(f"condition = {dict(target.condition)}; give single values of continuous parameters")
    return result


def _numbers_of(experiment: Experiment) -> list[str]:
    """The keys of the measures that are single numbers."""
    keys = keys_of(experiment.protocol, Outline.of(experiment.model).cells)
    return [key for key, (measure, _) in keys.items() if not measure.dims and measure.name[0] != "_"]


def _followed(target: Target, experiment: Experiment) -> list[str]:
    known = _numbers_of(experiment)
    for key in target.measures:
        require_known(f"measure of the {experiment.name} protocol", key, known)
    return list(dict.fromkeys([*(key for key in _ALWAYS_REPORTED if key in known), *target.measures]))


def changed(experiment: Experiment, values: dict[str, float]) -> Experiment | None:
    """The experiment with other parameters, or None if they break a rule of the model or the protocol."""
    try:
        result = experiment.replace(**values)
        result.protocol.duration_for()
    except InputError:
        return None
    return result
