"""The COBA benchmark (Brette et al. 2007) on one core, beside Brian2's C++ standalone mode and tuned C.

It also shows the cost of ten times the cells, of a trial in pieces, and of ten minutes with every spike kept.
A peer whose package or compiler is missing is left out. The contestants take turns, and the least processor
time of each counts. Ours is that of a whole call, with wiring and measures; Brian2's is that of its loop.
"""

import importlib.util
import os
import resource
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
from _common import report, selection, start

import jaxripple as jr
from jaxripple import engine

Runner = Callable[[], tuple[float, float]]
"""Runs once, and gives the processor seconds and the rate (Hz)."""


class Coba(jr.Model):
    """Excitatory and inhibitory cells with conductance synapses, each with 80 inputs on average."""

    n_neurons: int = engine.size(4000, "number of cells, of which a fifth inhibit")
    drive: float = engine.parameter(200.0, "pA", "current into each cell")
    degree: float = engine.parameter(80.0, "", "mean number of inputs to a cell")

    def network(self, key: jax.Array, drive: jax.Array) -> engine.Network:
        sizes, weights = {"E": self.n_neurons * 4 // 5, "I": self.n_neurons // 5}, {"E": 6, "I": 67}
        cell = engine.LIF(capacitance=200, leak=10, rest=-60, reset=-60, threshold=-50, refractory=5)
        synapses = {
            "E": engine.ConductanceSynapse(decay=5, reversal=0),
            "I": engine.ConductanceSynapse(decay=10, reversal=-80),
        }
        projections = []
        for own, (source, target) in zip(jax.random.split(key, 4), ("EE", "EI", "IE", "II"), strict=True):
            wiring = engine.random_wiring(own, (sizes[source], sizes[target]), self.degree / self.n_neurons)
            projections.append(
                engine.Projection(
                    source=source, target=target, onto=source, wiring=wiring, weight=weights[source], delay=0
                )
            )
        return engine.Network(
            populations={name: cell.replace(n=n) for name, n in sizes.items()},
            drives=dict.fromkeys(sizes, drive),
            inputs=dict.fromkeys(sizes, synapses),
            projections=projections,
        )


def timed(call: Callable[[], float]) -> Runner:
    def run() -> tuple[float, float]:
        began, rate = time.process_time(), float(call())
        return time.process_time() - began, rate

    run()  # this one compiles
    return run


def tuned_c(folder: str) -> Runner:
    source, program = Path(__file__).with_suffix(".c"), f"{folder}/coba"
    subprocess.run(["cc", "-O3", "-march=native", "-ffast-math", source, "-o", program, "-lm"], check=True)
    return lambda: tuple(map(float, subprocess.check_output([program, str(round(duration / DT))]).split()))


def compare(title: str, runners: dict[str, Runner]) -> None:
    seconds, rates = np.min([[run() for run in runners.values()] for _ in range(1 if quick else 5)], axis=0).T
    rows = [
        [name, f"{each:.3f}", f"{each / seconds[0]:.2f}", f"{rate:.1f}"]
        for name, each, rate in zip(runners, seconds, rates, strict=True)
    ]
    report(out, [title, "seconds", "time against the first row", "rate (Hz)"], rows)


def in_pieces(count: int) -> float:
    trial = None
    for _ in range(count):
        trial = jr.simulate(
            model, 0, duration=duration / count, dt=DT, record=jr.Record(state=True), after=trial
        )
    return np.mean(trial.rate)


parts = selection(["long", "peers", "larger", "pieces"])
quick, out = start(__doc__)
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before JAX starts its threads
DT, duration, model = 0.1, 100 if quick else 5000, Coba(n_neurons=100 if quick else 4000)

if "long" in parts:  # first, so that the peak of memory is its own
    began = time.process_time()
    trial = jr.simulate(
        model, 0, duration=100 if quick else 600_000, dt=DT, record=jr.Record(spike_times=True)
    )
    times = [each.spike_times.times for each in trial.populations.values()]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    row = [
        f"{sum(map(len, times)):,}",
        f"{time.process_time() - began:.0f}",
        f"{peak:.2f}",
        jr.Status(int(trial.status)).name,
    ]
    report(out, ["spikes of the long run", "seconds with compilation", "peak memory (GB)", "status"], [row])
    del trial, times

if not quick and {"peers", "larger"} & set(parts):
    ours = {"`run`": timed(lambda: jr.run(model, duration=duration, dt=DT).f_unit_hz)}
    if "peers" in parts:
        with tempfile.TemporaryDirectory() as folder:
            peers = {"tuned C": tuned_c(folder)} if shutil.which("cc") else {}
            if importlib.util.find_spec("brian2"):
                peers = {"Brian2": importlib.import_module("_networks").coba(duration)} | peers
            compare(f"{duration} ms", peers | ours)
    if "larger" in parts:
        larger = model.replace(n_neurons=10 * model.n_neurons)
        compare(
            "cells",
            ours | {"ten times as many": timed(lambda: jr.run(larger, duration=duration, dt=DT).f_unit_hz)},
        )

if "pieces" in parts and not quick:
    compare("pieces", {str(count): timed(lambda count=count: in_pieces(count)) for count in (1, 5, 25)})
