"""The processor seconds of a verified fit of the reduced model.

Each row is a new process without a compilation cache. Its first fit includes the imports and the compilation,
and the same fit once more shows the time without them.
"""

import json
import os
import subprocess
import sys

from _common import report, start

PROGRAM = """
import json, sys, time
began = time.process_time()
from jaxripple import Reduced
from jaxripple.fit import Target, fit

target, model, options = json.loads(sys.argv[1])
seconds = []
for _ in range(2):
    result = fit(Target(**target), Reduced(**model), free=["delay", "slope", "peak"], **options)
    seconds.append(time.process_time() - began)
    began = time.process_time()
print(json.dumps([*seconds, result.converged]))
"""
CYCLES, RIPPLE = {"frequency": 180, "ifa_slope": -1.5}, {"ripple_frequency": 180, "ripple_slope": -1.0}

quick, out = start(__doc__)
small = [{"n_neurons": 200}, {"theory": "spiking", "trials": 2, "starts": 1, "steps": 1}]


def timed(target: dict[str, float]) -> list[object]:
    command = [sys.executable, "-c", PROGRAM, json.dumps([target, *(small if quick else [{}, {}])])]
    printed = subprocess.check_output(command, env=os.environ | {"JAX_COMPILATION_CACHE_DIR": ""})
    first, again, converged = json.loads(printed)
    return [target, f"{first:.1f}", f"{again:.1f}", converged]


rows = [timed(target) for target in ([RIPPLE] if quick else [RIPPLE, CYCLES])]
report(out, ["target", "first fit (s)", "again (s)", "converged"], rows)
