"""Finding ripples in a recorded trace, and measuring them.

The trace is cut into filtered `Piece`s without gaps. A `Search` goes through them, offers each peak of the
envelope as a `Candidate`, and says which of those are artefacts. `find` measures the cycles of the rest and
returns `Findings`, which `summarise` or `pool` turn into an `Analysis`.
"""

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
