"""Simulate, measure and fit hippocampal ripple oscillations in JAX."""

from importlib.metadata import version as _version

from jaxripple import analysis, drives, engine, models, theory
from jaxripple._errors import AccuracyWarning, InputError
from jaxripple._status import Status
from jaxripple.engine._record import Record, Trial
from jaxripple.models import Reduced
from jaxripple.models._model import Model
from jaxripple.protocols._calibrate import calibrate_ramp
from jaxripple.protocols._constant import RunResult, run
from jaxripple.protocols._ramp import IfaResult, ifa
from jaxripple.protocols._response import simulate_susceptibility
from jaxripple.protocols._simulate import simulate
from jaxripple.protocols._transitions import simulate_transitions

__version__ = _version("jaxripple")

__all__ = [
    "AccuracyWarning",
    "IfaResult",
    "InputError",
    "Model",
    "Record",
    "Reduced",
    "RunResult",
    "Status",
    "Trial",
    "analysis",
    "calibrate_ramp",
    "drives",
    "engine",
    "ifa",
    "models",
    "run",
    "simulate",
    "simulate_susceptibility",
    "simulate_transitions",
    "theory",
]
