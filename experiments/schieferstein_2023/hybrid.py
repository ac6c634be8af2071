"""Schieferstein (2023), Fig. 4.12: a reversal potential bounds the voltage and compresses its spread."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from _common import report, start
from _curves import against_drive

import jaxripple as jr
from jaxripple import analysis
from jaxripple.models import Hybrid

quick, out = start(__doc__)
drives = np.array([400, 1600] if quick else [100, 200, 300, 450, 600, 800, 1000, 1200, 1400, 1600, 1800])
kinds, n, duration = (["conductance"], 200, 150) if quick else (["current", "conductance"], 1000, 1050)
models = {kind: Hybrid(inhibition=kind, n_neurons=n) for kind in kinds}
steady = {kind: jr.run(model.replace(drive=drives), duration=duration) for kind, model in models.items()}
against_drive(drives, "pA", steady).savefig(out / "figure_4_12_frequency.png", dpi=150)

figure, axes = plt.subplots(2, sharex=True, figsize=(5.5, 4.5), layout="constrained")
rows = []
for kind, model in models.items():
    lowest = []
    for drive in drives:
        trial = jr.simulate(
            model.replace(drive=drive), jax.random.key(0), duration=150, record=jr.Record(voltages=n)
        )
        voltages = np.asarray(trial.voltages[5000:]).reshape(10, -1, n)  # each stretch holds a whole cycle
        trough = voltages[np.arange(10), voltages.mean(2).argmin(1)]
        lowest.append((trough.mean(), trough.std(1).mean()))
    for ax, values in zip(axes, np.transpose(lowest), strict=True):
        ax.plot(drives, values, ".-", label=kind)
    full = float(analysis.full_synchrony_drive(drives, steady[kind].saturation))
    mean, sd = np.ptp(np.array(lowest)[(drives >= 300) & ~(drives > full)], axis=0)
    rows.append([kind, f"{full:.0f}", f"{mean:.1f}", f"{sd:.2f}"])
axes[0].set_ylabel("least mean voltage (mV)")
axes[1].set(ylabel="SD at that time (mV)", xlabel="drive (pA)")
axes[0].legend(frameon=False)
figure.savefig(out / "figure_4_12_voltage.png", dpi=150)
report(out, ["coupling", "full synchrony (pA)", "range of the least mean (mV)", "range of its SD (mV)"], rows)
report(
    out,
    ["network (Hz)", *drives],
    ([kind, *(f"{hz:.0f}" for hz in r.f_net_hz)] for kind, r in steady.items()),
)
