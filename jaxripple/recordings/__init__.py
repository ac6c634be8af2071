"""Finding and measuring the ripples in recorded traces, and exporting simulations to NWB or Neo.

`analyze` goes from a file to the measures, and `to_target` turns those into the target of a fit.
"""

from jaxripple.recordings._analyze import analyze, to_target
from jaxripple.recordings._export import to_neo, write_nwb
from jaxripple.recordings.detection import Detector, Recording
from jaxripple.recordings.files import read
from jaxripple.recordings.result import Analysis
from jaxripple.recordings.rig import Rig
from jaxripple.recordings.saved import write_events

__all__ = [
    "Analysis",
    "Detector",
    "Recording",
    "Rig",
    "analyze",
    "read",
    "to_neo",
    "to_target",
    "write_events",
    "write_nwb",
]
