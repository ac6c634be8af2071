"""Running a model under a protocol: the solver, memory, batches and results."""

from jaxripple.simulation._calibrate import calibrate_ramp
from jaxripple.simulation._response import Response, simulate_susceptibility
from jaxripple.simulation._results import NO_RIPPLE, IfaResult, RunResult, contrast_of, result_of
from jaxripple.simulation._run import ifa, run
from jaxripple.simulation._settings import Outline
from jaxripple.simulation._simulate import simulate
from jaxripple.simulation._spiking import Spiking
from jaxripple.simulation._transitions import simulate_transitions
from jaxripple.simulation._trials import trial_key

__all__ = [
    "NO_RIPPLE",
    "IfaResult",
    "Outline",
    "Response",
    "RunResult",
    "Spiking",
    "calibrate_ramp",
    "contrast_of",
    "ifa",
    "result_of",
    "run",
    "simulate",
    "simulate_susceptibility",
    "simulate_transitions",
    "trial_key",
]
