"""The one loop that every network runs on, and what it records."""

from jaxripple.engine.loop._centred import with_exact_delays
from jaxripple.engine.loop._fused import LONGEST_FUSED_WINDOW
from jaxripple.engine.loop._loop import TIME_LOOP, junction_limits, run_network
from jaxripple.engine.loop._network import Network, join
from jaxripple.engine.loop._record import CellRecorder, Intervals, Record, SpikeTimes, Trial, TrialState
from jaxripple.engine.loop._resume import Snapshot
from jaxripple.engine.loop._step import Sampler
from jaxripple.engine.loop._stretch import StepRange

__all__ = [
    "LONGEST_FUSED_WINDOW",
    "TIME_LOOP",
    "CellRecorder",
    "Intervals",
    "Network",
    "Record",
    "Sampler",
    "Snapshot",
    "SpikeTimes",
    "StepRange",
    "Trial",
    "TrialState",
    "join",
    "junction_limits",
    "run_network",
    "with_exact_delays",
]
