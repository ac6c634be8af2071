"""Braun and Memmesheimer (2022), Figs. 4, 6 and 8 on coarse grids: where ripples go with sparse firing."""

import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

from jaxripple import models, plot
from jaxripple.sweep import Grid, open_store, sweep

quick, out = start(__doc__)
scans = {
    "figure_4": (models.CA1Broad(), Grid(drive=[15, 40, 65, 90], n_driven=[100, 400, 700, 1000])),
    "figure_6": (models.CA1Pulsed(), Grid(drive=[23, 53, 83, 113], n_driven=[380, 980, 1580, 2180])),
    "figure_8": (models.CA1Dendritic(), Grid(mu=[-1, -0.5, 0, 0.5], sigma=[0.25, 0.5, 0.75, 1])),
}
if quick:
    scans = {"figure_4": (models.CA1Broad(n_e=1000), Grid(drive=[40, 65], n_driven=[200, 400]))}
measures = ["populations.I.f_net_hz", "populations.E.spikes_per_active_cell", "populations.E.active_fraction"]

figure, axes = plt.subplots(
    len(scans), 3, squeeze=False, figsize=(13, 3.3 * len(scans)), layout="constrained"
)
rows = []
for row, (name, (model, grid)) in zip(axes, scans.items(), strict=True):
    # A sweep would by default take longer steps than the paper does.
    result = sweep(model, grid, out / name, trials=1 if quick else 2, scheme="euler", dt=0.01)
    data = open_store(result.store).load()
    for ax, measure in zip(row, measures, strict=True):
        plot.sweep(data, ax, measure=measure)
    row[0].set_title(type(model).__name__)
    frequency, spikes = (data[measure].values for measure in measures[:2])
    ripples = (frequency >= 140) & (frequency <= 200)
    rows.append([type(model).__name__, frequency.size, ripples.sum(), np.sum(ripples & (spikes <= 2))])
figure.savefig(out / "scans.png", dpi=150)
report(out, ["model", "points", "at 140-200 Hz", "of these, with at most 2 spikes per active E cell"], rows)
