"""Schieferstein (2023), Fig. 4.7: the average cycle in the spiking network and two theories."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from _common import report, start
from scipy.signal import hilbert

import jaxripple as jr
from jaxripple import theory

quick, out = start(__doc__)
model, duration = jr.Reduced(n_neurons=500 if quick else 10_000), 550
edges = np.linspace(-2, 1.6, 121)
voltages = (edges[1:] + edges[:-1]) / 2

trial = jr.simulate(model, jax.random.key(0), duration=duration, record=jr.Record(histogram=(-2, 1.6, 120)))
solved = theory.density_trace(model, duration=duration, record_density=True)
dde = theory.dde_trace(model, duration=duration)
grid = np.asarray(solved.voltages)[::-1]
runs = {
    "spiking network": (trial.rate, trial.histogram),
    "population density": (
        solved.rate,
        [np.interp(voltages, grid, row[::-1], right=0) for row in np.asarray(solved.density)],
    ),
    "delay equation": (
        dde.rate,
        np.exp(-((voltages - np.asarray(dde.mu)[:, None]) ** 2) / (2 * model.noise)),
    ),
}

figure, axes = plt.subplots(
    3, 3, sharex=True, sharey="row", figsize=(10, 6), height_ratios=[1, 2, 1], layout="constrained"
)
rows = []
for column, (name, (rate, density)) in zip(axes.T, runs.items(), strict=True):
    rate, density = np.asarray(rate)[len(rate) // 10 :], np.asarray(density)[len(rate) // 10 :]
    density = density / density.sum(1, keepdims=True)
    mean = density @ voltages
    # Cycles are cut where the phase of the mean potential wraps (section 4.5.1.7).
    cuts = np.flatnonzero(np.diff(np.angle(hilbert(mean - mean.mean()))) < -np.pi)[2:-2]
    samples = np.linspace(cuts[:-1], cuts[1:], 21).round().astype(int)
    phase, average = np.linspace(0, 1, 21), density[samples].mean(1)
    column[0].plot(phase, rate[samples].mean(1), "k")
    rows.append([name, f"{np.diff(cuts).mean() * 0.9 * duration / len(rate):.2f}"])
    column[0].set_title("{}, {} ms".format(*rows[-1]))
    column[1].pcolormesh(phase, voltages, average.T, cmap="Greys")
    column[1].plot(phase, average @ voltages, "C1")
    column[1].axhline(1, color="k", ls=":")
    column[2].plot(phase, np.sqrt(average @ voltages**2 - (average @ voltages) ** 2), "k")
    column[2].axhline(np.sqrt(model.noise), color="k", ls=":")
    column[2].set_xlabel("fraction of the cycle")
for ax, label in zip(axes[:, 0], ["rate (Hz)", "voltage", "SD of voltage"], strict=True):
    ax.set_ylabel(label)
figure.savefig(out / "figure_4_7.png", dpi=150)
report(out, ["level", "period (ms)"], rows)
