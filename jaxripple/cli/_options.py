"""The flags that commands share, and their merging with a configuration file."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from jaxripple._errors import InputError, require_known
from jaxripple._pytree import specs
from jaxripple.cli._exit import warn
from jaxripple.io.config import canonical, read_config
from jaxripple.io.results import ResultFolder
from jaxripple.models._model import Model
from jaxripple.models.registry import MODELS

ModelName = Annotated[str | None, Parameter(help="A name from `jaxripple models`. Default: reduced.")]
Json = Annotated[bool, Parameter(help="Print one JSON object instead of tables.")]
Seed = Annotated[int | None, Parameter(help="Seed of the noise. Default: 0.")]
Trials = Annotated[int | None, Parameter(help="Number of independent trials.")]
Duration = Annotated[float | None, Parameter(help="Length of a trial in ms.")]
Dt = Annotated[float | None, Parameter(help="Time step in ms.")]


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Common:
    set: Annotated[
        list[str] | None, Parameter(help="A model parameter; repeatable.", metavar="NAME=VALUE")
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
    trials: Trials = None
    duration: Duration = None
    dt: Dt = None
    scheme: Annotated[str | None, Parameter(help="euler, or for the reduced model bridge (its default).")] = (
        None
    )
    generator: Annotated[str | None, Parameter(help="hash (default), or jax as a cross-check.")] = None


_SWITCHES = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
COMMON, SIMULATION = Common(), Simulation()


@dataclasses.dataclass(frozen=True)
class Request:
    """A model, and the settings that were given for it by flag or file."""

    name: str
    model: Any
    settings: dict[str, Any]

    def config(self, **resolved: Any) -> dict[str, Any]:
        """What a configuration file needs to repeat the command."""
        return {"model": self.name, **self.settings, **resolved, "parameters": vars(self.model)}


def resolve(name: str | None, common: Common, **flags: Any) -> Request:
    """Merge the file with the flags, which name every setting that the command takes."""
    config = read_config(common.config) if common.config else {}
    name = (name or config.get("model", "reduced")).lower()
    require_known("model", name, MODELS)
    given = dict(_parameter(MODELS[name], text) for text in common.set or ())
    values = config.get("parameters", {}) | given
    model = MODELS[name].preset(common.preset.lower(), **values) if common.preset else MODELS[name](**values)
    if unused := [key for key in config if key not in (*flags, "model", "parameters")]:
        warn(f"this command does not use {', '.join(unused)} from {common.config}")
    settings = {key: config.get(key) if flag is None else flag for key, flag in flags.items()}
    return Request(name, model, {key: value for key, value in settings.items() if value is not None})


def folder_for(common: Common) -> ResultFolder | None:
    return ResultFolder(common.out) if common.out else None


def assignment(flag: str, text: str, form: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{flag} {text} has no value; write {flag} {form}")
    return canonical(name), value


def number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{name} = {text!r} is not a number; write it like 1.5, without a unit") from None


def _parameter(kind: type[Model], text: str) -> tuple[str, Any]:
    name, value = assignment("--set", text, "NAME=VALUE")
    require_known("parameter", name, specs(kind))
    if not specs(kind)[name].choices:
        return name, number(name, value)
    return name, _SWITCHES.get(word := value.strip().lower(), word)
