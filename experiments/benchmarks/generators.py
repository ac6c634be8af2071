"""What the generator "fast" gains on one core, and what it changes, above and below threshold.

Below threshold, uncoupled cells of the reduced model are set beside Siegert's formula for their rate. There
the rare large kicks matter most, which the fast generator lacks. Intervals are 95% ones, over trials.
"""

import os
import time

import numpy as np
from _common import report, start
from scipy import integrate, special

import jaxripple as jr

quick, out = start(__doc__)
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before JAX starts its threads
model, GENERATORS = jr.Reduced(n_neurons=100 if quick else 10_000), ("hash", "fast")[quick:]


def interval(values: np.ndarray, digits: int) -> str:
    return f"{np.mean(values):.{digits}f} ± {1.96 * np.std(values, ddof=1) / len(values) ** 0.5:.{digits}f}"


def siegert(drive: float) -> float:
    limits = (np.array([0, 1]) - drive) / np.sqrt(2 * model.noise)
    return 1000 / (model.tau_m * np.sqrt(np.pi) * integrate.quad(lambda x: special.erfcx(-x), *limits)[0])


def rates(drive: float, dt: float, generator: str, trials: int) -> np.ndarray:
    """The rate (Hz) in each trial, once the start is forgotten."""
    cells, options = model.replace(coupling=0, drive=drive), {"dt": dt, "generator": generator}
    runs = [
        jr.simulate(cells, seed, duration=200 if quick else 1100, **options).rate for seed in range(trials)
    ]
    return np.mean(np.array(runs)[:, round(100 / dt) :], axis=1)


rows = []
for dt, distance, trials in [
    (0.1, 1, 4),
    (0.1, 2, 4),
    (0.1, 3, 8),
    (0.1, 4, 40),
    (1, 2, 20),
    (1, 3, 20),
    (1, 4, 100),
][: 1 if quick else None]:
    drive = 1 - distance * model.noise**0.5
    shares = [rates(drive, dt, generator, trials) / siegert(drive) for generator in GENERATORS]
    rows.append([dt, distance, f"{siegert(drive):.3g}", *(interval(100 * (each - 1), 1) for each in shares)])
report(
    out, ["dt (ms)", "SDs below threshold", "Siegert (Hz)", *(f"{each} (% off)" for each in GENERATORS)], rows
)

KEYS, trials = ("ripple_frequency_hz", "ripple_slope_hz_per_ms", "ripple_duration_ms"), 2 if quick else 24
seconds, events = {name: [] for name in GENERATORS}, {name: [] for name in GENERATORS}
for seed in range(2 if quick else 8):  # the two take turns, so that both meet the same load
    for name in GENERATORS:
        began = time.process_time()
        result = jr.ifa(model, trials=trials, seed=seed, generator=name)
        seconds[name].append((time.process_time() - began) / trials)
        events[name].append([getattr(result, key) for key in KEYS])
rows = [
    [name, f"{1000 * min(seconds[name]):.1f}", *(interval(each, 3) for each in np.transpose(events[name]))]
    for name in GENERATORS
]
report(out, ["generator", "ms per event", *KEYS], rows)
