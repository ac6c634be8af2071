"""Precision and recall of `analyze` beside the Kay and Karlsson detectors, on the same synthetic traces.

The rivals come from the `ripple_detection` package, which the `benchmark` extra installs.
"""

import importlib.util
from collections.abc import Callable

import _synthetic as synthetic
import numpy as np
from _common import report, start

from jaxripple.recordings import Detector, Recording
from jaxripple.recordings.detection import Selection, find

RATE = 1500  # that of ripple_detection's filter
DEFAULTS = {"analyze": 3.5, "Kay": 2.0, "Karlsson": 3.0}
LOWEST = 2.5  # the threshold from which the events of `analyze` are ranked
ALLOWED = (0.5, 2, 10)  # false events per minute

quick, out = start(__doc__)
minutes = 1 if quick else 4
rivals = ("Kay", "Karlsson") if importlib.util.find_spec("ripple_detection") else ()
thresholds = np.array([2.0, 3.0]) if quick else np.arange(1.25, 4.1, 0.125)


def ours(trace: np.ndarray) -> dict[float, np.ndarray]:
    """Starts and stops (s) by threshold. One search serves them all, by the events' strengths."""
    table = find(Recording(samples=trace, rate=RATE), Detector(threshold=LOWEST), Selection()).table
    spans = np.stack([table["start_s"], table["start_s"] + table["duration_ms"] / 1000], axis=1)
    return {level: spans[table["strength"] >= level] for level in np.arange(LOWEST, 6, 0.05).round(2)}


def theirs(name: str, trace: np.ndarray, levels: np.ndarray) -> dict[float, np.ndarray]:
    import ripple_detection

    time, band = np.arange(len(trace)) / RATE, ripple_detection.filter_ripple_band(trace[:, None])
    detect = getattr(ripple_detection, f"{name}_ripple_detector")
    tables = {
        level: detect(time, band, np.zeros(len(time)), RATE, zscore_threshold=level) for level in levels
    }
    return {level: table[["start_time", "end_time"]].to_numpy(float) for level, table in tables.items()}


def counts(spans: np.ndarray, centres: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """The true and the false events, and of the ripples outside artefacts the found ones and all."""
    hits, of_clear = (
        (spans[:, :1] - 0.01 < each) & (each < spans[:, 1:] + 0.01) for each in (centres, clear)
    )
    return np.array([hits.any(1).sum(), (~hits.any(1)).sum(), of_clear.any(0).sum(), len(clear)])


def compare(noise: float, spoil: Callable, ranked: bool) -> dict[str, dict[float, np.ndarray]]:
    """The counts over all minutes, by detector and threshold."""
    totals: dict[str, dict[float, np.ndarray]] = {}
    for seed in range(minutes):
        session = synthetic.Session(RATE, seed=100 + seed, noise=noise)
        trace, clear = spoil(session)
        found = {name: theirs(name, trace, thresholds if ranked else [DEFAULTS[name]]) for name in rivals}
        for name, by_level in ({"analyze": ours(trace)} | found).items():
            for level, spans in by_level.items():
                own = totals.setdefault(name, {})
                own[level] = own.get(level, 0) + counts(spans, session.centres, clear)
    return totals


cases = {f"noise {noise / 100}": (noise, synthetic.Session.clean) for noise in (30, 10, 20, 40)} | {
    "noise 2.2 times higher in a third": (10, synthetic.Session.noisier),
    "dead for 40%": (10, synthetic.Session.unplugged),
    "chewing": (10, synthetic.Session.chewing),
    "hum of 0.45 at 150 Hz": (10, lambda session: session.hum((150, 45))),
}
at_default, at_equal = [], []
for case, (noise, spoil) in list(cases.items())[: 1 if quick else None]:
    totals = compare(noise, spoil, ranked := noise >= 30)
    scores = (by_level[DEFAULTS[name]] for name, by_level in totals.items())
    at_default.append(
        [case, *(f"{true / max(1, true + false):.0%}, {met / of:.0%}" for true, false, met, of in scores)]
    )
    for allowed in ALLOWED if ranked else ():
        recalls = (
            max(
                (met / of for _, false, met, of in by_level.values() if false <= allowed * minutes), default=0
            )
            for by_level in totals.values()
        )
        at_equal.append(
            [f"{case}, {allowed} false events per minute", *(f"{recall:.0%}" for recall in recalls)]
        )
report(out, ["precision and recall at the default threshold", "analyze", *rivals], at_default)
report(out, ["recall at the best threshold for", "analyze", *rivals], at_equal)

events, seconds = (10, 10) if quick else (300, 600)
quiet = synthetic.background(seconds, RATE, 0.1, np.random.default_rng(51))
rows = []
for title, trace, scale in (
    ("events per minute of noise", quiet, 60 / seconds),
    ("spikes taken for events (%)", synthetic.spikes(events, RATE, seed=52), 100 / events),
):
    found = {"analyze": ours(trace)} | {name: theirs(name, trace, [DEFAULTS[name]]) for name in rivals}
    rows.append(
        [title, *(f"{len(by_level[DEFAULTS[name]]) * scale:.1f}" for name, by_level in found.items())]
    )
report(out, ["", "analyze", *rivals], rows)
