"""Avella Gonzalez et al. (2012), Figs. 3 and 11c: episodes of high and low amplitude, and their lengths."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import analysis
from jaxripple.models import WaxingWaning

quick, out = start(__doc__)
duration, shown = (800, (0, 800)) if quick else (20_000, (2000, 6000))
key = jax.random.fold_in(jax.random.key(0), 0)  # the first network of `run`
trial = jr.simulate(WaxingWaning(), key, duration=duration, record=jr.Record(spikes=80))


@jax.jit
def episodes_of(rate: jax.Array) -> analysis.Episodes:
    frequency = analysis.network_frequency(trial.rate, trial.dt, segment=1000, band=(5, 150))
    return analysis.episodes(rate, trial.dt, period=1000 / frequency)


figure, axes = plt.subplots(6, sharex=True, figsize=(9, 9), layout="constrained")
found = {}
for (name, activity), (raster, histogram, wavelet) in zip(
    trial.populations.items(), axes.reshape(2, 3), strict=True
):
    found[name] = episodes = episodes_of(activity.rate)
    steps, cells = np.nonzero(np.asarray(activity.spikes))
    raster.plot(steps * trial.dt, cells, "k.", ms=1.5)
    raster.set_ylabel(f"{name} cell")
    histogram.fill_between(episodes.time, episodes.rate, step="mid", color="0.3", lw=0)
    histogram.plot(episodes.time, episodes.envelope, "C3", lw=1)
    histogram.axhline(episodes.threshold, color="k", ls="--", lw=1)
    histogram.set_ylabel("rate (Hz)")
    power = analysis.spectrogram(episodes.rate - episodes.rate.mean(), 6.0, width=50, max_frequency=50)
    wavelet.pcolormesh(episodes.time, power.frequency, power.power, shading="gouraud")
    wavelet.set_ylabel("frequency (Hz)")
axes[-1].set(xlabel="time (ms)", xlim=shown)
figure.savefig(out / "figure_3.png", dpi=150)

peaks = np.asarray(found["E"].peak_rate)
up = np.r_[False, peaks > 1.001 * found["E"].threshold, False]
lengths = np.diff(np.flatnonzero(np.diff(up)))[::2]
cycles = np.arange(1, lengths.max(initial=1) + 1)
figure, ax = plt.subplots(figsize=(5, 3.2), layout="constrained")
ax.bar(cycles, (lengths == cycles[:, None]).mean(1), color="0.7", label=f"{len(lengths)} episodes")
ax.plot(cycles, analysis.markov_chain(found["E"]).hae_probability(cycles), "C2o-", label="Markov chain")
ax.set(xlabel="cycles in a high-amplitude episode", ylabel="probability")
ax.legend(frameon=False)
figure.savefig(out / "figure_11c.png", dpi=150)
report(
    out,
    ["population of this network", "cycles per second", "time in high episodes"],
    (
        [name, f"{1000 / np.nanmedian(np.diff(each.peak_time)):.1f}", f"{each.hae_fraction:.2f}"]
        for name, each in found.items()
    ),
)

if not quick:
    keys = ["f_net_hz", "hae_fraction", "mean_hae_ms", "mean_lae_ms", "p_uu_first", "p_uu_next", "p_dd"]
    cases = {
        "default, 20 s": jr.run(WaxingWaning(), trials=10),
        "no external spikes, 3 s": jr.run(WaxingWaning(drive=0), trials=6, duration=3000),
    }
    rows = [
        [f"{case}, {label}", *(f"{statistic(result.per_trial[key]):.3g}" for key in keys)]
        for case, result in cases.items()
        for label, statistic in {"mean": np.mean, "median": np.median, "min": np.min, "max": np.max}.items()
    ]
    report(out, ["over networks", *keys], rows)
