"""Schieferstein (2023), Figs. 5.1, 5.3, 5.6-5.8, 5.11 and 5.12: ringing, and when it shows IFA."""

import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import plot
from jaxripple.models import Perturbation

quick, out = start(__doc__)
if not quick:
    steps = {
        "default": Perturbation(),
        "no adaptation": Perturbation(adaptation=0, adaptation_jump=0),
        "homogeneous": Perturbation.preset("homogeneous"),
    }
    measures = {name: jr.run(model).measures for name, model in steps.items()}
    report(
        out,
        ["700 pA step", "network (Hz)", "cycles", "duration (ms)"],
        (
            [name, f"{m['f_net_hz']:.1f}", m["cycles"], f"{m['duration_ms']:.2f}"]
            for name, m in measures.items()
        ),
    )
    lasting = {
        name: jr.run(Perturbation.preset(name, onset=0), trials=6, duration=5000)
        for name in ("strong", "delayed")
    }
    report(
        out,
        ["variant", "network (Hz)", "unit rate (Hz)", "CV"],
        ([name, f"{r.f_net_hz:.1f}", f"{r.f_unit_hz:.1f}", f"{r.cv_isi:.2f}"] for name, r in lasting.items()),
    )

# The network has settled 300 ms into the published second of baseline.
base = Perturbation(onset=50 if quick else 300)
events = {"step": base, "step, strong adaptation": base.replace(adaptation_jump=100, tau_w=100)}
if not quick:
    events |= {
        "step, no adaptation": base.replace(adaptation=0, adaptation_jump=0),
        "falling ramp": base.replace(shape="falling"),
        "symmetric ramp": base.replace(shape="symmetric", slope=35, plateau=20),
        "the same, homogeneous with noise 5": Perturbation.preset(
            "homogeneous", onset=300, shape="symmetric", slope=35, plateau=20, noise=5
        ),
    }
figure, axes = plt.subplots(len(events), figsize=(6, 2.3 * len(events)), layout="constrained")
rows = []
for ax, (name, model) in zip(axes, events.items(), strict=True):
    result = jr.ifa(model, trials=2 if quick else 300)
    plot.ifa_scatter(result, ax)
    ax.set_title(name)
    cycles = result.trial_cycles.frequency[result.trial_cycles.weight > 0]
    rows.append(
        [
            name,
            f"{result.ifa_slope_hz_per_ms:.2f}",
            np.round(result.ifa_slope_ci95.astype(float), 2),
            np.round(cycles),
        ]
    )
figure.savefig(out / "figures_5_1_and_5_6_to_5_8.png", dpi=150)
report(out, ["stimulus", "IFA slope (Hz/ms)", "95% interval", "cycles (Hz)"], rows)
