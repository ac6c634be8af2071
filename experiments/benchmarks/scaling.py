"""How processor time and memory grow with cells, trials and batch size, and the drift theory's throughput."""

import resource
import time
from collections.abc import Callable

import jax
import numpy as np
from _common import report, start

import jaxripple as jr

quick, out = start(__doc__)
print(f"JAX {jax.__version__}")
model = jr.Reduced(n_neurons=100) if quick else jr.Reduced()


def repeated(call: Callable[..., object], *arguments: object, **options: object) -> float:
    """The processor seconds of a call that is compiled already."""
    for _ in range(2):
        began = time.process_time()
        call(*arguments, **options)
    return time.process_time() - began


rows = []
for trials in (2,) if quick else (10, 100, 300):
    seconds = repeated(jr.ifa, model, trials=trials)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    rows.append([trials, f"{seconds:.1f}", f"{seconds / trials * 1e3:.0f}", f"{peak:.2f}"])
report(out, ["IFA trials", "seconds", "ms per trial", "peak memory of the process (GB)"], rows)

rows = []
for cells in (100,) if quick else (10**3, 10**4, 10**5, 10**6):
    trials = 2 if quick else max(1, 3 * 10**5 // cells)
    seconds = repeated(jr.run, jr.Reduced(n_neurons=cells), trials=trials, duration=100)
    rows.append([f"{cells:,}", trials, f"{seconds / (cells * trials * 1000) * 1e9:.2f}"])
report(out, ["cells", "trials", "ns per cell and step"], rows)


def fastest(function: jax.stages.Wrapped, argument: object) -> float:
    seconds = []
    for _ in range(2):  # the first call compiles
        began = time.process_time()
        jax.block_until_ready(function(argument))
        seconds.append(time.process_time() - began)
    return min(seconds)


mapped = jax.jit(jax.vmap(lambda key: jr.simulate(model, key, duration=10 if quick else 100).rate))
plain = [fastest(mapped, jax.random.split(jax.random.key(0), n)) / n for n in (1, 64)]
chunked = [repeated(jr.run, model, trials=n, duration=100) / n for n in (1, 64)]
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
