"""Which parameters a fit moves: those that the caller names, or the model's levers."""

from collections.abc import Collection, Sequence

from jaxripple._errors import InputError, require_known
from jaxripple.fit._space import value_of
from jaxripple.protocols.experiment import DRIVE, Experiment
from jaxripple.protocols.targets import Target

# What a model's `levers` call the quantity behind a measure.
_QUANTITIES = {
    "f_net_hz": "frequency",
    "mean_frequency_hz": "frequency",
    "ripple_frequency_hz": "frequency",
    "ifa_slope_hz_per_ms": "slope",
    "ripple_slope_hz_per_ms": "slope",
    "ripple_duration_ms": "duration",
    "f_unit_hz": "rate",
}
_SPARE = ("delay", "coupling", "peak", "drive", "noise", "gain", "g_inh", "g_ii")


def acting(experiments: Sequence[Experiment]) -> list[str]:
    """The continuous parameters on which at least one of the experiments depends.

    A published drive follows its model's parameters, so those of the drive come after the model's.
    """
    names: dict[str, None] = {}
    for experiment in {each.name: each for each in experiments}.values():
        continuous = [
            name for name, spec in experiment.specs.items() if not (spec.is_static or spec.is_nested)
        ]
        unused = experiment.unused(continuous)
        names |= dict.fromkeys(name for name in continuous if name not in unused)
    return sorted(names, key=lambda name: name.startswith(DRIVE))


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
        if name not in usable:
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
            if name in usable and not (name.startswith(DRIVE) and value_of(experiment, name) is None)
        ]

    free: list[str] = []
    for key in (key for target in targets for key in target.measures):
        quantity = _QUANTITIES.get(key.rpartition(".")[2], "")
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
