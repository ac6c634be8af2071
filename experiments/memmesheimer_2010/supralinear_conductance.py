"""Memmesheimer (2010), Figs. 2, 3, S5 and S7: ripple events that dendritic spikes generate."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from _common import report, start
from scipy.signal import correlate, find_peaks

import jaxripple as jr
from jaxripple import analysis, theory
from jaxripple.models import SupralinearConductance

quick, out = start(__doc__)
model, dt = SupralinearConductance(), 0.1 if quick else 0.02
networks, duration, events = (1, 300, 1) if quick else (6, 10_000, 12)
extents = np.array([100, 350, 500, 750, 1000])


def draw(trial: jr.Trial, axes: np.ndarray, centre: float, reach: float, width: float, title: str) -> None:
    """Spikes per bin of `width` ms in both populations, and the raster of the E cells."""
    steps, cells = np.nonzero(np.asarray(trial.spikes))
    bins = np.arange(centre - reach, centre + reach, width)
    axes[0].hist(
        dt * np.nonzero(np.asarray(trial.populations["I"].spikes))[0], bins, histtype="step", color="C3"
    )
    axes[1].hist(dt * steps, bins, histtype="step", color="C0")
    axes[2].plot(dt * steps, cells, "k.", ms=1)
    for ax, label in zip(axes, ("I spikes", "E spikes", "E cell"), strict=True):
        ax.set(xlim=(bins[0], bins[-1]), ylabel=label)
    axes[0].set_title(title)
    axes[2].set_xlabel("time (ms)")


def simulate(network: SupralinearConductance, seed: int = 0, **options: object) -> jr.Trial:
    return jr.simulate(network, jax.random.key(seed), dt=dt, record=jr.Record(spikes=network.n_e), **options)


def evoke(network: SupralinearConductance, seed: int = 0) -> jr.Trial:
    return simulate(network, seed, drive=network.volley, duration=300)


figure, axes = plt.subplots(3, 4, figsize=(15, 6.5), height_ratios=[1, 1, 2], layout="constrained")
shown = 300 if quick else 2000
spontaneous = evoke(model) if quick else simulate(model, duration=shown)
draw(spontaneous, axes[:, 0], shown / 2, shown / 2, 1.0, "random network")
margin = round(40 / dt)
largest = dt * (margin + int(np.argmax(analysis.smooth(spontaneous.rate, dt, sd=5.0)[margin:-margin])))
draw(spontaneous, axes[:, 1], largest, 40, 0.5, "its largest event")
for column, name in enumerate(() if quick else ("subpopulation", "feed-forward"), start=2):
    draw(evoke(model.preset(name)), axes[:, column], model.onset + 15, 40, 0.5, f"{name}, evoked")
figure.savefig(out / "figures_2_and_3.png", dpi=150)

figure, (lagged, spread) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
fast = [evoke(model.preset("fast-interneurons"), seed).populations for seed in range(events)]
rates = {name: np.array([analysis.smooth(t[name].rate, dt, sd=0.25) for t in fast]) for name in "EI"}
time = np.asarray(fast[0]["E"].time) - model.onset
for name, colour in (("E", "C0"), ("I", "C3")):
    lagged.plot(time, rates[name].mean(0) / rates[name].mean(0).max(), colour, label=name)
lagged.set(xlim=(-5, 40), xlabel="time from the stimulus (ms)", ylabel="mean rate / its peak")
lagged.set_title("fast interneurons")
lagged.legend(frameon=False)


def first_peak(name: str) -> float:
    """The least positive lag (ms) at which the population's correlation with E peaks."""
    total = sum(correlate(other, e) for other, e in zip(rates[name], rates["E"], strict=True))
    return dt * find_peaks(total[len(time) - 1 :])[0][0]


report(
    out,
    ["fast interneurons", "ours", "printed"],
    [["period of E (ms)", f"{first_peak('E'):.2f}", 4.7], ["lag of I (ms)", f"{first_peak('I'):.2f}", 1.2]],
)

wide = model.replace(extent=extents)
frequencies = {
    "Eqs. S1 and S2": theory.chain_frequency(wide),
    "finite window, pulses with an SD of 0.5 ms": theory.chain_frequency(wide, pulse_width=0.5),
    "finite window, lower bound": theory.chain_frequency(wide, pulse_width=1000),
}
if not quick:
    frequencies["spontaneous events, spectrum"] = jr.run(wide, duration=duration).f_net_hz
    frequencies["evoked events, cycles"] = jr.ifa(wide, trials=events).mean_frequency_hz
for (name, values), style in zip(frequencies.items(), ("C2", "C0", "C7", "ko", "kx"), strict=False):
    spread.plot(extents, values, style, label=name)
spread.set(xlabel="extent (µm)", ylabel="frequency (Hz)")
spread.legend(frameon=False)
figure.savefig(out / "figures_s5_and_s7.png", dpi=150)
report(
    out,
    ["frequency (Hz) at extent (um)", *map(str, extents)],
    ([name, *(f"{value:.0f}" for value in values)] for name, values in frequencies.items()),
)

if not quick:
    result = jr.run(model.replace(supralinearity=np.array([1, 0])), trials=networks, duration=duration)
    report(
        out,
        [f"mean of {networks} networks", "with dendritic spikes", "without"],
        ([name, *(f"{value:.4g}" for value in values)] for name, values in result.measures.items()),
    )
