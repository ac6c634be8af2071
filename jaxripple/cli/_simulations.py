"""What `run` and `ifa` do with a request: simulate, print, and write the results."""

import dataclasses
import functools
import importlib.util
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxripple._errors import InputError, require_new
from jaxripple._pytree import specs
from jaxripple._status import Status
from jaxripple.cli._exit import DONE, FELL_SHORT, NO_RIPPLE, warn
from jaxripple.cli._options import Common
from jaxripple.cli._report import nested, plotting, progress_bars, show, status_name
from jaxripple.cli._request import Request
from jaxripple.engine.loop import Record
from jaxripple.io.results import ResultFolder, event_arrays
from jaxripple.protocols import Protocol
from jaxripple.protocols.experiment import Experiment
from jaxripple.protocols.field import field_of, source_of
from jaxripple.simulation import IfaResult, Outline, RunResult, Spiking, result_of

_RASTER_CELLS = 50
_LONGEST_SHOWN = 1050.0  # ms of an ongoing rhythm that are simulated again for its figures
_MARGIN = 9.0  # ms that a figure shows on either side of an event


def simulate_and_report(
    command: str,
    request: Request,
    common: Common,
    folder: ResultFolder | None,
    export: Path | None,
    further: dict[str, Any] | None = None,
) -> int:
    """Simulate the request, print its measures and warnings, fill the folder, and return the exit status."""
    name, kind = {"run": ("constant", RunResult), "ifa": ("ifa", IfaResult)}[command]
    write_export = _exporter(export)
    settings = request.spiking_settings
    if export:
        settings = {"lead_in": "whole"} | settings
        if settings["lead_in"] != "whole":
            raise InputError("--export writes whole trials; add --lead-in whole")
    predictor = Spiking.of(**settings)
    experiment = predictor.experiment(request.model, name, **request.choices)
    predictor, protocol = predictor.prepared(experiment), experiment.protocol
    with progress_bars() as progress:
        result: Any = result_of(kind, predictor, experiment, functools.partial(progress, "trials"))
    summary = {key: _unpadded(value) for key, value in result.measures.items() if key != "status"}
    summary |= {"trials": predictor.trials, **(further or {}), "status": status_name(result.status)}
    summary |= {key: getattr(result, key) for key in ("compile_seconds", "run_seconds", "device")}
    show(summary, common.json, protocol.measures)
    for caution in _cautions(result, protocol):
        warn(caution)
    if folder:
        labels = {
            key: label._asdict() for key, label in predictor.labels(experiment).items() if key in summary
        }
        used = {key: value for key, value in predictor.record(experiment).items() if key != "theory"}
        folder.write_result(command, nested(summary) | {"labels": labels})
        folder.write_config("config.toml", request.config(**used))
        request.write_drive(folder.path)
        folder.write_arrays(result.per_trial | event_arrays(result))
        for file, figure in _figures(result, predictor, experiment):
            folder.write_figure(file, figure)
    if write_export:
        write_export(predictor, experiment)
    return DONE if result.status <= Status.NO_OSCILLATION else FELL_SHORT


def _exporter(file: Path | None) -> Callable[[Spiking, Experiment], None] | None:
    """Return a function that writes the trials to `file`. What would stop it is found before they are run."""
    if file is None:
        return None
    if file.suffix.lower() != ".nwb":
        raise InputError(f"--export writes NWB; name a file that ends in .nwb, not {file}")
    require_new(file)
    if not importlib.util.find_spec("pynwb"):
        raise InputError("--export needs pynwb; install jaxripple with its `recordings` extra")
    file.parent.mkdir(parents=True, exist_ok=True)

    def write(predictor: Spiking, experiment: Experiment) -> None:
        from jaxripple.recordings import write_nwb

        each = [
            jax.device_get(predictor.trial(experiment, number, _raster(experiment)))
            for number in range(predictor.trials or 0)
        ]
        trials, protocol = jax.tree.map(lambda *leaves: np.stack(leaves), *each), experiment.protocol
        write_nwb(trials, file, field=field_of(source_of(protocol, trials).rate, trials.dt, protocol))

    return write


def _raster(experiment: Experiment) -> Record:
    return Record(spikes=min(_RASTER_CELLS, max(Outline.of(experiment.model).cells.values())))


def _cautions(result: Any, protocol: Protocol) -> Iterator[str]:
    statuses = result.per_trial["status"]
    if protocol.caveat:
        yield protocol.caveat
    if result.status <= Status.NO_OSCILLATION and np.isnan(result.measures.get("ripple_frequency_hz", 0)):
        yield NO_RIPPLE
    if result.status > Status.NO_OSCILLATION:
        yield f"a trial ended with the status {status_name(result.status)}; check the parameters, or lower dt"
    elif silent := (statuses == Status.NO_OSCILLATION).sum():
        yield f"{silent} of {len(statuses)} trials have no significant spectral peak in this duration"
    elif result.status == Status.NO_OSCILLATION:
        yield f"there are too few cycles for a {'slope' if protocol.name == 'ifa' else 'frequency'}"
    elif np.isnan(result.measures.get("ifa_slope_ci95", 0)).any():
        yield "an interval needs cycles in at least two trials"


def _figures(result: Any, predictor: Spiking, experiment: Experiment) -> Iterator[tuple[str, Any]]:
    """Yield the figures by file name. They show trial 0, which is simulated again to record its spikes."""
    protocol, plot = experiment.protocol, plotting()
    (start, stop), _ = protocol.timing
    duration = result.duration
    if stop == math.inf:
        duration = min(duration, max(start + _LONGEST_SHOWN, protocol.min_duration or 0))
    trial = dataclasses.replace(predictor, duration=duration).trial(experiment, 0, _raster(experiment))
    start, stop = protocol.shown or (
        (duration - 50, duration) if stop == math.inf else (start - _MARGIN, stop + _MARGIN)
    )
    activity = plot.event(
        trial, window=(max(start, 0), min(stop, duration)), max_frequency=protocol.max_frequency
    )
    if (drive := specs(type(experiment.model)).get("drive")) and drive.unit:
        activity.axes[-1].set_ylabel(f"drive ({drive.unit})")
    if protocol.name != "ifa":
        yield "spectrum.png", plot.spectrum(trial, max_frequency=2 * protocol.max_frequency)
    elif result.trial_cycles is not None:
        yield "ifa.png", plot.ifa(result)
    yield "event.png" if protocol.name == "ifa" else "activity.png", activity


def _unpadded(value: Any) -> Any:
    """Take the padding of -1 off a list of whole numbers, such as an order of groups."""
    return np.trim_zeros(value + 1, "b") - 1 if value.ndim == 1 and value.dtype.kind == "i" else value
