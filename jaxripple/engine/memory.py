"""The memory and the cores that this process may use, so that work that cannot fit is refused at once."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import jax
import psutil

from jaxripple._errors import InputError
from jaxripple.engine.device import devices

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_HEADROOM, _MOST_HEADROOM = 1.2, 1.5  # over XLA's account, which leaves out gaps between allocations


def host_bytes() -> int:
    """The least of the machine's memory and of the limits of a container, a cluster job or a Dask worker."""
    limits = [psutil.virtual_memory().total, _dask_worker()[0]]
    # At `memory.high` a process is not killed, but slowed down until it all but stands.
    for controller, file in (("", "memory.max"), ("", "memory.high"), ("memory", "memory.limit_in_bytes")):
        for group in _enclosing_groups(controller):
            with contextlib.suppress(OSError, ValueError):  # no such group, or the limit "max"
                limits.append(int((group / file).read_text()))
    return min(filter(None, limits))


def host_cores() -> int:
    """The cores that this process may run on, or fewer if a container or a job limits its processor time."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for controller, files in (("", ["cpu.max"]), ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"])):
        for group in _enclosing_groups(controller):
            with contextlib.suppress(OSError, ValueError):
                quota, period = map(int, " ".join((group / file).read_text() for file in files).split())
                if quota > 0:  # version 1 of cgroups writes -1 for no limit
                    limits.append(math.ceil(quota / period))
    return min(limits)


def tasks_at_once() -> int:
    """How many tasks share this process's memory: the threads of a Dask worker, and otherwise one."""
    return _dask_worker()[1]


def _dask_worker() -> tuple[int | None, int]:
    """The memory limit and the threads of the Dask worker whose task this is, if there is one."""
    # In a worker Dask is imported already, and anywhere else importing it would only cost time.
    if distributed := sys.modules.get("distributed"):
        with contextlib.suppress(ValueError):  # not within a task
            worker = distributed.get_worker()
            return worker.memory_manager.memory_limit, worker.state.nthreads
    return None, 1


def _enclosing_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's cgroup and of those around it. Version 2 has the controller "".

    Slurm puts a task into a group within that of its job, and the limit of every enclosing group holds.
    """
    own = Path()
    with contextlib.suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controller in controllers.split(","):
                own = Path(group.lstrip("/"))
    return (_CGROUPS / controller / folder for folder in (own, *own.parents))


def device_bytes() -> int:
    return (devices()[0].memory_stats() or {}).get("bytes_limit") or host_bytes()


def bytes_of(tree: object) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def needed_by(program: jax.stages.Compiled) -> int:
    """The bytes on each device that a compiled program needs, by XLA's account; 0 if it gives none."""
    if (use := program.memory_analysis()) is None:
        return 0
    return use.temp_size_in_bytes + use.argument_size_in_bytes + use.output_size_in_bytes


def reserved_for(needed: int, estimated: int) -> int:
    """The bytes to count for a member of a batch: the estimate, unless XLA's account shows it to be off."""
    return (
        estimated if not needed or needed <= estimated <= _MOST_HEADROOM * needed else int(_HEADROOM * needed)
    )


def require_room(needed: float, limit: int, what: str, advice: str) -> None:
    if needed > limit:
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory and there is {limit / 1e9:.1f} GB; {advice}"
        )
