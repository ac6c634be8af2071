"""The commands `run` and `ifa`, which simulate a model."""

import dataclasses
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import jaxripple
from jaxripple.cli._options import (
    COMMON,
    PROTOCOL,
    RIPPLE,
    SIMULATION,
    Common,
    LeadInFlag,
    ModelName,
    ProtocolFlags,
    RippleFlags,
    Simulation,
    folder_for,
)
from jaxripple.cli._report import progress_bars

Export = Annotated[
    Path | None,
    Parameter(help="A new NWB file for every trial's rates, field proxy and some spikes.", metavar="FILE"),
]


def run(
    model: ModelName = None,
    /,
    *,
    common: Common = COMMON,
    simulation: Simulation = SIMULATION,
    protocol: ProtocolFlags = PROTOCOL,
    export: Export = None,
) -> int:
    from jaxripple.cli._request import resolve
    from jaxripple.cli._simulations import simulate_and_report

    request = resolve(model, common, **vars(simulation), **vars(protocol))
    return simulate_and_report("run", request, common, folder_for(common), export)


def ifa(
    model: ModelName = None,
    /,
    *,
    common: Common = COMMON,
    simulation: Simulation = SIMULATION,
    min_distance: Annotated[
        float | None, Parameter(help="Least distance of two peaks in ms. Default: 2.5.")
    ] = None,
    calibrate: Annotated[
        bool, Parameter(help="Take baseline and peak from the Hopf and full-synchrony points.")
    ] = False,
    protocol: ProtocolFlags = PROTOCOL,
    ripple: RippleFlags = RIPPLE,
    export: Export = None,
    lead_in: LeadInFlag = None,
) -> int:
    from jaxripple.cli._request import resolve
    from jaxripple.cli._simulations import simulate_and_report

    request = resolve(
        model,
        common,
        **vars(simulation),
        **vars(protocol),
        **vars(ripple),
        min_distance=min_distance,
        lead_in=lead_in,
    )
    folder, calibrated = folder_for(common), {}
    if calibrate:
        shared = {key: value for key, value in request.settings.items() if key in ("seed", "dt", "scheme")}
        with progress_bars():
            request = dataclasses.replace(request, model=jaxripple.calibrate_ramp(request.model, **shared))
        calibrated = {"baseline": request.model.baseline, "peak": request.model.peak}
    return simulate_and_report("ifa", request, common, folder, export, calibrated)
