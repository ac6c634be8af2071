"""What `analyze` makes of gamma, steep sharp waves and earlier filters, and what its null control shows.

The mouse ripples are read from the folder that the variable JAXRIPPLE_RECORDINGS names, if it is set.
"""

import dataclasses
import os
import re
from pathlib import Path

import numpy as np
from _common import report, selection, start
from _synthetic import Rig

from jaxripple.recordings import Analysis, analyze

# The notes that cast doubt on the frequency or the slope. Others, such as that on few cycles, do not count.
DOUBTS = re.compile(
    "disagree|Steady ripples|known ripples|not declared|has a notch|"
    "undefined|No ripple|Only |no clear|uncertain"
)
SHORT = Rig(slope=0, width=8)
CASES = {
    "clean": Rig(),
    "gamma of 0.6 at 80 to 100 Hz": Rig(gamma=(0.6, 80, 100)),
    "200 Hz on a wave of 10 that rises with an SD of 4 ms": Rig(200, 0, 8, wave=(-10, 4, 15), rate=5000),
    "130 Hz through a causal 100 to 250 Hz": dataclasses.replace(
        SHORT, frequency=130, band=(100, 250), causal=True
    ),
    "150 Hz through the same": dataclasses.replace(SHORT, frequency=150, band=(100, 250), causal=True),
    "a notch at 180 Hz, in both directions": Rig(notch=180),
    "a notch at 180 Hz, forwards": Rig(notch=180, causal=True),
    "120 ms long, waning by 40% every 35 ms": Rig(slope=-0.3, width=30, waning=0.4),
    **{f"noise of {noise}": Rig(noise=noise) for noise in (0.15, 0.2, 0.29)},
}


def measured(rig: Rig, seed: int, declared: bool = True) -> Analysis:
    return analyze(rig.trace(seed), rate=rig.rate, **(rig.declared if declared else {}))


def mentions_filters(found: Analysis) -> bool:
    return any("filter" in note or "notch" in note for note in found.notes)


def cases() -> None:
    rows = []
    for name, rig in list(CASES.items())[1:2] if quick else CASES.items():
        for declared in (True, False) if rig.declared else (True,):
            runs = [measured(rig, seed, declared) for seed in range(2 if quick else 5)]
            keys = (
                "ripple_frequency_hz",
                "ripple_slope_hz_per_ms",
                "ripple_duration_ms",
                "null_slope_hz_per_ms",
            )
            values = np.array([[getattr(found, key) for key in ("events", *keys)] for found in runs])
            errors = values.std(0, ddof=1) / np.sqrt(len(runs))
            noted = sum(
                bool(DOUBTS.search(notes := " ".join(found.notes))) or "faint" in notes for found in runs
            )
            cells = (f"{mean:.2f} ({error:.2f})" for mean, error in zip(values.mean(0), errors, strict=True))
            rows.append([name + ", undeclared" * (not declared), *cells, f"{noted} of {len(runs)}"])
    report(out, ["Case, with mean (SE)", "Events", "Hz", "Hz/ms", "ms", "Null (Hz/ms)", "With a note"], rows)


def mixture(seed: int) -> Rig:
    """Draw a recording. Those of even seeds have steady ripples."""
    random = np.random.default_rng([seed, 3])
    uniform, gamma = random.uniform, random.uniform(30, 80)
    return Rig(
        frequency=uniform(140, 220),
        slope=uniform(-2, 0.5) * (seed % 2),
        width=uniform(8, 16),
        noise=uniform(0.03, 0.15),
        theta=uniform(0, 5),
        gamma=(uniform(0.2, 1) * (uniform() < 0.7), gamma, gamma + 20),
        wave=(uniform(-15, 15), uniform(3, 15), uniform(15, 25)),
        band=(uniform(70, 110), uniform(250, 350)) if uniform() < 0.4 else None,
        order=int(random.integers(2, 5)),
        notch=random.choice([150.0, 180.0, 200.0]) if uniform() < 0.2 else None,
        causal=bool(uniform() < 0.5),
        rate=random.choice([1250.0, 2000.0, 5000.0]),
        spacing=0.8,
    )


def mixtures(seeds: range) -> None:
    within, misses, agreeing, alarms = 0, [], [], []
    for seed in seeds:
        found = measured(rig := mixture(seed), seed)
        frequency, slope = (
            found.ripple_frequency_hz / rig.frequency - 1,
            found.ripple_slope_hz_per_ms - rig.slope,
        )
        if abs(frequency) <= 0.02 and abs(slope) <= 0.15:
            within += 1
        else:
            doubts = DOUBTS.findall(" ".join(found.notes))
            misses.append([seed, f"{frequency:+.1%}", f"{slope:+.2f}", ", ".join(doubts) or "none"])
        if not rig.declared:
            alarms.append(mentions_filters(found))
        if not rig.slope:
            (low, high), (null_low, null_high) = found.ripple_slope_ci95, found.null_slope_ci95
            agreeing.append(low <= null_high and null_low <= high)
    noted = sum(miss[-1] != "none" for miss in misses)
    header = ["Recordings", "Within 2% and 0.15 Hz/ms", "Others with a note", "Steady", "Their null agrees"]
    report(out, header, [[len(seeds), within, f"{noted} of {len(misses)}", len(agreeing), sum(agreeing)]])
    report(out, ["Unfiltered recordings", "With a note about filters"], [[len(alarms), sum(alarms)]])
    report(out, ["Seed of a miss", "Frequency", "Slope (Hz/ms)", "Notes"], misses)


def mouse(folder: Path) -> None:
    def with_interval(value: float, interval: tuple[float, float]) -> str:
        return "{:+.2f} ({:+.2f} to {:+.2f})".format(value, *interval)

    rows = []
    for name, declared in {
        "none": {},
        **{
            f"{kind}, order {order}": {
                "prefilter": (100, 250),
                "prefilter_order": order,
                "prefilter_causal": kind == "causal",
            }
            for kind in ("zero-phase", "causal")
            for order in (2, 4)
        },
    }.items():
        found = analyze(
            folder / "mouse_ripples.npy",
            rate=4000,
            events_in_rows=True,
            background=folder / "mouse_background.npy",
            **declared,
        )
        slopes = (
            (found.ripple_slope_hz_per_ms, found.ripple_slope_ci95),
            (found.null_slope_hz_per_ms, found.null_slope_ci95),
        )
        rows.append(
            [
                name,
                found.events,
                f"{found.ripple_frequency_hz:.1f}",
                *(with_interval(*slope) for slope in slopes),
            ]
        )
    report(out, ["Declared filter", "Events", "Hz", "Slope (Hz/ms)", "Null (Hz/ms)"], rows)


parts = selection(["cases", "mixtures", "mouse"])
quick, out = start(__doc__)
if "cases" in parts:
    cases()
if "mixtures" in parts:
    mixtures(range(3000, 3002 if quick else 3200))
if "mouse" in parts and not quick and (recordings := os.environ.get("JAXRIPPLE_RECORDINGS")):
    mouse(Path(recordings))
