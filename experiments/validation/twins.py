"""Does a fit to a distribution find a hidden network, and does a comparison find its mechanism?

recovery    Hidden `reduced` networks whose delay, peak and width scatter are each seen in 300 noisy events.
gradient    The density's gradient of the loss beside central differences, and the two searches in equal time.
mechanisms  Events of four models are each compared under all four, by their distribution and by three means.
            This part takes many hours.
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

parts = selection(["recovery", "gradient", "mechanisms"])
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
effort = {"steps": 1, "starts": 16, "trials": 32} if quick else {}


def hidden(number: int) -> recordings.Rig:
    paths = dict(HIDDEN[number])
    model = SMALL.replace(delay=paths.pop("delay"), peak=paths.pop("peak"))
    return recorded(model, 300, number, drive="gaussian", **paths)


def recovery() -> None:
    rows = []
    for number, truth in enumerate(HIDDEN[: 1 if quick else None]):
        found = fit.fit_distribution(hidden(number), SMALL, free=list(BOX), **effort)
        allowed = {name: max(0.25 * value, 0.05) for name, value in truth.items() if "scatter" in name}
        allowed["delay"] = 0.05 * truth["delay"]
        holds = all(abs(found.fitted[name] - truth[name]) <= miss for name, miss in allowed.items())
        pairs = [f"{truth[name]:.3g} / {found.fitted[name]:.3g}" for name in BOX]
        rows.append([*pairs, holds, f"{found.resemblance.auc:.2f}", found.converged])
        print(rows[-1], f"{time.process_time():.0f} s", flush=True)
    report(out, [*(f"{name}: hidden / fitted" for name in BOX), "recovered", "AUC", "converged"], rows)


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


def mechanisms() -> None:
    rivals = {"reduced": SMALL, "detailed": models.Detailed()}
    rivals |= (
        {}
        if quick
        else {"perturbation": models.Perturbation(onset=200), "ca1-dendritic": models.CA1Dendritic()}
    )
    rows = []
    for name, model in list(rivals.items())[: 1 if quick else None]:
        firsts = []
        for seed in range(1 if quick else 3):
            height = "peak" if name in ("reduced", "detailed") else "drive"
            paths = {
                f"scatter.{height}": 0.15,
                "scatter.drive.width": 0.15,
                "drive.centre": 150 if name[:3] == "ca1" else 250,
            }
            rig = recorded(model, 300, seed, drive="gaussian", **paths)
            ranking = fit.compare_distributions(rig, rivals, seed=seed, **effort)
            target = recordings.to_target(rig.analysis, ripple=True)
            means = fit.compare(target, rivals, seed=seed, **({"steps": 1, "starts": 2} if quick else {}))
            met = [rival for rival, result in means.items() if result.converged]
            firsts.append([next(iter(ranking)) == name, met == [name], name in met])
            print(
                name,
                {rival: round(each.resemblance.auc, 2) for rival, each in ranking.items()},
                met,
                flush=True,
            )
        rows.append([name, len(firsts), *np.sum(firsts, axis=0)])
    report(
        out,
        ["true model", "recordings", "first by distribution", "alone meets the means", "meets them"],
        rows,
    )


for part in parts:
    globals()[part]()
