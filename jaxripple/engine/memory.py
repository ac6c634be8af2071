"""How much memory there is and a program needs, so that work that cannot fit is refused before it starts."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import psutil

from jaxripple._errors import InputError

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_HEADROOM, _MOST_HEADROOM = 1.2, 1.5  # over XLA's account, which leaves out gaps between allocations


def host_bytes() -> int:
    return min([psutil.virtual_memory().total, *_cgroup_limits()])


def _cgroup_limits() -> Iterator[int]:
    """Containers and cluster jobs are killed at these limits, whatever the machine has.

    Slurm puts a task into a group within that of its job, and the limit of every enclosing group holds.
    """
    groups = {"": "/", "memory": "/"}  # by controller; version 2 of cgroups names none
    with contextlib.suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        for folder in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):  # no such group, or the limit "max"
                yield int((_CGROUPS / controller / folder / file).read_text())


def device_bytes() -> int:
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit") or host_bytes()


def bytes_of(tree: Any) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def needed_by(program: Any) -> int:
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
