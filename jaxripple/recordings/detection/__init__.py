"""Finding ripples in a recorded trace, and measuring them."""

from jaxripple.recordings.detection._measure import measure
from jaxripple.recordings.detection._recording import Detector, Recording
from jaxripple.recordings.detection._result import Analysis, group, pad, summarise

__all__ = ["Analysis", "Detector", "Recording", "group", "measure", "pad", "summarise"]
