"""Running, resuming and estimating a sweep."""

import contextlib
import dataclasses
import math
import time
from pathlib import Path
from typing import Any

import numpy as np

from jaxripple._status import Status
from jaxripple.engine.batch import Progress, affordable_members, available_workers, in_threads
from jaxripple.io.store import writing
from jaxripple.models._model import Model
from jaxripple.sweep._cluster import connected, on_cluster
from jaxripple.sweep._job import Job, compute
from jaxripple.sweep._points import Grid, Table

_PROCESS_BYTES = 6e8  # Python, JAX and a compiled program
_LONGEST_PROBE = 10.0  # s


@dataclasses.dataclass(frozen=True, kw_only=True)
class SweepResult:
    """Counts of points, and where they are.

    Attributes:
        points: In the whole sweep.
        computed: By this call.
        resumed: Found in the store.
        failed: With a status of OVERFLOW or worse. No oscillation and a theory out of its range are results.
        store: For `open_store` or `xarray.open_zarr`.
    """

    points: int
    computed: int
    resumed: int
    failed: int
    store: Path


@dataclasses.dataclass(frozen=True, kw_only=True)
class Estimate:
    """What a whole sweep would need on this machine. `disk_bytes` is before compression."""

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
    protocol: str = "constant",
    theory: str | None = None,
    seed: int = 0,
    scheduler: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> SweepResult:
    """Measure `model` at every point, into `out/sweep.zarr`. The same call again resumes.

    Each point gets the noise that `run` or `ifa` would give it with this seed.

    Args:
        model: The parameters that are not varied.
        points: A `Grid` or a `Table`.
        out: A folder that is new, empty, or holds this same sweep.
        protocol: "constant" measures as `run` does, and "ifa" as `ifa` does.
        theory: "drift", "dde", "density", "stationary" or "hopf" in place of the spiking network.
        seed: Of the noise.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`. Default: this machine.
        progress: Called with the points done and their total.
        **options: `trials`, `duration`, `dt`, `scheme`, `generator`, `min_distance` and `reset` where they
            apply, and `traces=True` to keep every trial's population rate.
    """
    job = Job.checked(model, points, protocol, theory, seed, options)
    total, report = job.layout.points, progress or (lambda done, total: None)
    with connected(scheduler) as client, writing(Path(out), job.layout) as store:
        missing, resumed, failed = np.ones(store.chunk_count, bool), 0, 0
        for index, region in enumerate(store.regions()):
            if (status := store.intact_status(region)) is not None:
                missing[index], resumed, failed = False, resumed + status.size, failed + _failures(status)
        report(resumed, total)

        tasks = (
            job.task(region, store.chunk) for index, region in enumerate(store.regions()) if missing[index]
        )
        chunks = on_cluster(client, tasks) if client else in_threads(compute, tasks, _workers(job))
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
    protocol: str = "constant",
    theory: str | None = None,
    seed: int = 0,
    **options: Any,
) -> Estimate:
    """The cost of `sweep` with these arguments. A chunk per core is timed unless that would take long."""
    job = Job.checked(model, points, protocol, theory, seed, options)
    layout, workers = job.layout, _workers(job)
    chunk_seconds = math.prod(layout.chunk) * job.level.seconds(job.largest)
    if chunk_seconds < _LONGEST_PROBE:
        last = tuple(
            slice(length - extent, length)
            for length, extent in zip(layout.sizes.values(), layout.chunk, strict=True)
        )
        compute(task := job.task(last, layout.chunk))
        began = time.perf_counter()
        list(in_threads(compute, [task] * workers, workers))
        chunk_seconds = time.perf_counter() - began
    return Estimate(
        points=layout.points,
        chunks=layout.chunk_count,
        seconds=chunk_seconds * max(1, layout.points / math.prod(layout.chunk) / workers),
        memory_bytes=int(
            _PROCESS_BYTES + workers * (job.level.working_bytes(job.largest) + 8 * layout.chunk_bytes)
        ),
        disk_bytes=layout.disk_bytes,
    )


def _workers(job: Job) -> int:
    return min(available_workers(), affordable_members(job.level.working_bytes(job.largest)))


def _failures(status: np.ndarray) -> int:
    return int((status >= Status.OVERFLOW).sum())
