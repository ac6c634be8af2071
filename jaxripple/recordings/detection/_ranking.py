"""How well a channel shows ripples, judged from five minutes of excerpts."""

import dataclasses
import itertools
import math

import numpy as np

from jaxripple.recordings.detection._recording import Detector, Recording, Selection
from jaxripple.recordings.detection._search import Search
from jaxripple.recordings.detection._spectra import ridge

_EXCERPT = 10.0  # s
_EXCERPTS = 30
_ROWS = 300


def score(recording: Recording, detector: Detector, selection: Selection) -> dict[str, float]:
    """Return a channel's `score`, and the `events_per_minute`, `strength` and `noise_level` behind it.

    The score is the sum of the events' strengths per minute. It grows with their number and with their height
    above the noise, and depends neither on the channel's gain nor on its artefacts.
    """
    search = Search(_excerpts(recording, selection), detector, selection)
    strengths, (low, high) = [], detector.band
    for candidate, cause in search:
        if cause:
            continue
        frequency = ridge(candidate, np.zeros(1))[0]
        lasts = search.signal == "rate" or candidate.visible * frequency >= 1000 * detector.min_cycles
        if lasts and low <= frequency <= high:
            strengths.append(candidate.strength)
    minutes = (search.size / recording.rate - search.left_out["excluded"]) / 60
    return {
        "score": sum(strengths) / minutes,
        "events_per_minute": len(strengths) / minutes,
        "strength": float(np.median(strengths)) if strengths else math.nan,
        "noise_level": search.noise,
    }


def _excerpts(recording: Recording, selection: Selection) -> Recording:
    """Cut out parts of the recording that are evenly spread over the wanted times."""
    samples, rate, length = recording.samples, recording.rate, recording.samples.shape[0]
    if len(samples.shape) == 2:
        rows = [samples[row : row + 1] for row in range(0, length, math.ceil(length / _ROWS))]
        return dataclasses.replace(recording, samples=np.concatenate(rows))
    if length <= _EXCERPTS * _EXCERPT * rate:
        return recording
    bounds, step = [*(index for index, _ in recording.stretches), length], round(_EXCERPT * rate)
    parts = [
        (start, min(last, start + step), onset + (start - first) / rate)
        for (first, last), (_, onset) in zip(itertools.pairwise(bounds), recording.stretches, strict=True)
        for start in range(first, last, step)
    ]
    events = None if selection.events is None else selection.events.mean(1)

    def wanted(start: int, stop: int, onset: float) -> bool:
        end = onset + (stop - start) / rate
        times = np.linspace(onset, end, 100) if events is None else events[(events >= onset) & (events < end)]
        return bool(selection.wants(times).any())

    parts = [part for part in parts if wanted(*part)] or parts
    parts = [parts[index] for index in np.unique(np.linspace(0, len(parts) - 1, _EXCERPTS).astype(int))]
    firsts = itertools.accumulate((stop - start for start, stop, _ in parts[:-1]), initial=0)
    return dataclasses.replace(
        recording,
        samples=np.concatenate([samples[start:stop] for start, stop, _ in parts]),
        stretches=tuple(zip(firsts, (onset for *_, onset in parts), strict=True)),
    )
