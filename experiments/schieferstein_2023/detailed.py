"""Schieferstein (2023), Figs. 4.1 and 4.16-4.18: the detailed model and its reduction."""

import numpy as np
from _common import report, start
from _curves import against_drive

import jaxripple as jr
from jaxripple.models import Detailed

quick, out = start(__doc__)
drives = np.array(
    [3000, 6000, 15_000] if quick else [500, 1000, 2000, 3000, 4500, 6000, 9000, 12_000, 15_000]
)
steady = jr.run(Detailed(drive=drives), **({"duration": 300} if quick else {"trials": 6}))
against_drive(drives, "spikes/s", {"detailed": steady}).savefig(out / "figure_4_1.png", dpi=150)
report(
    out,
    ["drive", "network (Hz)", "unit rate (Hz)", "CV"],
    (
        [drive, f"{a:.1f}", f"{b:.1f}", f"{c:.2f}"]
        for drive, a, b, c in zip(drives, steady.f_net_hz, steady.f_unit_hz, steady.cv_isi, strict=True)
    ),
)

if not quick:
    steps = {
        "independent input": {"excitation": "independent"},
        "excitatory pulses": {"excitation": "pulses"},
        "diffusion": {"excitation": "diffusion"},
        "constant noise": {"excitation": "constant-noise"},
        "inhibitory currents": {"inhibition": "current"},
        "all to all": {"all_to_all": True},
        "inhibitory pulses": {"inhibition": "pulse", "delay": 1.8},
    }
    model, reduced = Detailed(drive=drives), {}
    for label, change in steps.items():
        model = model.replace(**change)
        reduced[label] = jr.run(model, duration=1050)
    against_drive(drives, "spikes/s", reduced).savefig(out / "figures_4_16_to_4_18.png", dpi=150)
    report(
        out,
        ["network (Hz) after the step to", *drives],
        ([label, *(f"{hz:.0f}" for hz in result.f_net_hz)] for label, result in reduced.items()),
    )
