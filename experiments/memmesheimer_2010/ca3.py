"""Memmesheimer (2010), Fig. S6: the long and unequal axons of CA3 slow the ripple and blur it."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from _common import report, start
from scipy import ndimage, signal

import jaxripple as jr
from jaxripple import analysis
from jaxripple.models import CA3, SupralinearConductance

quick, out = start(__doc__)
networks, duration, dt = (1, 3000, 0.1) if quick else (4, 5000, None)
BIN = 0.5  # ms
MODELS = {"CA3": CA3(), "CA3 in a slice": CA3.preset("slice"), "CA1": SupralinearConductance()}
PRINTED = {"CA3": "about 140", "CA3 in a slice": 198, "CA1": "about 200"}


def binned_rate(trial: jr.Trial) -> jax.Array:
    return analysis.binned(trial.rate, trial.dt, BIN)[0]


def spectrum(rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The paper's estimate: a Hamming window over each run, and then a Gaussian of 11 Hz."""
    hz, power = signal.periodogram(rates[:, round(50 / BIN) :], 1000 / BIN, "hamming")
    return hz, ndimage.gaussian_filter1d(power.mean(0), 11 / hz[1])


# The three networks differ only in traced parameters, so they share one compiled program.
names = ("extent", "velocity", "velocity_sd", "drive", "drive_i")
points = SupralinearConductance(
    **{name: [getattr(model, name) for model in MODELS.values()] for name in names}
)
result = jr.run(
    points, trials=networks, duration=duration, dt=dt, measures=[jr.Measure("binned", "Hz", binned_rate)]
)

figure, axes = plt.subplots(2, len(MODELS), figsize=(12, 5.5), layout="constrained")
rows = []
for index, (name, (event, spectral)) in enumerate(zip(MODELS, axes.T, strict=True)):
    rates = np.asarray(result.per_trial["binned"][index])
    reach = round(50 / BIN)
    envelopes = ndimage.gaussian_filter1d(rates, 5 / BIN)[:, reach:-reach]
    network, first = np.unravel_index(envelopes.argmax(), envelopes.shape)
    event.plot(BIN * np.arange(-reach, reach), rates[network, first : first + 2 * reach], "k", lw=1)
    event.set(title=f"{name}: the largest event", xlabel="time (ms)", ylabel="rate of E cells (Hz)")

    hz, power = spectrum(rates)
    peaks, _ = signal.find_peaks(power)
    in_band = (hz[peaks] >= 120) & (hz[peaks] <= 700)
    best = np.argmax(np.where(in_band, power[peaks], 0))
    top = power[peaks[best]]
    spectral.semilogy(hz[hz < 500], power[hz < 500], "k", hz[peaks[best]], top, "C3o")
    spectral.set(xlabel="frequency (Hz)", ylabel="power (Hz² per Hz)")
    spectral.sharey(axes[1, 0])
    events = result.measures["events_per_second"][index]
    rows.append([name, f"{events:.2f}", PRINTED[name], f"{hz[peaks[best]]:.0f}", f"{top:.3g}"])
figure.savefig(out / "figure_s6.png", dpi=150)
header = ["network", "events per second", "printed peak (Hz)", "peak (Hz)", "its power (Hz²/Hz)"]
report(out, header, rows)
