"""Schieferstein (2023), Figs. 4.9 and 4.10: a cycle's frequency depends on where the one before ended."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import theory

quick, out = start(__doc__)
model = jr.Reduced()
drives, starts = (
    np.linspace(*map(float, theory.drift_range(model)), 20 if quick else 120),
    np.linspace(-4, 0.4, 80),
)
steady = theory.drift(model.replace(drive=drives))
cycle_map = jax.vmap(theory.drift_cycle, (None, 0, None))

figure, axes = plt.subplots(1, 3, sharey=True, figsize=(11, 3.4), layout="constrained")
for slope, ax in zip([0.0, 0.4, -0.4], axes, strict=True):
    excess = (
        cycle_map(model.replace(drive=drives), starts, slope).f_net_hz - np.asarray(steady.f_net_hz)[None]
    )
    image = ax.pcolormesh(drives, starts, excess, cmap="RdBu_r", vmin=-150, vmax=150)
    ax.plot(drives, steady.mu_min, "k")
    ax.set(
        xlabel="drive at the population spike", title=f"drive changing by {slope:+} per ms", facecolor="0.8"
    )
axes[0].set_ylabel("mu_min at the start of the cycle")
figure.colorbar(image, label="cycle less steady frequency (Hz)")
figure.savefig(out / "figures_4_9b_and_4_10b.png", dpi=150)

steps = np.array([3, 4.5, 6.5, 8.9, 6.5, 4.5, 3])
stepped = theory.drift_steps(model, steps)
edges = np.r_[0, np.cumsum(1000 / stepped.f_net_hz)]
ramped = theory.drift_ifa(model, chains=1).trial_cycles
counted, time = np.asarray(ramped.weight[0]) > 0, np.linspace(*model.ramp.window, 200)
along = theory.drift(model.replace(drive=model.ramp(time)))

figure, axes = plt.subplots(
    2, 2, sharex="col", sharey="row", figsize=(9, 4.5), height_ratios=[2, 1], layout="constrained"
)
axes[0, 0].stairs(
    theory.drift(model.replace(drive=steps)).f_net_hz, edges, baseline=None, color="k", label="steady"
)
axes[0, 0].plot((edges[1:] + edges[:-1]) / 2, stepped.f_net_hz, "C3o", label="this cycle")
axes[0, 0].legend(frameon=False)
axes[1, 0].stairs(steps, edges, baseline=None, color="C2")
axes[0, 1].plot(time, np.where(along.status == jr.Status.OK, along.f_net_hz, np.nan), "k")
axes[0, 1].plot(ramped.time[0][counted], ramped.frequency[0][counted], "C3o")
axes[1, 1].plot(time, model.ramp(time), "C2")
axes[0, 0].set_ylabel("frequency (Hz)")
axes[1, 0].set(xlabel="time (ms)", ylabel="drive")
axes[1, 1].set_xlabel("time (ms)")
figure.savefig(out / "figures_4_9c_and_4_10c.png", dpi=150)
excess = stepped.f_net_hz - theory.drift(model.replace(drive=steps)).f_net_hz
report(
    out,
    ["drive", "cycle less steady frequency (Hz)"],
    zip(steps, (f"{hz:.1f}" for hz in excess), strict=True),
)
