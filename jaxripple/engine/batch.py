"""Running a pure function over many members: vmapped in chunks that fit, on every core and device."""

import dataclasses
import functools
import itertools
import math
import os
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np

from jaxripple.engine.memory import bytes_of, device_bytes, host_bytes, require_room

T = TypeVar("T")
R = TypeVar("R")
Progress = Callable[[int, int], None]
"""Called with the number of members done and their total."""

# On a CPU a chunk's cells should stay in the core's cache; an accelerator needs many to be kept busy.
_CELLS_PER_CHUNK = {"cpu": 2**15, "accelerator": 2**24}
_MEMORY_SHARE = 0.25

COMPILING = threading.Lock()
"""Threads that need the same program wait for one compilation."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Timing:
    """Wall-clock cost of a batch, and where it ran."""

    compile_seconds: float
    run_seconds: float
    device: str


@dataclasses.dataclass(frozen=True, kw_only=True)
class Plan:
    """How a batch is cut up.

    Attributes:
        size: Members that a device runs at once. With 1 there is no `vmap`, so a `lax.cond` skips work.
        workers: Chunks that run at the same time.
        split_loops: Let XLA share a step among the cores, which pays only if they have nothing else to do.
    """

    size: int
    workers: int
    split_loops: bool = False


def plan_chunks(total: int, cells: int, member_bytes: int, workers: int | None = None) -> Plan:
    """Even chunks that suit members with this many state variables and fit their working memory."""
    affordable = affordable_members(member_bytes)
    alone = workers is None and min(total, affordable) == 1
    workers = min(workers or available_workers(), total, affordable)
    preferred = _CELLS_PER_CHUNK["cpu" if jax.default_backend() == "cpu" else "accelerator"] // cells
    lanes = workers * jax.local_device_count()
    rounds = math.ceil(total / (max(1, min(preferred, affordable // workers)) * lanes))
    even = math.ceil(total / (rounds * lanes))
    # A slightly smaller chunk may leave less of the last round to padding.
    size = min(range(even, even // 2, -1)[:8], key=lambda size: size * math.ceil(total / (size * lanes)))
    return Plan(size=size, workers=workers, split_loops=alone)


def affordable_members(member_bytes: int) -> int:
    return max(1, int(_MEMORY_SHARE * device_bytes() / member_bytes))


def map_members(
    function: Callable[[Any], Any], members: Any, plan: Plan, progress: Progress | None = None
) -> tuple[Any, Timing]:
    """`vmap(function)(members)` as NumPy arrays, with every chunk sharded over the local devices.

    Args:
        function: Pure and hashable; equal functions share their compilation.
        members: A pytree of NumPy arrays with one leading axis.
        plan: From `plan_chunks`.
        progress: Told of every finished chunk.
    """
    total, size = len(jax.tree.leaves(members)[0]), plan.size * jax.local_device_count()

    def chunk(start: int) -> Any:
        # The last chunk repeats its final member, so that one program serves all.
        rows = np.minimum(np.arange(start, start + size), total - 1)
        return jax.tree.map(lambda leaf: leaf[rows], members)

    began = time.perf_counter()
    with COMPILING:
        lowered = _batched(function, plan.size == 1, plan.split_loops).lower(chunk(0))
        needed = bytes_of(lowered.out_info) / size * total
        require_room(needed, host_bytes(), f"the result of {total:,} trials", "ask for fewer, or record less")
        program = interruptibly(lowered.compile)
    compiled = time.perf_counter()
    results = jax.tree.map(lambda leaf: np.empty((total, *leaf.shape[1:]), leaf.dtype), lowered.out_info)

    def work(start: int) -> int:
        stop = min(start + size, total)
        values = program(chunk(start))
        for result, value in zip(jax.tree.leaves(results), jax.tree.leaves(values), strict=True):
            result[start:stop] = np.asarray(value)[: stop - start]
        return stop - start

    done = 0
    for count in in_threads(work, range(0, total, size), plan.workers):
        done += count
        if progress:
            progress(done, total)
    timing = Timing(
        compile_seconds=compiled - began,
        run_seconds=time.perf_counter() - compiled,
        device=jax.local_devices()[0].device_kind,
    )
    return results, timing


def in_threads(work: Callable[[T], R], items: Iterable[T], workers: int) -> Iterator[R]:
    """Results as they finish. Taking one item per worker at a time keeps memory flat.

    Python sees Ctrl-C only between calls into XLA, so the main thread makes none: it waits here. After an
    interrupt, the calls that are under way run to their end in the background, or end with the process.
    """
    if workers == 1 and threading.current_thread() is not threading.main_thread():
        yield from map(work, items)
        return
    x64, device = jax.enable_x64.value, jax.default_device.value  # these settings belong to a thread
    finished: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()

    def serve(item: T) -> None:
        try:
            with jax.enable_x64(x64), jax.default_device(device):
                finished.put((work(item), None))
        except BaseException as error:
            finished.put((None, error))

    waiting = iter(items)

    def start(count: int) -> int:
        taken = list(itertools.islice(waiting, count))
        for item in taken:
            threading.Thread(target=serve, args=(item,), daemon=True).start()
        return len(taken)

    running = start(workers)
    while running:
        try:
            result, error = finished.get(timeout=0.2)  # on Windows, Ctrl-C does not end an endless wait
        except queue.Empty:
            continue
        if error:
            raise error
        running += start(1) - 1
        yield result


def interruptibly(call: Callable[[], R]) -> R:
    """`call()`, which Ctrl-C can leave at once although XLA is compiling or running."""
    return next(in_threads(lambda _: call(), [None], 1))


def available_workers() -> int:
    """A lone CPU device is used by a thread per core; sharding and accelerators need only one."""
    if jax.default_backend() != "cpu" or jax.local_device_count() > 1:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _compiler_options(split_loops: bool) -> dict[str, Any]:
    """XLA settings for our own top-level programs; they leave the user's JAX untouched."""
    if jax.default_backend() != "cpu":
        return {}
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    if not split_loops:
        options["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
    return options


def quick_compilation(runs_briefly: bool) -> dict[str, Any]:
    """XLA settings for a top-level program of many small operations, such as the measures of an event.

    Such a program then compiles in half the time and runs as fast. If it `runs_briefly`, it compiles in a
    fifth of the time and runs at two fifths of the speed.
    """
    if jax.default_backend() != "cpu":
        return {}
    options: dict[str, Any] = {"xla_backend_optimization_level": 0 if runs_briefly else 1}
    return options | ({"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {})


@functools.lru_cache(maxsize=64)
def _batched(function: Callable[[Any], Any], singly: bool, split_loops: bool) -> Any:
    def unbatched(chunk: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf[None], function(jax.tree.map(lambda leaf: leaf[0], chunk)))

    batched = unbatched if singly else jax.vmap(function)
    if jax.local_device_count() > 1:
        mesh, spec = jax.sharding.Mesh(jax.local_devices(), ("members",)), jax.P("members")
        batched = jax.shard_map(batched, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
    return jax.jit(batched, compiler_options=_compiler_options(split_loops))
