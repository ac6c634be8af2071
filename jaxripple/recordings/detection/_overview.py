"""What the figures show of a recording."""

import dataclasses
import math

import numpy as np

from jaxripple.recordings.detection._candidates import CONTEXT, DT, Candidate
from jaxripple.recordings.detection._filters import Band, runs
from jaxripple.recordings.detection._search import Search
from jaxripple.recordings.detection._spectra import FREQUENCY, ridge

_POINTS = 4000  # of the noise level's course


@dataclasses.dataclass(frozen=True, kw_only=True)
class Example:
    """One event for a figure: its traces and wavelet frequency against time (ms) from the envelope's peak."""

    time: np.ndarray
    raw: np.ndarray
    band: np.ndarray
    wavelet: np.ndarray


@dataclasses.dataclass(frozen=True, kw_only=True)
class Overview:
    """A recording at a glance. A place in it is a time (s), or the index of a row if `in_rows` is true.

    Attributes:
        in_rows: Whether the events were pre-cut.
        band: The detector's band (Hz).
        threshold: The detector's threshold, in noise levels.
        place: The places at which the noise level is given, shape (points,).
        noise: The noise level there, in the unit of the samples. It is NaN where nothing was searched.
        left_out: The starts and stops (s) of the "dead" and of the "excluded" stretches.
        rejected: The columns `place`, `amplitude`, `strength` and `cause` of the rejected candidates.
        rejected_examples: The strongest candidate of each cause, with the commonest cause first.
        frequency: The frequencies of the spectra (Hz).
        spectra: The mean power per Hz of "events", "rejected" and "background", as far as there are any.
    """

    in_rows: bool
    band: Band
    threshold: float
    place: np.ndarray
    noise: np.ndarray
    left_out: dict[str, np.ndarray]
    rejected: dict[str, np.ndarray]
    rejected_examples: dict[str, Example]
    frequency: np.ndarray
    spectra: dict[str, np.ndarray]


def example(candidate: Candidate, first: float, last: float) -> Example:
    """Cut out the traces around a candidate whose cycles last from `first` to `last` ms after its peak."""
    time = np.arange(first - CONTEXT, last + CONTEXT, DT)
    during = np.linspace(first, last, 30)
    return Example(
        time=time,
        raw=candidate.at(candidate.piece.whole, time, np.nan),
        band=candidate.at(candidate.piece.carrier.real, time, np.nan),
        wavelet=np.interp(time, during, ridge(candidate, during), np.nan, np.nan),
    )


def overview(
    search: Search, rejected: list[tuple[float, float, float, str]], examples: dict[str, Example]
) -> Overview:
    """Sum up a finished search, given the place, amplitude, strength and cause of each rejected candidate."""
    left_out = {}
    if search.levels:
        place, noise = np.array(list(search.levels.noise.items())).T
        noise[:] = search.detector.noise_level or noise
    else:
        survey = search.survey
        stride = math.ceil(len(survey.time) / _POINTS)
        place, noise = (
            survey.time[::stride].copy(),
            np.where(search.usable, survey.noise, np.nan)[::stride].copy(),
        )
        for cause, mask in {"dead": survey.dead, "excluded": ~search.usable & ~survey.dead}.items():
            left_out[cause] = survey.time[runs(mask) - [0, 1]]
    shown = (FREQUENCY > 30) & (min(search.recording.rate / 2, 2.5 * search.detector.band[1]) >= FREQUENCY)
    return Overview(
        in_rows=search.in_rows,
        band=search.detector.band,
        threshold=search.detector.threshold,
        place=place,
        noise=noise,
        left_out=left_out,
        rejected={
            name: np.array([row[index] for row in rejected])
            for index, name in enumerate(("place", "amplitude", "strength", "cause"))
        },
        rejected_examples=examples,
        frequency=FREQUENCY[shown],
        spectra={kind: power[shown] for kind, power in search.spectra.means().items()},
    )
