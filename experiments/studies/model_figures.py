"""A small figure for each model's page in the manual. Copy them to docs/models/.

The page of the reduced model shows the figure that `jaxripple ifa` draws.
"""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from _common import report, save_small, selection, start

import jaxripple as jr
from jaxripple import analysis, models

# By page: the model, the property that gives its drive, the time that is shown (ms), and the smoothing (ms).
PAGES: dict[str, tuple[Any, str, tuple[float, float], float]] = {
    "detailed": (models.Detailed(), "ramp", (190, 270), 0.3),
    "phase-oscillators": (models.PhaseOscillators(), "ramp", (190, 270), 0.3),
    "escape-noise": (models.EscapeNoise(), "ramp", (190, 270), 0.3),
    "mesoscopic": (models.Mesoscopic(), "ramp", (190, 270), 0.3),
    "perturbation": (models.Perturbation(onset=200), "stimulus", (190, 260), 0.3),
    "ca1": (models.CA1Broad(), "stimulus", (15, 85), 0.3),
    "supralinear-pulse": (models.SupralinearPulse(onset=160), "stimulus", (140, 200), 0.1),
    "supralinear-conductance": (models.SupralinearConductance(), "volley", (180, 250), 0.3),
    "waxing-waning": (models.WaxingWaning(), "stimulus", (500, 2500), 3.0),
}
SHOWN_CELLS = 60
# In these models the first cells are made to fire, so the sample is spread over all of them.
RECORDED_CELLS = {"supralinear-pulse": 1000, "supralinear-conductance": 900, "mesoscopic": 0}

chosen = selection(list(PAGES))
quick, out = start(__doc__)
rows = []
for name in chosen[: 1 if quick else None]:
    model, drive, (first, last), smoothing = PAGES[name]
    has_cells, has_course = name != "mesoscopic", not getattr(model, drive).ongoing
    record = jr.Record(spikes=RECORDED_CELLS.get(name, SHOWN_CELLS))
    trial = jr.simulate(model, 0, drive=getattr(model, drive), duration=last, record=record)
    panels = {"spikes": 2} if has_cells else {}
    panels |= {"rate": 2, "drive": 1} if has_course else {"rate": 2}
    figure, axes = plt.subplot_mosaic(
        [[panel] for panel in panels],
        height_ratios=list(panels.values()),
        sharex=True,
        figsize=(6.5, 3.6),
        layout="constrained",
    )
    time, populations = np.asarray(trial.time), trial.populations or {"cells": trial}
    for index, (population, activity) in enumerate(populations.items()):
        colour = {"E": "C3"}.get(population, "C0")
        rate = np.asarray(analysis.smooth(activity.rate, trial.dt, sd=smoothing))
        axes["rate"].plot(
            time[time > first], rate[time > first], colour, lw=1, label=f"{population} cells (Hz)"
        )
        if has_cells:
            spikes = np.asarray(activity.spikes)
            steps, cells = np.nonzero(spikes[:, :: max(spikes.shape[1] // SHOWN_CELLS, 1)][:, :SHOWN_CELLS])
            axes["spikes"].plot(time[steps], cells + index * (SHOWN_CELLS + 3), ".", color=colour, ms=2)
            axes["spikes"].set(ylabel="sample of cells", yticks=[])
    axes["rate"].set(ylabel="rate (Hz)", xlim=(first, last))
    if len(populations) > 1:
        axes["rate"].legend(loc="upper right", fontsize="small", framealpha=1)
    if has_course:
        unit = type(model).__dataclass_fields__["drive"].metadata["spec"].unit
        axes["drive"].plot(time, trial.drive, "k", lw=1)
        axes["drive"].set_ylabel(f"drive ({unit})" if unit else "drive")
    figure.axes[-1].set_xlabel("time (ms)")
    figure.align_ylabels()
    save_small(figure, out / f"{name}.png")
    rows.append([name, f"{rate[time > first].max():.0f}"])
report(out, ["page", "highest rate (Hz)"], rows)
