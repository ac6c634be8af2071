"""Compiling a whole loop into one CPU kernel.

XLA runs each operation of a loop as a task of its own, which costs more than the work on a few hundred cells.
It compiles very small loops whole, and marks them with an attribute that also serves for larger ones.
On a GPU the attribute would keep the call from being inlined, so it is set on a CPU only.
"""

from collections.abc import Callable

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Jaxpr, jaxprs_in_params

from jaxripple._numerics import PyTree
from jaxripple.engine.device import on_cpu
from jaxripple.engine.solver import Solver

# Operations that need XLA's runtime or one of its libraries, by the start of their names.
_NOT_IN_KERNELS = (
    "scatter", "sort", "top_k", "fft", "dot_general", "conv_", "custom_linear", "triangular", "cholesky",
    "lu", "debug", "io_callback", "pure_callback", "ffi", "rng_",
)  # fmt: skip
_LARGEST_REDUCTION = 2048  # elements; a library takes over from about twice as many


def as_one_kernel(loop: Callable[[], PyTree], solver: Solver) -> PyTree:
    """Run `loop()` as one kernel, if the solver is serial and the operations allow it.

    It must not be called under `vmap`.
    """
    if not (solver.serial and on_cpu()):
        return loop()
    traced, shapes = jax.make_jaxpr(loop, return_shape=True)()

    @jax.jit
    def call(operands: list[jax.Array]) -> tuple[list[jax.Array], list[jax.Array]]:
        # XLA aborts on a kernel with an operand that it finds unused, as the key of a wiring without
        # synapses is. Handing all operands back keeps them in use.
        return jax.core.eval_jaxpr(traced.jaxpr, operands), jax.lax.optimization_barrier(operands)

    # XLA would copy a constant into the kernel, and so leave that operand unused as well.
    operands = [jax.lax.optimization_barrier(operand) for operand in traced.consts]
    leaves, structure = call(operands)[0], jax.tree.structure(shapes)
    if _fits(traced.jaxpr):
        leaves[-1] = set_xla_metadata(leaves[-1], xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(structure, leaves)


def _fits(jaxpr: Jaxpr) -> bool:
    for equation in jaxpr.eqns:
        name, operands = equation.primitive.name, equation.invars
        large = name.startswith("reduce_") and operands[0].aval.size > _LARGEST_REDUCTION  # type: ignore[attr-defined]
        if (
            large
            or name.startswith(_NOT_IN_KERNELS)
            or not all(map(_fits, jaxprs_in_params(equation.params)))
        ):
            return False
    return True
