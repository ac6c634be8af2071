"""The commands `run` and `ifa`, which simulate a model."""

import dataclasses
import functools
import importlib.util
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

import jaxripple
from jaxripple._errors import InputError, require_new
from jaxripple._options import ProtocolOptions, SimulationOptions, options_of
from jaxripple.cli._flags import COMMON, Common, DriveFlag, Flags, ModelName, flags_for
from jaxripple.cli._report import DONE, FELL_SHORT, label, progress_bars, show, table, warn
from jaxripple.io.config import Plain
from jaxripple.io.results import ResultFolder

if TYPE_CHECKING:
    from jaxripple.protocols import Measure
    from jaxripple.simulation.request import Request

Export = Annotated[
    Path | None,
    Parameter(help="A new NWB file for every trial's rates, field proxy and some spikes.", metavar="FILE"),
]
Contrast = Annotated[
    bool | None, Parameter(help="Also run the same trials without the interventions, and give the changes.")
]
# `run` has a flag for the baseline only in order to say that it has no use for it.
_OF_EVENTS = {name for name, option in options_of(ProtocolOptions).items() if option.of_events} - {"baseline"}


@flags_for(SimulationOptions, ProtocolOptions, without=("traces", "lead_in", *_OF_EVENTS))
class RunFlags(Flags):
    drive: DriveFlag = None
    contrast: Contrast = None


@flags_for(SimulationOptions, ProtocolOptions, without=("traces",))
class IfaFlags(Flags):
    drive: DriveFlag = None
    contrast: Contrast = None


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
    from jaxripple.simulation import IfaResult, RunResult, contrast_of, result_of
    from jaxripple.simulation.request import Request

    asked = resolve(name, common, flags)
    model, keywords, calibrated = asked.model, asked.spiking_keywords, {}
    simulated = contrast_of if keywords.pop("contrast", False) else result_of
    if common.out:
        ResultFolder(common.out)  # a folder that cannot serve is refused before the work
    if export:
        _require_exportable(export, keywords.setdefault("lead_in", "whole"))
    with progress_bars() as progress:
        if calibrate:
            shared = {key: value for key, value in asked.keywords.items() if key in ("seed", "dt", "scheme")}
            model = jaxripple.calibrate_ramp(model, **shared)  # type: ignore[type-var]
            calibrated = {key: getattr(model, key) for key in ("baseline", "peak")}
        request, report = Request.of(model, protocol, **keywords), functools.partial(progress, "trials")
        result = (
            simulated(IfaResult, request, report)
            if protocol == "ifa"
            else simulated(RunResult, request, report)
        )
        request = result._request or request
    try:
        if common.out:
            save(result, common.out, calibrated)
        if export:
            _export(request, export)
    finally:  # a full disk must not lose the numbers too
        summary, measures = simulation_summary(result, calibrated), request.experiment.protocol.measures
        if result.control and not common.json:
            _print_contrast(summary, measures)
        else:
            show(summary, common.json, measures)
    for note in result.notes:
        warn(note)
    worst = max(result.status, (result.control or result).status)
    return DONE if worst <= jaxripple.Status.NO_OSCILLATION else FELL_SHORT


def _print_contrast(summary: dict[str, Plain], measures: Sequence["Measure"]) -> None:
    forms = ("control.{}", "{}", "change.{}.mean", "change.{}.ci95")
    rows = [
        (label(key, measures), *(summary.get(form.format(key), "") for form in forms))
        for key in summary
        if f"change.{key}.mean" in summary or (key.endswith("status") and f"control.{key}" in summary)
    ]
    table(("", "control", "treated", "change", "95% interval"), rows)
    show({key: summary[key] for key in ("rhythm", "trials")}, as_json=False)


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
    from jaxripple.protocols.currents import field_in
    from jaxripple.recordings import write_nwb

    network, experiment, protocol = request.spiking, request.experiment, request.experiment.protocol
    record = dataclasses.replace(raster(request), currents=protocol.record.currents)
    each = [
        jax.device_get(network.trial(experiment, number, record)) for number in range(network.trials or 0)
    ]
    trials = jax.tree.map(lambda *leaves: np.stack(leaves), *each)
    write_nwb(trials, file, field=field_in(protocol, trials))
