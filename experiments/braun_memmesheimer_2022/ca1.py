"""Braun and Memmesheimer (2022), Figs. 3, 5, 7, 9, 10 and S6: one event of each CA1 model, and means of 8."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import analysis, models

quick, out = start(__doc__)
networks = {
    "ca1-broad": models.CA1Broad(),
    "ca1-broad, drive to I": models.CA1Broad.preset("feed-forward"),
    "ca1-pulsed": models.CA1Pulsed(),
    "ca1-dendritic": models.CA1Dendritic(),
    "ca1-broad-replay": models.CA1BroadReplay(),
    "ca1-dendritic-replay": models.CA1DendriticReplay(),
}
if quick:
    networks = {"ca1-broad, small": models.CA1Broad(n_e=1000)}
columns = {
    "f_E (Hz)": "populations.E.f_net_hz",
    "f_I (Hz)": "populations.I.f_net_hz",
    "spikes per active E cell": "populations.E.spikes_per_active_cell",
    "per active I cell": "populations.I.spikes_per_active_cell",
    "active fraction of E": "populations.E.active_fraction",
    "E-to-I lag (ms)": "lag_ms",
}

figure, axes = plt.subplots(
    2,
    len(networks),
    sharex=True,
    squeeze=False,
    figsize=(3.4 * len(networks), 5),
    height_ratios=[2, 1],
    layout="constrained",
)
rows, shown = [], []
for (raster, rates), (name, model) in zip(axes.T, networks.items(), strict=True):
    trial = jr.simulate(model, jax.random.key(0), record=jr.Record(spikes=model.n_e))
    for population, colour, base in (("E", "C3", 0), ("I", "C0", 1.02)):
        activity = trial.populations[population]
        steps, cells = np.nonzero(np.asarray(activity.spikes))
        height = cells / max(cells.max(), 1) * (1 if population == "E" else 0.25)
        raster.plot(steps * trial.dt, base + height, ".", color=colour, ms=1)
        rate = analysis.smooth(activity.rate, trial.dt, sd=0.5)
        rates.plot(trial.time, rate / rate.max(), color=colour, lw=1, label=population)
    shown.append(
        [name, *(f"{analysis.burst_frequency(trial.populations[p].rate, trial.dt):.0f}" for p in "EI")]
    )
    raster.set(title=name, yticks=[])
    rates.set(xlabel="time (ms)", xlim=(20, 85))
    if not quick:
        result = jr.run(model, trials=8)
        order = result.per_trial.get("replay_order")
        rows.append(
            [
                name,
                *(
                    f"{result.measures[key]:.3g} ± {result.per_trial[key].std(ddof=1):.2g}"
                    for key in columns.values()
                ),
            ]
        )
        rows[-1].append("" if order is None else " ".join("".join(map(str, row[row >= 0])) for row in order))
axes[0, 0].set_ylabel("cell")
axes[1, 0].set_ylabel("rate / its maximum")
axes[1, 0].legend(frameon=False)
figure.savefig(out / "events.png", dpi=150)
report(out, ["the event shown", "f_E (Hz)", "f_I (Hz)"], shown)
if not quick:
    report(out, ["mean ± SD", *columns, "replay order by trial"], rows)
