"""How long a verified fit of the reduced model takes, beside the first release.

Each row is a new process without a compilation cache. Its first fit includes the imports and the compilation,
and the same fit once more shows the time without them. The first release is taken from git, if it is there.
"""

import json
import tempfile
from pathlib import Path

from _common import report, start
from _releases import THIS_VERSION, first_release, python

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


def timed(name: str, source: Path, target: dict[str, float]) -> list[object]:
    request = json.dumps([target, *(small if quick else [{}, {}])])
    first, again, converged = json.loads(python(source, "-c", PROGRAM, request))
    return [name, target, f"{first:.1f}", f"{again:.1f}", converged]


rows = [timed("this version", THIS_VERSION, target) for target in ([RIPPLE] if quick else [RIPPLE, CYCLES])]
with tempfile.TemporaryDirectory() as folder:
    if not quick and (released := first_release(folder)):
        rows.append(timed("the first release", released, CYCLES))
report(out, ["", "target", "first fit (s)", "again (s)", "converged"], rows)
