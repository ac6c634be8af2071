"""Which kind of device this process computes on, and so which form of the time loop it runs."""

import contextlib
import os
from collections.abc import Iterator

import jax

from jaxripple._errors import require_known

SOLVER_VARIABLE = "JAXRIPPLE_SOLVER"
"""The environment variable that chooses the loop for a "cpu" or for an "accelerator", on any device."""


def on_cpu() -> bool:
    """Whether the programs of this thread run on a CPU, by default or under `jax.default_device`."""
    chosen = jax.default_device.value
    return (getattr(chosen, "platform", chosen) or jax.default_backend()) == "cpu"


def devices() -> list[jax.Device]:
    """The devices among which this thread's batches are shared."""
    return jax.local_devices(backend="cpu" if on_cpu() else None)


@contextlib.contextmanager
def small_work() -> Iterator[None]:
    """Compute on the CPU, unless the caller has chosen a device or has hidden the CPU from JAX.

    A few points in thousands of tiny kernels would leave a GPU waiting for its launches.
    """
    chosen = jax.default_device.value
    if chosen is None and not on_cpu():
        with contextlib.suppress(RuntimeError):
            chosen = jax.local_devices(backend="cpu")[0]
    with jax.default_device(chosen):
        yield


def wants_accelerator_solver() -> bool:
    """Whether to run the form of the loop that suits a GPU: few large kernels, and no wait for the host."""
    if not (chosen := os.environ.get(SOLVER_VARIABLE, "").strip().lower()):
        return not on_cpu()
    require_known(f"value of {SOLVER_VARIABLE}", chosen, ("cpu", "accelerator"))
    return chosen == "accelerator"


def is_out_of_memory(error: BaseException) -> bool:
    """Whether XLA raised this error because an allocation failed."""
    return isinstance(error, RuntimeError | ValueError) and (
        "RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error)
    )
