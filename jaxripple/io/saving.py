"""Writing a result to a folder. `--out` and a result's method `save` both end here."""

import dataclasses
import math
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import jaxripple
from jaxripple._errors import InputError
from jaxripple._labels import Label, Labelled, Origin
from jaxripple._numerics import PyTree, is_traced
from jaxripple._options import ProtocolOptions, SimulationOptions, TheoryOptions, options_of
from jaxripple._pytree import batch_shape, built, paths, values_of
from jaxripple._status import Status, is_status
from jaxripple.drives import Drive, Recorded
from jaxripple.drives.adapters import KINDS
from jaxripple.engine.loop import Record, Trial
from jaxripple.io.config import Plain
from jaxripple.io.results import ResultFolder, nested, to_toml, write_table
from jaxripple.models.registry import MODELS, name_of
from jaxripple.protocols.experiment import DRIVE, Experiment, Published, Shape
from jaxripple.protocols.field import ripple_keys
from jaxripple.protocols.scatter import deviates
from jaxripple.protocols.targets import usual_measures
from jaxripple.simulation import IfaResult, RunResult
from jaxripple.simulation.request import Request

if TYPE_CHECKING:  # Matplotlib is slow to import, so `jaxripple.plot` is loaded at its first use
    from matplotlib.figure import Figure

_DRIVE_FILE = "drive.csv"
_OPTIONS = options_of(SimulationOptions, ProtocolOptions, TheoryOptions)
_RASTER_CELLS = 50
_LONGEST_SHOWN = 1050.0  # ms of an ongoing rhythm that are simulated again for its figures
_MARGIN = 9.0  # ms that a figure shows on either side of an event


def save(
    result: RunResult | IfaResult | Labelled | Trial, path: Path, further: dict[str, Plain] | None = None
) -> None:
    """Write any result of a simulation or a theory to a new folder, with `further` keys in `result.json`."""
    if not isinstance(result, RunResult | IfaResult):
        if is_traced(result):
            raise InputError("a traced result has no values yet; save it outside jit, grad and vmap")
        if request := _request_behind(getattr(result, "_origin", None)):
            return save_prediction(request, result, path)
    elif result._request and not np.ndim(result.status):
        return _save_simulation(result, result._request, path, further or {})
    # No command gives such a result, so it is kept as its Dataset, which holds any number of points.
    data, folder = result.to_xarray(), ResultFolder(path)
    data.drop_attrs(deep=False).to_netcdf(
        path / "data.nc",
        engine="h5netcdf",
        invalid_netcdf=any(variable.dtype.kind == "c" for variable in data.values()),
    )
    folder.write_result(type(result).__name__, {"request": dict(data.attrs)})


def simulation_summary(result: RunResult | IfaResult, further: dict[str, Plain]) -> dict[str, Plain]:
    """Return what `run` and `ifa` print of one parameter point, by flat keys."""
    summary = {key: _shown(key, value) for key, value in result.measures.items() if key != "status"}
    if result.control:
        summary |= {key: _shown(key, value) for key, value in result._contrast.items()}
        summary["rhythm"] = str(result.rhythm)
    summary |= {
        "trials": len(result.per_trial["status"]),
        **further,
        "status": _shown("status", result.status),
    }
    return summary | {key: getattr(result, key) for key in ("compile_seconds", "run_seconds", "device")}


def prediction_summary(request: Request, result: PyTree, complete: bool = True) -> dict[str, Plain]:
    """Return what a theory's command prints. A `complete` summary has None for the keys that it lacks."""
    theory, model = request.theory, request.experiment.model
    summary = {key: _shown(key, getattr(result, key)) for key in theory.measures}
    if (cycles := getattr(result, "trial_cycles", None)) is not None:
        summary |= {"cycles": round(float(cycles.weight.sum())), "trials": len(cycles.weight)}
        of_events = [
            "ifa_slope_ci95",
            *ripple_keys(),
            *(usual_measures()[key].interval for key in ripple_keys()),
        ]
        summary |= {str(key): None for key in ("f_net_hz", *of_events) if complete and key not in summary}
    summary |= theory.details(model, result)
    return summary | {
        "valid": bool(result.status <= Status.NO_OSCILLATION),
        "status": _shown("status", result.status),
    }


def save_prediction(request: Request, result: PyTree, path: Path) -> None:
    """Write what a theory predicts for one parameter point."""
    folder, summary = ResultFolder(path), prediction_summary(request, result)
    folder.write_result(f"theory {request.predictor.name}", summary | _about(request, summary))
    is_random = "trials" in request.predictor.takes()
    settings = {
        name: value for name, value in request.predictor.settings.items() if name != "seed" or is_random
    }
    write_config(
        path / "config.toml",
        request.experiment,
        settings | {"ramp": request.experiment.name == "ifa" or None},
    )
    if getattr(result, "trial_cycles", None) is not None:
        folder.write_arrays(_event_arrays(result))
        folder.write_figure("ifa.png", jaxripple.plot.ifa(result))


def write_config(file: Path, experiment: Experiment, settings: dict[str, Plain], **tables: Plain) -> None:
    """Write the configuration that repeats an experiment, and beside it a copy of a recorded drive.

    If a configuration cannot say what was asked for, none is written, since it would repeat something else.
    """
    model, changes = experiment.model, experiment.changes
    drive = _drive_table(experiment)
    parameters = values_of(model)
    lacking = [f"the {name}" for name in ("measures", "record") if name in changes]
    lacking += ["the drive"] * (drive is None) + ["the parts of the model"] * (not _is_rebuilt(experiment))
    if not isinstance(experiment.base, Published):
        lacking = ["the protocol"]
    if lacking:
        message = f"no {file.name} is written, since it could not hold {' and '.join(lacking)} that you gave"
        return warnings.warn(message, stacklevel=4)
    options = {_OPTIONS[name].key or name: value for name, value in (settings | changes).items()}
    parameters |= {path: value for path, value in experiment.values.items() if not path.startswith(DRIVE)}
    config = {
        "model": _reference(model),
        **options,
        "drive": drive or None,
        **tables,
        "parameters": parameters,
    }
    with file.open("x", encoding="utf-8") as stream:
        stream.write(to_toml(config))
    if (
        isinstance(source := experiment.drive, Recorded)
        and not (copy := file.with_name(_DRIVE_FILE)).exists()
    ):
        write_table(copy, {"time": np.asarray(source.time), "drive": np.asarray(source.values)})
    return None


def raster(request: Request) -> Record:
    """Ask for the spikes of as many cells as a figure or an export shows."""
    return Record(
        spikes=min(_RASTER_CELLS, max(request.spiking._planned(request.experiment)[0].outline.cells.values()))
    )


def _save_simulation(
    result: RunResult | IfaResult, request: Request, path: Path, further: dict[str, Plain]
) -> None:
    folder, experiment, summary = ResultFolder(path), request.experiment, simulation_summary(result, further)
    command = "ifa" if isinstance(result, IfaResult) else "run"
    about = _about(request, summary)
    about["labels"] |= {key: result._label_of(key)._asdict() for key in result._contrast}
    folder.write_result(command, nested(summary) | {"notes": result.notes} | about)
    settings = {
        name: value for name, value in request.predictor.record(experiment).items() if name != "theory"
    }
    write_config(path / "config.toml", experiment, settings, contrast=bool(result.control) or None)
    folder.write_arrays(result.per_trial | _event_arrays(result))
    for name, figure in _figures(result, request):
        folder.write_figure(name, figure)


def _about(request: Request, summary: dict[str, Plain]) -> dict[str, Plain]:
    """Return the keys of `result.json` that say how it was made, and what its measures' units are."""
    labels: dict[str, Label] = request.labels
    return {
        "labels": {key: label._asdict() for key, label in labels.items() if key in summary},
        "request": request.description(),
    }


def _shown(key: str, value: PyTree) -> Plain:
    """Name a status, and take the padding of -1 off a list of whole numbers, such as an order of groups."""
    if is_status(key):
        return Status(int(value)).name.lower()
    return np.trim_zeros(value + 1, "b") - 1 if value.ndim == 1 and value.dtype.kind == "i" else value


def _event_arrays(result: object) -> dict[str, PyTree]:
    """Return a result's cycles and the course of its ripple, if it has them, by their names in a folder."""
    cycles, ripple = getattr(result, "trial_cycles", None), getattr(result, "ripple", None)
    arrays = {f"cycle_{name}": values for name, values in vars(cycles).items()} if cycles else {}
    if ripple:
        arrays |= {"course_time": ripple.course_time_ms, "ripple_course_hz": ripple.course_frequency_hz}
    return arrays


def _figures(result: RunResult | IfaResult, request: Request) -> Iterator[tuple[str, "Figure"]]:
    """Yield the figures by file name. They show trial 0, which is simulated again to record its spikes."""
    experiment, protocol, duration = request.experiment, request.experiment.protocol, result.duration
    if experiment.scattered:
        protocol = experiment.drawn(deviates(experiment.scattered, request.predictor.seed, 0)).protocol
    (start, stop), _ = protocol.timing
    if stop == math.inf and not hasattr(protocol.drive, "length"):  # an array of steps fixes the duration
        duration = min(duration, max(start + _LONGEST_SHOWN, protocol.min_duration or 0))
    trial = dataclasses.replace(request.spiking, duration=duration).trial(experiment, 0, raster(request))
    start, stop = protocol.shown or (
        (duration - 50, duration) if stop == math.inf else (start - _MARGIN, stop + _MARGIN)
    )
    activity = jaxripple.plot.event(
        trial, window=(max(start, 0), min(stop, duration)), max_frequency=protocol.max_frequency
    )
    if (drive := paths(experiment.model).get("drive")) and drive.unit:
        activity.axes[-1].set_ylabel(f"drive ({drive.unit})")
    if protocol.name != "ifa":
        yield "spectrum.png", jaxripple.plot.spectrum(trial, max_frequency=2 * protocol.max_frequency)
    elif isinstance(result, IfaResult) and result.trial_cycles is not None:
        yield "ifa.png", jaxripple.plot.ifa(result)
    yield "event.png" if protocol.name == "ifa" else "activity.png", activity


def _request_behind(origin: Origin | None) -> Request | None:
    """Return the request of the command that repeats a call of a theory at one point, if there is one."""
    if origin is None or origin.model not in MODELS:
        return None
    name = origin.function.removesuffix("_ifa").removeprefix("phase_").removeprefix("escape_")
    # A key, a grid or a number of chains cannot be given to a command.
    if name not in ("drift", "dde", "density", "hopf") or origin.function == "density_ifa":
        return None
    try:
        model = built(MODELS[origin.model], origin.parameters)
        request = Request.of(
            model, "ifa" if origin.function.endswith("_ifa") else "constant", name, **origin.settings
        )
        return None if batch_shape(request.experiment) else request.prepared()
    except InputError:
        return None


def _drive_table(experiment: Experiment) -> dict[str, Plain] | None:
    """Return the [drive] table of a configuration, or None if no table gives this drive."""
    source = experiment.drive
    table = {
        path.removeprefix(DRIVE): value for path, value in experiment.values.items() if path.startswith(DRIVE)
    }
    if not isinstance(source, Drive):
        return table | ({"kind": source.kind} if source else {})
    if type(source) is Recorded:
        own = {name: getattr(source, name) for name in ("gain", "offset", "shift")}
        return (
            {name: value for name, value in own.items() if value != getattr(Recorded, name)}
            | table
            | {"file": _DRIVE_FILE}
        )
    for kind in (kind for kind in KINDS if KINDS[kind] is type(source)):
        table = {name: value for name, value in vars(source).items() if value is not None} | table
        named = dataclasses.replace(experiment, drive=Shape(kind=kind)).replace(
            **{DRIVE + name: value for name, value in table.items()}
        )
        if named.protocol.drive == experiment.protocol.drive:  # TOML cannot unset a parameter
            return table | {"kind": kind}
    return None


def _is_rebuilt(experiment: Experiment) -> bool:
    """Tell whether the model's class and its parameters give the model again, with the same kinds of part."""
    model = experiment.model
    try:
        again = built(
            type(model), {path: value for path, value in values_of(model).items() if value is not None}
        )
    except InputError:
        return False
    plain = all(isinstance(value, int | float | str | None) for value in values_of(model).values())
    return plain and again == model


def _reference(model: object) -> str:
    """Name a model as the command line does. A configuration only reminds of own code, and never runs it."""
    if (name := name_of(model)) in MODELS:
        return name
    module = sys.modules.get(type(model).__module__)
    return f"{getattr(module, '__typed_as__', type(model).__module__)}:{name}"
