"""The sparse networks on one core beside Brian2's C++ standalone mode, and their cost at ten times the cells.

Needs the `benchmark` extra and a C++ compiler; without Brian2 only our own times are given. We run before and
after Brian2, and processor seconds are compared. Ours are those of a whole call of `run`, with wiring and
measures; Brian2's are those of its loop alone, with Euler steps of 0.01 ms. `--only` names the models, and
`larger` for the cost at ten times the cells.
"""

import importlib.util
import os
import resource
import time

import numpy as np
from _common import report, selection, start

import jaxripple as jr
from jaxripple import models

parts = selection(["detailed", "perturbation", "ca1_broad", "ca1_dendritic", "ca1_pulsed", "larger"])
quick, out = start(__doc__)
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before JAX starts its threads
# Each model with the length of a trial (ms), and the trials of a call at the published step.
cases = {
    "detailed": (models.Detailed(), 150 if quick else 1050, 1 if quick else 3),
    "perturbation": (models.Perturbation(), 2000, 3),
    "ca1_broad": (models.CA1Broad(), 100, 2),
    "ca1_dendritic": (models.CA1Dendritic(), 100, 2),
    "ca1_pulsed": (models.CA1Pulsed(), 100, 2),
}
SCHEMES = {"centred": 1} if quick else {"euler": 1, "centred": 3}  # with a factor on the trials
peer = importlib.util.find_spec("brian2") and not quick and importlib.import_module("_networks")


def ours(model: jr.Model, duration: float, trials: int, scheme: str) -> tuple[float, float]:
    """The processor seconds per trial, and the rate (Hz) of the interneurons."""
    began = time.process_time()
    result = jr.run(model, duration=duration, trials=trials, scheme=scheme)
    seconds = time.process_time() - began
    return seconds / trials, result.measures.get("populations.I.f_unit_hz", result.f_unit_hz)


for name, (model, duration, trials) in list(cases.items())[: 1 if quick else None]:
    if name not in parts:
        continue
    calls = [(model, duration, trials * factor, scheme) for scheme, factor in SCHEMES.items()]
    for call in calls:
        ours(*call)  # this one compiles
    theirs = getattr(peer, name)(duration) if peer else lambda: (np.nan, np.nan)
    before, (brian, brian_rate) = [ours(*call) for call in calls], theirs()
    least = np.min([before, [ours(*call) for call in calls]], axis=0)
    rows = [["Brian2", f"{brian:.2f}", "1", f"{brian_rate:.1f}"]]
    for scheme, (seconds, rate) in zip(SCHEMES, least, strict=True):
        rows.append([scheme, f"{seconds:.3f}", f"{brian / seconds:.1f}", f"{rate:.1f}"])
    report(out, [f"{name}, {duration} ms", "seconds", "speed", "I rate (Hz)"], rows)

rows = []
for name in () if quick or "larger" not in parts else ("ca1_broad", "ca1_dendritic"):
    model = cases[name][0]
    more = {key: 10 * value for key, value in vars(model).items() if key.startswith("n_")}
    more |= {key: value / 10 for key, value in vars(model).items() if key.startswith("p_")}
    for scheme in SCHEMES:
        sizes = [(model, 100, 3, scheme), (model.replace(**more), 100, 1, scheme)]
        # The first round compiles.
        (small, _), (large, rate) = np.min([[ours(*size) for size in sizes] for _ in range(2)], axis=0)
        rows.append([name, scheme, f"{large:.1f}", f"{large / small:.1f}", f"{rate:.1f}"])
if rows:
    header = [
        "ten times the cells, same in-degree",
        "scheme",
        "seconds",
        "against the published size",
        "I rate (Hz)",
    ]
    report(out, header, rows)
print(f"The process peaked at {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
