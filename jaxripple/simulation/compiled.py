"""What a GPU would be asked to do. XLA compiles for a named one without the device or its driver."""

import contextlib
import dataclasses
import functools
import importlib.util
import math
import os
from collections.abc import Iterator

import jax
import numpy as np

from jaxripple._errors import InputError, require_known
from jaxripple._numerics import PyTree
from jaxripple.engine.batch import OverMembers
from jaxripple.engine.device import SOLVER_VARIABLE
from jaxripple.engine.memory import needed_by, reserved_for
from jaxripple.engine.programs import Program
from jaxripple.models.base import Model
from jaxripple.simulation._hlo import counted
from jaxripple.simulation._trials import Member, pooling_arguments
from jaxripple.simulation.request import Request, with_fast_scheme

GPUS = {
    "a100": """
        platform_name: "CUDA"
        device_description_str: "NVIDIA A100 80GB"
        gpu_device_info {
            cuda_compute_capability { major: 8 }
            core_count: 108
            fpus_per_core: 64
            clock_rate_ghz: 1.41
            device_memory_size: 85100068864
            memory_bandwidth: 2039040000000
            l2_cache_size: 41943040
            threads_per_warp: 32
            threads_per_block_limit: 1024
            threads_per_core_limit: 2048
            block_dim_limit_x: 2147483647
            block_dim_limit_y: 65535
            block_dim_limit_z: 65535
            shared_memory_per_block: 49152
            shared_memory_per_block_optin: 166912
            shared_memory_per_core: 167936
            registers_per_block_limit: 65536
            registers_per_core_limit: 65536
        }
    """
}
"""The GPUs that can be compiled for, as XLA describes them."""

_POOLED_POINTS = 4  # any number up to a batch takes the same launches
_PLUGINS = ("jax_cuda13_plugin", "jax_cuda12_plugin")


@dataclasses.dataclass(frozen=True, kw_only=True)
class CompiledProgram:
    """Counts from the compiler. They say what would be launched, and not how long it would take.

    Attributes:
        program: "ifa", "run" or "fit".
        scheme: The integration scheme of the trials, which is that of sweeps.
        batch: The trials, or the points of a fit, that run at once.
        window: The steps in one turn of the time loop.
        launches_per_step: Of kernels and copies within the time loop, for the whole batch.
        host_waits_per_window: How often in one turn the host waits for the device. A page of spikes that is
            full adds to it.
        loop_launches: Of the whole time loop.
        launches: Of the whole work, from the seed to the pooled measures.
        pooling_launches: The part of those that pools the trials, for a whole batch of parameter points.
        host_waits: Of the whole work. A loop whose length only the device knows counts as one turn.
        needed_bytes: Of device memory for each member of the batch, by XLA's own account.
        estimated_bytes: The same as estimated before compiling, which sets the first size of a batch.
        reserved_bytes: What a batch counts for each member once XLA's account is known.
        hlo: The text of the optimised programs.
    """

    program: str
    scheme: str | None
    batch: int
    window: int
    launches_per_step: float
    host_waits_per_window: int
    loop_launches: int
    launches: int
    pooling_launches: int
    host_waits: int
    needed_bytes: int
    estimated_bytes: int
    reserved_bytes: int
    hlo: str = dataclasses.field(repr=False)


@functools.cache
def absent_gpu(name: str) -> jax.Device:
    """A device that can be compiled for, and on which nothing can run. Its name is one of `GPUS`."""
    require_known("GPU", name, GPUS)
    if not any(map(importlib.util.find_spec, _PLUGINS)):
        raise InputError(
            "compiling for a GPU needs JAX's CUDA plugin, though no GPU; on Linux, install it with "
            f'pip install "jax[cuda13-local]=={jax.__version__}", or without "-local" if you have no '
            "CUDA toolkit"
        )
    from jax.experimental import topologies

    # Where it finds no driver, the plugin loads only if JAX has been told not to run anything on it.
    platforms = jax.config.values["jax_platforms"]
    jax.config.update("jax_platforms", "cpu")
    try:
        jax.devices()
        return topologies.get_topology_desc(
            platform="cuda", target_config=GPUS[name], topology="1x1x1"
        ).devices[0]
    except (RuntimeError, NotImplementedError) as error:
        raise InputError(
            f"JAX's CUDA plugin did not load ({error}); install its version {jax.__version__} "
            "to match JAX, and set JAX_PLATFORMS=cpu"
        ) from None
    finally:
        jax.config.update("jax_platforms", platforms)


def compile_model(model: Model, gpu: str) -> CompiledProgram:
    """Compile the model's `ifa` as a sweep runs it, or its `run` if it has no event to evoke."""
    device, settings = absent_gpu(gpu), with_fast_scheme(model, {}, None)
    try:
        request = Request.of(model, "ifa", **settings).prepared()
    except InputError:
        request = Request.of(model, "constant", **settings).prepared()
    experiment = request.experiment
    plan, trials = request.spiking._planned(experiment)
    trial = plan.program(experiment, accelerated=True)
    batch = trials + trial.has_pilot
    members = jax.tree.map(functools.partial(np.full, batch), Member.of(experiment, 0, 0, trial.solver.steps))
    compiled = _compiled(OverMembers(trial, singly=batch == 1), members, device)
    whole, (loop,) = counted(hlo := compiled.as_text() or "")

    per_trial = jax.tree.map(lambda leaf: np.zeros((trials, *leaf.shape[1:]), leaf.dtype), compiled.out_info)
    per_trial.pop("_settled", None)
    points = pooling_arguments(experiment, per_trial, 0, capacity=_POOLED_POINTS, room=None)
    pooling_hlo = (
        _compiled(dataclasses.replace(plan.pooling, at_once=_POOLED_POINTS), points, device).as_text() or ""
    )
    pooling, _ = counted(pooling_hlo)

    window, needed = trial.solver.window, needed_by(compiled) // batch
    steps = trial.most
    if loop.turns is not None and loop.turns > math.ceil(steps / window):
        window = 1  # the network cannot take a window in one turn
    estimated = plan.outline.bytes(trial.solver, experiment.protocol.record)
    return CompiledProgram(
        program="ifa" if experiment.name == "ifa" else "run",
        scheme=trial.solver.scheme,
        loop_launches=loop.per_turn.launches * (loop.turns or 1),
        launches=(whole + pooling).launches,
        pooling_launches=pooling.launches,
        host_waits=(whole + pooling).waits,
        batch=batch,
        window=window,
        launches_per_step=loop.per_turn.launches / window,
        host_waits_per_window=loop.per_turn.waits,
        needed_bytes=needed,
        estimated_bytes=estimated,
        reserved_bytes=reserved_for(needed, estimated),
        hlo=hlo + pooling_hlo,
    )


def compile_theory(program: Program, points: PyTree, estimated: int, gpu: str) -> CompiledProgram:
    """A theory at a batch of points, each estimated at so many bytes. Its window is a block of steps."""
    batch = len(jax.tree.leaves(points)[0])
    compiled = _compiled(OverMembers(program, singly=batch == 1), points, absent_gpu(gpu))
    whole, (loop,) = counted(hlo := compiled.as_text() or "")
    needed = needed_by(compiled) // batch
    return CompiledProgram(
        program="fit",
        scheme=None,
        loop_launches=loop.per_turn.launches * (loop.turns or 1),
        launches=whole.launches,
        pooling_launches=0,
        host_waits=whole.waits,
        batch=batch,
        window=loop.inner_turns,
        launches_per_step=loop.per_turn.launches / loop.inner_turns,
        host_waits_per_window=loop.per_turn.waits,
        needed_bytes=needed,
        estimated_bytes=estimated,
        reserved_bytes=reserved_for(needed, estimated),
        hlo=hlo,
    )


@contextlib.contextmanager
def _as_on_an_accelerator() -> Iterator[None]:
    """Have the measures take the form that they have on a GPU, although this process runs on a CPU."""
    before, os.environ[SOLVER_VARIABLE] = os.environ.get(SOLVER_VARIABLE, ""), "accelerator"
    try:
        yield
    finally:
        os.environ[SOLVER_VARIABLE] = before


def _compiled(function: Program, argument: PyTree, device: jax.Device) -> jax.stages.Compiled:
    sharding = jax.sharding.SingleDeviceSharding(device)
    shapes = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct(
            leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype), sharding=sharding
        ),
        argument,
    )
    try:
        with _as_on_an_accelerator():
            return jax.jit(function).lower(shapes).compile()
    except jax.errors.JaxRuntimeError as error:
        if not any(part in str(error) for part in ("ptxas", "libdevice", "PTX compil")):
            raise
        raise InputError(
            f"XLA found no CUDA compiler ({error}); install the CUDA toolkit, or bring one with "
            f'pip install "jax[cuda13]=={jax.__version__}"'
        ) from None
