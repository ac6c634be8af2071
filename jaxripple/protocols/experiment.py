"""A model with the protocol that was chosen for it: what a predictor is handed, at one point or at many."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np

from jaxripple._errors import InputError, require_known, require_positive
from jaxripple._labels import Coordinates
from jaxripple._numerics import is_traced
from jaxripple._pytree import Spec, Value, batch_shape, coordinates_of, specs, static, struct
from jaxripple.drives import Constant, Drive, Recorded
from jaxripple.drives.adapters import KINDS, as_drive, placed, shaped_like
from jaxripple.drives.timing import Window, checked_window
from jaxripple.engine.loop import Record
from jaxripple.protocols._measure import Measure
from jaxripple.protocols._protocol import Protocol

if TYPE_CHECKING:
    from jaxripple.models.base import Model

PROTOCOLS = ("constant", "ifa")
_SETTINGS = {
    "population": str,
    "fixed_wiring": bool,
    "record": Record,
    "min_distance": object,
    "kernel": object,
    "band": object,
}
_OF_EVENTS = ("baseline", "min_distance", "kernel", "band")
CHOICES = ("drive", "measures", "window", "baseline", *_SETTINGS)
"""The arguments with which a caller changes a protocol."""
DRIVE = "drive."
"""What the name of a drive's parameter starts with, wherever it stands beside a model's."""


@struct
class Experiment:
    """A model together with the caller's choices for its protocol.

    The protocol is worked out anew from each point's parameters, so a published drive follows its model. All
    leaves broadcast against each other, and one member of that batch is again an `Experiment`.

    Attributes:
        model: The network's parameters.
        name: The name of the protocol, "constant" or "ifa".
        own: The caller's own protocol, which replaces the model's published one.
        drive: The caller's drive, which replaces the published one.
        kind: The name of a shape, for a drive of that shape with the published drive's levels.
        drive_values: The parameters of the drive that the caller has set, by name.
        times: The window and the baseline, if the caller has set them.
        settings: The other attributes of the protocol that the caller has set.
        measures: The measures that the caller adds to those of the protocol.
    """

    model: Any
    name: str = static(default="constant")
    own: Protocol | None = None
    drive: Drive | None = None
    kind: str | None = static(default=None)
    drive_values: dict[str, Value] = dataclasses.field(default_factory=dict)
    times: dict[str, Window] = dataclasses.field(default_factory=dict)
    settings: tuple[tuple[str, Any], ...] = static(default=())
    measures: tuple[Measure, ...] = static(default=())

    @classmethod
    def of(
        cls,
        model: "Model",
        protocol: str | Protocol = "constant",
        *,
        drive: Any = None,
        dt: float | None = None,
        measures: Measure | Iterable[Measure] = (),
        **changes: Any,
    ) -> Self:
        """Check a caller's choices, those of `Model.protocol`. `dt` is the step of an array drive."""
        require_model(model)
        changes = {name: value for name, value in changes.items() if value is not None}
        if isinstance(drive, Protocol) and isinstance(protocol, str):
            protocol, drive = drive, None
        if isinstance(protocol, Protocol):
            own, name = _checked(protocol, dt), protocol.name
            if drive is not None:
                raise InputError("a Protocol has a drive of its own; give either a drive or a protocol")
        else:
            own, name = None, protocol
        require_known("protocol", name, PROTOCOLS)
        if (
            name != "ifa"
            and own is None
            and (idle := [setting for setting in _OF_EVENTS if setting in changes])
        ):
            raise InputError(f"the constant protocol has no use for {idle[0]}; choose ifa, or leave it out")
        if kind := drive if isinstance(drive, str) else None:
            require_known("kind of drive", kind, KINDS)
        values = {name: changes.pop(name) for name in list(changes) if name.startswith(DRIVE)}
        times: dict[str, Window] = {
            name: checked_window(name, changes.pop(name))
            for name in ("window", "baseline")
            if name in changes
        }
        experiment = cls(
            model=model,
            name=name,
            own=own,
            drive=None if kind or drive is None else as_drive(drive, dt),
            kind=kind,
            times=times,
            settings=tuple(sorted(_checked_settings(changes).items())),
            measures=_checked_measures(measures),
        )
        return experiment.replace(**values)._with_recording_placed()

    @property
    def protocol(self) -> Protocol:
        drive = self._chosen_drive
        if self.drive_values:
            drive = self._drive_before_values.replace(**self.drive_values)
        if self.own is not None:
            protocol = self.own.replace(drive=drive or self.own.drive)
        else:
            protocol = (self.model.ifa_protocol if self.name == "ifa" else self.model.run_protocol)(drive)
        if protocol.whole_trial and "window" in self.times:
            raise InputError(
                f"the published measures of {type(self.model).__name__} cover whole trials; leave out window"
            )
        settings = dict(self.settings)
        if "record" in settings:  # the published measures still need their own
            more = {name: value for name, value in vars(settings["record"]).items() if value}
            settings["record"] = dataclasses.replace(protocol.record, **more)
        return protocol.replace(**self.times, **settings).with_measures(*self.measures)

    @property
    def specs(self) -> dict[str, Spec]:
        """The parameters that can be set and varied: the model's, and as `drive.NAME` those of the drive."""
        of_drive = specs(type(self._drive_before_values))
        return specs(type(self.model)) | {
            DRIVE + name: spec for name, spec in of_drive.items() if not spec.is_static
        }

    @property
    def parameters(self) -> Coordinates:
        """The values that can differ between points, with their units. A published drive is left out."""
        drive = self.own.drive if self.own else self.drive
        found = coordinates_of(self.model) | (coordinates_of(drive, DRIVE) if drive else {})
        return found | {
            DRIVE + name: (value, self.specs[DRIVE + name].unit) for name, value in self.drive_values.items()
        }

    @property
    def choices(self) -> dict[str, Any]:
        """How the protocol differs from the published one, in plain values by name."""
        source = self.own or self
        choices: dict[str, Any] = {"drive": self.kind}
        if source.drive is not None:
            values = {
                DRIVE + name: getattr(value, "digest", value)
                for name, value in vars(source.drive).items()
                if not callable(value)
            }
            choices = {"drive": type(source.drive).__qualname__} | values
        if self.own:
            choices |= {name: getattr(self.own, name) for name in ("window", "baseline", *_SETTINGS)}
        choices |= (
            {DRIVE + name: value for name, value in self.drive_values.items()}
            | self.times
            | dict(self.settings)
        )
        choices["measures"] = [
            each.name for each in (*(self.own.measures if self.own else ()), *self.measures)
        ] or None
        return {
            name: vars(value) if isinstance(value, Record) else value
            for name, value in choices.items()
            if value is not None and value is not False and name != "min_distance"
        }

    def replace(self, **values: Any) -> Self:
        """A copy with some parameters of the model or its drive changed."""
        of_drive = {name: values.pop(name) for name in list(values) if name.startswith(DRIVE)}
        checked = dict(self.drive_values)
        for name, value in of_drive.items():
            require_known("parameter", name, [known for known in self.specs if known.startswith(DRIVE)])
            checked[name.removeprefix(DRIVE)] = self.specs[name].checked(name, value)
        model = self.model.replace(**values) if values else self.model
        batch_shape(changed := dataclasses.replace(self, model=model, drive_values=checked))
        return changed

    def warn_of_idle_parameters(self) -> None:
        """Warn of parameters that were set, but shape only the published drive, which another replaces."""
        if (self.own is None and self._chosen_drive is None and not self.drive_values) or is_traced(self):
            return
        defaults = {name: spec.default for name, spec in specs(type(self.model)).items()}
        changed = [name for name, default in defaults.items() if np.any(getattr(self.model, name) != default)]
        if idle := changed and self.unused(changed):
            with contextlib.suppress(InputError):  # the model may have no published drive
                idle = [
                    name
                    for name in idle
                    if name not in type(self)(model=self.model, name=self.name).unused(idle)
                ]
        if idle:
            message = (
                f"{', '.join(idle)} has no effect under this drive, whose parameters are named drive.NAME"
            )
            warnings.warn(message, stacklevel=4)

    def unused(self, names: Iterable[str]) -> list[str]:
        """Return those continuous parameters among `names` on which neither network nor protocol depends."""
        one = jax.tree.map(lambda leaf: np.ravel(leaf)[0], self)
        names = [name for name in names if not self.specs[name].is_static and not name.startswith(DRIVE)]
        values = [np.float32(getattr(one.model, name) or 0) for name in names]

        def assemble(values: list[jax.Array]) -> Any:
            point = one.replace(**dict(zip(names, values, strict=True)))
            protocol = point.protocol
            return point.model.network(jax.random.key(0), protocol.drive), protocol.drive, protocol.timing

        program = jax.make_jaxpr(assemble)(values).jaxpr
        needed = set(map(id, program.outvars))
        for equation in reversed(program.eqns):
            if needed & set(map(id, equation.outvars)):
                needed |= set(map(id, equation.invars))
        return [
            name for name, variable in zip(names, program.invars, strict=True) if id(variable) not in needed
        ]

    @property
    def _chosen_drive(self) -> Drive | None:
        if self.kind is None:
            return self.drive
        published = self.model.stimulus
        if self.name == "ifa" or (self.kind != "constant" and isinstance(published, Constant)):
            with contextlib.suppress(InputError):  # not every model has an event to take the levels from
                published = self.model.ifa_protocol().drive
        return shaped_like(self.kind, published)

    @property
    def _drive_before_values(self) -> Drive:
        return self._chosen_drive or dataclasses.replace(self, drive_values={}).protocol.drive

    def _with_recording_placed(self) -> Self:
        """Move a recorded drive behind a baseline, unless a window or a shift has fixed the times already."""
        if type(self.drive) is not Recorded or "window" in self.times:
            return self
        drive = self.drive.replace(shift=0.0) if "shift" in self.drive_values else self.drive
        return dataclasses.replace(self, drive=placed(drive, as_event=self.name == "ifa"))


def require_model(model: Any) -> None:
    if isinstance(model, type) or not hasattr(model, "run_protocol"):
        advice = (
            f"call it, as in {model.__name__}()" if isinstance(model, type) else "give one such as Reduced()"
        )
        raise InputError(f"model = {model!r:.60} is no model; {advice}")


def _checked(protocol: Protocol, dt: float | None) -> Protocol:
    times = {
        name: checked_window(name, span)
        for name in ("window", "baseline")
        if (span := getattr(protocol, name)) is not None
    }
    settings = _checked_settings(
        {name: value for name in _SETTINGS if (value := getattr(protocol, name)) is not None}
    )
    return protocol.replace(
        drive=as_drive(protocol.drive, dt), measures=_checked_measures(protocol.measures), **times, **settings
    )


def _checked_measures(measures: Any) -> tuple[Measure, ...]:
    measures = tuple(measures) if isinstance(measures, list | tuple) else (measures,)
    for measure in measures:
        if not isinstance(measure, Measure):
            raise InputError(f"{measure!r:.60} is no measure; write Measure(name, unit, function of a trial)")
    if len({measure.name for measure in measures}) < len(measures):
        raise InputError("two measures have the same name; rename one")
    return measures


def _checked_settings(settings: dict[str, Any]) -> dict[str, Any]:
    for name, value in settings.items():
        require_known("setting of a protocol", name, CHOICES)
        if not isinstance(value, _SETTINGS[name]):
            raise InputError(f"{name} = {value!r} is no {_SETTINGS[name].__name__}; give one")
    checked = dict(settings)
    if "min_distance" in settings:
        checked["min_distance"] = require_positive("min_distance", settings["min_distance"], "ms")
    for name, (unit, meaning) in {
        "kernel": ("ms", "rise and decay time"),
        "band": ("Hz", "lower and upper edge"),
    }.items():
        if name in settings:
            pair = Spec(0.0, unit, meaning, at_least=0).checked(name, settings[name])
            if np.shape(pair) != (2,):
                raise InputError(f"{name} = {settings[name]!r}; give its {meaning} in {unit}")
            checked[name] = tuple(pair.tolist())
    return checked
