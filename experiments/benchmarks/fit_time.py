"""A verified frequency-and-IFA fit beside Nelder-Mead on the spiking network, compilation included.

Both start from the defaults, move the same parameters within the same bounds, use 100 trials per spiking
run, stop within half a tolerance of the target, and are verified on a fresh seed.
"""

import time
import warnings

import jax
import numpy as np
from _common import report, start
from scipy.optimize import OptimizeResult, minimize

import jaxripple as jr
from jaxripple.fit import Target, fit

quick, out = start(__doc__)
warnings.simplefilter("ignore", jr.AccuracyWarning)
base, trials, budget = (jr.Reduced(n_neurons=200), 2, 4) if quick else (jr.Reduced(), 100, 40)
effort = {"theory": "drift", "starts": 1, "steps": 1} if quick else {}
bounds = {"delay": (0.5, 3.0), "slope": (0.08, 1.0), "peak": (3.0, 12.0)}
target, tolerance = np.array([180, -1.5]), np.array([3.6, 0.15])

began = time.perf_counter()
result = fit(
    Target(frequency=target[0], ifa_slope=target[1]),
    base,
    free=list(bounds),
    bounds=bounds,
    trials=trials,
    **effort,
)
runs = sum(stage in ("spiking", "verified") for stage, _ in result.history)
rows = [["ladder", time.perf_counter() - began, runs, *list(result.verified.values())[:2], result.converged]]


def measure(logs: np.ndarray, seed: int) -> np.ndarray:
    events = jr.ifa(base.replace(**dict(zip(bounds, np.exp(logs), strict=True))), trials=trials, seed=seed)
    return np.array([events.mean_frequency_hz, events.ifa_slope_hz_per_ms])


def loss(logs: np.ndarray) -> float:
    return np.nan_to_num(np.abs((measure(logs, seed=1) - target) / tolerance).max(), nan=1e3)


def stop_when_close(intermediate_result: OptimizeResult) -> None:
    if intermediate_result.fun < 0.5:
        raise StopIteration


jax.clear_caches()
began, first = time.perf_counter(), np.log([getattr(base, name) for name in bounds])
options = {"maxfev": budget, "initial_simplex": first + np.vstack([np.zeros(3), np.diag([0.2, -0.3, -0.15])])}
search = minimize(
    loss,
    first,
    method="Nelder-Mead",
    bounds=np.log(list(bounds.values())),
    callback=stop_when_close,
    options=options,
)
verified = measure(search.x, seed=0)
rows.append(
    [
        "Nelder-Mead",
        time.perf_counter() - began,
        search.nfev + 1,
        *verified,
        all(abs(verified - target) <= tolerance),
    ]
)
report(
    out,
    ["method", "seconds", "spiking runs", "verified (Hz)", "verified (Hz/ms)", "meets 180 Hz and -1.5 Hz/ms"],
    (
        [name, f"{seconds:.0f}", runs, f"{hz:.1f}", f"{slope:.2f}", met]
        for name, seconds, runs, hz, slope, met in rows
    ),
)
