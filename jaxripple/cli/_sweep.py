"""The command `sweep`, and the commands `plot` and `export`, which read its store."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from jaxripple._errors import InputError, require_count, require_new
from jaxripple.cli._exit import DONE, FELL_SHORT, warn
from jaxripple.cli._options import (
    COMMON,
    PROTOCOL,
    RIPPLE,
    SIMULATION,
    Common,
    Json,
    LeadInFlag,
    ModelName,
    ProtocolFlags,
    RippleFlags,
    Simulation,
    assignment,
    number,
    spelled,
)
from jaxripple.cli._report import plotting, progress_bars, show
from jaxripple.cli._theory import Reset
from jaxripple.io.results import to_toml

if TYPE_CHECKING:
    import numpy as np

    from jaxripple._pytree import Spec

Store = Annotated[Path, Parameter(help="A sweep's folder or store.")]
_FORMS = "NAME=LO:HI:COUNT, NAME=LO:HI:COUNT:log or NAME=A,B,C"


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
    traces: Annotated[bool | None, Parameter(help="Keep every trial's population rate.")] = None,
    scheduler: Annotated[str | None, Parameter(help="Address of a Dask scheduler.")] = None,
    dry_run: Annotated[bool, Parameter(help="Estimate time, memory and disk, and write nothing.")] = False,
    reset: Reset = None,
    min_distance: Annotated[float | None, Parameter(help="As for `ifa`.")] = None,
    common: Common = COMMON,
    simulation: Simulation = SIMULATION,
    changes: ProtocolFlags = PROTOCOL,
    ripple: RippleFlags = RIPPLE,
    lead_in: LeadInFlag = None,
) -> int:
    from jaxripple import sweep as library
    from jaxripple._pytree import specs
    from jaxripple.cli._request import resolve
    from jaxripple.io.store import stored_request

    request = resolve(
        model,
        common,
        **vars(simulation),
        **vars(changes),
        **vars(ripple),
        reset=reset,
        min_distance=min_distance,
        lead_in=lead_in,
        sweep=None,
    )
    flags = {"sobol": sobol, "protocol": protocol, "theory": theory, "traces": traces}
    section = request.settings.pop("sweep", {}) | {
        key: value for key, value in flags.items() if value is not None
    }
    known = specs(type(request.model))
    axes = [assignment("--vary", text, "NAME=LO:HI:COUNT", known) for text in vary or ()]
    if len(dict(axes)) < len(axes):
        raise InputError("a parameter is given to --vary twice; list its values in one")
    section["vary"] = {spelled(name, known): text for name, text in section.get("vary", {}).items()} | dict(
        axes
    )
    options = (
        (request.settings if "theory" in section else request.spiking_settings)
        | request.choices
        | {key: value for key, value in section.items() if key not in ("vary", "sobol")}
    )
    if table and (section["vary"] or "sobol" in section):
        raise InputError("--table lists the points itself; drop --vary and --sobol")
    if table:
        points: Any = library.Table.from_csv(table, request.model, decimal=decimal)
    elif "sobol" in section:
        spans = {name: _span(name, text) for name, text in section["vary"].items()}
        log = [name for name, (_, logarithmic) in spans.items() if logarithmic]
        bounds: Any = {name: ends for name, (ends, _) in spans.items()}
        points = library.Table.sobol(section["sobol"], bounds, log=log, seed=options.get("seed", 0))
    else:
        points = library.Grid(
            **{name: _axis(name, text, known.get(name)) for name, text in section["vary"].items()}
        )

    if dry_run:
        show(vars(library.estimate(request.model, points, **options)), common.json)
        return DONE
    if common.out is None:
        raise InputError("a sweep needs a folder for its store; give --out DIR")
    with progress_bars() as progress:
        report = functools.partial(progress, "points")
        result = library.sweep(
            request.model, points, common.out, **options, scheduler=scheduler, progress=report
        )
    if not (common.out / "config.toml").exists():
        request.write_drive(common.out)
        stored = {} if "theory" in section else stored_request(common.out)
        used = {name: stored.get(name) for name in ("scheme", "lead_in")}
        config = to_toml(request.config(**used, sweep=section))
        (common.out / "config.toml").write_text(config, encoding="utf-8")
    show(vars(result) | {"store": str(result.store)}, common.json)
    if result.failed:
        warn(f"{result.failed} of {result.points} points failed; their status in the store says how")
    return FELL_SHORT if result.failed else DONE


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
    from jaxripple.sweep import export_csv, open_store

    open_store(store)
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
