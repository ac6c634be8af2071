"""Schieferstein (2023), Figs. 4.4 and 4.11 and Table 4.1: IFA at three ramp slopes."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import plot, theory

quick, out = start(__doc__)
model, trials = (jr.Reduced(n_neurons=500), 4) if quick else (jr.Reduced(), 100)
key, slopes = jax.random.key(0), [0.4, 0.2, 0.1]

trial = jr.simulate(model, key, drive=model.ramp, record=jr.Record(spikes=50, histogram=(-4.5, 1, 110)))
plot.event(trial, window=(190, 270)).savefig(out / "figure_4_4a.png", dpi=150)

figure, axes = plt.subplots(1, 3, sharey=True, figsize=(12, 3.8), layout="constrained")
rows = {name: [] for name in ("simulation", "density", "drift theory", "error of the drift theory's cycles")}
for slope, ax in zip(slopes, axes, strict=True):
    ramped = model.replace(slope=slope)
    simulated, drift = jr.ifa(ramped, trials=trials, duration=400), theory.drift_ifa(ramped)
    density = theory.density_ifa(ramped, key, samples=min(trials, 24), duration=400)
    plot.ifa_scatter(simulated, ax, label="simulation")
    plot.ifa_scatter(drift, ax, color="C3", label="drift theory")
    time = np.linspace(*ramped.ramp.window, 300)
    steady = theory.drift(ramped.replace(drive=ramped.ramp(time)))
    ax.plot(time, np.where(steady.status == jr.Status.OK, steady.f_net_hz, np.nan), "C3:")
    ax.set_title(f"ramp slope {slope} per ms")

    # Eq. 4.92: each predicted cycle against the simulated ones within 1.5 ms.
    ours, theirs = drift.trial_cycles, simulated.trial_cycles
    near = (np.abs(np.ravel(ours.time)[:, None] - theirs.time.ravel()) < 1.5) * theirs.weight.ravel()
    matched = near.any(1)
    observed = near[matched] @ theirs.frequency.ravel() / near[matched].sum(1)
    error = np.average(
        np.abs(np.ravel(ours.frequency)[matched] / observed - 1), weights=np.ravel(ours.weight)[matched]
    )
    for name, result in (("simulation", simulated), ("density", density), ("drift theory", drift)):
        rows[name].append(f"{result.ifa_slope_hz_per_ms:.2f} at {result.mean_frequency_hz:.0f} Hz")
    rows["simulation"][-1] += " ({:.2f} to {:.2f})".format(*simulated.ifa_slope_ci95)
    rows["error of the drift theory's cycles"].append(f"{error:.0%}")
figure.savefig(out / "figures_4_4d_and_4_11.png", dpi=150)

printed = {
    "simulation, Table 4.1": [-3.01, -0.68, -0.18],
    "simulation, the authors' later table": [-3.04, -0.74, -0.29],
    "drift theory, Table 4.1": [-3.08, -1.75, -0.27],
    "drift theory, the authors' later table": [-2.59, -1.45, -0.51],
}
report(
    out,
    ["IFA slope (Hz/ms) at ramp slope", *map(str, slopes)],
    ([name, *row] for name, row in (rows | printed).items()),
)
