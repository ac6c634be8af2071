"""Merging the flags with a configuration file into a model and the keywords of the library's functions."""

import dataclasses
from collections.abc import Collection
from pathlib import Path

from jaxripple._errors import InputError, require_known
from jaxripple._numerics import PyTree
from jaxripple._pytree import built, paths
from jaxripple.cli._flags import Common, Flags, assignment, number, spelled
from jaxripple.cli._own_models import model_class
from jaxripple.cli._report import warn
from jaxripple.drives import Recorded, RecordedWaves
from jaxripple.drives.adapters import KINDS
from jaxripple.io.config import Plain, read_config, version_of
from jaxripple.io.table import read_drive
from jaxripple.models.base import Model
from jaxripple.protocols.experiment import DRIVE, OPTIONS, Experiment
from jaxripple.simulation.request import earlier_defaults

_SWITCHES = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclasses.dataclass(frozen=True)
class Arguments:
    """What a command was given, by flag or file.

    Attributes:
        model: The model, with the parameters that were set.
        keywords: The options and the paths of other parameters, as the library's functions take them.
        tables: The configuration's tables that belong to this command, such as [fit].
        version: The format version of the configuration, if there is one.
    """

    model: Model
    keywords: dict[str, PyTree]
    tables: dict[str, Plain]
    version: int | None

    @property
    def spiking_keywords(self) -> dict[str, PyTree]:
        """The keywords for the spiking network, with which an old configuration repeats its numbers."""
        return earlier_defaults(self.model, self.version) | self.keywords


def resolve(
    name: str | None, common: Common, flags: Flags | None = None, further: Collection[str] = ()
) -> Arguments:
    """Merge the file with the flags. `further` names the keys that the command takes from a file alone."""
    kind = model_class(name) if name else None
    config = read_config(common.config, paths(kind) if kind else ()) if common.config else {}
    if kind is None:
        if ":" in (name := config.get("model", "reduced")):
            raise InputError(
                f"{common.config} is for a model of your own, and a file never decides what code runs; "
                "name the model on the command line, as file.py:Class"
            )
        kind = model_class(name)
    values = dict(_configured(kind, *item) for item in config.pop("parameters", {}).items())
    values |= dict(_parameter(kind, text) for text in common.set or ())
    others = {path: values.pop(path) for path in list(values) if "." in path and path not in paths(kind)}
    model = (
        kind.preset(spelled(common.preset, kind.presets), **values) if common.preset else built(kind, values)
    )

    names = {option.key: name for name, option in OPTIONS.items()}
    given, config = (
        flags.given() if flags else {},
        {names.get(key, key): value for key, value in config.items()},
    )
    if unused := [key for key in config if key not in (*given, *further, "model")]:
        warn(f"this command does not use {', '.join(unused)} from {common.config}")
    if "drive" not in given and (of_drive := [path for path in others if path.startswith(DRIVE)]):
        raise InputError(f"this command takes no drive; drop --set {of_drive[0]}")
    tables = {key: config.pop(key) for key in further if isinstance(config.get(key), dict)}
    keywords = {key: config[key] for key in (*given, *further) if key in config}
    keywords |= {key: value for key, value in given.items() if value is not None}
    if (
        isinstance(chosen := keywords.get("drive"), str)
        and chosen.lower() not in KINDS
        and Path(chosen).is_dir()
    ):
        keywords["drive"] = _waves(Path(chosen), model)
    elif "drive" in keywords:
        keywords |= _drive(keywords.pop("drive"), config.get("drive", {}), common.config)
    return Arguments(model, keywords | others, tables, version_of(common.config) if common.config else None)


def _drive(chosen: str | dict[str, Plain], table: dict[str, Plain], config: Path | None) -> dict[str, PyTree]:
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


def _waves(folder: Path, model: Model) -> RecordedWaves:
    """Read the sharp waves of a saved analysis, and give them the levels of the model's own event."""
    from jaxripple.io.loading import load

    if not (folder / "events.csv").exists():
        raise InputError(f"{folder} holds no events.csv; give --drive a folder that `analyze --out` wrote")
    events = {
        str(name).removesuffix("_per_event"): column.values
        for name, column in load(folder).items()
        if column.ndim
    }
    baseline, peak = Experiment.of(model, "ifa", drive="gaussian").protocol.drive.levels
    return RecordedWaves.of(events, baseline=baseline, peak=peak)


def _recorded(file: Path) -> Recorded:
    time, values = read_drive(file)
    return Recorded(values=values, time=time)


def _parameter(kind: type[Model], text: str) -> tuple[str, Plain]:
    known = paths(kind)
    name, value = assignment("--set", text, "NAME=VALUE", known)
    if "." not in name:
        require_known("parameter", name, known)
    if name in known and known[name].choices:
        return _configured(kind, name, _SWITCHES.get(value.strip().lower(), value))
    return name, number(name, value)


def _configured(kind: type[Model], name: str, value: Plain) -> tuple[str, Plain]:
    """Spell a parameter's path, and the word for its option, as the model does."""
    name = spelled(name, known := paths(kind))
    choices = [str(choice) for choice in known[name].choices] if name in known else []
    if isinstance(value, str):
        value = next((choice for choice in choices if choice.lower() == value.strip().lower()), value)
    return name, value
