"""One fit, checked: its conditions, the measures that it follows, and its free parameters."""

import dataclasses
import functools
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxripple._errors import InputError, require_known
from jaxripple._numerics import PyTree
from jaxripple._pytree import batch_shape, paths
from jaxripple._status import is_status
from jaxripple.fit._space import Space
from jaxripple.interventions import is_intervention
from jaxripple.models import Reduced
from jaxripple.protocols import Protocol
from jaxripple.protocols.experiment import DRIVE, Circuit, Experiment
from jaxripple.protocols.field import ripple_keys
from jaxripple.protocols.measuring import keys_of
from jaxripple.protocols.scatter import SCATTER
from jaxripple.protocols.targets import Target, usual_measures
from jaxripple.simulation import Outline, Spiking

# A fit reports these beside its targets, if the protocol has them.
_ALWAYS_REPORTED = ("f_net_hz", "mean_frequency_hz", "ifa_slope_hz_per_ms", "f_unit_hz", *ripple_keys())
_SPARE = ("delay", "coupling", "peak", "drive", "noise", "gain", "g_inh", "g_ii")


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
        model: Circuit,
        free: Sequence[str] | None,
        bounds: Mapping[str, tuple[float, float]],
        network: Spiking,
        choices: Mapping[str, PyTree],
        wide: bool = False,
    ) -> Self:
        """Check a caller's request.

        `choices` change the protocol, as those of `run` and `ifa` do. With `wide`, the reduced model is held
        to the same tolerances as the others.
        """
        for target in targets:
            if not isinstance(target, Target):
                raise InputError(f"{target!r:.60} is no Target; write Target(ripple_frequency=170)")
        settled, plain = zip(
            *(_settled(target, model, network, choices, wide) for target in targets), strict=True
        )
        if shape := batch_shape(plain[0]):
            raise InputError(
                f"a fit starts from one model, but the parameters have shape {shape}; give single values"
            )
        named = [free] if isinstance(free, str) else list(free or ())
        freed = [name for name in named if name.startswith(SCATTER)]
        plain = tuple(each.replace(**{name: each.value(name) for name in freed}) for each in plain)
        experiments = tuple(map(_in_condition, plain, settled))
        columns = tuple(
            Column(index, key)
            for index, (target, experiment) in enumerate(zip(settled, experiments, strict=True))
            for key in _followed(target, experiment)
        )
        # A scatter is worth a thought only where the caller has named it.
        usable = [name for name in acting(plain) if name in plain[0].values or not name.startswith(SCATTER)]
        for name in bounds:
            require_known("parameter", name, plain[0].specs)
        space = Space.of(plain[0], checked_free(free, settled, plain, usable), bounds)
        usable += [name for name in space.names if name not in usable]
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

    def residuals(self, values: ArrayLike | list[float]) -> np.ndarray:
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
    target: Target, model: Circuit, network: Spiking, choices: Mapping[str, PyTree], wide: bool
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
    return target._held_to(experiment.protocol.measures, wide or not isinstance(model, Reduced)), experiment


def _in_condition(experiment: Experiment, target: Target) -> Experiment:
    result = experiment.replace(**target.condition)
    if batch_shape(result) or any(
        name not in experiment.specs or experiment.specs[name].is_static for name in target.condition
    ):
        raise InputError(f"condition = {dict(target.condition)}; give single values of continuous parameters")
    return result


def _numbers_of(experiment: Experiment) -> list[str]:
    """The keys of the measures that are single numbers."""
    keys = keys_of(experiment.protocol, Outline.of(experiment.model).cells)
    return [
        key
        for key, (measure, _) in keys.items()
        if not measure.dims and measure.name[0] != "_" and not is_status(key)
    ]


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


def acting(experiments: Sequence[Experiment]) -> list[str]:
    """The continuous parameters on which at least one of the experiments depends.

    A published drive follows its model's parameters, so those of the drive come after the model's.
    """
    names: dict[str, None] = {}
    for experiment in {each.name: each for each in experiments}.values():
        continuous = [name for name, spec in experiment.specs.items() if not spec.is_static]
        unused = experiment.unused(continuous) + _interventions_in(experiment)
        names |= dict.fromkeys(name for name in continuous if name not in unused)
    return sorted(names, key=lambda name: name.startswith(DRIVE))


def _interventions_in(experiment: Experiment) -> list[str]:
    """The paths of interventions, which are free only if the caller names them."""
    means, own = {path: path.removeprefix(SCATTER) for path in experiment.specs}, paths(experiment.model)
    return [path for path, mean in means.items() if is_intervention(mean) and mean not in own]


def checked_free(
    free: Sequence[str] | None,
    targets: Sequence[Target],
    experiments: Sequence[Experiment],
    usable: list[str],
) -> tuple[str, ...]:
    """The names of the free parameters, out of the `usable` ones. Raises if one cannot be fitted."""
    fixed = {name for target in targets for name in target.condition}
    if free is None:
        return _default_free(targets, experiments[0], [name for name in usable if name not in fixed], fixed)
    names = tuple(dict.fromkeys([free] if isinstance(free, str) else free))
    if not names:
        raise InputError("no parameter is free; name at least one")
    for name in names:
        for experiment in experiments:
            continuous = [known for known, spec in experiment.specs.items() if not spec.is_static]
            require_known("continuous parameter", name, continuous)
        if name in _interventions_in(experiments[0]):
            for experiment in experiments:  # this raises the reason, if it cannot act
                experiment.replace(**{name: experiment.value(name) or 1.0})
        elif name not in usable:
            protocols = " or ".join(dict.fromkeys(each.name for each in experiments))
            raise InputError(
                f"{name} has no effect under the {protocols} protocol with this drive and these options; "
                f"free one of: {', '.join(usable)}"
            )
        if name in fixed:
            raise InputError(f"{name} is both free and set by a condition; drop it from one")
    return names


def _default_free(
    targets: Sequence[Target], experiment: Experiment, usable: list[str], fixed: Collection[str]
) -> tuple[str, ...]:
    """The levers of the targeted measures, and further parameters until there is one per target value."""

    def available(names: Sequence[str]) -> list[str]:
        """Where another drive has replaced the published one, its parameter of the same name stands in."""
        found = [name if name in usable else DRIVE + name for name in names if name not in fixed]
        return [
            name
            for name in found
            if name in usable and not (name.startswith(DRIVE) and experiment.value(name) is None)
        ]

    free: list[str] = []
    measures = usual_measures() | {each.name: each for each in experiment.protocol.measures}
    for key in (key for target in targets for key in target.measures):
        quantity = getattr(measures.get(key.rpartition(".")[2]), "lever", None) or ""
        levers = available(experiment.model.levers.get(quantity, ()))
        free += levers if quantity == "frequency" else levers[:1]
    free = list(dict.fromkeys(free))
    spare = [name for name in available(_SPARE) if name not in free]
    free += spare[: max(0, sum(len(target.measures) for target in targets) - len(free))]
    if not free:
        raise InputError(
            f"{type(experiment.model).__name__} does not say which parameters move these measures; "
            f"name the free ones, from: {', '.join(usable)}"
        )
    return tuple(free)
