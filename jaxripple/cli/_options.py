"""The flags that commands share, and their merging with a configuration file."""

import dataclasses
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from cyclopts import Parameter

from jaxripple._errors import InputError, require_known
from jaxripple._pytree import specs
from jaxripple.cli._exit import warn
from jaxripple.cli._own_models import model_class
from jaxripple.drives import Recorded
from jaxripple.drives.adapters import KINDS
from jaxripple.io.config import canonical, read_config
from jaxripple.io.results import ResultFolder, write_table
from jaxripple.io.table import read_drive
from jaxripple.models.base import Model
from jaxripple.protocols.experiment import DRIVE

ModelName = Annotated[
    str | None,
    Parameter(help="A name from `jaxripple models`, or your own as file.py:Class. Default: reduced."),
]
Json = Annotated[bool, Parameter(help="Print one JSON object instead of tables.")]
Seed = Annotated[int | None, Parameter(help="Seed of the noise. Default: 0.")]
TrialCount = Annotated[int | None, Parameter(help="Number of independent trials.")]
Duration = Annotated[float | None, Parameter(help="Length of a trial in ms.")]
DriveFlag = Annotated[
    str | None,
    Parameter(help="ramp, gaussian, step, sinusoid, or a table of time (ms) and drive.", metavar="KIND|FILE"),
]
Dt = Annotated[float | None, Parameter(help="Time step in ms.")]


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Common:
    set: Annotated[
        list[str] | None,
        Parameter(
            help="A parameter of the model, or drive.NAME of its drive; repeatable.", metavar="NAME=VALUE"
        ),
    ] = None
    preset: Annotated[str | None, Parameter(help="A published variant of the model to start from.")] = None
    config: Annotated[Path | None, Parameter(help="A TOML file of settings; flags take precedence.")] = None
    out: Annotated[Path | None, Parameter(help="A new folder for data, figures and the configuration.")] = (
        None
    )
    json: Json = False


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Simulation:
    seed: Seed = None
    trials: TrialCount = None
    duration: Duration = None
    dt: Dt = None
    scheme: Annotated[str | None, Parameter(help="euler, or for the reduced model bridge (its default).")] = (
        None
    )
    generator: Annotated[str | None, Parameter(help="hash (default), or jax as a cross-check.")] = None


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class ProtocolFlags:
    drive: DriveFlag = None
    population: Annotated[
        str | None, Parameter(help="The population to measure. Default: the first; for ripples, I.")
    ] = None
    fixed_wiring: Annotated[bool | None, Parameter(help="The same wiring in every trial.")] = None
    window: Annotated[
        str | None,
        Parameter(help="What is measured, in ms. Default: the drive's event.", metavar="START:END"),
    ] = None
    baseline_window: Annotated[
        str | None,
        Parameter(help="The quiet stretch, in ms. Default: before the event.", metavar="START:END"),
    ] = None


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class RippleFlags:
    kernel: Annotated[
        str | None, Parameter(help="Of the field proxy, in ms. Default: 0.45:1.2.", metavar="RISE:DECAY")
    ] = None
    band: Annotated[str | None, Parameter(help="Of a ripple, in Hz. Default: 80:350.", metavar="LO:HI")] = (
        None
    )


_SWITCHES = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
COMMON, SIMULATION, PROTOCOL, RIPPLE = Common(), Simulation(), ProtocolFlags(), RippleFlags()
_DRIVE_FILE = "drive.csv"
# The flags that change a protocol, with the names that the library gives them.
_CHOICES = {name: name for name in (*vars(PROTOCOL), *vars(RIPPLE), "min_distance")} | {
    "baseline_window": "baseline"
}


@dataclasses.dataclass(frozen=True)
class Request:
    """A model, and what was asked of it by flag or file.

    Attributes:
        name: Of the model, as it was given.
        settings: Those of the command and its predictor.
        choices: Changes to the protocol, under the names that `run` and `ifa` take.
    """

    name: str
    model: Any
    settings: dict[str, Any]
    choices: dict[str, Any]

    def config(self, **resolved: Any) -> dict[str, Any]:
        """What a configuration file needs to repeat the command, once `write_drive` has filled its folder."""
        config = {flag: self.choices[name] for flag, name in _CHOICES.items() if name in self.choices}
        drive = {
            name.removeprefix(DRIVE): value for name, value in self.choices.items() if name.startswith(DRIVE)
        }
        if source := config.pop("drive", None):
            drive |= {"kind": source} if isinstance(source, str) else {"file": _DRIVE_FILE}
        config |= {"drive": drive} if drive else {}
        return {"model": self.name, **self.settings, **config, **resolved, "parameters": vars(self.model)}

    def write_drive(self, folder: Path) -> None:
        """Keep a copy of a drive that came from a file, which may change or move."""
        if isinstance(drive := self.choices.get("drive"), Recorded):
            write_table(
                folder / _DRIVE_FILE, {"time": np.asarray(drive.time), "drive": np.asarray(drive.values)}
            )


def resolve(name: str | None, common: Common, **flags: Any) -> Request:
    """Merge the file with the flags, which name every setting that the command takes."""
    kind = model_class(name) if name else None
    config = read_config(common.config, specs(kind) if kind else ()) if common.config else {}
    if kind is None:
        if ":" in (name := config.get("model", "reduced")):
            raise InputError(
                f"{common.config} is for a model of your own, and a file never decides what code runs; "
                "name the model on the command line, as file.py:Class"
            )
        kind = model_class(name)
    assert name is not None
    given = dict(_parameter(kind, text) for text in common.set or ())
    of_drive = {key: given.pop(key) for key in list(given) if key.startswith(DRIVE)}
    values = dict(_configured(kind, *item) for item in config.get("parameters", {}).items()) | given
    model = kind.preset(spelled(common.preset, kind.presets), **values) if common.preset else kind(**values)
    if unused := [key for key in config if key not in (*flags, "model", "parameters")]:
        warn(f"this command does not use {', '.join(unused)} from {common.config}")
    if of_drive and "drive" not in flags:
        raise InputError(f"this command takes no drive; drop --set {next(iter(of_drive))}")
    settings = {key: config.get(key) if flag is None else flag for key, flag in flags.items()}
    settings = {key: value for key, value in settings.items() if value is not None}
    choices: dict[str, Any] = {own: settings.pop(flag) for flag, own in _CHOICES.items() if flag in settings}
    for span in choices.keys() & {"window", "baseline", "kernel", "band"}:
        if isinstance(choices[span], str):
            choices[span] = [number(f"a part of the {span}", end) for end in choices[span].split(":")]
    if "drive" in choices:
        choices |= _drive(choices.pop("drive"), config.get("drive", {}), common.config)
    return Request(name if ":" in name else name.lower(), model, settings, choices | of_drive)


def _drive(chosen: str | dict[str, Any], table: dict[str, Any], config: Path | None) -> dict[str, Any]:
    """From `--drive` or a configuration's [drive]. The table's parameters go only with its own drive."""
    if isinstance(chosen, str):
        is_kind = chosen.lower() in KINDS
        if not is_kind and not Path(chosen).suffix and not Path(chosen).exists():
            require_known("kind of drive", chosen, KINDS)
        if not is_kind:
            return {"drive": _recorded(Path(chosen))}
        table = table if table.get("kind") == chosen.lower() else {"kind": chosen.lower()}
    if "kind" in table and "file" in table:
        raise InputError(f"the drive in {config} has both a kind and a file; keep one")
    choices = {DRIVE + name: value for name, value in table.items() if name not in ("kind", "file")}
    if "file" in table and config:
        return choices | {"drive": _recorded(config.parent / table["file"])}
    return choices | ({"drive": table["kind"]} if "kind" in table else {})


def _recorded(file: Path) -> Recorded:
    time, values = read_drive(file)
    return Recorded(values=values, time=time)


def spelled(name: str, known: Collection[str]) -> str:
    """The one of `known` that `name` is, whatever its case, or else the name in canonical form."""
    alike = [other for other in known if canonical(other) == canonical(name)]
    return name.strip() if name.strip() in known else alike[0] if len(alike) == 1 else canonical(name)


def folder_for(common: Common) -> ResultFolder | None:
    return ResultFolder(common.out) if common.out else None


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


def _parameter(kind: type[Model], text: str) -> tuple[str, Any]:
    name, value = assignment("--set", text, "NAME=VALUE", specs(kind))
    if not name.startswith(DRIVE):
        require_known("parameter", name, specs(kind))
        if specs(kind)[name].choices:
            return _configured(kind, name, _SWITCHES.get(value.strip().lower(), value))
    return name, number(name, value)


def _configured(kind: type[Model], name: str, value: Any) -> tuple[str, Any]:
    """A parameter and the word for its option, both as the model spells them."""
    name = spelled(name, specs(kind))
    choices = [str(choice) for choice in specs(kind)[name].choices] if name in specs(kind) else []
    if isinstance(value, str):
        value = next((choice for choice in choices if choice.lower() == value.strip().lower()), value)
    return name, value
