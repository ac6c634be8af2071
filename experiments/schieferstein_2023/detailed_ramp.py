"""Schieferstein (2023), Figs. 4.6 and 4.2: where the detailed model starts to oscillate, and its IFA.

The ramp follows Eq. 4.21, which sets its two levels but not its slope.
"""

import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import plot, theory
from jaxripple.models import Detailed

quick, out = start(__doc__)
# The thesis brings the network close to the mean field: more cells, independent input and equal in-degrees.
large = Detailed(n_neurons=2000, g_inh=0.5, excitation="independent", all_to_all=True)
onset = theory.brunel_wang(large)
report(
    out,
    ["estimate of Brunel and Wang", "drive (spikes/s)", "network (Hz)", "unit rate (Hz)"],
    [
        ["printed", "", 237, ""],
        ["ours", *(f"{x:.1f}" for x in (onset.critical_drive, onset.f_net_hz, onset.f_unit_hz))],
    ],
)

if not quick:
    drives = np.array([1000, 1250, 1500, 1750, 2000, 2500, 3000])
    steady = jr.run(large.replace(drive=drives), duration=1050)
    figure, ax = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
    ax.plot(drives, steady.f_net_hz, "k^-", label="network frequency")
    ax.plot(drives, steady.f_unit_hz, "C0o-", label="unit rate")
    ax.plot([onset.critical_drive] * 2, [onset.f_net_hz, onset.f_unit_hz], "C3s", label="Brunel and Wang")
    ax.set(xlabel="drive (spikes/s)", ylabel="frequency (Hz)")
    ax.legend(frameon=False)
    figure.savefig(out / "figure_4_6.png", dpi=150)
    rows = {"network (Hz)": steady.f_net_hz, "unit rate (Hz)": steady.f_unit_hz}
    report(out, ["drive", *drives], ([name, *(f"{hz:.1f}" for hz in row)] for name, row in rows.items()))

    model, rises = jr.calibrate_ramp(Detailed()), np.array([10, 15, 20, 40])
    report(out, ["baseline (spikes/s)", "peak (spikes/s)"], [[f"{model.baseline:.0f}", f"{model.peak:.0f}"]])
    slopes = (model.peak - model.baseline) / rises
    events = [jr.ifa(model.replace(slope=slope), duration=320) for slope in slopes]
    plot.ifa_scatter(events[1]).savefig(out / "figure_4_2.png", dpi=150)
    report(
        out,
        ["rise (ms)", "ramp slope (Hz per ms)", "IFA slope (Hz/ms)", "95% interval"],
        (
            [
                rise,
                f"{slope:.0f}",
                f"{each.ifa_slope_hz_per_ms:.2f}",
                "{:.2f} to {:.2f}".format(*each.ifa_slope_ci95),
            ]
            for rise, slope, each in zip(rises, slopes, events, strict=True)
        ),
    )
