"""The time and the peak memory of `jaxripple study` as its table grows tenfold, and when it resumes."""

import os
import subprocess
import sys
import time

import numpy as np
from _common import report, start
from _synthetic import ripples

quick, out = start(__doc__)
few, events = (1, 10) if quick else (2, 120)
lines = []
for index in range(2 if quick else 10 * few + 1):
    np.save(out / f"{index}.npy", ripples(events, 1250, seed=index)[0].astype(np.float32))
    lines.append(f"{index}.npy,animal {index // 2},{('control', 'drug')[index % 2]}")


def cost(files: int, folder: str) -> tuple[float, float, float]:
    """Run the command in a process of its own. Return its processor time (s), its time (s), and its MB."""
    (table := out / "study.csv").write_text("\n".join(["file,subject,condition", *lines[:files]]))
    began = time.perf_counter()
    command = [sys.executable, "-m", "jaxripple", "study", table, "--rate", "1250", "--out", out / folder]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit("the study failed")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return usage.ru_utime + usage.ru_stime, time.perf_counter() - began, megabytes


if not quick:
    cost(1, "first")  # this fills the cache of compiled programs
runs = {f"{few} files": cost(few, "few")}
if not quick:
    runs[f"{10 * few} files"] = cost(10 * few, "many")
    runs["the same with one more row"] = cost(10 * few + 1, "many")
first = next(iter(runs.values()))
report(
    out,
    ["", "processor (s)", "wall clock (s)", "peak memory (MB)"],
    (
        [name, *(f"{value:.1f} ({value / base:.2f}x)" for value, base in zip(run, first, strict=True))]
        for name, run in runs.items()
    ),
)
