"""The flags that commands share, and the reading of their values."""

import dataclasses
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, ClassVar, TypeVar

from cyclopts import Group, Parameter

from jaxripple._errors import InputError
from jaxripple._options import (
    Form,
    Option,
    ProtocolOptions,
    SearchOptions,
    SimulationOptions,
    TargetOptions,
    options_of,
)
from jaxripple.io.config import Plain, canonical

F = TypeVar("F", bound="type[Flags]")

ModelName = Annotated[
    str | None,
    Parameter(help="A name from `jaxripple models`, or your own as file.py:Class. Default: reduced."),
]
Json = Annotated[bool, Parameter(help="Print one JSON object instead of tables.")]
DriveFlag = Annotated[
    str | None,
    Parameter(
        help="ramp, gaussian, step, sinusoid, a table of time (ms) and drive, or a saved analysis.",
        metavar="KIND|FILE",
    ),
]
_TYPES: dict[Form, type] = {
    Form.COUNT: int,
    Form.NUMBER: float,
    Form.POSITIVE: float,
    Form.SWITCH: bool,
    Form.BY_MEASURE: list[str],
}
"""What the parser makes of a flag. All others arrive as text, which `Flags.given` reads."""


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Common:
    set: Annotated[
        list[str] | None,
        Parameter(
            help="A parameter by its path, such as delay or drive.width; repeatable.", metavar="NAME=VALUE"
        ),
    ] = None
    preset: Annotated[str | None, Parameter(help="A published variant of the model to start from.")] = None
    config: Annotated[Path | None, Parameter(help="A TOML file of settings; flags take precedence.")] = None
    out: Annotated[Path | None, Parameter(help="A new folder for data, figures and the configuration.")] = (
        None
    )
    json: Json = False


class Flags:
    """The base class of the flags that `flags_for` makes from declared options."""

    options: ClassVar[dict[str, Option]]

    def given(self) -> dict[str, Plain]:
        """Return the value of each flag by its name in Python, or None if it was not given."""
        keys = {option.key or name: name for name, option in self.options.items()}
        return {
            keys.get(key, key): _read(key, self.options[keys[key]], value)
            if key in keys and value is not None
            else value
            for key, value in vars(self).items()
        }


def flags_for(
    *tables: type,
    only: Collection[str] | None = None,
    without: Collection[str] = (),
    group: Group | None = None,
) -> Callable[[F], F]:
    """Give a class a flag for each option that the `tables` declare, beside the flags in its own body."""

    def complete(cls: F) -> F:
        cls.options = {
            name: option
            for name, option in options_of(*tables).items()
            if name not in without and (only is None or name in only)
        }
        annotations = {}
        for name, option in cls.options.items():
            key, is_on = option.key or name, any(getattr(table, name, None) is True for table in tables)
            metavar = "MEASURE=VALUE" if option.form is Form.BY_MEASURE else option.metavar
            negative = f"--no-{key.replace('_', '-')}" if is_on else ()
            parameter = Parameter(help=option.help, metavar=metavar, group=group, negative=negative)
            annotations[key] = Annotated[_TYPES.get(option.form, str) | None, parameter]
            setattr(cls, key, None)
        cls.__annotations__ = annotations | cls.__annotations__
        Parameter(name="*")(dataclasses.dataclass(frozen=True, kw_only=True)(cls))  # both change it in place
        return cls

    return complete


_TARGETS, _SEARCH = Group("Targets", sort_key=0), Group("Search", sort_key=1)


# A recording has a band and a least distance of its own, whose flags `fit` takes in place of these.
@flags_for(SimulationOptions, ProtocolOptions, without=("traces", "band", "min_distance"))
class FitFlags(Flags):
    drive: DriveFlag = None


@flags_for(TargetOptions, group=_TARGETS)
class TargetFlags(Flags):
    source: Annotated[
        Path | None,
        Parameter(
            name="--from",
            help="Take the ripple's measures from a recording, or from a result of analyze.",
            group=_TARGETS,
        ),
    ] = None


@flags_for(SearchOptions, group=_SEARCH)
class SearchFlags(Flags):
    distribution: Annotated[
        bool | None,
        Parameter(help="Fit how the events of --from are distributed, and not their means.", group=_SEARCH),
    ] = None
    free: Annotated[
        str | None,
        Parameter(
            help="The parameters to fit. Default: those that move the targets most.",
            metavar="A,B",
            group=_SEARCH,
        ),
    ] = None
    bound: Annotated[
        list[str] | None,
        Parameter(help="The bounds of one; repeatable.", metavar="NAME=LO:HI", group=_SEARCH),
    ] = None


COMMON = Common()


def _read(key: str, option: Option, value: Plain) -> Plain:
    """Turn the text of a flag into the value that a configuration file would hold."""
    if option.form in (Form.PAIR, Form.SPAN):
        return [number(f"a part of --{key.replace('_', '-')}", end) for end in value.split(":")]
    if option.form is Form.NUMBER_OR_WORD:
        return value.lower() if value.isalpha() else number(key, value)
    if option.form is not Form.BY_MEASURE:
        return value
    values = {}
    for text in value:
        name, amount = assignment(f"--{key}", text, "MEASURE=VALUE")
        written = text.partition("=")[0].strip()
        if (name := written if "." in written else name) in values:  # a population's name keeps its case
            raise InputError(f"--{key} {name} is given twice; keep one")
        values[name] = number(name, amount)
    return values


def spelled(name: str, known: Collection[str]) -> str:
    """Return the one of `known` that `name` means, whatever its case, or else `name` in canonical form."""
    alike = [other for other in known if canonical(other) == canonical(name)]
    return name.strip() if name.strip() in known else alike[0] if len(alike) == 1 else canonical(name)


def assignment(flag: str, text: str, form: str, known: Collection[str] = ()) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{flag} {text} has no value; write {flag} {form}")
    return spelled(name, known), value


def number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{name} = {text!r} is not a number; write it like 1.5, without a unit") from None
