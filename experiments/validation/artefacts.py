"""What `analyze` makes of recordings with artefacts, and of real ones.

The real recordings are not shipped; docs/accuracy.md gives their sources. They are read from the folder
that the variable JAXRIPPLE_RECORDINGS names, and left out without it.
"""

import os
from pathlib import Path

import _synthetic as synthetic
import numpy as np
from _common import report, start

from jaxripple import plot
from jaxripple.recordings import Analysis, Detector, analyze

quick, out = start(__doc__)


def measures(found: Analysis) -> list[str]:
    return [
        f"{found.ripple_frequency_hz:.1f}, {found.ripple_slope_hz_per_ms:.2f}",
        f"{found.mean_frequency_hz:.1f}, {found.ifa_slope_hz_per_ms:.2f}",
    ]


MEASURES = ["ripple (Hz, Hz/ms)", "cycles (Hz, Hz/ms)"]
session = synthetic.Session(seed=11)
at_edge = synthetic.Session(seed=11, frequency=105, slope=-0.3)
cases = {
    "chewing": session.chewing(),
    "none": session.clean(),
    "2.2 times the noise in the last third": session.noisier(),
    "noise rising from 0.5 to 2 times": session.rising_noise(),
    "one bit of noise in the last 40%": session.unplugged(),
    "hum of 30 at 150 Hz": session.hum((150, 30)),
    "hum of 45 at 150 Hz": session.hum((150, 45)),
    "hums of 300 and 100 at 60 and 180 Hz, wandering by 0.3%": session.hum(
        (60, 300), (180, 100), drift=0.003
    ),
    "clipped at 700": session.clipped(),
    "ripples of 105 Hz and -0.3 Hz/ms": at_edge.clean(),
}
rows = []
for name, (trace, clear) in list(cases.items())[: 1 if quick else None]:
    found = analyze(trace, rate=session.rate)
    peaks = found.event_table["peak_s"]
    false = (~synthetic.matches(peaks, session.centres).any(1)).sum()
    rows.append(
        [name, f"{synthetic.matches(peaks, clear).any(0).sum()} of {len(clear)}", false, *measures(found)]
    )
    if name == "chewing" and not quick:
        plot.recording_check(found).savefig(out / "chewing.png", dpi=150)
report(out, ["artefact", "ripples found", "false events", *MEASURES], rows)

if not quick:
    noise = analyze(session.noise[:50_000].reshape(200, -1), rate=session.rate, events_in_rows=True)
    report(out, ["rows of pure noise, of 200 ms", "events"], [[200, noise.events]])

if (folder := os.environ.get("JAXRIPPLE_RECORDINGS")) and not quick:
    rates = {"mouse_ripples": 4000, "mouse_background": 4000, "rat_chewing": 1000, "rat_theta": 1250}
    real, rows = {name: np.load(Path(folder, f"{name}.npy")) for name in rates}, []
    for name, samples in real.items():
        found = analyze(samples, rate=rates[name], events_in_rows=samples.ndim == 2)
        rejected = ", ".join(f"{count} {cause}" for cause, count in found.rejected.items() if count)
        rows.append([name, found.events, *measures(found), f"{found.ripple_duration_ms:.1f}", rejected])
        plot.recording_check(found).savefig(out / f"{name}.png", dpi=150)
        if name == "rat_chewing":
            peaks = found.event_table["peak_s"]
            rows[-1][1] = (
                f"{found.events}, {((peaks < 5) | ((peaks > 29) & (peaks < 34))).sum()} in the bouts"
            )
    report(out, ["recording", "events", *MEASURES, "duration (ms)", "rejected"], rows)

    tagged = len(real["mouse_ripples"])
    order = np.random.default_rng(0).permutation(tagged + len(real["mouse_background"]))
    mixed = np.vstack([real["mouse_ripples"], real["mouse_background"]])[order]
    table, rows = analyze(mixed, Detector(threshold=3), rate=4000, events_in_rows=True).event_table, []
    for threshold in (3, 3.5, 4, 5):
        true = order[table["event"][table["strength"] >= threshold]] < tagged
        scores = true.mean(), true.sum() / tagged, 2 * true.sum() / (len(true) + tagged)
        rows.append([threshold, *(f"{score:.3f}" for score in scores)])
    report(out, ["threshold, with both mouse files shuffled", "precision", "recall", "F1"], rows)
