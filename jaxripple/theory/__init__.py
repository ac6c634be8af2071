"""Mean-field theory of the reduced model, as differentiable functions of its parameters.

Each function takes a `Reduced` model, works under `jit`, `vmap` and `grad`, and broadcasts over
array-valued parameters. Equation numbers are those of Schieferstein (2023).
"""

from jaxripple.theory._dde import Regime, dde, dde_ifa, dde_trace
from jaxripple.theory._density import density, density_ifa, density_trace
from jaxripple.theory._drift import drift, drift_cycle, drift_range, drift_steps
from jaxripple.theory._drift_ramp import drift_ifa
from jaxripple.theory._response import hopf, susceptibility, weakly_nonlinear
from jaxripple.theory._stationary import stationary, stationary_density

__all__ = [
    "Regime",
    "dde",
    "dde_ifa",
    "dde_trace",
    "density",
    "density_ifa",
    "density_trace",
    "drift",
    "drift_cycle",
    "drift_ifa",
    "drift_range",
    "drift_steps",
    "hopf",
    "stationary",
    "stationary_density",
    "susceptibility",
    "weakly_nonlinear",
]
