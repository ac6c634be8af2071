"""How time and memory grow with cells, trials and batch size, and the drift theory's throughput."""

import resource
import time

import jax
import numpy as np
from _common import report, start

import jaxripple as jr

quick, out = start(__doc__)
print(f"JAX {jax.__version__}")
model = jr.Reduced(n_neurons=100) if quick else jr.Reduced()

rows = []
for trials in (2,) if quick else (10, 100, 1000):
    result = jr.ifa(model, trials=trials)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    rows.append(
        [trials, f"{result.run_seconds:.1f}", f"{result.run_seconds / trials * 1e3:.0f}", f"{peak:.2f}"]
    )
report(out, ["IFA trials", "seconds", "ms per trial", "peak memory of the process (GB)"], rows)

rows = []
for cells in (100,) if quick else (10**3, 10**4, 10**5, 10**6):
    trials = 2 if quick else max(2, 10**6 // cells)
    result = jr.run(jr.Reduced(n_neurons=cells), trials=trials, duration=100)
    rows.append([f"{cells:,}", trials, f"{result.run_seconds / (cells * trials * 1000) * 1e9:.2f}"])
report(out, ["cells", "trials", "ns per cell and step, all cores"], rows)


def fastest(function: jax.stages.Wrapped, argument: object) -> float:
    seconds = []
    for _ in range(4):  # the first call compiles
        began = time.perf_counter()
        jax.block_until_ready(function(argument))
        seconds.append(time.perf_counter() - began)
    return min(seconds)


mapped = jax.jit(jax.vmap(lambda key: jr.simulate(model, key, duration=10 if quick else 100).rate))
plain = [fastest(mapped, jax.random.split(jax.random.key(0), n)) / n for n in (1, 64)]
chunked = [jr.run(model, trials=n, duration=100 if quick else 550).run_seconds / n for n in (1, 64)]
report(
    out,
    ["time per trial at batch 64 against batch 1: one plain vmap", "`run`"],
    [[f"{many / one:.2f}" for one, many in (plain, chunked)]],
)

count, random = 10**3 if quick else 10**6, np.random.default_rng(0)
points = jr.Reduced(
    drive=random.uniform(3, 9, count),
    coupling=random.uniform(2, 10, count),
    delay=random.uniform(1, 2, count),
)
report(out, ["drift theory, points per second"], [[f"{count / fastest(jr.theory.drift, points):.3g}"]])
