"""`benchmark`."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from jaxripple._errors import InputError
from jaxripple.cli._flags import Json
from jaxripple.cli._report import DONE, FELL_SHORT, progress_bars, table, warn
from jaxripple.io.config import Plain
from jaxripple.io.results import ResultFolder, to_json, versions

if TYPE_CHECKING:
    from jaxripple import Model

_FIT = "fit"


def benchmark(
    model: Annotated[
        str | None, Parameter(help="With --compile-for: one model, or fit for a fit's step. Default: all.")
    ] = None,
    /,
    *,
    compile_for: Annotated[
        str | None,
        Parameter(help="a100: count launches, waits and memory for this GPU, without one.", metavar="GPU"),
    ] = None,
    out: Annotated[
        Path | None, Parameter(help="With --compile-for: a new folder for each program's optimised HLO.")
    ] = None,
    seed: Annotated[int | None, Parameter(help="Seed of the noise. Default: 0.")] = None,
    json: Json = False,
) -> int:
    if compile_for is not None:
        if seed is not None:
            raise InputError("--compile-for runs nothing, so it has no use for --seed; leave it out")
        return _compile(model, compile_for.lower(), out, json)
    if model or out:
        raise InputError("a model and --out go with --compile-for; add --compile-for a100, or leave them out")
    return _time(seed, json)


def _compile(chosen: str | None, gpu: str, out: Path | None, json: bool) -> int:
    import jax

    from jaxripple.fit.compiled import compile_step
    from jaxripple.simulation.compiled import absent_gpu, compile_model

    absent_gpu(gpu)  # before any model can start JAX on its own terms
    # Without the device, JAX could save such a program but never read it back.
    jax.config.update("jax_enable_compilation_cache", False)
    models = _models(chosen)
    folder = ResultFolder(out) if out else None
    programs: dict[str, dict[str, Plain]] = {}
    with progress_bars() as progress:
        for name, model in models.items():
            progress("programs", len(programs), len(models))
            programs[name] = dict(vars(compile_model(model, gpu) if model else compile_step(gpu)))
            hlo = programs[name].pop("hlo")
            if folder:
                folder.write_text(f"{name}.hlo", hlo)
    result = {"compiled_for": gpu, "programs": programs}
    if folder:
        folder.write_result("benchmark", result)
    if json:
        print(to_json(result | {"versions": versions()}))
        return DONE
    counts = "program", "batch", "window", "launches_per_step", "loop_launches", "launches", "host_waits"
    table(
        ("model", *(name.replace("_", " ") for name in counts), "MB needed each", "MB reserved"),
        (
            [
                name,
                *map(row.get, counts),
                *(row[key] / 1e6 for key in ("needed_bytes", "reserved_bytes")),
            ]
            for name, row in programs.items()
        ),
        f"Counts from the compiler for an {gpu.upper()}; nothing was run",
    )
    return DONE


def _models(chosen: str | None) -> "dict[str, Model | None]":
    """The models to compile by the names of their files, with None for a fit's step."""
    from jaxripple.cli._own_models import model_class
    from jaxripple.models.registry import MODELS, name_of

    if chosen is None:
        return {name: kind() for name, kind in MODELS.items()} | {_FIT: None}
    if chosen.lower() == _FIT:
        return {_FIT: None}
    model = model_class(chosen)()
    return {name_of(model): model}


def _time(seed: int | None, json: bool) -> int:
    import jax

    from jaxripple.simulation.benchmark import checks, statistics, throughputs

    with progress_bars() as progress:
        speeds = list(throughputs())
        compared = checks(statistics(seed or 0, functools.partial(progress, "checks")))
    device, passed = jax.local_devices()[0].device_kind, all(check.passed for check in compared)
    if json:
        result = {
            "device": device,
            "devices": jax.local_device_count(),
            "versions": versions(),
            "passed": passed,
        }
        print(to_json(result | {"throughput": list(map(vars, speeds)), "checks": list(map(vars, compared))}))
    else:
        title = f"10,000 cells for 100 ms on {jax.local_device_count()} {device}"
        table(
            ("batch", "trials per second", "ns per cell and step"),
            (list(vars(row).values()) for row in speeds),
            title,
        )
        table(
            ("statistic", "measured", "reference", "tolerance", "passed"),
            (list(vars(row).values()) for row in compared),
        )
    if not passed:
        warn("this device's results differ from the reference; do not rely on it, and please report this")
    return DONE if passed else FELL_SHORT
