"""Running, resuming and estimating a sweep."""

import contextlib
import dataclasses
import math
import shutil
import time
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from jaxripple._errors import InputError, require_positive
from jaxripple._status import Status
from jaxripple.engine.batch import Progress, affordable_members, available_workers
from jaxripple.engine.device import on_cpu
from jaxripple.io.loading import load
from jaxripple.io.results import ResultFolder
from jaxripple.io.store import stored_version, writing
from jaxripple.models.base import Model
from jaxripple.protocols import Predictor, Protocol
from jaxripple.protocols.experiment import require_model
from jaxripple.simulation import Spiking
from jaxripple.simulation.request import Request, earlier_defaults, split, with_fast_scheme
from jaxripple.sweep._bundles import chunks_wanted, compute_bundle, locally
from jaxripple.sweep._cluster import connected, on_cluster
from jaxripple.sweep._job import Job
from jaxripple.sweep._points import Grid, Table

if TYPE_CHECKING:
    from distributed import Client

_PROCESS_BYTES = 6e8  # Python, JAX and a compiled program
_LONGEST_PROBE, _USUAL_WAIT = 10.0, 300.0  # s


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

    def save(self, folder: str | Path) -> None:
        """Copy the sweep, which is on disk already, to another folder. It can be resumed there too.

        Args:
            folder: A folder that is new or empty. Results are never overwritten.
        """
        if Path(folder).resolve().is_relative_to(self.store.parent.resolve()):
            raise InputError(f"{folder} lies within the sweep's own folder; name another one")
        shutil.copytree(self.store.parent, ResultFolder(Path(folder)).path, dirs_exist_ok=True)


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
    scheduler: "str | Client | None" = None,
    progress: Progress | None = None,
    wait: float | None = None,
    **options: object,
) -> SweepResult:
    """Measure a model at many parameter points, and keep the results in `out/sweep.zarr`.

    If the sweep is interrupted, the same call resumes it. Each point gets the noise that `run` or `ifa` would
    give it with this seed.

    Args:
        model: The model, which gives the parameters that are not varied.
        points: A `Grid` or a `Table` of parameters, each by its path, such as `delay` or `drive.width`.
        out: A folder that is new, is empty, or holds this same sweep.
        protocol: "constant" to measure as `run` does, "ifa" to measure as `ifa` does, or a `Protocol`.
        theory: A theory in place of the spiking network, which is "drift", "dde", "density", "stationary" or
            "hopf". It can also be a `Predictor`, which brings its own seed and settings.
        seed: The seed of the noise.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`. By default the sweep runs on
            this machine.
        progress: A function that is called with the number of points done and their total.
        wait: How long (s) to wait while the scheduler has no workers, before the sweep ends with an error and
            can be resumed. The default is 300.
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
    if wait is not None and scheduler is None:
        raise InputError(
            "wait is the time to wait for a scheduler's workers; give a scheduler, or leave it out"
        )
    wait = _USUAL_WAIT if wait is None else require_positive("wait", wait, "s")
    # Stores of version 1 keep the values of each axis in the order in which they were given.
    version = stored_version(Path(out))
    job = Job.checked(
        _request(model, protocol, theory, options | {"seed": seed}, version), points, sort=version != 1
    )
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
            chunks = on_cluster(client, job.work, tasks, int(missing.sum()), capacity, wait)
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
    **options: object,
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
    job = Job.checked(_request(model, protocol, theory, options | {"seed": seed}), points)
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


def _request(
    model: Model,
    protocol: str | Protocol,
    theory: str | Predictor | None,
    keywords: dict[str, object],
    version: int | None = None,
) -> Request:
    """Make the request, with the defaults of sweeps, or with those of a store of an earlier format."""
    require_model(model)
    (settings, choices), earlier = split(keywords), earlier_defaults(model, version)
    if theory is None:
        settings = with_fast_scheme(
            model, earlier | settings, protocol if isinstance(protocol, Protocol) else choices.get("drive")
        )
    elif isinstance(theory, Spiking):
        theory = dataclasses.replace(theory, **earlier | theory.settings)
    return Request.of(model, protocol, theory, **settings, **choices)


def _workers(job: Job) -> int:
    return min(available_workers(), affordable_members(job.working_bytes))


def _failures(status: np.ndarray) -> int:
    return int((status >= Status.OVERFLOW).sum())
