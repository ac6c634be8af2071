"""Ripple frequency and IFA from recorded traces, as targets for a fit; and simulations as NWB or Neo."""

from jaxripple.recordings._analyze import analyze, to_target
from jaxripple.recordings._export import to_neo, write_nwb
from jaxripple.recordings.detection import Analysis, Detector, Recording
from jaxripple.recordings.files import read
from jaxripple.recordings.saved import write_events

__all__ = [
    "Analysis",
    "Detector",
    "Recording",
    "analyze",
    "read",
    "to_neo",
    "to_target",
    "write_events",
    "write_nwb",
]
