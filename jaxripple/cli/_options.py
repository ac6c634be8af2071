"""The flags that commands share, and the reading of their values."""

import dataclasses
from collections.abc import Collection
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from jaxripple._errors import InputError
from jaxripple.io.config import canonical
from jaxripple.io.results import ResultFolder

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
LeadInFlag = Annotated[
    str | None,
    Parameter(
        help="What is simulated before the event. Default: short, if the model has been tested with it.",
        metavar="MS|short|whole",
    ),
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
    scheme: Annotated[
        str | None, Parameter(help="euler, bridge or centred, as far as the model has them.")
    ] = None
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
        str | None,
        Parameter(help="Time constants of the field proxy in ms. Default: 0.45:1.2.", metavar="RISE:DECAY"),
    ] = None
    band: Annotated[
        str | None,
        Parameter(help="Frequencies that count as a ripple, in Hz. Default: 80:350.", metavar="LO:HI"),
    ] = None


COMMON, SIMULATION, PROTOCOL, RIPPLE = Common(), Simulation(), ProtocolFlags(), RippleFlags()


def spelled(name: str, known: Collection[str]) -> str:
    """Return the one of `known` that `name` means, whatever its case, or else `name` in canonical form."""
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
