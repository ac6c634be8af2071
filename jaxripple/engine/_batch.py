"""Running a pure function over many members: vmapped in chunks that fit, on every core."""

import dataclasses
import functools
import math
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxripple.engine._memory import bytes_of, device_bytes, host_bytes, require_room

Progress = Callable[[int, int], None]
"""Called with the number of members done and their total."""

# On a CPU a chunk's cells should stay in the core's cache; an accelerator needs many to be kept busy.
_CELLS_PER_CHUNK = {"cpu": 2**15, "accelerator": 2**24}
_MEMORY_SHARE = 0.25
_CHUNKS_IN_FLIGHT = 64


@dataclasses.dataclass(frozen=True, kw_only=True)
class Timing:
    """Wall-clock cost of a batch, and where it ran."""

    compile_seconds: float
    run_seconds: float
    device: str


def map_members(
    function: Callable[[Any], Any],
    members: Any,
    *,
    cells: int,
    member_bytes: int,
    progress: Progress | None = None,
    singly: bool = False,
) -> tuple[Any, Timing]:
    """`vmap(function)(members)`, as NumPy arrays.

    Args:
        function: Pure and hashable; equal functions share their compilation.
        members: A pytree of NumPy arrays with one leading axis.
        cells: State variables per member, which sets the best chunk size.
        member_bytes: Working memory per member, which caps it.
        progress: Told of every finished chunk.
        singly: Run members one at a time, so that any number of them shares a compilation and a
            `lax.cond` inside `function` skips work.
    """
    total = len(jax.tree.leaves(members)[0])
    size, workers = plan_chunks(total, cells, member_bytes, singly)

    def chunk(start: int) -> Any:
        # The last chunk repeats its final member, so that one program serves all.
        rows = np.minimum(np.arange(start, start + size), total - 1)
        return jax.tree.map(lambda leaf: leaf[rows], members)

    began = time.perf_counter()
    lowered = _batched(function, singly, split_loops=workers == 1 and not singly).lower(chunk(0))
    needed = bytes_of(lowered.out_info) / size * total
    require_room(needed, host_bytes(), f"the result of {total:,} trials", "ask for fewer, or record less")
    program = lowered.compile()
    compiled = time.perf_counter()
    results = jax.tree.map(lambda leaf: np.empty((total, *leaf.shape[1:]), leaf.dtype), lowered.out_info)
    x64 = jax.enable_x64.value

    def work(start: int) -> int:
        stop = min(start + size, total)
        with jax.enable_x64(x64):  # the setting belongs to a thread
            values = program(chunk(start))
        for result, value in zip(jax.tree.leaves(results), jax.tree.leaves(values), strict=True):
            result[start:stop] = np.asarray(value)[: stop - start]
        return stop

    starts = range(0, total, size)
    with ThreadPoolExecutor(workers) as pool:
        for first in range(0, len(starts), _CHUNKS_IN_FLIGHT * workers):
            for done in pool.map(work, starts[first : first + _CHUNKS_IN_FLIGHT * workers]):
                if progress:
                    progress(done, total)
    timing = Timing(
        compile_seconds=compiled - began,
        run_seconds=time.perf_counter() - compiled,
        device=jax.local_devices()[0].device_kind,
    )
    return results, timing


def plan_chunks(total: int, cells: int, member_bytes: int, singly: bool = False) -> tuple[int, int]:
    """Members per chunk, and the number of chunks that run at once."""
    on_cpu = jax.default_backend() == "cpu"
    affordable = max(1, int(_MEMORY_SHARE * device_bytes() / member_bytes))
    workers = min(available_cores() if on_cpu else 1, total, affordable)
    preferred = 1 if singly else _CELLS_PER_CHUNK["cpu" if on_cpu else "accelerator"] // cells
    largest = max(1, min(preferred, affordable // workers))
    rounds = math.ceil(total / (largest * workers))
    return math.ceil(total / (rounds * workers)), workers


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def compiler_options(*, split_loops: bool = True) -> dict[str, Any]:
    """XLA settings for our own top-level programs; they leave the user's JAX untouched."""
    if jax.default_backend() != "cpu":
        return {}
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    if not split_loops:
        # Each core already has a chunk of its own; sharing every step among them only adds waiting.
        options["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
    return options


@functools.lru_cache(maxsize=64)
def _batched(function: Callable[[Any], Any], singly: bool, split_loops: bool) -> Any:
    def unbatched(chunk: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf[None], function(jax.tree.map(lambda leaf: leaf[0], chunk)))

    return jax.jit(
        unbatched if singly else jax.vmap(function),
        compiler_options=compiler_options(split_loops=split_loops),
    )
