"""Mean-field theory of the reduced model, as differentiable functions of its parameters.

Each function takes a `Reduced` model, works under `jit`, `vmap` and `grad`, and broadcasts over
array-valued parameters. Equation numbers are those of Schieferstein (2023).
"""

from jaxripple.theory._drift import DriftCycle, drift, drift_cycle, drift_range, drift_steps
from jaxripple.theory._drift_ramp import RampPrediction, drift_ifa

__all__ = ["DriftCycle", "RampPrediction", "drift", "drift_cycle", "drift_ifa", "drift_range", "drift_steps"]
