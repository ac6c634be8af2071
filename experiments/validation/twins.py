"""Does a fit to a distribution find a hidden network, and does a comparison find its mechanism?

recovery    Hidden `reduced` networks whose delay, peak and width scatter are each seen in 300 noisy events.
known_gain  The same, but the fit is told that the electrode's gain does not scatter.
gradient    The density's gradient of the loss beside central differences, and the two searches in equal time.
mechanisms  Events of four models are each compared under all four, by their distribution and by three means.
            This part takes about 80 processor minutes.
"""

import time
import warnings

import jax
import numpy as np
from _common import report, selection, start
from _twins import recorded
from scipy.stats import qmc

import jaxripple as jr
from jaxripple import fit, models, recordings
from jaxripple.fit import _distribution

parts = selection(["recovery", "known_gain", "gradient", "mechanisms"])
quick, out = start(__doc__)
warnings.simplefilter("ignore", jr.AccuracyWarning)
SMALL = jr.Reduced(n_neurons=200)
BOX = {
    "delay": (1.2, 1.9),
    "peak": (4.0, 8.0),
    "drive.width": (8.0, 13.0),
    "scatter.delay": (0.03, 0.1),
    "scatter.peak": (0.1, 0.3),
    "scatter.drive.width": (0.1, 0.3),
}
HIDDEN = [
    dict(zip(BOX, row, strict=True))
    for row in qmc.scale(qmc.Halton(6, rng=1).random(10), *np.transpose(list(BOX.values())))
]
BRIEF = {"steps": 4, "starts": 32, "trials": 64}  # a tenth of the default search
effort = {"steps": 1, "starts": 16, "trials": 32} if quick else {}


def hidden(number: int) -> recordings.Rig:
    paths = dict(HIDDEN[number])
    model = SMALL.replace(delay=paths.pop("delay"), peak=paths.pop("peak"))
    return recorded(model, 300, number, drive="gaussian", **paths)


def recovery(**known: float) -> None:
    rows = []
    for number, truth in enumerate(HIDDEN[: 1 if quick else None]):
        found = fit.fit_distribution(hidden(number), SMALL, free=list(BOX), **known, **effort)
        allowed = {name: max(0.25 * value, 0.05) for name, value in truth.items() if "scatter" in name}
        allowed["delay"] = 0.05 * truth["delay"]
        holds = all(abs(found.fitted[name] - truth[name]) <= miss for name, miss in allowed.items())
        pairs = [f"{truth[name]:.3g} / {found.fitted[name]:.3g}" for name in BOX]
        rows.append([*pairs, holds, f"{found.resemblance.auc:.2f}", found.converged])
        print(rows[-1], f"{time.process_time():.0f} s", flush=True)
    report(out, [*(f"{name}: hidden / fitted" for name in BOX), "recovered", "AUC", "converged"], rows)


def known_gain() -> None:
    recovery(**{"scatter.rig.gain": 0.0})


def gradient() -> None:
    rig = hidden(0)
    prepared = _distribution._prepared(_distribution._split(rig, 0), SMALL, free=list(BOX), theory="density")
    search, experiment = prepared.search, prepared.request.experiment
    with jax.enable_x64(True):
        loss = jax.jit(search.loss_of_density(experiment, _distribution._GRID))
        point, drawn = np.full(len(search.space.names), 0.45), search.draws_of_density(experiment, 32)
        slopes = jax.jit(jax.grad(loss))(point, drawn)
        differences = [
            (loss(point + step, drawn) - loss(point - step, drawn)) / 2e-7
            for step in 1e-7 * np.eye(len(point))
        ]
    rows = [
        (name, f"{one:.5g}", f"{other:.5g}")
        for name, one, other in zip(search.space.names, slopes, differences, strict=True)
    ]
    report(out, ["parameter", "gradient", "central difference"], rows)

    rows = []
    for theory, steps in (("spiking", 4), ("density", 30)):
        began = time.process_time()
        found = fit.fit_distribution(rig, SMALL, free=list(BOX), theory=theory, **({"steps": steps} | effort))
        rows.append(
            [
                theory,
                f"{time.process_time() - began:.0f}",
                f"{found.resemblance.auc:.2f}",
                f"{found.fitted['delay']:.3f}",
            ]
        )
        print(rows[-1], found.fitted, found.history.round(2), flush=True)
    report(out, ["search", "processor seconds", "AUC", f"delay (hidden: {HIDDEN[0]['delay']:.3f})"], rows)


def small_ca1(fewer: int) -> models.CA1Dendritic:
    """CA1 with fewer pyramidal and CA3 cells, and as many inputs to each cell."""
    usual = models.CA1Dendritic()
    sizes = {name: getattr(usual, name) // fewer for name in ("n_e", "n_sources")}
    return usual.replace(
        **sizes, **{name: getattr(usual, name) * fewer for name in ("p_ee", "p_ei", "p_source")}
    )


def mechanisms() -> None:
    # Each model, with the name of its drive's height and of a parameter of its inhibition.
    rivals = {"reduced": (SMALL, "peak", "delay"), "detailed": (models.Detailed(), "peak", "delay")}
    if not quick:
        rivals["perturbation"] = models.Perturbation(onset=200), "drive", "coupling"
        rivals["ca1-dendritic"] = small_ca1(6), "drive", "delay_ii"
    starts = {name: model for name, (model, *_) in rivals.items()}
    cases, rows = [(seed, name) for seed in range(2) for name in rivals], []
    for seed, name in cases[: 1 if quick else None]:
        model, height, inhibition = rivals[name]
        # The fits start from the published values, so the hidden ones must differ from those.
        factors = np.random.default_rng(seed).uniform(1.0, 1.3, 2)
        moved = {
            path: getattr(model, path) * by for path, by in zip((height, inhibition), factors, strict=True)
        }
        paths = {f"scatter.{height}": 0.15, f"scatter.{inhibition}": 0.05, "scatter.drive.width": 0.15}
        paths["drive.centre"] = 150 if name == "ca1-dendritic" else 250
        rig = recorded(model.replace(**moved), 300, seed, drive="gaussian", **paths)
        ranking = fit.compare_distributions(rig, starts, seed=seed, **(effort or BRIEF))
        target = recordings.to_target(rig.analysis, ripple=True)
        means = fit.compare(target, starts, seed=seed, **({"steps": 1, "starts": 2} if quick else {}))
        aucs = [f"{ranking[rival].resemblance.auc:.2f}" for rival in [*rivals, "chirps"]]
        pairs = [each for each in ranking.summary()["differences"] if not each["told_apart"]]
        pairs = [{each["better"], each["worse"]} for each in pairs]
        alike = [rival for rival in ranking if rival != name and {rival, name} in pairs]
        met = [rival for rival, result in means.items() if result.converged]
        rows.append(
            [
                name,
                *aucs,
                next(iter(ranking)),
                ", ".join(alike),
                min(means, key=lambda rival: miss(means[rival])),
                ", ".join(met),
            ]
        )
        print(rows[-1], f"{time.process_time():.0f} s", flush=True)
    header = ["first", "not told from the true one", "nearest to the means", "meet the means"]
    report(out, ["true model", *(f"AUC of {name}" for name in [*rivals, "chirps"]), *header], rows)


def miss(result: fit.FitResult) -> float:
    """The worst verified miss, in tolerances."""
    target = result.conditions[0].target
    misses = [
        abs(result.verified[key] - value) / target.tolerances[key] for key, value in target.measures.items()
    ]
    return np.nan_to_num(np.max(misses), nan=np.inf)


for part in parts:
    globals()[part]()
