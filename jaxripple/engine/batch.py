"""Running a pure function over many members: vmapped in chunks that fit, on every core and device."""

import contextlib
import dataclasses
import itertools
import math
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree
from jaxripple.engine.device import devices, is_out_of_memory, on_cpu
from jaxripple.engine.memory import (
    bytes_of,
    device_bytes,
    host_bytes,
    host_cores,
    needed_by,
    require_room,
    reserved_for,
    tasks_at_once,
)
from jaxripple.engine.programs import Program, compiled

T = TypeVar("T")
R = TypeVar("R")
Progress = Callable[[int, int], None]
"""Called with the number of members done and their total."""

# On a CPU a chunk's cells should stay in the core's cache; an accelerator needs many to be kept busy.
_CELLS_PER_CHUNK = {"cpu": 2**15, "accelerator": 2**24}
# A CPU shares its memory with everything else; an accelerator's is what JAX has set aside for itself.
_MEMORY_SHARE = {"cpu": 0.25, "accelerator": 0.8}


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
        quick: Compile as `quick_compilation` does, which suits a program of many small operations.
        request: The total, cells and bytes that `plan_chunks` was given, from which it can plan again.
    """

    size: int
    workers: int
    split_loops: bool = False
    quick: bool = False
    request: tuple[int, int, int] | None = None


_REVISED_PLANS: dict[tuple[Program, Plan], Plan] = {}
"""By function and plan, the plan that took its place, so that the next chunk of a sweep starts with that."""


def plan_chunks(total: int, cells: int, member_bytes: int, workers: int | None = None) -> Plan:
    """Cut `total` members into even chunks that suit their number of `cells` and fit into memory."""
    affordable = affordable_members(member_bytes)
    alone = workers is None and min(total, affordable) == 1
    workers = min(workers or available_workers(), total, affordable)
    preferred = _CELLS_PER_CHUNK[_kind()] // cells
    lanes = workers * len(devices())
    rounds = math.ceil(total / (max(1, min(preferred, affordable // workers)) * lanes))
    even = math.ceil(total / (rounds * lanes))
    # A slightly smaller chunk may leave less of the last round to padding.
    size = min(range(even, even // 2, -1)[:8], key=lambda size: size * math.ceil(total / (size * lanes)))
    return Plan(size=size, workers=workers, split_loops=alone, request=(total, cells, member_bytes))


def affordable_members(member_bytes: int) -> int:
    return max(1, int(_MEMORY_SHARE[_kind()] * device_bytes() / tasks_at_once() / member_bytes))


def _kind() -> str:
    return "cpu" if on_cpu() else "accelerator"


def map_members(
    function: Program, members: PyTree, plan: Plan, progress: Progress | None = None
) -> tuple[PyTree, Timing]:
    """Compute `vmap(function)(members)` as NumPy arrays, with every chunk sharded over the local devices.

    An accelerator's chunks are planned again if XLA's account of their memory differs from the estimate.
    If a device runs out of memory all the same, the members that are left run in chunks of half the size.

    Args:
        function: Pure and hashable; equal functions share their compilation.
        members: A pytree of NumPy arrays with one leading axis.
        plan: From `plan_chunks`.
        progress: Told of every finished chunk.
    """
    batch, asked = _Batch(function, members, progress), plan
    began, plan = time.perf_counter(), _REVISED_PLANS.get((function, plan), plan)
    while not batch.done.all():
        try:
            program = batch.compile(plan)
            if plan == asked and (fitting := _fitted(plan, program)).size != plan.size:
                plan = _REVISED_PLANS[function, asked] = fitting
                program = batch.compile(plan)
            batch.run(program, plan)
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            plan = _REVISED_PLANS[function, asked] = _halved(plan, error)
    timing = Timing(
        compile_seconds=batch.compile_seconds,
        run_seconds=time.perf_counter() - began - batch.compile_seconds,
        device=devices()[0].device_kind,
    )
    return batch.results, timing


class _Batch:
    """The members of one call of `map_members`, and the results of those that are done."""

    def __init__(self, function: Program, members: PyTree, progress: Progress | None) -> None:
        self.function, self.members, self.progress = function, members, progress
        self.done = np.zeros(len(jax.tree.leaves(members)[0]), bool)
        self.results: PyTree = None
        self.compile_seconds = 0.0

    def compile(self, plan: Plan) -> jax.stages.Compiled:
        began, total, size = time.perf_counter(), len(self.done), plan.size * len(devices())
        options = _compiler_options(plan.split_loops) | (
            quick_compilation(runs_briefly=False) if plan.quick else {}
        )
        chunked = OverMembers(self.function, plan.size == 1, len(devices()))
        program = interruptibly(lambda: compiled(chunked, self._chunk(0, size), options))
        if self.results is None:
            needed, what = bytes_of(program.out_info) / size * total, f"the result of {total:,} trials"
            require_room(needed, host_bytes(), what, "ask for fewer, or record less")
            self.results = jax.tree.map(
                lambda leaf: np.empty((total, *leaf.shape[1:]), leaf.dtype), program.out_info
            )
        self.compile_seconds += time.perf_counter() - began
        return program

    def run(self, program: jax.stages.Compiled, plan: Plan) -> None:
        """Run the chunks that have a member which is not done."""
        total, size = len(self.done), plan.size * len(devices())

        def work(start: int) -> slice:
            rows = slice(start, min(start + size, total))
            values = program(self._chunk(start, size))
            for result, value in zip(jax.tree.leaves(self.results), jax.tree.leaves(values), strict=True):
                result[rows] = np.asarray(value)[: rows.stop - start]
            return rows

        done = int(self.done.sum())
        starts = (start for start in range(0, total, size) if not self.done[start : start + size].all())
        for rows in in_threads(work, starts, plan.workers):
            done += int((~self.done[rows]).sum())
            self.done[rows] = True
            if self.progress:
                self.progress(done, total)

    def _chunk(self, start: int, size: int) -> PyTree:
        # The last chunk repeats its final member, so that one program serves all.
        rows = np.minimum(np.arange(start, start + size), len(self.done) - 1)
        return jax.tree.map(lambda leaf: leaf[rows], self.members)


def _fitted(plan: Plan, program: jax.stages.Compiled) -> Plan:
    """On an accelerator, plan again for the memory that the compiled program turns out to need."""
    if on_cpu() or plan.request is None:
        return plan
    total, cells, estimated = plan.request
    return plan_chunks(total, cells, reserved_for(needed_by(program) // plan.size, estimated), plan.workers)


def _halved(plan: Plan, error: Exception) -> Plan:
    """The plan with half as many members at a time. Raises if there is only one."""
    if plan.size > 1:
        return Plan(size=math.ceil(plan.size / 2), workers=plan.workers)
    if plan.workers > 1:
        return Plan(size=1, workers=plan.workers // 2)
    raise InputError(
        f"the device ran out of memory with a single trial or point ({str(error).splitlines()[0]}); lower "
        "the number of cells or the duration, record less, or end other programs on the device"
    ) from None


def in_threads(work: Callable[[T], R], items: Iterable[T], workers: int) -> Iterator[R]:
    """Yield the results as they finish. Taking one item per worker at a time keeps memory flat.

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
    """Return `call()`, in such a way that Ctrl-C works at once although XLA is compiling or running."""
    return next(in_threads(lambda _: call(), [None], 1))


def in_background(call: Callable[[], object]) -> threading.Thread:
    """Start work that only fills a cache. An error is dropped, since the cache's user will meet it too."""
    x64, device = jax.enable_x64.value, jax.default_device.value

    def serve() -> None:
        with jax.enable_x64(x64), jax.default_device(device), contextlib.suppress(Exception):
            call()

    (thread := threading.Thread(target=serve, daemon=True)).start()
    return thread


def available_workers() -> int:
    """Count the threads to use. A lone CPU device takes one per core, and any other set-up only one."""
    if not on_cpu() or len(devices()) > 1:
        return 1
    return host_cores()


def _compiler_options(split_loops: bool) -> dict[str, object]:
    """XLA settings for our own top-level programs; they leave the user's JAX untouched."""
    if not on_cpu():
        return {}
    # Do not add xla_cpu_copy_insertion_use_region_analysis. It saves a few copies, but can overwrite a value
    # before an inner loop has read it, which lost spikes from their lists.
    options: dict[str, object] = {"xla_cpu_prefer_vector_width": 512}
    if not split_loops:
        options["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
    return options


def quick_compilation(runs_briefly: bool) -> dict[str, object]:
    """XLA settings for a top-level program of many small operations, such as the measures of an event.

    Such a program then compiles in half the time and runs as fast. If it `runs_briefly`, it compiles in a
    fifth of the time and runs at two fifths of the speed.
    """
    if not on_cpu():
        return {}
    options: dict[str, object] = {"xla_backend_optimization_level": 0 if runs_briefly else 1}
    return options | ({"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {})


@dataclasses.dataclass(frozen=True)
class OverMembers:
    """A function mapped over a chunk by `vmap`, or without it if a device gets one member `singly`."""

    function: Program
    singly: bool
    shards: int = 1

    def __call__(self, chunk: PyTree) -> PyTree:
        def unbatched(chunk: PyTree) -> PyTree:
            return jax.tree.map(
                lambda leaf: leaf[None], self.function(jax.tree.map(lambda leaf: leaf[0], chunk))
            )

        batched = unbatched if self.singly else jax.vmap(self.function)
        if self.shards > 1:
            mesh, spec = jax.sharding.Mesh(devices(), ("members",)), jax.P("members")
            batched = jax.shard_map(batched, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
        return batched(chunk)
