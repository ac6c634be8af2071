"""What a sweep costs beyond its arithmetic: throughput, use of a second core, and peak memory."""

import os
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple.sweep import Grid, sweep


def timed(cores: int, points: int, cells: int, repeats: int, **options: object) -> tuple[float, float, float]:
    """Median seconds of a sweep and of `run` on the same points, both compiled, and the peak memory in GB."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    model, drive = jr.Reduced(n_neurons=cells), np.linspace(3, 9, 10 if points < 10**5 else 1000)
    coupling, seconds = np.linspace(3, 8, points // len(drive)), []
    for _ in range(repeats + 1):
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            sweep(model, Grid(coupling=coupling, drive=drive), folder, **options)
            swept = time.perf_counter() - began
        bare = (
            jr.run(model.replace(coupling=coupling[:, None], drive=drive), **options).run_seconds
            if repeats
            else 0
        )
        seconds.append([swept, bare])
    return *np.median(seconds[bool(repeats) :], axis=0), resource.getrusage(
        resource.RUSAGE_SELF
    ).ru_maxrss / 1e6


def in_new_process(*arguments: int, **options: object) -> tuple[float, float, float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(timed, *arguments, **options).result()


if __name__ == "__main__":
    quick, out = start(__doc__)
    batch = (10, 100, 1) if quick else (200, 10_000, 2)
    runs = {n: in_new_process(n, *batch, duration=200) for n in ((1,) if quick else (1, 2))}
    report(
        out,
        ["cores", "sweep (s)", "bare batch (s)", "share of the bare throughput", "speed against one core"],
        (
            [n, f"{swept:.1f}", f"{bare:.1f}", f"{bare / swept:.0%}", f"{runs[1][0] / swept:.2f}x"]
            for n, (swept, bare, _) in runs.items()
        ),
    )
    levels = [
        ("drift theory", (10**4,) if quick else (10**6, 10**7), {"theory": "drift"}),
        ("spiking, 200 cells", () if quick else (10**3, 10**4), {"duration": 100}),
    ]
    rows = []
    for level, sizes, options in levels:
        for points in sizes:
            seconds, _, memory = in_new_process(2, points, 200, 0, **options)
            rows.append([level, f"{points:,}", f"{seconds:.1f}", f"{memory:.2f}"])
    report(out, ["level", "points", "seconds with compilation", "peak memory (GB)"], rows)
