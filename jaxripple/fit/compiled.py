"""What a fit would ask a GPU to do."""

from jaxripple.fit._evaluators import TheoryEvaluator, stacked
from jaxripple.fit._fit import prepare
from jaxripple.protocols.targets import Target
from jaxripple.simulation.compiled import CompiledProgram, absent_gpu, compile_theory


def compile_step(gpu: str) -> CompiledProgram:
    """Compile the density at one batch of points, as the default fit to a ripple evaluates it.

    A fit does that on a GPU only under `jax.default_device`. In any case it ends with the trials of `ifa`.
    """
    absent_gpu(gpu)
    (fit,) = prepare([Target(ripple_frequency=170, ripple_slope=-1)], None)
    assert fit.theory
    points = stacked([fit.problem.experiments[0]] * TheoryEvaluator.points_at_once)
    return compile_theory(fit.theory.program(0), points, fit.theory.predictors[0].cost(points)[1], gpu)
