"""The sparse networks on one core beside Brian2's C++ standalone mode, and their cost at ten times the cells.

Needs the `benchmark` extra and a C++ compiler; without Brian2 only our own times are given. The two take
turns, and medians are reported. Our time includes wiring and measures; Brian2's is its loop alone.
"""

import importlib.util
import os
import resource

import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import models

quick, out = start(__doc__)
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before JAX starts its threads
cases = {
    "detailed": (models.Detailed(), 150 if quick else 1050, 4),
    "perturbation": (models.Perturbation(), 2000, 8),
    "ca1_broad": (models.CA1Broad(), 100, 1),
    "ca1_dendritic": (models.CA1Dendritic(), 100, 1),
}
peer = importlib.util.find_spec("brian2") and not quick and importlib.import_module("_networks")


def ours(model: jr.Model, duration: float, trials: int) -> tuple[float, float, float]:
    result = jr.run(model, duration=duration, trials=trials)
    rate = result.measures.get("populations.I.f_unit_hz", result.f_unit_hz)
    return result.run_seconds / trials, rate, result.compile_seconds


rows, seconds = [], {}
for name, case in list(cases.items())[: 1 if quick else None]:
    compilation = ours(*case)[2]
    theirs = getattr(peer, name)(case[1]) if peer else lambda: (np.nan, np.nan)
    seconds[name], rate, _, brian, brian_rate = np.median(
        [(*ours(*case), *theirs()) for _ in range(3)], axis=0
    )
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    rows.append([name, case[1], f"{brian:.2f}", f"{seconds[name]:.3f}", f"{brian / seconds[name]:.1f}x"])
    rows[-1] += [f"{brian_rate:.1f} / {rate:.1f}", f"{compilation:.0f}", f"{gigabytes:.2f}"]
header = ["model", "ms", "Brian2 (s)", "ours (s)", "speed", "I rate, Brian2 / ours (Hz)"]
report(out, [*header, "our compilation (s)", "peak memory so far (GB)"], rows)

if not quick:
    rows = []
    for name in ("ca1_broad", "ca1_dendritic"):
        model = cases[name][0]
        more = {key: 10 * value for key, value in vars(model).items() if key.startswith("n_")}
        more |= {key: value / 10 for key, value in vars(model).items() if key.startswith("p_")}
        large, rate, _ = ours(model.replace(**more), 100, 1)
        rows.append([name, f"{large:.1f}", f"{large / seconds[name]:.1f}x", f"{rate:.1f}"])
    report(
        out,
        ["ten times the cells, same in-degree", "seconds", "against the published size", "I rate (Hz)"],
        rows,
    )
