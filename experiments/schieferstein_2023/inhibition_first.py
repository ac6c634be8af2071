"""Schieferstein (2023), Figs. 5.1B, 5.19 and 5.21 and Table 5.1: how the two inhibition-first models differ.

In `perturbation` every cell fires in every cycle, and the ringing needs no inhibition. In `detailed` the
cells skip cycles, and inhibition makes the rhythm.
"""

import functools

import jax
import matplotlib.pyplot as plt
import numpy as np
from _common import report, start
from scipy import ndimage, signal, stats

import jaxripple as jr
from jaxripple import analysis
from jaxripple.models import Detailed, Perturbation

quick, out = start(__doc__)
ONSET, BIN = 50 if quick else 200, 0.1  # ms
# Each scan multiplies one parameter of either model by these factors, of which the default is 1.
SCANS = {
    "inhibition": ("coupling", "g_inh", [0, 1, 2, 4]),
    "decay of inhibition": ("decay_inh", "decay_inh", [0.5, 1, 2]),
    "noise": ("noise", None, [0.25, 0.5, 1, 2]),
}
if quick:
    SCANS = {"inhibition": ("coupling", None, [0, 1])}


def rate_after_step(trial: jr.Trial) -> jax.Array:
    return analysis.binned(trial.rate, trial.dt, BIN)[0][round(ONSET / BIN) :]


def scaled(model: jr.Model, name: str, factor: float) -> jr.Model:
    return model.replace(**{name: factor * getattr(model, name)})


def saturations(rate: np.ndarray, cycles: int) -> np.ndarray:
    """The spikes per cell in each cycle, which reaches from one valley of the mean rate to the next."""
    valleys = signal.find_peaks(-ndimage.gaussian_filter1d(rate, 0.3 / BIN), distance=2.5 / BIN)[0]
    edges = np.r_[0, valleys[valleys > rate.argmax()][:cycles]]
    return np.diff(np.r_[0, np.cumsum(rate)][edges]) * BIN / 1000


@functools.cache
def lasting_rhythm(model: Detailed) -> tuple[float, float, str]:
    """The mean frequency (Hz) and saturation of six networks, and the first as text with its 95% interval.

    The spectral peak can be broad, and its top then moves by tens of Hz between runs of a second.
    """
    runs = [jr.run(model, duration=5050, seed=seed) for seed in range(6)]
    hz, spikes = np.array([(run.f_net_hz, run.saturation) for run in runs]).T
    if np.isnan(hz).any():
        return np.nan, np.nan, f"no peak in {np.isnan(hz).sum()} of {len(runs)}"
    half_width = stats.t.ppf(0.975, len(runs) - 1) * stats.sem(hz)
    return hz.mean(), spikes.mean(), f"{hz.mean():.1f} ± {half_width:.1f}"


measure, ringing = jr.Measure("rate_after_step", "Hz", rate_after_step), {}
figure, axes = plt.subplots(
    3, len(SCANS), sharex="col", sharey="row", squeeze=False, figsize=(10, 7), layout="constrained"
)
rows = []
for column, (label, (name, counterpart, factors)) in zip(axes.T, SCANS.items(), strict=True):
    values = []
    for factor in factors:
        model = scaled(Perturbation(onset=ONSET, autapses=False), name, factor)
        if model not in ringing:
            ringing[model] = jr.run(
                model, trials=6 if quick else 60, duration=ONSET + 100, measures=[measure]
            ).measures
        result = ringing[model]
        spikes = saturations(result["rate_after_step"], int(result["cycles"])).mean()
        *lasting, text = (
            lasting_rhythm(scaled(Detailed(), counterpart, factor)) if counterpart else (np.nan, np.nan, "")
        )
        values.append([result["f_net_hz"], spikes, result["cycles"], *lasting])
        shown = ["" if np.isnan(value) else f"{value:.3g}" for value in values[-1]]
        rows.append([label, factor, *shown[:3], text, shown[4]])
    hz, spikes, cycles, lasting_hz, lasting_spikes = np.transpose(values)
    for ax, rung, lasting in zip(
        column, (hz, spikes, cycles), (lasting_hz, lasting_spikes, np.nan * hz), strict=True
    ):
        ax.plot(factors, rung, "C0o-", label="perturbation, after a step")
        ax.plot(factors, lasting, "C3s-", label="detailed, under constant drive")
    column[-1].set_xlabel(f"factor on the {label}")
for ax, label in zip(
    axes[:, 0], ("frequency (Hz)", "spikes per cell and cycle", "cycles of ringing"), strict=True
):
    ax.set(ylabel=label, ylim=(0, None))
axes[0, 0].legend(frameon=False)
figure.savefig(out / "figures_5_19_and_5_21.png", dpi=150)
header = [
    "scan",
    "factor",
    "perturbation (Hz)",
    "its saturation",
    "its cycles",
    "detailed (Hz)",
    "its saturation",
]
report(out, header, rows)

default = ringing[Perturbation(onset=ONSET, autapses=False)]
rate = default["rate_after_step"]
by_cycle = saturations(rate, int(default["cycles"]))
figure, (top, bottom) = plt.subplots(2, figsize=(5.5, 4.5), layout="constrained")
top.plot(1 + np.arange(len(by_cycle)), by_cycle, "ko")
top.set(xlabel="cycle", ylabel="spikes per cell", ylim=(0, 1.2), xticks=1 + np.arange(len(by_cycle)))
bottom.plot(BIN * np.arange(len(rate)), rate, "k", lw=1)
bottom.set(xlabel="time from the step (ms)", ylabel="mean rate (Hz)", xlim=(0, 50))
figure.savefig(out / "figure_5_1b.png", dpi=150)
report(out, ["cycle", "saturation"], ([number, f"{share:.2f}"] for number, share in enumerate(by_cycle, 1)))
