"""What scatter costs in `ifa`, for each simulated ms and on one core.

A scattered drive gives some trials a longer event, so the processor seconds are divided by the time that is
simulated. The calls take turns, and the best of a few counts.
"""

import os
import time

import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple.protocols.scatter import deviates
from jaxripple.simulation._lead_in import LeadIn

quick, out = start(__doc__)
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before JAX starts its threads
SCATTER = {"scatter.delay": 0.08, "scatter.peak": 0.2, "scatter.drive.width": 0.3}
CASES = [(jr.Reduced(n_neurons=200), 1000), (jr.Reduced(), 100), (jr.models.Detailed(), 200)]


def seconds(model: jr.Model, trials: int, choices: dict) -> float:
    began = time.process_time()
    jr.ifa(model, trials=trials, **choices)
    return time.process_time() - began


def simulated(model: jr.Model, trials: int, choices: dict) -> float:
    """The mean length (ms) of a trial with the short lead-in."""
    experiment = jr.Spiking().experiment(model, "ifa", **choices)
    drawn = experiment.drawn(deviates(experiment.scattered, 0, np.arange(trials)))
    return float(np.mean(LeadIn(None).durations(drawn)))


rows = []
for model, trials in [(CASES[0][0], 4)] if quick else CASES:
    steady = {"drive": "gaussian", "drive.centre": 250.0}
    both = steady, steady | SCATTER
    # The first turn compiles, and so is never the best.
    times = np.min([[seconds(model, trials, each) for each in both] for _ in range(2 if quick else 4)], 0)
    lengths = np.array([simulated(model, trials, each) for each in both])
    longer, slower = lengths[1] / lengths[0], times[1] / times[0]
    name = f"{type(model).__name__}, {model.n_neurons} cells"
    rows.append([name, trials, f"{times[0]:.2f}", f"{slower:.2f}", f"{longer:.2f}", f"{slower / longer:.2f}"])
report(out, ["model", "trials", "seconds without", "time with scatter", "simulated ms", "time per ms"], rows)
