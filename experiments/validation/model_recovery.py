"""Can every ripple model be fitted to a hidden network of its own kind? `--only A,B` picks some models.

A target is measured in the hidden network, and the fit starts from the published parameters with its default
free parameters and bounds. Times include compilation and verification. For two models, Nelder-Mead gets the
same parameters, bounds and processor time, without having to compile or verify within it.
"""

import time
import warnings

import numpy as np
from _common import report, selection, start
from scipy.optimize import minimize

import jaxripple as jr
from jaxripple.fit import FitResult, Target, fit
from jaxripple.models.registry import MODELS

FREQUENCY, BOTH = ("ripple_frequency_hz",), ("ripple_frequency_hz", "ripple_slope_hz_per_ms")
HIDDEN = {
    "detailed": ({"delay": 1.4, "slope": 400, "peak": 8000}, BOTH),
    "hybrid": ({"delay": 1.1, "slope": 45, "peak": 1300}, BOTH),
    "escape-noise": ({"delay": 1.4, "slope": 55, "peak": 1700}, BOTH),
    "mesoscopic": ({"delay": 1.4, "slope": 55, "peak": 1700}, BOTH),
    "phase-oscillators": ({"delay": 2.4, "slope": 24, "peak": 300}, BOTH),
    "reduced": ({"delay": 1.45, "slope": 0.25, "peak": 8}, BOTH),
    "perturbation": ({"drive": 850}, FREQUENCY),
    "ca1-broad": ({"delay_ii": 1.3, "drive": 55}, FREQUENCY),
    "ca1-pulsed": ({"delay_ii": 1.3, "drive": 75}, FREQUENCY),
    "ca1-dendritic": ({"delay_ii": 1.25, "drive": 8.5, "width": 13}, BOTH),
    "ca1-broad-replay": ({"delay_ii": 1.8}, FREQUENCY),
    "supralinear-conductance": ({"dendritic_latency": 3.4}, FREQUENCY),
    # The ripple measure finds no ripple in these two, so their papers' frequency is the target.
    "ca1-dendritic-replay": ({"drive": 11.0}, ("f_net_hz",)),
    "supralinear-pulse": ({"delay": 6.2}, ("f_net_hz",)),
}
WITH_PEER = ("detailed", "ca1-dendritic")

names = selection(list(HIDDEN))
quick, out = start(__doc__)
warnings.simplefilter("ignore", jr.AccuracyWarning)
small, effort = ({"n_neurons": 50, "n_sources": 500}, {"trials": 4, "steps": 1}) if quick else ({}, {})


def measured(model: jr.Model, keys: tuple[str, ...], **settings: object) -> np.ndarray:
    settings = {"scheme": model.fast_scheme} | settings
    result = (jr.run if keys == ("f_net_hz",) else jr.ifa)(model, **settings)
    return np.array([result.measures[key] for key in keys], float)


def nelder_mead(model: jr.Model, result: FitResult, seconds: float) -> np.ndarray:
    """The verified measures at the best point that it finds with the protocol's usual trials on one seed."""
    (condition,), (low, high) = result.conditions, np.log(list(result.bounds.values())).T
    keys, settings = tuple(condition.met), condition.settings
    wanted, tolerance = (
        np.array(list(each.values())) for each in (condition.target.measures, condition.target.tolerances)
    )
    # All points get the longest trial that the bounds allow, so that they share one compilation.
    corners = np.array(np.meshgrid(*result.bounds.values())).reshape(len(low), -1)
    duration = model.replace(**dict(zip(result.bounds, corners, strict=True))).protocol("ifa").duration_for()
    search = settings | {
        "trials": model.protocol("ifa").trials if not quick else 4,
        "seed": 1,
        "duration": duration,
    }
    tried: list[tuple[float, jr.Model]] = []

    def loss(point: np.ndarray) -> float:
        if tried and time.process_time() > deadline:
            raise TimeoutError
        moved = model.replace(**dict(zip(result.bounds, np.exp(low + point * (high - low)), strict=True)))
        tried.append(
            (
                np.nan_to_num(
                    np.linalg.norm((measured(moved, keys, **search) - wanted) / tolerance), nan=1e3
                ),
                moved,
            )
        )
        return tried[-1][0]

    home = (np.log([getattr(model, name) for name in result.bounds]) - low) / (high - low)
    loss(home)
    deadline = time.process_time() + seconds * (not quick)
    simplex = home + np.vstack([0 * home, 0.2 * np.eye(len(home))])
    try:
        minimize(
            loss,
            home,
            method="Nelder-Mead",
            bounds=[(0, 1)] * len(home),
            options={"initial_simplex": simplex, "xatol": 1e-3},
        )
    except TimeoutError:
        print(f"Nelder-Mead ran out of time after {len(tried)} points")
    return measured(min(tried, key=lambda pair: pair[0])[1], keys, **settings)


def shown(values: object) -> str:
    return " / ".join(f"{value:.4g}" for value in values)


for name in names[:1] if quick else names:
    (changes, keys), model = HIDDEN[name], MODELS[name](**small)
    usual = model.protocol("ifa").trials
    trials = 4 if quick else usual * (3 if keys == BOTH else 1)
    wanted = measured(model.replace(**changes), keys, trials=trials, seed=1000)
    began, spent = time.perf_counter(), time.process_time()
    result = fit(Target(values=dict(zip(keys, wanted, strict=True))), model, **effort)
    seconds, spent = time.perf_counter() - began, time.process_time() - spent
    row = {
        "model": name,
        "first miss in tolerances": f"{result.history[0][1][0, 0]:.1f}",
        "target": shown(wanted),
        "verified": shown(result.verified[key] for key in keys),
        "converged": result.converged,
        "trials of the verification": result.conditions[0].settings["trials"],
        "rounds": sum(len(errors) for _, errors in result.history[:-1]),
        "seconds": f"{seconds:.0f}",
        "processor seconds": f"{spent:.0f}",
        "fitted": ", ".join(f"{key} {value:.4g}" for key, value in result.fitted.items()),
    }
    report(out, list(row), [row.values()])
    print(*result.notes, sep="\n")
    if name in WITH_PEER:
        report(out, ["model", "Nelder-Mead, verified"], [[name, shown(nelder_mead(model, result, spent))]])
