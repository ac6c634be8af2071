"""Merging the flags with a configuration file into a model and its settings."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from jaxripple._errors import InputError, require_known
from jaxripple._pytree import specs
from jaxripple.cli._exit import warn
from jaxripple.cli._options import PROTOCOL, RIPPLE, Common, assignment, number, spelled
from jaxripple.cli._own_models import model_class
from jaxripple.drives import Recorded
from jaxripple.drives.adapters import KINDS
from jaxripple.io.config import read_config, version_of
from jaxripple.io.results import write_table
from jaxripple.io.table import read_drive
from jaxripple.models.base import Model
from jaxripple.protocols.experiment import DRIVE
from jaxripple.simulation import earlier_defaults

_SWITCHES = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_DRIVE_FILE = "drive.csv"
# The flags that change a protocol, with the names that the library gives them.
_CHOICES = {name: name for name in (*vars(PROTOCOL), *vars(RIPPLE), "min_distance")} | {
    "baseline_window": "baseline"
}


@dataclasses.dataclass(frozen=True)
class Request:
    """A model, and what was asked of it by flag or file.

    Attributes:
        name: The name of the model, as it was given.
        model: The model, with the parameters that were set.
        settings: The settings of the command and its predictor.
        choices: Changes to the protocol, under the names that `run` and `ifa` take.
        earlier: The defaults of the spiking network when the configuration file was written, if it is old.
    """

    name: str
    model: Any
    settings: dict[str, Any]
    choices: dict[str, Any]
    earlier: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def spiking_settings(self) -> dict[str, Any]:
        """The settings for the spiking network, with which an old configuration repeats its numbers."""
        return self.earlier | self.settings

    def config(self, **resolved: Any) -> dict[str, Any]:
        """Return the configuration that repeats the command, once `write_drive` has filled its folder."""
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
    if isinstance(text := settings.get("lead_in"), str):
        settings["lead_in"] = text.lower() if text.isalpha() else number("lead_in", text)
    earlier = earlier_defaults(model) if common.config and version_of(common.config) < 3 else {}
    return Request(name if ":" in name else name.lower(), model, settings, choices | of_drive, earlier)


def _drive(chosen: str | dict[str, Any], table: dict[str, Any], config: Path | None) -> dict[str, Any]:
    """Read the drive from `--drive`, or from a configuration's [drive] table.

    The table's parameters are used only with the table's own drive.
    """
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


def _parameter(kind: type[Model], text: str) -> tuple[str, Any]:
    name, value = assignment("--set", text, "NAME=VALUE", specs(kind))
    if not name.startswith(DRIVE):
        require_known("parameter", name, specs(kind))
        if specs(kind)[name].choices:
            return _configured(kind, name, _SWITCHES.get(value.strip().lower(), value))
    return name, number(name, value)


def _configured(kind: type[Model], name: str, value: Any) -> tuple[str, Any]:
    """Spell a parameter's name, and the word for its option, as the model does."""
    name = spelled(name, specs(kind))
    choices = [str(choice) for choice in specs(kind)[name].choices] if name in specs(kind) else []
    if isinstance(value, str):
        value = next((choice for choice in choices if choice.lower() == value.strip().lower()), value)
    return name, value
