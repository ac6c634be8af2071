"""How the cost of the mesoscopic scheme and that of its cells depend on their number."""

import time

import jax
from _common import report, start

import jaxripple as jr
from jaxripple.models import EscapeNoise, Mesoscopic

quick, out = start(__doc__)
MOST_CELLS = 200 if quick else 10**4


def cpu_seconds(model: jr.Model) -> float:
    """The least of three runs, after one that compiles."""
    seconds = []
    for _ in range(4):
        began = time.process_time()
        jax.block_until_ready(jr.simulate(model, jax.random.key(0), duration=20 if quick else 300).rate)
        seconds.append(time.process_time() - began)
    return min(seconds)


sizes = (200, 10**6) if quick else (200, 10**3, 10**4, 10**6, 10**9)
costs, rows = {n: cpu_seconds(Mesoscopic(n_neurons=n)) for n in sizes}, []
for n, cost in costs.items():
    cells = f"{cpu_seconds(EscapeNoise(n_neurons=n)) / cost:.2f}" if n <= MOST_CELLS else "not run"
    rows.append([f"{n:,}", f"{cost:.3f}", f"{cost / costs[200]:.2f}", cells])
report(out, ["cells", "mesoscopic, CPU seconds", "against 200 cells", "cells against mesoscopic"], rows)
