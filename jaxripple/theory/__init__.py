"""Mean-field theories, as differentiable functions of a model's parameters.

Each function works under `jit`, `vmap` and `grad`. A model's parameters may be arrays, which broadcast to one
shape of parameter points. That shape is written `...` here, and is empty for a single point.

The functions whose names begin with `phase_` take `PhaseOscillators`. Those with `escape_` take `EscapeNoise`
or `Mesoscopic`, and those with `chain_` take a model with supralinear dendrites. Those with `density` take
any network of noisy LIF cells. The others take `Reduced`, whose potentials and drives have no unit: rest is 0
and threshold is 1. Equation numbers are those of Schieferstein (2023), unless another paper is named.
"""

from jaxripple.theory._brunel_wang import brunel_wang
from jaxripple.theory._chain import Transitions, chain_frequency, chain_transitions
from jaxripple.theory._dde import DdeCycle, DdeTrace, Regime, dde, dde_ifa, dde_trace
from jaxripple.theory._density import DensityTrace, density, density_ifa, density_trace
from jaxripple.theory._drift import DriftCycle, drift, drift_cycle, drift_range, drift_steps
from jaxripple.theory._drift_ramp import drift_ifa
from jaxripple.theory._phase_dde import phase_dde
from jaxripple.theory._phase_drift import PhaseCycle, phase_drift, phase_drift_steps
from jaxripple.theory._prediction import Prediction, RampPrediction, RipplePrediction
from jaxripple.theory._renewal import Renewal, escape_hopf, escape_stationary, escape_susceptibility
from jaxripple.theory._response import Hopf, Onset, hopf, susceptibility, weakly_nonlinear
from jaxripple.theory._stationary import Stationary, stationary, stationary_density
from jaxripple.theory.predictors import predictor

__all__ = [
    "DdeCycle",
    "DdeTrace",
    "DensityTrace",
    "DriftCycle",
    "Hopf",
    "Onset",
    "PhaseCycle",
    "Prediction",
    "RampPrediction",
    "Regime",
    "Renewal",
    "RipplePrediction",
    "Stationary",
    "Transitions",
    "brunel_wang",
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
