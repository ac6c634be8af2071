"""Mean-field theories, as differentiable functions of a model's parameters.

Each function works under `jit`, `vmap` and `grad`, and broadcasts over array-valued parameters. Those named
`phase_` take `PhaseOscillators`, those named `escape_` take `EscapeNoise` or `Mesoscopic`, and the others
`Reduced`. Equation numbers are those of Schieferstein (2023).
"""

from jaxripple.theory._chain import Transitions, chain_frequency, chain_transitions
from jaxripple.theory._dde import Regime, dde, dde_ifa, dde_trace
from jaxripple.theory._density import density, density_ifa, density_trace
from jaxripple.theory._drift import drift, drift_cycle, drift_range, drift_steps
from jaxripple.theory._drift_ramp import drift_ifa
from jaxripple.theory._phase_dde import phase_dde
from jaxripple.theory._phase_drift import phase_drift, phase_drift_steps
from jaxripple.theory._prediction import RampPrediction, RipplePrediction
from jaxripple.theory._renewal import escape_hopf, escape_stationary, escape_susceptibility
from jaxripple.theory._response import hopf, susceptibility, weakly_nonlinear
from jaxripple.theory._stationary import stationary, stationary_density
from jaxripple.theory.predictors import predictor

__all__ = [
    "RampPrediction",
    "Regime",
    "RipplePrediction",
    "Transitions",
    "chain_frequency",
    "chain_transitions",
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
    "escape_hopf",
    "escape_stationary",
    "escape_susceptibility",
    "hopf",
    "phase_dde",
    "phase_drift",
    "phase_drift_steps",
    "predictor",
    "stationary",
    "stationary_density",
    "susceptibility",
    "weakly_nonlinear",
]
