"""Schieferstein (2023), Fig. 4.27 and Eqs. 4.76-4.78: the drift theory across noise and coupling."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import analysis, theory

quick, out = start(__doc__)
warnings.simplefilter("ignore", jr.AccuracyWarning)  # up to 3% at coupling 50, beside errors of 10% and more
sds, couplings = np.array([0.1, 0.2, 0.3, 0.4]), np.array([2, 3, 5, 10, 50])
if quick:
    sds, couplings = sds[1:3], couplings[1:3]
networks = jr.Reduced(n_neurons=200 if quick else 5000, noise=sds[:, None] ** 2, coupling=couplings[None])
critical, (low, high) = (
    np.asarray(theory.hopf(networks).critical_drive),
    np.asarray(theory.drift_range(networks)),
)
drives = np.linspace(
    critical, np.broadcast_to(6.5 + 30 * sds[:, None], critical.shape), 6 if quick else 22, axis=-1
)
grid = networks.replace(noise=networks.noise[..., None], coupling=networks.coupling[..., None], drive=drives)
simulated = jr.run(grid, duration=300 if quick else 550)
full = np.asarray(analysis.full_synchrony_drive(drives, simulated.saturation))

index = np.zeros(critical.shape)
figure, axes = plt.subplots(
    len(couplings), len(sds), sharex="col", sharey=True, figsize=(11, 10), layout="constrained"
)
for (i, j), top in np.ndenumerate(np.fmin(high, full)):
    ax, x = axes[-1 - j, i], drives[i, j]
    ax.plot(x, simulated.f_net_hz[i, j], "k^", x, simulated.f_unit_hz[i, j], "C0^", ms=3)
    if top > low[i, j]:
        covered = np.linspace(low[i, j], top, 100)
        cycle = theory.drift(jr.Reduced(noise=sds[i] ** 2, coupling=couplings[j], drive=covered))
        ax.plot(covered, cycle.f_net_hz, "k", covered, cycle.f_unit_hz, "C0")
        found = np.isfinite(simulated.f_net_hz[i, j])
        error = np.mean(
            np.abs(cycle.f_net_hz / np.interp(covered, x[found], simulated.f_net_hz[i, j][found]) - 1)
        )
        index[i, j] = (top - low[i, j]) / (full[i, j] - critical[i, j]) * (1 - error)
    ax.set_title(f"SD {sds[i]}, coupling {couplings[j]}: index {index[i, j]:.2f}", fontsize="small")
    ax.set_ylim(0, 400)
figure.supxlabel("drive")
figure.supylabel("network frequency (black) and unit rate (blue) in Hz; lines are theory")
figure.savefig(out / "figure_4_27.png", dpi=150)
report(
    out,
    ["index at noise SD", *(f"coupling {k}" for k in couplings)],
    ([sd, *row.round(2)] for sd, row in zip(sds, index, strict=True)),
)
