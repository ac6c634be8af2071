"""IFA across mechanisms: every ripple model through one estimator, at three speeds and without inhibition.

The estimator pools the cycles of single trials. It also finds peaks in shot noise, so each row has two
checks: the same estimator after wider smoothing, and the spectral peak between 100 and 300 Hz over the shot
noise of independent cells.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from _common import report, start

import jaxripple as jr
from jaxripple import analysis, models
from jaxripple.sweep import Table, open_store, sweep

WIDER = 0.8  # ms, in place of 0.3


@dataclasses.dataclass
class Case:
    """`speeds` of a parameter from fast to slow, and the weights that are set to 0 at the middle one."""

    model: Any
    drive: str
    speeds: dict[str, list[float]]
    inhibition: list[str]
    window: Callable[[Any], tuple[float, float]]


def ramped(model: Any, *inhibition: str) -> Case:
    slopes = [model.slope / slower for slower in (1, 2, 4)]
    return Case(model, "double ramp", {"slope": slopes}, list(inhibition), lambda m: m.ramp.window)


def gaussian(model: Any) -> Case:
    def window(m: Any) -> tuple[float, float]:
        return m.centre - 2 * m.width, m.centre + 2 * m.width

    return Case(model.replace(centre=60), "Gaussian", {"width": [5, 10, 15]}, ["g_ie", "g_ii"], window)


def own(model: Any, drive: str, window: tuple[float, float], *inhibition: str) -> Case:
    return Case(model, drive, {}, list(inhibition), lambda _: window)


quick, out = start(__doc__)
trials, blocked_trials = (4, 4) if quick else (100, 16)  # a runaway is slow, and has no slope to measure
cases = {
    "reduced": ramped(jr.Reduced(), "coupling"),
    "detailed": ramped(models.Detailed(), "g_inh"),
    "hybrid": ramped(models.Hybrid(), "g_inh"),
    "phase-oscillators": ramped(models.PhaseOscillators(), "coupling"),
    "escape-noise": ramped(models.EscapeNoise(), "coupling"),
    "mesoscopic": ramped(models.Mesoscopic(), "coupling"),
    "perturbation": ramped(
        models.Perturbation(shape="symmetric", estimator="each", onset=300, slope=35, plateau=20), "coupling"
    ),
    "ca1-broad": gaussian(models.CA1Broad()),
    "ca1-pulsed": gaussian(models.CA1Pulsed()),
    "ca1-dendritic": gaussian(models.CA1Dendritic()),
    "ca1-broad-replay": own(models.CA1BroadReplay(), "two Gaussians", (28, 82), "g_ie", "g_ii"),
    "ca1-dendritic-replay": own(models.CA1DendriticReplay(), "two steps", (32.5, 72), "g_ie", "g_ii"),
    "supralinear-pulse": own(models.SupralinearPulse(), "one volley", (300, 350), "w_inh"),
    "supralinear-conductance": own(models.SupralinearConductance(), "one volley", (200, 250), "g_ie", "g_ii"),
}
if quick:
    cases = {"reduced": ramped(jr.Reduced(n_neurons=300), "coupling")}


def points(name: str, case: Case) -> Iterator[tuple[dict[str, float], bool, xr.Dataset]]:
    """Each speed, then the blocked network: its parameters, whether it is blocked, and its results."""
    intact = {key: getattr(case.model, key) for key in case.inhibition}
    speeds = [intact | {key: value} for key, values in case.speeds.items() for value in values] or [intact]
    without = [speeds[len(speeds) // 2] | dict.fromkeys(intact, 0.0)]
    for listed, count, folder in ((speeds, trials, name), (without, blocked_trials, f"{name}-blocked")):
        table = Table(**{key: [row[key] for row in listed] for key in listed[0]})
        store = sweep(case.model, table, out / folder, protocol="ifa", trials=count, traces=True).store
        data = open_store(store).load()
        yield from ((values, listed is without, data.isel(point=k)) for k, values in enumerate(listed))


def rhythm(point: xr.Dataset, model: Any, window: tuple[float, float], dt: float) -> tuple[float, float]:
    """The frequency of the highest spectral peak, and its power over that of shot noise."""
    rates = point["rate"].values[:, round(window[0] / dt) : round(window[1] / dt)]
    taper, length = np.hanning(rates.shape[1]), round(500 / dt)
    power = np.mean(np.abs(np.fft.rfft(rates * taper, length)) ** 2, axis=0)
    cells = model.n_e if hasattr(model, "n_e") else model.n_neurons
    shot_noise = np.mean(rates @ taper**2) / (cells * dt / 1000)
    hz = np.fft.rfftfreq(length, dt / 1000)
    is_peak = (hz >= 100) & (hz <= 300) & (power > np.roll(power, 1)) & (power >= np.roll(power, -1))
    best = np.argmax(power * is_peak)
    return (hz[best], power[best] / shot_noise) if is_peak.any() else (np.nan, np.nan)


def smoothed(point: xr.Dataset, window: tuple[float, float], dt: float) -> tuple[float, float, np.ndarray]:
    """The mean frequency, the slope and its interval after wider smoothing."""
    baseline = (50, 150) if window[0] > 150 else (0, 10)  # the CA1 models start in silence
    cycles = analysis.cycles(point["rate"].values, dt, window=window, baseline=baseline, smoothing=WIDER)
    interval = analysis.ifa_interval(cycles, jax.random.key(0))
    return float(analysis.mean_frequency(cycles)), float(analysis.ifa_slope(cycles)), np.asarray(interval)


figure, axes = plt.subplots(1, 5, sharey=True, figsize=(14, 1.5 + 0.4 * len(cases)), layout="constrained")
rows = []
for height, (name, case) in enumerate(cases.items()):
    for index, (values, blocked, point) in enumerate(points(name, case)):
        model, dt = case.model.replace(**values), point.attrs["request"]["dt"]
        peak_hz, strength = rhythm(point, model, case.window(model), dt)
        rates = [point[key] for key in sorted(point) if key.startswith("populations.")] or [point.f_unit_hz]
        drive = ", ".join([case.drive, *(f"{key} {values[key]:g}" for key in case.speeds)])
        row = [name * (index == 0), "no inhibition" if blocked else drive]

        colour = "0.55" if blocked else f"C{index if case.speeds else 4}"
        style = {"color": colour, "marker": "x" if blocked else "o", "ms": 4}
        y = height + (0.3 if blocked else 0.2 * index - 0.3 * bool(case.speeds))
        if blocked:
            row += ["", ""]
        else:
            usual = point.mean_frequency_hz, point.ifa_slope_hz_per_ms, point.ifa_slope_ci95.values
            estimates = usual, smoothed(point, case.window(model), dt)
            for ax, (hz, slope, (low, high)) in zip(axes[1:3], estimates, strict=True):
                row.append(f"{float(hz):.0f} Hz, {float(slope):.2f} ({low:.2f} to {high:.2f})")
                ax.plot([low, high], [y, y], color=colour)
                ax.plot(slope, y, **style)
            axes[0].plot(estimates[0][0], y, **style)
            axes[0].plot(estimates[1][0], y, mfc="none", **style)
        axes[3].plot(point.f_unit_hz, y, **style)
        axes[4].plot(strength, y, **style)
        peak = f"{strength:,.{0 if strength > 10 else 1}f} at {peak_hz:.0f} Hz" if strength > 0 else "none"
        rows.append([*row, " / ".join(f"{float(rate):,.{0 if rate > 10 else 1}f}" for rate in rates), peak])
    for ax in axes:
        ax.axhspan(height - 0.5, height + 0.5, color="0.95" if height % 2 else "w", zorder=0)

axes[0].set(yticks=range(len(cases)), yticklabels=cases, ylim=(len(cases) - 0.5, -0.5))
axes[0].set_xlabel(f"mean frequency (Hz)\nopen: smoothed over {WIDER} ms")
for ax, sd in zip(axes[1:3], (0.3, WIDER), strict=True):
    ax.axvline(0, color="k", lw=0.7)
    ax.set(xlabel=f"IFA slope (Hz/ms)\nsmoothed over {sd} ms", xlim=axes[1].get_xlim())
axes[3].set(xscale="log", xlabel="unit rate, first population (Hz)")
axes[4].set(xscale="log", xlabel="spectral peak over shot noise")
for label, colour in {"fast": "C0", "medium": "C1", "slow": "C2", "own stimulus": "C4"}.items():
    axes[0].plot([], [], "o", color=colour, label=label)
axes[0].plot([], [], "x", color="0.55", label="no inhibition")
figure.legend(loc="outside upper center", ncols=5, frameon=False)
figure.savefig(out / "mechanisms.png", dpi=100)
header = ["Model", "Drive", "Frequency, IFA slope in Hz/ms (95%)", f"The same, smoothed over {WIDER} ms"]
report(out, [*header, "Unit rate, or E / I (Hz)", "Spectral peak over shot noise"], rows)
