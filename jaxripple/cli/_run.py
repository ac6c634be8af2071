"""The commands `run` and `ifa`, which simulate a model."""

import functools
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

import jaxripple
from jaxripple._errors import InputError, require_new
from jaxripple._options import ProtocolOptions, SimulationOptions, options_of
from jaxripple.cli._flags import COMMON, Common, DriveFlag, Flags, ModelName, flags_for
from jaxripple.cli._report import DONE, FELL_SHORT, progress_bars, show, warn
from jaxripple.io.results import ResultFolder

if TYPE_CHECKING:
    from jaxripple.simulation.request import Request

Export = Annotated[
    Path | None,
    Parameter(help="A new NWB file for every trial's rates, field proxy and some spikes.", metavar="FILE"),
]
# `run` has a flag for the baseline only in order to say that it has no use for it.
_OF_EVENTS = {name for name, option in options_of(ProtocolOptions).items() if option.of_events} - {"baseline"}


@flags_for(SimulationOptions, ProtocolOptions, without=("traces", "lead_in", *_OF_EVENTS))
class RunFlags(Flags):
    drive: DriveFlag = None


@flags_for(SimulationOptions, ProtocolOptions, without=("traces",))
class IfaFlags(Flags):
    drive: DriveFlag = None


def run(
    model: ModelName = None,
    /,
    *,
    common: Common = COMMON,
    flags: RunFlags = RunFlags(),
    export: Export = None,
) -> int:
    return _simulate("constant", model, common, flags, export)


def ifa(
    model: ModelName = None,
    /,
    *,
    common: Common = COMMON,
    flags: IfaFlags = IfaFlags(),
    calibrate: Annotated[
        bool, Parameter(help="Take baseline and peak from the Hopf and full-synchrony points.")
    ] = False,
    export: Export = None,
) -> int:
    return _simulate("ifa", model, common, flags, export, calibrate)


def _simulate(
    protocol: str,
    name: str | None,
    common: Common,
    flags: Flags,
    export: Path | None,
    calibrate: bool = False,
) -> int:
    """Simulate, fill the folder, print the measures and the notes, and return the exit status."""
    from jaxripple.cli._request import resolve
    from jaxripple.io.saving import save, simulation_summary
    from jaxripple.simulation import IfaResult, RunResult, result_of
    from jaxripple.simulation.request import Request

    asked = resolve(name, common, flags)
    model, keywords, calibrated = asked.model, asked.spiking_keywords, {}
    if common.out:
        ResultFolder(common.out)  # a folder that cannot serve is refused before the work
    if export:
        _require_exportable(export, keywords.setdefault("lead_in", "whole"))
    with progress_bars() as progress:
        if calibrate:
            shared = {key: value for key, value in asked.keywords.items() if key in ("seed", "dt", "scheme")}
            model = jaxripple.calibrate_ramp(model, **shared)  # type: ignore[type-var]
            calibrated = {key: getattr(model, key) for key in ("baseline", "peak")}
        request, report = (
            Request.of(model, protocol, **keywords).prepared(),
            functools.partial(progress, "trials"),
        )
        result = (
            result_of(IfaResult, request, report)
            if protocol == "ifa"
            else result_of(RunResult, request, report)
        )
    try:
        if common.out:
            save(result, common.out, calibrated)
        if export:
            _export(request, export)
    finally:  # a full disk must not lose the numbers too
        show(simulation_summary(result, calibrated), common.json, request.experiment.protocol.measures)
    for note in result.notes:
        warn(note)
    return DONE if result.status <= jaxripple.Status.NO_OSCILLATION else FELL_SHORT


def _require_exportable(file: Path, lead_in: float | str) -> None:
    """Find what would stop an export before the trials are run."""
    if file.suffix.lower() != ".nwb":
        raise InputError(f"--export writes NWB; name a file that ends in .nwb, not {file}")
    require_new(file)
    if not importlib.util.find_spec("pynwb"):
        raise InputError("--export needs pynwb; install jaxripple with its `recordings` extra")
    if lead_in != "whole":
        raise InputError("--export writes whole trials; add --lead-in whole")
    file.parent.mkdir(parents=True, exist_ok=True)


def _export(request: "Request", file: Path) -> None:
    import jax
    import numpy as np

    from jaxripple.io.saving import raster
    from jaxripple.protocols.field import field_of, source_of
    from jaxripple.recordings import write_nwb

    network, experiment, protocol = request.spiking, request.experiment, request.experiment.protocol
    each = [
        jax.device_get(network.trial(experiment, number, raster(request)))
        for number in range(network.trials or 0)
    ]
    trials = jax.tree.map(lambda *leaves: np.stack(leaves), *each)
    write_nwb(trials, file, field=field_of(source_of(protocol, trials).rate, trials.dt, protocol))
