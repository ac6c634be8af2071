"""Does the fit find parameters for ripples that are known to be reachable, and is `converged` honest?

Each target is the ripple frequency and slope of a hidden spiking network, and the hidden networks are spread
evenly over a box of parameters. The fits start from the published parameters. Each result is audited on a
seed that neither the fit nor its verification used.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from _common import report, start
from scipy.stats import qmc

import jaxripple as jr
from jaxripple.fit import Target, fit_many

quick, out = start(__doc__)
warnings.simplefilter("ignore", jr.AccuracyWarning)
base, count, trials = (jr.Reduced(n_neurons=1000), 2, 25) if quick else (jr.Reduced(), 30, 25)
effort = {"theory": "spiking"} if quick else {}
KEYS = ("ripple_frequency_hz", "ripple_slope_hz_per_ms")

box = {"delay": (0.8, 1.8), "slope": (0.1, 0.8), "peak": (5.0, 10.0)}
hidden = np.exp(qmc.scale(qmc.Halton(len(box), rng=1).random(count), *np.log(list(box.values())).T))


def measures(values: np.ndarray, seed: int) -> np.ndarray:
    result = jr.ifa(base.replace(**dict(zip(box, values.T, strict=True))), trials=trials, seed=seed)
    return np.stack([result.measures[key] for key in KEYS], axis=1)


targets = measures(hidden, seed=1000)
fits = fit_many([Target(ripple_frequency=hz, ripple_slope=slope) for hz, slope in targets], base, **effort)

verified = np.array([[fit.verified[key] for key in KEYS] for fit in fits])
audited = measures(np.array([[getattr(fit.model, name) for name in box] for fit in fits]), seed=2000)
tolerance = np.maximum(np.abs(targets) * [0.01, 0.05], [0, 0.05])
holds = (np.abs(audited - targets) <= tolerance).all(1)
converged = np.array([fit.converged for fit in fits])

shown = ["{:.1f} / {:.2f}".format(*row) for row in (*targets, *verified, *audited)]
rounds = [" + ".join(f"{len(errors)} {stage}" for stage, errors in fit.history[:-1]) for fit in fits]
report(
    out,
    ["target: Hz / Hz/ms", "verified", "audit", "converged", "holds in the audit", "rounds"],
    zip(*np.reshape(shown, (3, -1)), converged, holds, rounds, strict=True),
)
report(
    out,
    ["targets", "converged", "of those, hold in the audit"],
    [[len(fits), converged.sum(), holds[converged].sum()]],
)

figure, ax = plt.subplots(figsize=(5.5, 4), layout="constrained")
ax.errorbar(
    *targets.T,
    xerr=tolerance[:, 0],
    yerr=tolerance[:, 1],
    fmt="none",
    color="0.6",
    label="target and tolerance",
)
ax.scatter(*audited.T, c=np.where(converged, "C0", "C3"), s=12, zorder=3, label="fitted network, fresh seed")
ax.set(xlabel="ripple frequency (Hz)", ylabel="ripple slope (Hz/ms)")
figure.legend(loc="outside upper center", ncols=2, frameon=False)
figure.savefig(out / "recovery.png", dpi=150)
