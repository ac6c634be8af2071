"""The commands `fit` and `compare`, with their flags. `_fitting.py` does their work."""

import dataclasses
from pathlib import Path
from typing import Annotated

from cyclopts import Group, Parameter

from jaxripple.cli._analyze import RECORDING, RecordingFlags
from jaxripple.cli._options import COMMON, PROTOCOL, SIMULATION, Common, LeadInFlag, ProtocolFlags, Simulation

_TARGETS, _SEARCH = Group("Targets", sort_key=0), Group("Search", sort_key=1)


def _target(text: str, **options: str) -> Parameter:
    return Parameter(help=text, group=_TARGETS, **options)  # type: ignore[arg-type]


def _search(text: str, **options: str) -> Parameter:
    return Parameter(help=text, group=_SEARCH, **options)  # type: ignore[arg-type]


_PAIR = "MEASURE=VALUE"


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class TargetFlags:
    ripple_frequency: Annotated[float | None, _target("The ripple's frequency in Hz.")] = None
    ripple_slope: Annotated[float | None, _target("The ripple's slope in Hz/ms.")] = None
    ripple_duration: Annotated[float | None, _target("The ripple's duration in ms.")] = None
    source: Annotated[
        Path | None, _target("Take those three from a recording, or from a result of analyze.", name="--from")
    ] = None
    frequency: Annotated[
        float | None,
        _target("The frequency in Hz of a steady rhythm, or of the thesis's cycles in an event."),
    ] = None
    ifa_slope: Annotated[float | None, _target("The slope of the thesis's cycles in Hz/ms.")] = None
    unit_rate: Annotated[float | None, _target("The firing rate of a cell in Hz.")] = None
    target: Annotated[list[str] | None, _target("Any measure of run or ifa; repeatable.", metavar=_PAIR)] = (
        None
    )
    tolerance: Annotated[
        list[str] | None, _target("How far a target may be missed; repeatable.", metavar=_PAIR)
    ] = None
    uncertainty: Annotated[
        list[str] | None, _target("Half of a target's 95% interval; repeatable.", metavar=_PAIR)
    ] = None
    protocol: Annotated[
        str | None, _target("constant or ifa. Default: ifa if a target exists only in an event.")
    ] = None


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class SearchFlags:
    free: Annotated[
        str | None,
        _search("The parameters to fit. Default: those that move the targets most.", metavar="A,B"),
    ] = None
    bound: Annotated[list[str] | None, _search("The bounds of one; repeatable.", metavar="NAME=LO:HI")] = None
    posterior: Annotated[bool | None, _search("Also draw all the parameters that fit.")] = None
    theory: Annotated[
        str | None,
        _search("Begin on density (the default where it applies), use spiking alone, or end at drift."),
    ] = None
    starts: Annotated[int | None, _search("Points that are tried if the descent stalls. Default: 32.")] = None
    steps: Annotated[int | None, _search("The most rounds of one descent. Default: 25.")] = None


TARGETS, SEARCH = TargetFlags(), SearchFlags()
_Kernel = Annotated[
    str | None,
    Parameter(help="Time constants of the field proxy in ms. Default: 0.45:1.2.", metavar="RISE:DECAY"),
]


def fit(
    recipe: Annotated[
        str | None, Parameter(help="The name of a model, or a TOML file with a [fit] table.")
    ] = None,
    /,
    *,
    model: Annotated[
        str | None,
        Parameter(help="A name from `jaxripple models`, or your own as file.py:Class. Default: reduced."),
    ] = None,
    targets: TargetFlags = TARGETS,
    search: SearchFlags = SEARCH,
    common: Common = COMMON,
    simulation: Simulation = SIMULATION,
    protocol_flags: ProtocolFlags = PROTOCOL,
    kernel: _Kernel = None,
    lead_in: LeadInFlag = None,
    recording: RecordingFlags = RECORDING,
) -> int:
    from jaxripple.cli._fitting import Flags, fit_and_report

    settings = vars(simulation) | vars(protocol_flags) | {"kernel": kernel, "lead_in": lead_in}
    return fit_and_report(recipe, model, Flags(targets, search, common, settings, recording))


def compare(
    *,
    models: Annotated[
        str,
        Parameter(
            help="The models to fit. In --set, --free and --bound, MODEL.NAME is a parameter of one of "
            "them, and a bare NAME is one of all that have it.",
            metavar="A,B",
        ),
    ],
    targets: TargetFlags = TARGETS,
    search: SearchFlags = SEARCH,
    common: Common = COMMON,
    simulation: Simulation = SIMULATION,
    protocol_flags: ProtocolFlags = PROTOCOL,
    kernel: _Kernel = None,
    lead_in: LeadInFlag = None,
    recording: RecordingFlags = RECORDING,
) -> int:
    from jaxripple.cli._comparing import compare_and_report
    from jaxripple.cli._fitting import Flags

    settings = vars(simulation) | vars(protocol_flags) | {"kernel": kernel, "lead_in": lead_in}
    return compare_and_report(models, Flags(targets, search, common, settings, recording))
