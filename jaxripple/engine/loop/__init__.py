"""The one loop that every network runs on, and what it records."""

from jaxripple.engine.loop._loop import junction_limits, run_network
from jaxripple.engine.loop._network import Network
from jaxripple.engine.loop._record import CellRecorder, Intervals, Record, Trial, TrialState
from jaxripple.engine.loop._resume import Snapshot
from jaxripple.engine.loop._step import Sampler
from jaxripple.engine.loop._stretch import StepRange

__all__ = [
    "CellRecorder",
    "Intervals",
    "Network",
    "Record",
    "Sampler",
    "Snapshot",
    "StepRange",
    "Trial",
    "TrialState",
    "junction_limits",
    "run_network",
]
