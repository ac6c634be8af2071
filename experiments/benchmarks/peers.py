"""The reduced model with 10,000 cells on one core, beside Brian2's C++ standalone mode and BrainPy.

Needs the `benchmark` extra and a C++ compiler; a peer that is not installed is left out. The contestants
take turns, so that a change in the machine's load meets them all, and the median is reported.
"""

import importlib.util
import os
import resource

import _peers
import jax
import numpy as np
from _common import report, start

quick, out = start(__doc__)
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before JAX starts its threads
duration, repeats = (100, 1) if quick else (250, 5)


def spent() -> float:
    """The processor seconds so far, with those of Brian2's compiler."""
    return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


contestants = {
    "Brian2 C++ standalone, Euler": ("brian2", 0.01, lambda: _peers.brian2_standalone(duration)),
    "BrainPy, Euler": ("brainpy", 0.01, lambda: _peers.brainpy(duration)),
    "`run`, Euler": ("jaxripple", 0.01, lambda: _peers.jaxripple_run(duration, "euler")),
    "`run`, bridge (default)": ("jaxripple", 0.1, lambda: _peers.jaxripple_run(duration, "bridge")),
    "`simulate`, Euler": ("jaxripple", 0.01, lambda: _peers.jaxripple_simulate(duration, "euler", 0.01)),
    "`simulate`, bridge": ("jaxripple", 0.1, lambda: _peers.jaxripple_simulate(duration, "bridge", 0.1)),
}
runners, set_up = {}, {}
for name, (package, dt, build) in contestants.items():
    if importlib.util.find_spec(package) and not (quick and dt < 0.1):
        began = spent()
        runners[name] = build()
        set_up[name] = spent() - began
rounds = [[run() for run in runners.values()] for _ in range(repeats)]
seconds, frequencies = np.median(rounds, axis=0).T

print(f"JAX {jax.__version__}; {duration} ms of network time")
report(
    out,
    [
        "simulator",
        "dt (ms)",
        "compilation (s)",
        "ns per cell and step",
        "speed against the first row",
        "f_net (Hz)",
    ],
    (
        [
            name,
            dt := contestants[name][1],
            f"{set_up[name] - loop * (contestants[name][0] != 'brian2'):.1f}",
            f"{loop / _peers.N / duration * dt * 1e9:.1f}",
            f"{seconds[0] / loop:.1f}x",
            f"{hz:.1f}",
        ]
        for name, loop, hz in zip(runners, seconds, frequencies, strict=True)
    ),
)
