"""Schieferstein (2023), Fig. 6.7: the mesoscopic scheme against the cells that it stands for."""

import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple.models import EscapeNoise, Mesoscopic

quick, out = start(__doc__)
COLOURS = {"exponential": "C2", "chizhov-graham": "C0", "non-stationary": "C3"}
LEVELS = {"cells": (EscapeNoise, "-"), "mesoscopic": (Mesoscopic, "o")}
drives = np.array([1000.0] if quick else [600, 800, 1000, 1250, 1500, 1750, 2000])
options = {"duration": 150} if quick else {"trials": 2}


def compared(label: str, results: list[jr.RunResult], prefix: str = "") -> list[list[str]]:
    """Rows with both levels' frequency and unit rate, and their differences."""
    columns = []
    for measure in ("f_net_hz", "f_unit_hz"):
        micro, meso = (np.atleast_1d(result.measures[prefix + measure]) for result in results)
        columns += [
            [f"{x:.1f}" for x in micro],
            [f"{x:.1f}" for x in meso],
            [f"{x:+.1%}" for x in meso / micro - 1],
        ]
    return [[label.format(drive), *row] for drive, *row in zip(drives, *columns, strict=False)]


figure, axes = plt.subplots(3, sharex=True, figsize=(5.5, 7), layout="constrained")
rows = []
for hazard, colour in list(COLOURS.items())[: 1 if quick else None]:
    results = [jr.run(kind(hazard=hazard, drive=drives), **options) for kind, _ in LEVELS.values()]
    for result, (level, (_, style)) in zip(results, LEVELS.items(), strict=True):
        for ax, measure in zip(axes, ("f_net_hz", "f_unit_hz", "saturation"), strict=True):
            ax.plot(drives, result.measures[measure], style, color=colour, label=f"{hazard}, {level}")
    rows += compared(hazard + ", {:g} pA", results)
for ax, label in zip(axes, ("network frequency (Hz)", "unit rate (Hz)", "saturation"), strict=True):
    ax.set_ylabel(label)
axes[1].legend(frameon=False, fontsize="x-small")
axes[2].set_xlabel("drive (pA)")
figure.savefig(out / "figure_6_7.png", dpi=150)

if not quick:
    results = [
        jr.run(kind(n_populations=2, drive=1500, drive_ratio=0.7), **options) for kind, _ in LEVELS.values()
    ]
    for name in ("I", "I2"):
        rows += compared(f"two populations, {name}", results, f"populations.{name}.")
header = [
    f"{measure}: {column}" for measure in ("network (Hz)", "units (Hz)") for column in (*LEVELS, "difference")
]
report(out, ["case", *header], rows)
