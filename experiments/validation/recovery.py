"""Does the fit find parameters for targets that are known to be reachable, and is `converged` honest?

Each target is the frequency, IFA slope and unit rate of a hidden spiking network. The hidden networks
are picked to cover 140-220 Hz and -3 to -0.3 Hz/ms. The fits start from the default parameters, and
each result is audited on a seed that neither the fit nor its verification used.
"""

import time
import warnings

import jax
import matplotlib.pyplot as plt
import numpy as np
from _common import report, start
from scipy.stats import qmc

import jaxripple as jr
from jaxripple.fit import Target, fit_many

quick, out = start(__doc__)
warnings.simplefilter("ignore", jr.AccuracyWarning)
base = jr.Reduced(n_neurons=300) if quick else jr.Reduced()
frequencies, slopes = ([180], [-2.0]) if quick else ([142, 160, 180, 200, 218], [-0.35, -1.0, -2.0, -2.9])
trials, effort = (4, {"theory": "drift", "starts": 1, "steps": 1}) if quick else (100, {})

box = {"delay": (0.9, 2.1), "slope": (0.1, 0.8), "peak": (5.0, 10.0), "coupling": (3.5, 7.0)}
low, high = np.log(list(box.values())).T
pool = np.exp(qmc.scale(qmc.Halton(len(box), rng=1).random(2 if quick else 400), low, high))


def networks(values: np.ndarray) -> jr.Reduced:
    return base.replace(**dict(zip(box, values.T, strict=True)))


def measures(values: np.ndarray, seed: int) -> np.ndarray:
    result = jr.ifa(networks(values), trials=trials, seed=seed)
    return np.stack([result.mean_frequency_hz, result.ifa_slope_hz_per_ms, result.f_unit_hz], axis=1)


rough = jr.theory.density_ifa(networks(pool), jax.random.key(1), samples=4)
distances = [
    ((rough.mean_frequency_hz - f) / 10) ** 2 + (np.log(np.abs(rough.ifa_slope_hz_per_ms / s)) / 0.3) ** 2
    for f in frequencies
    for s in slopes
]
targets = measures(pool[[np.nanargmin(distance) for distance in distances]], seed=1000)

began = time.perf_counter()
fits = fit_many(
    [Target(frequency=f, ifa_slope=s, unit_rate=r) for f, s, r in targets],
    base,
    free=list(box),
    trials=trials,
    **effort,
)
seconds = time.perf_counter() - began

verified = np.array([list(fit.verified.values()) for fit in fits])
audited = measures(np.array([[getattr(fit.model, name) for name in box] for fit in fits]), seed=2000)
tolerance = np.maximum(np.abs(targets) * [0.02, 0.1, 0.03], [0, 0.1, 0])
holds = (np.abs(audited - targets) <= tolerance).all(1)
converged = np.array([fit.converged for fit in fits])

shown = ["{:.1f} / {:.2f} / {:.1f}".format(*row) for row in (*targets, *verified, *audited)]
report(
    out,
    ["target: Hz / Hz/ms / unit Hz", "verified", "audit", "converged", "holds in the audit"],
    zip(*np.reshape(shown, (3, -1)), converged, holds, strict=True),
)
report(
    out,
    ["targets", "converged", "of those, hold in the audit", "seconds"],
    [[len(fits), converged.sum(), holds[converged].sum(), round(seconds)]],
)

figure, ax = plt.subplots(figsize=(5.5, 4), layout="constrained")
ax.errorbar(
    *targets.T[:2],
    xerr=tolerance[:, 0],
    yerr=tolerance[:, 1],
    fmt="none",
    color="0.6",
    label="target and tolerance",
)
ax.scatter(*audited.T[:2], c=np.where(converged, "C0", "C3"), zorder=3, label="fitted network, fresh seed")
ax.set(xlabel="mean frequency (Hz)", ylabel="IFA slope (Hz/ms)")
figure.legend(loc="outside upper center", ncols=2, frameon=False)
figure.savefig(out / "recovery.png", dpi=150)
