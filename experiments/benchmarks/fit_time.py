"""How long a verified fit of the reduced model takes, beside the first release.

Each row is a new process without a compilation cache. Its first fit includes the imports and the compilation,
and the same fit once more shows the time without them. The first release is taken from git, if it is there.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from _common import report, start

ROOT, FIRST_RELEASE = Path(__file__).parents[2], "1e1b222"
PROGRAM = """
import json, sys, time
began = time.perf_counter()
from jaxripple import Reduced
from jaxripple.fit import Target, fit

target, model, options = json.loads(sys.argv[1])
seconds = []
for _ in range(2):
    result = fit(Target(**target), Reduced(**model), free=["delay", "slope", "peak"], **options)
    seconds.append(time.perf_counter() - began)
    began = time.perf_counter()
print(json.dumps([*seconds, result.converged]))
"""
CYCLES, RIPPLE = {"frequency": 180, "ifa_slope": -1.5}, {"ripple_frequency": 180, "ripple_slope": -1.0}

quick, out = start(__doc__)
small = [{"n_neurons": 200}, {"theory": "spiking", "trials": 2, "starts": 1, "steps": 1}]


def timed(name: str, checkout: Path | str, target: dict[str, float]) -> list[object]:
    request = json.dumps([target, *(small if quick else [{}, {}])])
    environment = os.environ | {"PYTHONPATH": str(checkout), "JAX_ENABLE_COMPILATION_CACHE": "false"}
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM, request], cwd=checkout, env=environment)
    first, again, converged = json.loads(printed)
    return [name, target, f"{first:.1f}", f"{again:.1f}", converged]


rows = [timed("this version", ROOT, target) for target in ([RIPPLE] if quick else [RIPPLE, CYCLES])]
if not quick:
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, stdout=subprocess.PIPE)
    if archive.returncode == 0:
        with tempfile.TemporaryDirectory() as earlier:
            subprocess.run(["tar", "-x"], input=archive.stdout, cwd=earlier, check=True)
            rows.append(timed("the first release", earlier, CYCLES))
report(out, ["", "target", "first fit (s)", "again (s)", "converged"], rows)
