"""Refusing work that cannot fit, before any of it starts."""

import math
from pathlib import Path
from typing import Any

import jax
import psutil

from jaxripple._errors import InputError

# Containers and cluster jobs are killed at this limit, whatever the machine has.
_CGROUP_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))


def host_bytes() -> int:
    limits = [path.read_text().strip() for path in _CGROUP_LIMITS if path.exists()]
    return min([psutil.virtual_memory().total, *(int(limit) for limit in limits if limit.isdigit())])


def device_bytes() -> int:
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit") or host_bytes()


def bytes_of(tree: Any) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def require_room(needed: float, limit: int, what: str, mend: str) -> None:
    if needed > limit:
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory and there is {limit / 1e9:.1f} GB; {mend}"
        )
