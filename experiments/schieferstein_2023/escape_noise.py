"""Schieferstein (2023), Figs. 6.1-6.5: how the hazard shapes a cell's response and the network's rhythm."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import theory
from jaxripple.models import EscapeNoise

quick, out = start(__doc__)
COLOURS = {"exponential": "C2", "none": "k", "chizhov-graham": "C0", "non-stationary": "C3"}
currents = np.array([200.0] if quick else [50, 100, 200, 300, 500, 800])
drives = np.array([1000.0] if quick else [400, 600, 800, 1000, 1250, 1500, 1750, 2000, 2250])
single, coupled = slice(len(currents)), slice(len(currents), None)
fine, hz, fine_hz = np.linspace(0, 800, 41), np.geomspace(10, 1000, 9), np.geomspace(10, 1000, 100)

cell_figure, cell_axes = plt.subplots(2, 2, sharex="col", figsize=(9, 5.5), layout="constrained")
figure, axes = plt.subplots(3, sharex=True, figsize=(5.5, 7), layout="constrained")
frequencies, rows, onsets = {}, [], []
for hazard, colour in list(COLOURS.items())[: 1 if quick else None]:
    model, name = EscapeNoise(hazard=hazard), "LIF reference" if hazard == "none" else hazard
    points = model.replace(
        drive=np.concatenate([currents, drives]),
        coupling=np.repeat([0, model.coupling], [len(currents), len(drives)]),
    )
    result = jr.run(points, duration=150 if quick else 3050)
    curve = theory.escape_stationary(model.replace(coupling=0, drive=fine))
    for ax, measure in zip(cell_axes[:, 0], ("f_unit_hz", "cv_isi"), strict=True):
        ax.plot(fine, getattr(curve, measure), color=colour, label=name)
        ax.plot(currents, result.measures[measure][single], "o", color=colour, ms=4)
    for ax, measure in zip(axes, ("f_net_hz", "saturation", "cv_isi"), strict=True):
        ax.plot(drives, result.measures[measure][coupled], "o-", color=colour, ms=4, label=name)
    axes[0].plot(drives, result.f_unit_hz[coupled], ":", color=colour)
    frequencies[name] = result.f_net_hz[coupled]
    rate_error = np.abs(result.f_unit_hz[single] / np.interp(currents, fine, curve.f_unit_hz) - 1).max()
    full = jr.analysis.full_synchrony_drive(drives, result.saturation[coupled]) if not quick else np.nan
    rows.append([name, f"{rate_error:.1%}", f"{full:.0f}", "no theory"])
    if quick:
        continue

    # The exponential hazard has so little gain at high frequencies that it takes more cells to measure.
    cell = model.replace(coupling=0, drive=122, n_neurons=20_000 if hazard == "exponential" else 2000)
    measured = jr.simulate_susceptibility(cell, jax.random.key(0), hz, amplitude=12.2, duration=2050)
    responses = [(hz, measured.susceptibility, "o")]
    if hazard in ("exponential", "none"):
        responses.append((fine_hz, theory.escape_susceptibility(cell, fine_hz), "-"))
        errors = np.abs(measured.susceptibility / theory.escape_susceptibility(cell, hz) - 1)
        rows[-1][-1] = f"{np.median(errors):.1%}"
        onset = theory.escape_hopf(model)
        axes[0].plot([onset.critical_drive] * 2, [onset.f_net_hz, onset.f_unit_hz], "x", color=colour, ms=9)
        onsets.append([name, *(f"{x:.2f}" for x in (onset.critical_drive, onset.f_net_hz, onset.f_unit_hz))])
    for x, response, style in responses:
        cell_axes[0, 1].loglog(x, np.abs(response), style, color=colour, ms=4)
        cell_axes[1, 1].semilogx(x, np.angle(response, deg=True), style, color=colour, ms=4)

labels = ("rate (Hz)", "gain (Hz/pA)", "CV of intervals", "phase (degrees)")
labels += ("network, units (dotted) (Hz)", "saturation", "CV of intervals")
for ax, label in zip([*cell_axes.flat, *axes], labels, strict=True):
    ax.set_ylabel(label)
for ax, label in (
    (cell_axes[1, 0], "current (pA)"),
    (cell_axes[1, 1], "frequency (Hz)"),
    (axes[2], "drive (pA)"),
):
    ax.set_xlabel(label)
for ax in (cell_axes[0, 0], axes[2]):
    ax.legend(frameon=False)
cell_figure.savefig(out / "figures_6_2_to_6_4.png", dpi=150)
figure.savefig(out / "figure_6_5.png", dpi=150)

table = zip(drives, *frequencies.values(), strict=True)
report(
    out, ["drive (pA)", *(f"{name} (Hz)" for name in frequencies)], ([f"{x:.1f}" for x in r] for r in table)
)
report(out, ["hazard", "f-I error, worst", "full synchrony (pA)", "susceptibility error, median"], rows)
report(out, ["hazard", "Hopf point (pA)", "its frequency (Hz)", "its unit rate (Hz)"], onsets)
print("Printed: Hopf frequency 172 Hz (LIF); full synchrony near 1000 pA (exponential) and 2000 pA (LIF)")
