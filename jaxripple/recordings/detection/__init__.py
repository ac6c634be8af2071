"""Finding ripples in a recorded trace, and measuring them."""

from jaxripple.recordings.detection._measure import Findings, find
from jaxripple.recordings.detection._overview import Example, Overview
from jaxripple.recordings.detection._pooling import group, pad, pool, summarise
from jaxripple.recordings.detection._ranking import score
from jaxripple.recordings.detection._recording import Detector, Recording
from jaxripple.recordings.detection._result import ARRAYS, Analysis, summary_of, tables_of
from jaxripple.recordings.detection._search import loud_times
from jaxripple.recordings.detection._selection import Selection, Spans

__all__ = [
    "ARRAYS",
    "Analysis",
    "Detector",
    "Example",
    "Findings",
    "Overview",
    "Recording",
    "Selection",
    "Spans",
    "find",
    "group",
    "loud_times",
    "pad",
    "pool",
    "score",
    "summarise",
    "summary_of",
    "tables_of",
]
