"""Ripple frequency and IFA from recorded traces, as targets for a fit; and simulations as NWB or Neo."""

from jaxripple.detection._recording import Detector, Recording
from jaxripple.detection._result import Analysis
from jaxripple.io._recordings import read
from jaxripple.io._simulated import to_neo, write_nwb
from jaxripple.recordings._analyze import analyze, to_target

__all__ = ["Analysis", "Detector", "Recording", "analyze", "read", "to_neo", "to_target", "write_nwb"]
