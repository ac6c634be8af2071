"""Avella Gonzalez et al. (2012), Figs. 6, 8 and 12a: how long episodes last, against the external input."""

import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple.models import WaxingWaning

quick, out = start(__doc__)
SCANS = {
    "drive": ("external spikes per second", [4, 7.69, 11.11, 20]),
    "randomness": ("randomness of the trains", [0, 0.2, 0.6, 1]),
    "current_factor": ("factor on the constant currents", [0.5, 1, 1.5, 2, 3]),
}
MEASURES = {"mean_hae_ms": "mean HAE (ms)", "mean_lae_ms": "mean LAE (ms)", "hae_fraction": "time in HAEs"}
options = {"trials": 1, "duration": 550} if quick else {"trials": 6, "duration": 10_000}

figure, axes = plt.subplots(3, 3, sharex="col", figsize=(9, 7), layout="constrained")
rows = []
for column, (name, (label, values)) in zip(axes.T, SCANS.items(), strict=True):
    values = np.array(values[:2] if quick else values)
    result = jr.run(WaxingWaning(**{name: values}), **options)
    for ax, (measure, meaning) in zip(column, MEASURES.items(), strict=True):
        for population, colour in (("E", "k"), ("I", "C0")):
            key = f"populations.{population}.{measure}"
            ax.plot(values, result.per_trial[key], ".", color=colour, alpha=0.3)
            ax.plot(values, result.measures[key], "o-", color=colour, label=population)
        ax.set(ylabel=meaning, yscale="log" if measure.endswith("_ms") else "linear")
    column[-1].set_xlabel(label)
    rows += [
        [f"{name} = {value:g}", *(f"{result.measures[key][i]:.4g}" for key in ("f_net_hz", *MEASURES))]
        for i, value in enumerate(values)
    ]
axes[0, 0].legend(frameon=False)
figure.savefig(out / "figures_6_8_12a.png", dpi=150)
report(out, ["E cells", "f_net_hz", *MEASURES], rows)
