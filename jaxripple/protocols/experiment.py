"""A model with the protocol that was chosen for it: what a predictor is handed, at one point or at many."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Self

import jax
import numpy as np

from jaxripple._errors import InputError, require_count, require_known, require_positive
from jaxripple._labels import Coordinates
from jaxripple._numerics import PyTree, is_traced
from jaxripple._options import Form, Option, ProtocolOptions, options_of
from jaxripple._pytree import (
    Spec,
    Value,
    batch_shape,
    coordinates_of,
    paths,
    static,
    struct,
    value_at,
    values_of,
)
from jaxripple.drives import Constant, Drive, Recorded, RecordedWaves
from jaxripple.drives.adapters import KINDS, as_drive, placed, shaped_like
from jaxripple.drives.timing import Window, checked_window
from jaxripple.engine import Network
from jaxripple.engine.loop import Record
from jaxripple.interventions import Intervention, interventions_in, is_intervention
from jaxripple.protocols import currents, treatment
from jaxripple.protocols._measure import Measure
from jaxripple.protocols._protocol import Circuit as Circuit
from jaxripple.protocols._protocol import Protocol
from jaxripple.protocols.scatter import EVENT, SCATTER, deviates, is_positive, scatter_spec, scattered
from jaxripple.protocols.treatment import network_of as network_of

PROTOCOLS = ("constant", "ifa")
OPTIONS = options_of(ProtocolOptions)
CHOICES = ("drive", "measures", "record", *OPTIONS)
"""The arguments with which a caller changes a protocol, besides the paths of parameters."""
DRIVE = "drive."
"""What the path of a drive's parameter starts with."""
COURSE = DRIVE + "course"
"""The path by which a fit frees the drive's whole time course."""


@struct
class Published:
    """A model's own protocol, with what the caller has changed in it.

    Attributes:
        name: "constant" or "ifa".
        spans: The options that may differ between parameter points, such as the window.
        constants: The other options by name, and the `measures` and the `record` that the caller adds.
    """

    name: str = static()
    spans: dict[str, Window] = dataclasses.field(default_factory=dict)
    constants: tuple[tuple[str, object], ...] = static(default=())

    @property
    def changes(self) -> dict[str, PyTree]:
        return self.spans | dict(self.constants)


@struct
class Shape:
    """A drive of a named shape, such as "gaussian", at the levels of the model's published drive."""

    kind: str = static()


@struct
class Experiment:
    """A model under a protocol.

    The protocol is worked out anew from each point's parameters, so a published drive follows its model. All
    leaves broadcast against each other, and one member of that batch is again an `Experiment`.

    Attributes:
        model: The network's parameters.
        base: The protocol, apart from its drive.
        drive: Where the drive comes from. None stands for the model's published one.
        values: The parameters that are not the model's own and that the caller has set, by path.
    """

    model: Circuit
    base: Published | Protocol
    drive: Drive | Shape | None = None
    values: dict[str, Value] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(
        cls,
        model: Circuit,
        protocol: str | Protocol = "constant",
        *,
        drive: object = None,
        dt: float | None = None,
        **choices: PyTree,
    ) -> Self:
        """Check a caller's choices, those of `Model.protocol`. `dt` is the step of an array drive."""
        require_model(model)
        choices = {name: value for name, value in choices.items() if value is not None}
        values = {name: choices.pop(name) for name in list(choices) if "." in name}
        changes = _checked_changes(choices)
        if isinstance(drive, Protocol) and isinstance(protocol, str):
            protocol, drive = drive, None
        require_known("protocol", protocol.name if isinstance(protocol, Protocol) else protocol, PROTOCOLS)
        if isinstance(protocol, Protocol):
            if drive is not None:
                raise InputError("a Protocol has a drive of its own; give either a drive or a protocol")
            own = {name: value for name in CHOICES[1:] if (value := getattr(protocol, name)) is not None}
            base = _changed(protocol.replace(drive=None, **_checked_changes(own)), changes, model)
            return cls(model=model, base=base, drive=as_drive(protocol.drive, dt)).replace(**values)

        for name in changes.keys() & OPTIONS.keys():
            if protocol != "ifa" and OPTIONS[name].of_events:
                raise InputError(f"the constant protocol has no use for {name}; choose ifa, or leave it out")
        spans = {
            name: changes.pop(name) for name in OPTIONS if name in changes and OPTIONS[name].form is Form.SPAN
        }
        published = Published(name=protocol, spans=spans, constants=tuple(sorted(changes.items())))
        source: Drive | Shape | None = None
        if isinstance(drive, str):
            require_known("kind of drive", drive, KINDS)
            source = Shape(kind=drive)
        elif drive is not None:
            source = as_drive(drive, dt)
        # A recorded drive is moved behind a baseline, unless a window or a shift has fixed its times already.
        if type(source) is Recorded and "window" not in spans:
            source = source.replace(shift=0.0) if DRIVE + "shift" in values else source
            source = placed(source, as_event=protocol == "ifa")
        return cls(model=model, base=published, drive=source).replace(**values)

    @property
    def name(self) -> str:
        """The name of the protocol, "constant" or "ifa"."""
        return self.base.name

    @property
    def protocol(self) -> Protocol:
        """The protocol at these parameters."""
        if "_protocol" in vars(self):
            return vars(self)["_protocol"]
        protocol = self._untreated_protocol
        if "window" not in self.changes:
            protocol = treatment.with_light(protocol, self.interventions)
        currents.require_field(protocol)
        if protocol.field == "currents":
            drugs = interventions_in(self.values)
            protocol = currents.with_currents(protocol, treatment.anatomy_of(self.model), drugs)
        if not is_traced(protocol):  # a tracer must not outlive the trace that made it
            vars(self)["_protocol"] = protocol
        return protocol

    @property
    def interventions(self) -> list[Intervention]:
        """The drugs, the spreads and the opsins that `values` asks for, in the order in which they act."""
        if not any(map(is_intervention, self.values)):
            return []
        values = {path: value for path, value in self.values.items() if path not in self._passive_paths}
        return treatment.timed(values, self._untreated_protocol)

    @property
    def circuit(self) -> Circuit:
        """What is simulated: the model under its interventions. Without any, it is the model itself."""
        return treatment.treated(self.model, self.interventions)

    def network(self, key: jax.Array) -> Network:
        """Assemble the network of one trial, at a single parameter point."""
        return network_of(self.circuit, key, self.protocol.drive)

    @property
    def specs(self) -> dict[str, Spec]:
        """Everything that can be set and varied, by path: the parameters, and then their scatter."""
        known = self._specs_of_means
        continuous = {path: spec for path, spec in known.items() if not spec.is_static and path != EVENT}
        return known | {SCATTER + path: scatter_spec(path, spec) for path, spec in continuous.items()}

    @property
    def _specs_of_means(self) -> dict[str, Spec]:
        own, of_drive = paths(self.model), paths(self._drive_before_values)
        others = {DRIVE + path: spec for path, spec in of_drive.items() if not spec.is_static}
        others |= treatment.paths_for(self.model) | self._passive_paths
        return own | {path: spec for path, spec in others.items() if path not in own}

    def value(self, path: str) -> Value:
        """Return the value of a parameter, whether it was set or not."""
        if path in paths(self.model):
            return value_at(self.model, path)
        if path.startswith(SCATTER):
            return self.values.get(path, 0.0)
        if is_intervention(path):
            return self._of_intervention(path)
        return value_at(self.protocol.drive, path.removeprefix(DRIVE))

    def replace(self, **values: Value) -> Self:
        """Make a copy with some parameters changed. Each goes by its path."""
        own = paths(self.model)
        others = {path: values.pop(path) for path in list(values) if "." in path and path not in own}
        known = self.specs if others else {}
        for path in others:
            alike = [other for other in known if other.startswith(path.partition(".")[0] + ".")]
            require_known("parameter", path, alike or known)
        changed = dataclasses.replace(
            self,
            model=self.model.replace(**values) if values else self.model,
            values=self.values | {path: known[path].checked(path, value) for path, value in others.items()},
        )
        batch_shape(changed)
        if any(map(is_intervention, others)):
            treatment.require_applicable(changed.circuit, changed.protocol.drive)
        return changed

    @property
    def scattered(self) -> list[str]:
        """The paths of the parameters of which each trial draws its own value."""
        found = {path.removeprefix(SCATTER) for path in self.values if path.startswith(SCATTER)}
        in_turn = (
            isinstance(self.drive, RecordedWaves) and self.drive.event is None and EVENT not in self.values
        )
        return sorted(found | {EVENT} if in_turn else found)

    @property
    def without_scatter(self) -> Self:
        """The experiment in which every trial has the mean of each parameter."""
        means = {path: value for path, value in self.values.items() if not path.startswith(SCATTER)}
        return dataclasses.replace(self, values=means | ({EVENT: 0.0} if EVENT in self.scattered else {}))

    def drawn(self, normal: Mapping[str, Value]) -> Self:
        """Return the experiment of a trial that has drawn these standard normal numbers for `scattered`."""
        if not normal:
            return self
        trial, specs, own = self.without_scatter, self.specs, paths(self.model)
        # A published drive follows its model, so the drive's own parameters scatter about what that drew.
        for group in (normal.keys() & own.keys(), normal.keys() - own.keys()):
            values = {}
            for path in sorted(group):
                if (mean := trial.value(path)) is None:
                    raise InputError(f"{path} has no value about which it could scatter; set {path} too")
                values[path] = scattered(mean, self.value(SCATTER + path), normal[path], specs[path])
            if EVENT in values and isinstance(self.drive, RecordedWaves):
                values[EVENT] = normal[EVENT] % len(self.drive.shapes.array)
            trial = trial.replace(**values)
        return trial

    def of_trials(self, seed: Value, trials: int) -> Self:
        """Return what each trial draws, along a further last axis. Without scatter, nothing changes."""
        if not self.scattered:
            return self
        normal = deviates(self.scattered, np.asarray(seed)[..., None], np.arange(trials))
        return jax.tree.map(_with_last_axis, self).drawn(normal)

    @contextlib.contextmanager
    def blaming_draws(self) -> Iterator[None]:
        """Say of an error within that it lies in what a trial drew, and not in what the caller wrote."""
        try:
            yield
        except InputError as error:
            if not self.scattered:
                raise
            names = " or ".join(path for path in self.values if path.startswith(SCATTER))
            mend = f"lower {names}" if names else "raise drive.centre"
            raise InputError(f"in what a trial has drawn, {error}. Or {mend}") from None

    @property
    def parameters(self) -> Coordinates:
        """The values that can differ between points, with their units. A published drive is left out."""
        found = coordinates_of(self.model)
        if isinstance(self.drive, Drive):
            found |= coordinates_of(self.drive, DRIVE)
        return found | {path: (value, self.specs[path].unit) for path, value in self.values.items()}

    @property
    def changes(self) -> dict[str, PyTree]:
        """The options, the `measures` and the `record` that the caller has given, by name."""
        if isinstance(self.base, Published):
            return self.base.changes
        return {name: value for name in CHOICES[1:] if (value := getattr(self.base, name)) is not None}

    @property
    def choices(self) -> dict[str, PyTree]:
        """How the protocol differs from the published one, in plain values by name."""
        choices: dict[str, PyTree] = {"drive": getattr(self.drive, "kind", None)}
        if isinstance(self.drive, Drive):
            choices = {"drive": type(self.drive).__qualname__} | {
                DRIVE + path: getattr(value, "digest", value)
                for path, value in values_of(self.drive).items()
                if not callable(value)
            }
        defaults = {name: value for name in OPTIONS if (value := getattr(ProtocolOptions, name)) is not None}
        choices |= self.values | {
            name: value
            for name, value in self.changes.items()
            if name not in defaults or value != defaults[name]
        }
        choices["measures"] = [each.name for each in choices.get("measures", ())] or None
        choices["record"] = choices.get("record") and vars(choices["record"])
        return {name: value for name, value in choices.items() if value is not None}

    def warn_of_idle_parameters(self) -> None:
        """Warn of parameters that were set, but shape only the published drive, which another replaces."""
        if (self.drive is None and not self.values) or is_traced(self):
            return
        for path in self.scattered:
            if self.unused([path]):
                warnings.warn(f"{SCATTER}{path} has no effect under this protocol and drive", stacklevel=4)
            elif is_positive(self.specs[path]) and np.all(self.value(path) == 0):
                warnings.warn(f"{SCATTER}{path} has no effect, since it multiplies {path} = 0", stacklevel=4)
        defaults = values_of(type(self.model))
        changed = [
            path for path, value in values_of(self.model).items() if np.any(value != defaults.get(path))
        ]
        idle: list[str] = []
        with contextlib.suppress(InputError):  # a sweep may yet bring the light that is the event
            idle = changed and self.unused(changed)
        if idle:
            with contextlib.suppress(InputError):  # the model may have no published drive
                always = Experiment(model=self.model, base=Published(name=self.name)).unused(idle)
                idle = [path for path in idle if path not in always]
        if idle:
            message = (
                f"{', '.join(idle)} has no effect under this drive, whose parameters are named drive.NAME"
            )
            warnings.warn(message, stacklevel=4)

    def unused(self, names: Iterable[str]) -> list[str]:
        """Return the model's continuous parameters among `names` that neither network nor protocol reads."""
        one, own = jax.tree.map(lambda leaf: np.ravel(leaf)[0], self), paths(self.model)
        asked = {name: name.removeprefix(SCATTER) for name in names}  # a scatter acts if its parameter does
        names = [name for name in dict.fromkeys(asked.values()) if name in own and not own[name].is_static]

        def assemble(values: list[jax.Array]) -> PyTree:
            point = one.replace(**dict(zip(names, values, strict=True)))
            protocol = point.protocol
            return point.network(jax.random.key(0)), protocol.drive, protocol.timing

        program = jax.make_jaxpr(assemble)([np.float32(one.value(name) or 0) for name in names]).jaxpr
        needed = set(map(id, program.outvars))
        for equation in reversed(program.eqns):
            if needed & set(map(id, equation.outvars)):
                needed |= set(map(id, equation.invars))
        idle = [name for name, read in zip(names, program.invars, strict=True) if id(read) not in needed]
        return [name for name, parameter in asked.items() if parameter in idle]

    @property
    def _passive_paths(self) -> dict[str, Spec]:
        wanted = self.changes.get("field") == "currents"
        return currents.passive_paths(treatment.anatomy_of(self.model)) if wanted else {}

    def _of_intervention(self, path: str) -> Value:
        if (value := self.values.get(path, self.specs[path].default)) is not None:
            return value
        opsin, _, name = path.rpartition(".")  # its times follow the protocol
        return getattr(treatment.timed({f"{opsin}.strength": 0.0}, self._untreated_protocol)[0], name)

    @property
    def _untreated_protocol(self) -> Protocol:
        drive = self._chosen_drive
        if of_drive := {
            path.removeprefix(DRIVE): self.values[path] for path in self.values if path.startswith(DRIVE)
        }:
            drive = self._drive_before_values.replace(**of_drive)
        return self._protocol_under(drive)

    def _protocol_under(self, drive: Drive | None) -> Protocol:
        if isinstance(self.base, Protocol):
            return self.base.replace(drive=drive)
        published = (self.model.ifa_protocol if self.name == "ifa" else self.model.run_protocol)(drive)
        return _changed(published, self.base.changes, self.model)

    @property
    def _chosen_drive(self) -> Drive | None:
        if not isinstance(self.drive, Shape):
            return self.drive
        published = self.model.stimulus
        if self.name == "ifa" or (self.drive.kind != "constant" and isinstance(published, Constant)):
            with contextlib.suppress(InputError):  # not every model has an event to take the levels from
                published = self.model.ifa_protocol().drive
        return shaped_like(self.drive.kind, published)

    @property
    def _drive_before_values(self) -> Drive:
        return self._chosen_drive or self._protocol_under(None).drive


def _with_last_axis(leaf: Value) -> Value:
    return (leaf if is_traced(leaf) else np.asarray(leaf))[..., None] if np.ndim(leaf) else leaf


def require_model(model: object) -> None:
    if not isinstance(model, Circuit):
        advice = (
            f"call it, as in {model.__name__}()" if isinstance(model, type) else "give one such as Reduced()"
        )
        raise InputError(f"model = {model!r:.60} is no model; {advice}")


def _changed(protocol: Protocol, changes: Mapping[str, PyTree], model: Circuit) -> Protocol:
    """Apply a caller's changes. Measures and records add to the protocol's own, which it still needs."""
    if protocol.whole_trial and "window" in changes:
        raise InputError(
            f"the published measures of {type(model).__name__} cover whole trials; leave out window"
        )
    more = {name: value for name, value in vars(changes.get("record", Record())).items() if value}
    options = {name: value for name, value in changes.items() if name in OPTIONS}
    protocol = protocol.replace(**options, record=dataclasses.replace(protocol.record, **more))
    return protocol.with_measures(*changes.get("measures", ()))


def _checked_changes(changes: Mapping[str, PyTree]) -> dict[str, PyTree]:
    checked = dict(changes)
    for name, value in changes.items():
        require_known("setting of a protocol", name, CHOICES)
        if name == "measures":
            checked[name] = _checked_measures(value)
        elif name == "record":
            _require_type(name, value, Record)
        else:
            checked[name] = _checked_option(name, OPTIONS[name], value)
    return {name: value for name, value in checked.items() if name != "measures" or value}


def _checked_option(name: str, option: Option, value: PyTree) -> PyTree:
    """Check a value by the form of its option, and return it in a canonical form."""
    match option.form:
        case Form.SPAN:
            return checked_window(name, value)
        case Form.COUNT:
            return require_count(name, value, minimum=0)
        case Form.POSITIVE:
            return require_positive(name, value, option.unit)
        case Form.NUMBER:
            number = Spec(0.0, option.unit, name).checked(name, value)
            _require_type(name, number, float)
            return number
        case Form.PAIR:
            pair = Spec(0.0, option.unit, name, at_least=0).checked(name, value)
            if np.shape(pair) != (2,):
                raise InputError(
                    f"{name} = {value!r}; give two numbers in {option.unit}, as in {option.metavar}"
                )
            return tuple(pair.tolist())
    _require_type(name, value, bool if option.form is Form.SWITCH else str)
    return value


def _require_type(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} = {value!r} is no {kind.__name__}; give one")


def _checked_measures(measures: PyTree) -> tuple[Measure, ...]:
    measures = tuple(measures) if isinstance(measures, list | tuple) else (measures,)
    for measure in measures:
        if not isinstance(measure, Measure):
            raise InputError(f"{measure!r:.60} is no measure; write Measure(name, unit, function of a trial)")
    if len({measure.name for measure in measures}) < len(measures):
        raise InputError("two measures have the same name; rename one")
    return measures
