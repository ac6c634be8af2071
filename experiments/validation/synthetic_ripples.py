"""How well `analyze` measures synthetic ripples: its errors, and the coverage of its intervals."""

import _synthetic as synthetic
import numpy as np
from _common import report, start

from jaxripple import plot
from jaxripple.recordings import analyze

quick, out = start(__doc__)
events, repeats = (10, 2) if quick else (200, 200)
STANDARD = {"frequency": 180.0, "slope": -1.0, "width": 12.0, "noise": 0.1}

cases = [(rate, {}) for rate in (1000, 1250, 5000, 20_000, 30_000)] + [
    (1250, changes)
    for changes in (
        {"slope": 0.0},
        {"slope": 0.0, "frequency": 140.0},
        {"slope": -0.5, "frequency": 230.0, "width": 20.0},
        {"slope": -3.0, "frequency": 200.0, "width": 8.0},
        {"noise": 0.2},
        {"slope": -2.0, "width": 5.0},
        {"slope": -2.0, "width": 5.0, "noise": 0.02},
        {"slope": -2.0, "frequency": 150.0, "width": 4.0},
    )
]
rows = []
for seed, (rate, changes) in enumerate(cases[:2] if quick else cases):
    truth = STANDARD | changes
    found = analyze(synthetic.ripples(events, rate, seed=seed, **truth)[0], rate=rate)
    rows.append(
        [
            rate,
            *(f"{value:g}" for value in truth.values()),
            found.events,
            f"{found.ripple_frequency_hz / truth['frequency'] - 1:+.1%}",
            "{:.2f} ({:.2f} to {:.2f})".format(found.ripple_slope_hz_per_ms, *found.ripple_slope_ci95),
            f"{found.ripple_duration_ms / (2.355 * truth['width']) - 1:+.1%}",
            f"{found.cycles / found.events:.1f}",
            f"{found.mean_frequency_hz / truth['frequency'] - 1:+.1%}",
            f"{found.wavelet_frequency_hz / truth['frequency'] - 1:+.1%}",
            "{:.2f} ({:.2f} to {:.2f})".format(found.ifa_slope_hz_per_ms, *found.ifa_slope_ci95),
        ]
    )
    if seed == 0:
        plot.recorded_events(found).savefig(out / "events.png", dpi=150)
of_ripple = ["ripple's frequency error", "its slope", "its duration error"]
report(
    out, ["rate", *STANDARD, "events", *of_ripple, "cycles", "frequency error", "by wavelet", "slope"], rows
)

rows = []
for count, changes in [(10, {}), (30, {}), (30, {"slope": 0.0})][: 1 if quick else None]:
    truth, covered = STANDARD | changes, []
    for seed in range(repeats):
        trace, centres = synthetic.ripples(count, 1250, seed=1000 + seed, **truth)
        found = analyze(trace, rate=1250, seed=seed)
        # More cycles fit into a chirp's fast half, so their true mean lies above the centre's frequency.
        peaks, cycles = found.event_table["peak_s"], found.event_cycles
        offsets = 1000 * (peaks - centres[np.abs(peaks[:, None] - centres).argmin(1)])
        mean_time = np.average(cycles.time + offsets[:, None], weights=cycles.weight)
        checks = (
            (truth["slope"], found.ifa_slope_ci95),
            (truth["slope"], found.event_slope_ci95),
            (truth["frequency"] + truth["slope"] * mean_time, found.mean_frequency_ci95),
        )
        covered.append([low <= value <= high for value, (low, high) in checks])
    rows.append([count, truth["slope"], *(f"{share:.1%}" for share in np.mean(covered, axis=0))])
report(
    out, [f"events, in {repeats} recordings", "slope", "pooled slope", "mean own slope", "frequency"], rows
)
