"""Frequency over noise x coupling x drive, simulation beside drift theory, made with `jaxripple sweep`."""

import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

from jaxripple import Status, plot
from jaxripple.sweep import open_store

quick, out = start(__doc__)
couplings, drives = (7, 2) if quick else (9, 15)
grid = f"--vary noise=0.01,0.04,0.09 --vary coupling=2:10:{couplings} --vary drive=2:9:{drives}"
levels = {
    "simulation": f"--duration {150 if quick else 550} --set n_neurons={100 if quick else 5000}",
    "theory": "--theory drift",
}
for name, flags in levels.items():
    command = [sys.executable, "-m", "jaxripple", "sweep", *grid.split(), *flags.split(), "--out", out / name]
    subprocess.run(command, check=True)

simulated, predicted = (open_store(out / name).load() for name in levels)
predicted["f_net_hz"] = predicted.f_net_hz.where(predicted.status == Status.OK)
figure, axes = plt.subplots(3, 2, sharex=True, sharey=True, figsize=(9, 8.5), layout="constrained")
for row, noise in zip(axes, simulated.noise.values, strict=True):
    for ax, name, data in zip(row, levels, (simulated, predicted), strict=True):
        plot.sweep(data.sel(noise=noise), ax)
        ax.collections[0].set_clim(80, 320)
        ax.set_title(f"{name}, noise {noise}")
figure.savefig(out / "parameter_map.png", dpi=150)

error = np.abs(predicted.f_net_hz / simulated.f_net_hz - 1)
report(
    out,
    ["points in the theory's range", "median error", "90th percentile"],
    [[int(error.count()), *(f"{q:.0%}" for q in error.quantile([0.5, 0.9]).values)]],
)
