"""The command `sweep`, and the commands `plot` and `export`, which read its store."""

import functools
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from jaxripple._errors import InputError, require_count, require_new
from jaxripple._options import ProtocolOptions, SimulationOptions, TheoryOptions
from jaxripple.cli._flags import (
    COMMON,
    Common,
    DriveFlag,
    Flags,
    Json,
    ModelName,
    assignment,
    flags_for,
    number,
    spelled,
)
from jaxripple.cli._report import DONE, FELL_SHORT, plotting, progress_bars, show, warn
from jaxripple.io.config import Plain

if TYPE_CHECKING:
    import numpy as np

    from jaxripple._pytree import Spec
    from jaxripple.cli._request import Arguments

Store = Annotated[Path, Parameter(help="A sweep's folder or store.")]
_FORMS = "NAME=LO:HI:COUNT, NAME=LO:HI:COUNT:log or NAME=A,B,C"


@flags_for(SimulationOptions, ProtocolOptions, TheoryOptions, without=("ramp", "rise", "decay"))
class SweepFlags(Flags):
    drive: DriveFlag = None


def sweep(
    model: ModelName = None,
    /,
    *,
    vary: Annotated[
        list[str] | None, Parameter(help=f"An axis; repeatable: {_FORMS}.", metavar="NAME=...")
    ] = None,
    sobol: Annotated[
        int | None, Parameter(help="Sample this many points within --vary NAME=LO:HI[:log].")
    ] = None,
    table: Annotated[Path | None, Parameter(help="A CSV file with a column per parameter.")] = None,
    decimal: Annotated[str | None, Parameter(help="point or comma, if the table leaves it open.")] = None,
    protocol: Annotated[str | None, Parameter(help="constant (default) or ifa.")] = None,
    theory: Annotated[str | None, Parameter(help="drift, dde, density, stationary or hopf.")] = None,
    scheduler: Annotated[str | None, Parameter(help="Address of a Dask scheduler.")] = None,
    wait: Annotated[
        float | None, Parameter(help="Seconds to wait while it has no workers. Default: 300.")
    ] = None,
    dry_run: Annotated[bool, Parameter(help="Estimate time, memory and disk, and write nothing.")] = False,
    common: Common = COMMON,
    flags: SweepFlags = SweepFlags(),
) -> int:
    from jaxripple import sweep as library
    from jaxripple._pytree import paths
    from jaxripple.cli._request import resolve

    asked = resolve(model, common, flags, ("sweep",))
    given = {
        "sobol": sobol,
        "protocol": protocol,
        "theory": theory,
        "traces": asked.keywords.pop("traces", None),
    }
    section = asked.tables.get("sweep", {}) | {
        key: value for key, value in given.items() if value is not None
    }
    known = paths(asked.model)
    axes = [assignment("--vary", text, "NAME=LO:HI:COUNT", known) for text in vary or ()]
    if len(dict(axes)) < len(axes):
        raise InputError("a parameter is given to --vary twice; list its values in one")
    section["vary"] = {spelled(name, known): text for name, text in section.get("vary", {}).items()} | dict(
        axes
    )
    keywords = asked.keywords if "theory" in section else asked.spiking_keywords
    options = keywords | {key: value for key, value in section.items() if key not in ("vary", "sobol")}
    if table and (section["vary"] or "sobol" in section):
        raise InputError("--table lists the points itself; drop --vary and --sobol")
    if table:
        points: library.Grid | library.Table = library.Table.from_csv(table, asked.model, decimal=decimal)
    elif "sobol" in section:
        spans = {name: _span(name, text) for name, text in section["vary"].items()}
        log = [name for name, (_, logarithmic) in spans.items() if logarithmic]
        bounds: dict[str, Plain] = {name: ends for name, (ends, _) in spans.items()}
        points = library.Table.sobol(section["sobol"], bounds, log=log, seed=options.get("seed", 0))
    else:
        points = library.Grid(
            **{name: _axis(name, text, known.get(name)) for name, text in section["vary"].items()}
        )

    if dry_run:
        show(vars(library.estimate(asked.model, points, **options)), common.json)
        return DONE
    if common.out is None:
        raise InputError("a sweep needs a folder for its store; give --out DIR")
    with progress_bars() as progress:
        report = functools.partial(progress, "points")
        result = library.sweep(
            asked.model, points, common.out, **options, scheduler=scheduler, wait=wait, progress=report
        )
    if not (common.out / "config.toml").exists():
        _write_config(common.out, asked, keywords, section)
    show(vars(result) | {"store": str(result.store)}, common.json)
    if result.failed:
        warn(f"{result.failed} of {result.points} points failed; their status in the store says how")
    return FELL_SHORT if result.failed else DONE


def _write_config(
    out: Path, asked: "Arguments", keywords: dict[str, Plain], section: dict[str, Plain]
) -> None:
    """Write the configuration that repeats a sweep, with the scheme and the lead-in that its store took."""
    from jaxripple.io.saving import write_config
    from jaxripple.io.store import stored_request
    from jaxripple.protocols.experiment import Experiment
    from jaxripple.simulation.request import split

    (settings, choices), stored = split(keywords), {} if "theory" in section else stored_request(out)
    with warnings.catch_warnings(action="ignore"):  # the sweep has given the same warnings
        experiment = Experiment.of(asked.model, section.get("protocol", "constant"), **choices)
    settings |= {name: stored.get(name) for name in ("scheme", "lead_in")}
    write_config(out / "config.toml", experiment, settings, sweep=section)


def plot(
    store: Store,
    /,
    *,
    measure: Annotated[str | None, Parameter(help="A variable of the store.")] = None,
    out: Annotated[
        Path | None, Parameter(help="A new image file or a folder. Default: beside the store.")
    ] = None,
    json: Json = False,
) -> None:
    from jaxripple.sweep import open_store

    data = open_store(store)
    figure = plotting().sweep(data, measure=measure)
    file = _new_file(store, out, f"{measure or 'sweep'}.png")
    if file.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise InputError(f"{file} is no kind of image that Matplotlib writes; end it in .png, .pdf or .svg")
    figure.savefig(file, dpi=150)
    show({"figure": str(file), "pending": int((data["status"] < 0).sum())}, json)


def export(
    store: Store,
    /,
    *,
    out: Annotated[
        Path | None, Parameter(help="A new CSV file or a folder. Default: beside the store.")
    ] = None,
    json: Json = False,
) -> None:
    from jaxripple.io.store import is_store
    from jaxripple.sweep import export_csv, open_store

    if not is_store(store):
        open_store(store)  # this says what is wrong, before a folder is made for the file
    export_csv(store, file := _new_file(store, out, "sweep.csv"))
    show({"file": str(file)}, json)


def _new_file(store: Path, out: Path | None, name: str) -> Path:
    """Choose a file that does not exist yet. In a folder, the name is numbered until it is new."""
    if out and out.suffix and not out.is_dir():
        require_new(out)
        out.parent.mkdir(parents=True, exist_ok=True)
        return out
    folder = out or (store.parent if (store / "zarr.json").exists() else store)
    folder.mkdir(parents=True, exist_ok=True)
    file, copy = folder / name, 1
    while file.exists():
        copy += 1
        file = file.with_stem(f"{Path(name).stem}-{copy}")
    return file


def _span(name: str, text: str) -> tuple[list[float], bool]:
    """Read `LO:HI`, `LO:HI:COUNT` or either with `:log`. Return the numbers, and whether `:log` was there."""
    numbers = text.strip().lower().removesuffix(":log")
    return [number(name, part) for part in numbers.split(":")], numbers != text.strip().lower()


def _axis(name: str, text: str, spec: "Spec | None") -> "np.ndarray":
    import numpy as np

    if ":" not in text:
        return np.array([number(name, part) for part in text.split(",")])
    parts, logarithmic = _span(name, text)
    if len(parts) != 3 or not np.isfinite(parts).all() or (logarithmic and min(parts[:2]) <= 0):
        raise InputError(
            f"cannot read {name}={text}; write {_FORMS}, with finite ends that are above 0 for log"
        )
    count = require_count(f"the count of {name}", parts[2], maximum=10**8)
    values = (np.geomspace if logarithmic else np.linspace)(parts[0], parts[1], count)
    return values.round() if spec and spec.is_size else values
