"""Avella Gonzalez et al. (2012), Figs. 4, 9 and 10: how external spikes make the rhythm wane."""

import dataclasses
import itertools

import jax
import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import analysis
from jaxripple.engine import Network, parameter
from jaxripple.models import WaxingWaning

quick, out = start(__doc__)
SHORT = 1000  # This is the length (ms) of the runs with regular trains.
LONG, SETTLING = (
    (SHORT, 200) if quick else (8000, 500)
)  # Every run starts in synchrony, so its start is left out.
THRESHOLD = 20  # A cycle is high if more than so many E cells fire within 6 ms.


class Switched(WaxingWaning):
    """The same network, in which each population's external spikes can be turned off."""

    drive_to_e: bool = True
    spikes_e: float = parameter(0.0, "", "factor on the external spikes to E cells", at_least=0)
    spikes_i: float = parameter(1.0, "", "factor on the external spikes to I cells", at_least=0)

    def network(self, key: jax.Array, drive: jr.drives.Drive) -> Network:
        network, inputs = super().network(key, drive), {}
        for name, factor in (("E", self.spikes_e), ("I", self.spikes_i)):
            train = network.inputs[name]["external"]
            inputs[name] = network.inputs[name] | {
                "external": dataclasses.replace(train, weight=factor * train.weight)
            }
        return dataclasses.replace(network, inputs=inputs)


def simulate(duration: float, **values: float) -> dict[str, jr.Trial]:
    """Always the same network, so that runs differ in their input alone."""
    return jr.simulate(
        Switched(**values), 0, duration=duration, record=jr.Record(spikes=80, voltages=20)
    ).populations


def spikes_of(trial: jr.Trial) -> tuple[np.ndarray, np.ndarray]:
    steps, cells = np.nonzero(np.asarray(trial.spikes))
    return (steps + 1) * trial.dt, cells


def episodes_of(trial: jr.Trial) -> analysis.Episodes:
    """The episodes, with amplitudes in spikes per bin."""
    cells = trial.spikes.shape[1]
    return analysis.episodes(
        trial.rate * cells * 0.006, trial.dt, threshold=cells / 4, period=56, skip=SETTLING
    )


def inputs_to(kind: str, current: bool, spikes: bool) -> dict[str, float]:
    return {f"spikes_{kind}": float(spikes)} | (
        {} if current else {f"current_{kind}": 0, f"spread_{kind}": 0}
    )


INPUTS = {"current": (True, False), "spikes": (False, True), "both": (True, True)}
figure, axes = plt.subplots(3, 3, sharex=True, sharey=True, figsize=(9, 6.5), layout="constrained")
rows = []
for ax, (to_e, to_i) in zip(axes.flat, itertools.product(INPUTS, repeat=2), strict=True):
    found = episodes_of(simulate(LONG, **inputs_to("e", *INPUTS[to_e]), **inputs_to("i", *INPUTS[to_i]))["E"])
    amplitudes = np.asarray(found.peak_rate)[np.isfinite(found.peak_rate)].round()
    counts, edges = np.histogram(amplitudes, np.arange(0.5, 85, 4) - 4)
    ax.stairs(counts / counts.max(), edges, fill=True, color="0.5")
    ax.axvline(THRESHOLD + 0.5, color="C3", ls=":")
    ax.set_title(f"E: {to_e}; I: {to_i}", fontsize="medium")
    printed = "low" if to_e == "spikes" else "alternating" if to_i == "both" else "high"
    rows.append([to_e, to_i, printed, f"{np.mean(amplitudes > THRESHOLD):.2f}"])
figure.supxlabel("amplitude of a cycle (E spikes per 6 ms)")
figure.supylabel("cycles, over the most in a bar")
figure.savefig(out / "figure_4.png", dpi=150)
report(out, ["input to E", "input to I", "printed amplitudes", "share of high cycles"], rows)

populations = simulate(LONG)
found = episodes_of(populations["E"])
# The figure is centred on the steepest fall of the amplitude within five cycles.
falls = np.asarray(found.peak_rate[3:-5] - found.peak_rate[8:])
centre = float(found.peak_time[np.nanargmax(falls) + 5])
figure, axes = plt.subplots(6, sharex=True, figsize=(8, 9), layout="constrained")
for (name, trial), (raster, histogram, voltage) in zip(populations.items(), axes.reshape(2, 3), strict=True):
    found = episodes_of(trial)
    raster.plot(*spikes_of(trial), "k.", ms=2)
    histogram.fill_between(found.time, found.rate, step="mid", color="0.3", lw=0)
    histogram.plot(found.time, found.envelope, "C3")
    histogram.axhline(found.threshold, color="k", ls="--", lw=1)
    voltage.plot(trial.time, trial.voltages, lw=0.4)
    for ax, label in zip(
        (raster, histogram, voltage), ("cell", "spikes per 6 ms", "voltage (mV)"), strict=True
    ):
        ax.set_ylabel(f"{name} {label}")
    voltage.set_ylim(-90, -55)
axes[-1].set(xlabel="time (ms)", xlim=(centre - 300, centre + 300))
figure.savefig(out / "figure_9.png", dpi=150)

# Regular trains start at different times before a volley that the undisturbed I cells would fire.
free = simulate(SHORT, spikes_i=0)["I"]
times, cells = spikes_of(free)
volleys = np.array([np.median(part) for part in np.split(times, np.flatnonzero(np.diff(times) > 20) + 1)])
volley, hz = volleys[volleys > 330][0], 1000 / np.median(np.diff(volleys))
leads = [3, 20] if quick else [3, 6, 10, 15, 20, 27, 35, 45]


def next_spikes(trial: jr.Trial, onset: float) -> np.ndarray:
    times, cells = spikes_of(trial)
    return np.array([times[(cells == cell) & (times > onset)].min(initial=np.inf) for cell in range(20)])


figure, panels = plt.subplot_mosaic(
    "aAd;bBd;cCd", figsize=(13, 6), width_ratios=[3, 2, 2.5], layout="constrained"
)
runs, rows = {}, []
for lead in leads:
    onset = volley - lead
    runs[lead] = simulate(SHORT, drive=hz, randomness=0, onset=onset)["I"]
    expected, actual = next_spikes(free, onset), next_spikes(runs[lead], onset)
    # Cells that fire early can inhibit the others so much that those miss the volley.
    fired = np.maximum(expected, actual) < volley + 15
    potentials, advances = np.asarray(free.voltages)[round(onset / free.dt)], (expected - actual)[fired]
    panels["d"].plot(potentials[fired], advances, "o", ms=3, label=f"{lead} ms before")
    rows.append([lead, f"{potentials.mean():.1f}", fired.sum(), f"{advances.mean():.2f}"])
panels["d"].set(
    xlabel="potential when the external spike comes (mV)",
    ylabel="advance of the cells that fire in this volley (ms)",
)
panels["d"].legend(frameon=False, title="start of the train")
cases = {
    "a": (hz, 3, runs[3]),
    "b": (hz, 20, runs[20]),
    "c": (11.11, 3, simulate(SHORT, randomness=0, onset=volley - 3)["I"]),
}
for letter, (rate, lead, trial) in cases.items():
    raster, voltage = panels[letter], panels[letter.upper()]
    raster.plot(*spikes_of(trial), "C0.", ms=3)
    raster.vlines(np.arange(volley - lead, SHORT, 1000 / rate), -1, 20, "C3", lw=0.6)
    raster.set(title=f"{rate:.1f} spikes/s (red), first {lead} ms before a volley", ylabel="I cell")
    raster.set_xlim(volley - 130, volley + 600)
    voltage.plot(free.time, free.voltages[:, 0], "0.7", label="undisturbed")
    voltage.plot(trial.time, trial.voltages[:, 0], "C0", lw=1, label="with the train")
    voltage.set(xlim=(volley - 70, volley + 230), ylim=(-90, -50), ylabel="one I cell (mV)")
panels["A"].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
for letter in "cC":
    panels[letter].set_xlabel("time (ms)")
figure.savefig(out / "figure_10.png", dpi=150)
report(out, ["lead (ms)", "potential (mV)", "I cells in the volley", "their advance (ms)"], rows)
