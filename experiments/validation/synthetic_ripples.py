"""How well `analyze` measures synthetic ripples: errors, interval coverage and false events.

The detection is compared with the `ripple_detection` package, which the `benchmark` extra installs.
"""

import importlib.util
from functools import partial

import _synthetic as synthetic
import numpy as np
from _common import report, start

from jaxripple import plot
from jaxripple.recordings import Detector, analyze

quick, out = start(__doc__)
events, repeats, quiet_seconds = (10, 2, 10) if quick else (200, 200, 1800)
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
            f"{found.cycles / found.events:.1f}",
            f"{found.mean_frequency_hz / truth['frequency'] - 1:+.1%}",
            f"{found.wavelet_frequency_hz / truth['frequency'] - 1:+.1%}",
            "{:.2f} ({:.2f} to {:.2f})".format(found.ifa_slope_hz_per_ms, *found.ifa_slope_ci95),
        ]
    )
    if seed == 0:
        plot.recorded_events(found).savefig(out / "events.png", dpi=150)
report(out, ["rate", *STANDARD, "events", "cycles", "frequency error", "by wavelet", "slope"], rows)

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

RATE = 1500  # that of ripple_detection's filter


def ours(threshold: float, trace: np.ndarray) -> np.ndarray:
    table = analyze(trace, Detector(threshold=threshold), rate=RATE).event_table
    return np.stack([table["start_s"], table["start_s"] + table["duration_ms"] / 1000], axis=1)


def theirs(name: str, trace: np.ndarray) -> np.ndarray:
    import ripple_detection

    time, band = np.arange(len(trace)) / RATE, ripple_detection.filter_ripple_band(trace[:, None])
    table = getattr(ripple_detection, f"{name}_ripple_detector")(time, band, np.zeros(len(time)), RATE)
    return table[["start_time", "end_time"]].to_numpy(float)


detectors = {f"analyze --threshold {threshold}": partial(ours, threshold) for threshold in (3.5, 3)}
if importlib.util.find_spec("ripple_detection"):
    detectors |= {f"ripple_detection, {name}": partial(theirs, name) for name in ("Kay", "Karlsson")}
with_ripples = {
    f"ripples, {name} {value}": synthetic.ripples(events, RATE, seed=50, **{name: value})
    for name, value in [("noise", 0.1), ("noise", 0.3), ("width", 5)][: 1 if quick else None]
}
noise = synthetic.background(quiet_seconds, RATE, 0.1, np.random.default_rng(51))
spikes = synthetic.spikes(3 * events, RATE, seed=52)
rows = []
for name, detect in list(detectors.items())[:: 2 if quick else 1]:
    row = [name]
    for trace, centres in with_ripples.values():
        spans = detect(trace)
        hit = (spans[:, :1] - 0.01 < centres) & (centres < spans[:, 1:] + 0.01)
        row.append(f"{hit.any(0).mean():.1%} found, {(~hit.any(1)).sum()} false")
    rows.append(
        [*row, f"{len(detect(noise)) * 60 / quiet_seconds:.2f}", f"{len(detect(spikes)) / (3 * events):.1%}"]
    )
report(out, ["detector", *with_ripples, "events per minute of noise", "spikes taken for events"], rows)
