"""Finding ripples in a recorded trace, and timing their cycles.

The trace is cut into filtered `Piece`s without gaps. A `Search` goes through them, offers each peak of the
envelope as a `Candidate`, and says which of those are artefacts. `find` measures the cycles of the rest and
returns `Findings`.
"""

from jaxripple.recordings.detection._candidates import LEAST_REACH, STEP, Stretch
from jaxripple.recordings.detection._faint import FAINTEST_SHARE
from jaxripple.recordings.detection._filters import gain, spectra_of
from jaxripple.recordings.detection._measure import Findings, find, find_planted
from jaxripple.recordings.detection._overview import Example, Overview
from jaxripple.recordings.detection._prefilter import NoiseSpectrum, Prefilter, filter_notes
from jaxripple.recordings.detection._ranking import score
from jaxripple.recordings.detection._recording import Detector, Recording, Selection, Spans
from jaxripple.recordings.detection._search import QUIET_LENGTH, loud_times
from jaxripple.recordings.detection._sharp_waves import SharpWaves, rows_at, sharp_waves

__all__ = [
    "FAINTEST_SHARE",
    "LEAST_REACH",
    "QUIET_LENGTH",
    "STEP",
    "Detector",
    "Example",
    "Findings",
    "NoiseSpectrum",
    "Overview",
    "Prefilter",
    "Recording",
    "Selection",
    "SharpWaves",
    "Spans",
    "Stretch",
    "filter_notes",
    "find",
    "find_planted",
    "gain",
    "loud_times",
    "rows_at",
    "score",
    "sharp_waves",
    "spectra_of",
]
