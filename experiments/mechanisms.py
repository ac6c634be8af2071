"""IFA across mechanisms: every ripple model through one estimator, at three speeds and without inhibition.

The estimator pools the cycles of single trials. It finds peaks in a rate without any rhythm too, so each row
also gives the height of the spectral peak between 100 and 300 Hz over the shot noise of independent cells.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from _common import report, start

import jaxripple as jr
from jaxripple import models
from jaxripple.sweep import Table, open_store, sweep


@dataclasses.dataclass
class Case:
    """`speeds` of a parameter from fast to slow, and the weights that are set to 0 at the middle one."""

    model: Any
    drive: str
    speeds: dict[str, list[float]]
    inhibition: list[str]
    window: Callable[[Any], tuple[float, float]]
    trials: int


def ramped(model: Any, *inhibition: str) -> Case:
    slopes = [model.slope / slower for slower in (1, 2, 4)]
    return Case(model, "double ramp", {"slope": slopes}, list(inhibition), lambda m: m.ramp.window, 100)


def gaussian(model: Any) -> Case:
    def window(m: Any) -> tuple[float, float]:
        return m.centre - 2 * m.width, m.centre + 2 * m.width

    return Case(model.replace(centre=60), "Gaussian", {"width": [5, 10, 15]}, ["g_ie", "g_ii"], window, 24)


def own(model: Any, drive: str, window: tuple[float, float], trials: int, *inhibition: str) -> Case:
    return Case(model, drive, {}, list(inhibition), lambda _: window, trials)


quick, out = start(__doc__)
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
    "ca1-broad-replay": own(models.CA1BroadReplay(), "two Gaussians", (28, 82), 16, "g_ie", "g_ii"),
    "ca1-dendritic-replay": own(models.CA1DendriticReplay(), "two steps", (32.5, 72), 16, "g_ie", "g_ii"),
    "supralinear-pulse": own(models.SupralinearPulse(), "one volley", (300, 350), 24, "w_inh"),
    "supralinear-conductance": own(
        models.SupralinearConductance(), "one volley", (200, 250), 60, "g_ie", "g_ii"
    ),
}
if quick:
    cases = {"reduced": dataclasses.replace(ramped(jr.Reduced(n_neurons=300), "coupling"), trials=4)}


def points(case: Case) -> list[dict[str, float]]:
    intact = {name: getattr(case.model, name) for name in case.inhibition}
    rows = [intact | {name: value} for name, values in case.speeds.items() for value in values] or [intact]
    return [*rows, rows[len(rows) // 2] | dict.fromkeys(intact, 0.0)]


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


figure, axes = plt.subplots(1, 4, sharey=True, figsize=(12, 1.5 + 0.4 * len(cases)), layout="constrained")
rows = []
for height, (name, case) in enumerate(cases.items()):
    listed = points(case)
    table = Table(**{key: [row[key] for row in listed] for key in listed[0]})
    store = sweep(case.model, table, out / name, protocol="ifa", trials=case.trials, traces=True).store
    data = open_store(store).load()
    for index, values in enumerate(listed):
        point, model, blocked = data.isel(point=index), case.model.replace(**values), index == len(listed) - 1
        hz, strength = rhythm(point, model, case.window(model), data.attrs["request"]["dt"])
        slope, (low, high) = float(point.ifa_slope_hz_per_ms), point.ifa_slope_ci95.values
        rates = [float(point[key]) for key in sorted(point) if key.startswith("populations.")] or [
            float(point.f_unit_hz)
        ]
        drive = ", ".join([case.drive, *(f"{key} {values[key]:g}" for key in case.speeds)])
        rows.append(
            [
                name * (index == 0),
                "no inhibition" if blocked else drive,
                f"{float(point.mean_frequency_hz):.0f}",
            ]
        )
        rows[-1] += [
            f"{slope:.2f} ({low:.2f} to {high:.2f})",
            " / ".join(f"{rate:.3g}" for rate in rates),
            f"{strength:.3g} at {hz:.0f} Hz",
        ]

        style = (
            {"color": "0.55", "marker": "x"}
            if blocked
            else {"color": f"C{index if case.speeds else 4}", "marker": "o"}
        )
        y = height + (0.3 if blocked else 0.2 * index - 0.3 * bool(case.speeds))
        if not blocked:
            axes[0].plot(point.mean_frequency_hz, y, ms=4, **style)
            axes[1].plot([low, high], [y, y], color=style["color"])
            axes[1].plot(slope, y, ms=4, **style)
        axes[2].plot(point.f_unit_hz, y, ms=4, **style)
        axes[3].plot(strength, y, ms=4, **style)
    for ax in axes:
        ax.axhspan(height - 0.5, height + 0.5, color="0.95" if height % 2 else "w", zorder=0)

axes[0].set(
    yticks=range(len(cases)), yticklabels=cases, ylim=(len(cases) - 0.5, -0.5), xlabel="mean frequency (Hz)"
)
axes[1].axvline(0, color="k", lw=0.7)
axes[1].set_xlabel("IFA slope (Hz/ms)")
axes[2].set(xscale="log", xlabel="unit rate, first population (Hz)")
axes[3].set(xscale="log", xlabel="spectral peak over shot noise")
for label, colour, marker in [
    ("fast", "C0", "o"),
    ("medium", "C1", "o"),
    ("slow", "C2", "o"),
    ("own stimulus", "C4", "o"),
    ("no inhibition", "0.55", "x"),
]:
    axes[0].plot([], [], marker, color=colour, label=label)
figure.legend(loc="outside upper center", ncols=5, frameon=False)
figure.savefig(out / "mechanisms.png", dpi=130)
report(
    out,
    [
        "model",
        "drive",
        "frequency (Hz)",
        "IFA slope (Hz/ms, 95%)",
        "unit rate, or E / I (Hz)",
        "peak over shot noise",
    ],
    rows,
)
