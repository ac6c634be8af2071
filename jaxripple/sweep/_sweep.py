"""Running, resuming and estimating a sweep."""

import contextlib
import dataclasses
import math
import time
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxripple._errors import InputError
from jaxripple._status import Status
from jaxripple.engine.batch import Progress, affordable_members, available_workers
from jaxripple.engine.device import on_cpu
from jaxripple.io.loading import load
from jaxripple.io.store import stored_version, writing
from jaxripple.models.base import Model
from jaxripple.protocols import Predictor, Protocol
from jaxripple.protocols.experiment import CHOICES, DRIVE, Experiment, require_model
from jaxripple.simulation import Spiking, earlier_defaults, with_fast_scheme
from jaxripple.sweep._bundles import chunks_wanted, compute_bundle, locally
from jaxripple.sweep._cluster import connected, on_cluster
from jaxripple.sweep._job import Job
from jaxripple.sweep._points import Grid, Table
from jaxripple.theory import predictor

_PROCESS_BYTES = 6e8  # Python, JAX and a compiled program
_LONGEST_PROBE = 10.0  # s


@dataclasses.dataclass(frozen=True, kw_only=True)
class SweepResult:
    """What a call of `sweep` did, and where its results are.

    Attributes:
        points: The number of points in the whole sweep.
        computed: How many of them this call computed.
        resumed: How many it found in the store already.
        failed: How many have the status OVERFLOW or a worse one. A point without an oscillation, or outside a
            theory's range, is a result and has not failed.
        store: The path of the store, for `open_store` or `xarray.open_zarr`.
    """

    points: int
    computed: int
    resumed: int
    failed: int
    store: Path

    def to_xarray(self) -> xr.Dataset:
        """Open the measures as an xarray Dataset. Values are read from disk only when they are used.

        Returns:
            A Dataset with one variable per measure, whose unit is in `attrs["units"]`. A grid has one
                dimension per varied parameter, and a table has the dimension `point`. The measures of several
                populations lie along `population`.
        """
        return load(self.store)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Estimate:
    """What a whole sweep would need on this machine, as `estimate` returns it.

    Attributes:
        points: The number of parameter points.
        chunks: The number of groups of points that are computed and stored together.
        seconds: The time (s) that the sweep would take, without its compilation.
        memory_bytes: The memory (bytes) that it would need.
        disk_bytes: The size (bytes) of its store before compression.
    """

    points: int
    chunks: int
    seconds: float
    memory_bytes: int
    disk_bytes: int


def sweep(
    model: Model,
    points: Grid | Table,
    out: str | Path,
    *,
    protocol: str | Protocol = "constant",
    theory: str | Predictor | None = None,
    seed: int = 0,
    scheduler: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> SweepResult:
    """Measure a model at many parameter points, and keep the results in `out/sweep.zarr`.

    If the sweep is interrupted, the same call resumes it. Each point gets the noise that `run` or `ifa` would
    give it with this seed.

    Args:
        model: The model, which gives the parameters that are not varied.
        points: A `Grid` or a `Table` of the model's parameters. Those of its drive are named `drive.NAME`.
        out: A folder that is new, is empty, or holds this same sweep.
        protocol: "constant" to measure as `run` does, "ifa" to measure as `ifa` does, or a `Protocol`.
        theory: A theory in place of the spiking network, which is "drift", "dde", "density", "stationary" or
            "hopf". It can also be a `Predictor`, which brings its own seed and settings.
        seed: The seed of the noise.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`. By default the sweep runs on
            this machine.
        progress: A function that is called with the number of points done and their total.
        **options: The other arguments of `run` and `ifa`, such as `trials`, `drive` and `measures`, or a
            theory's settings, such as `reset`. With `traces=True`, every trial's population rate is kept too.

    Returns:
        The counts of points, and the path of the store. The result's `to_xarray()` reads the measures.

    Example:
        >>> import jaxripple as jr
        >>> grid = jr.sweep.Grid(coupling=[4, 5, 6], drive=[4, 5])
        >>> result = jr.sweep.sweep(jr.Reduced(), grid, "runs/grid", theory="drift")
        >>> dict(result.to_xarray().f_net_hz.sizes)
        {'coupling': 3, 'drive': 2}
    """
    # Stores of version 1 keep the values of each axis in the order in which they were given.
    version = stored_version(Path(out))
    job = Job.checked(*_chosen(model, protocol, theory, seed, options, version), points, sort=version != 1)
    total, report = job.layout.points, progress or (lambda done, total: None)
    with connected(scheduler) as client, writing(Path(out), job.layout) as store:
        missing, resumed, failed = np.ones(store.chunk_count, bool), 0, 0
        for index, status in store.recover():
            missing[index], resumed, failed = False, resumed + status.size, failed + _failures(status)
        report(resumed, total)

        tasks = (
            job.chunk(region, store.chunk) for index, region in enumerate(store.regions()) if missing[index]
        )
        capacity = math.prod(store.chunk)
        if client:
            chunks = on_cluster(client, job.work, tasks, int(missing.sum()), capacity)
        else:
            chunks = locally(job.work, tasks, chunks_wanted(job.work, capacity), _workers(job))
        computed = 0
        with contextlib.closing(chunks):  # type: ignore[type-var]
            for region, results in chunks:
                store.write(region, results)
                computed, failed = computed + results["status"].size, failed + _failures(results["status"])
                report(resumed + computed, total)
    return SweepResult(points=total, computed=computed, resumed=resumed, failed=failed, store=store.path)


def estimate(
    model: Model,
    points: Grid | Table,
    *,
    protocol: str | Protocol = "constant",
    theory: str | Predictor | None = None,
    seed: int = 0,
    **options: Any,
) -> Estimate:
    """Estimate what a sweep would cost on this machine, without writing anything.

    On a CPU, one chunk of points per core is timed, unless that would take long. An accelerator is always
    timed, on as many points as it would compute at once.

    Args:
        model: The model, which gives the parameters that are not varied.
        points: The `Grid` or `Table` of parameter points.
        protocol: "constant", "ifa", or a `Protocol`, as in `sweep`.
        theory: A theory in place of the spiking network, as in `sweep`.
        seed: The seed of the noise.
        **options: The further options of `sweep`, such as `trials` and `duration` (ms).

    Returns:
        The time (s), the memory (bytes) and the disk space (bytes) of the whole sweep.
    """
    job = Job.checked(*_chosen(model, protocol, theory, seed, options), points)
    layout, workers = job.layout, _workers(job)
    capacity = math.prod(layout.chunk)
    count = min(chunks_wanted(job.work, capacity), layout.chunk_count)
    seconds = capacity * job.seconds
    if seconds < _LONGEST_PROBE or not on_cpu():
        last = tuple(
            slice(length - extent, length)
            for length, extent in zip(layout.sizes.values(), layout.chunk, strict=True)
        )
        bundle = [job.chunk(last, layout.chunk)] * count
        compute_bundle(job.work, bundle)  # this run pays for the compilation
        began = time.perf_counter()
        list(locally(job.work, iter(bundle * workers), count, workers))
        seconds = time.perf_counter() - began
    at_once = workers if on_cpu() else count * capacity * job.work.trials
    return Estimate(
        points=layout.points,
        chunks=layout.chunk_count,
        seconds=seconds * max(1, layout.points / (capacity * count * workers)),
        memory_bytes=int(
            _PROCESS_BYTES + at_once * job.working_bytes + workers * count * 8 * layout.chunk_bytes
        ),
        disk_bytes=layout.disk_bytes,
    )


def _chosen(
    model: Model,
    protocol: str | Protocol,
    theory: str | Predictor | None,
    seed: int,
    options: dict[str, Any],
    version: int | None = None,
) -> tuple[Predictor, Experiment]:
    """The predictor with the options that are its settings, and the experiment with the others."""
    choices = {name: value for name, value in options.items() if name in CHOICES or name.startswith(DRIVE)}
    settings = {name: value for name, value in options.items() if name not in choices and value is not None}
    require_model(model)
    earlier = earlier_defaults(model) if version in (1, 2) else {}
    if theory is None:
        drive = protocol if isinstance(protocol, Protocol) else choices.get("drive")
        settings = with_fast_scheme(model, earlier | settings, drive)
        chosen: Predictor = Spiking.of(seed=seed, **settings)
    elif not isinstance(theory, Predictor):
        chosen = predictor(theory, model, protocol, seed=seed, **settings)
    elif settings or seed:
        raise InputError(
            f"a Predictor has its own settings; give it {next(iter(settings), 'seed')} when you make it"
        )
    elif isinstance(theory, Spiking):
        chosen = dataclasses.replace(theory, **earlier | theory.settings)
    else:
        chosen = theory
    return chosen, chosen.experiment(model, protocol, **choices)


def _workers(job: Job) -> int:
    return min(available_workers(), affordable_members(job.working_bytes))


def _failures(status: np.ndarray) -> int:
    return int((status >= Status.OVERFLOW).sum())
