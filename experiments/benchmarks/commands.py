"""The processor seconds of whole commands, with an empty cache and again with the one that they filled."""

import os
import resource
import subprocess
import sys
import tempfile

from _common import report, start

quick, out = start(__doc__)


def timed(command: str, cache: str) -> float:
    began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
    subprocess.check_output([sys.executable, "-m", "jaxripple", *command.split()], env=environment)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - began


rows = []
for command in ("ifa --help", "ifa --trials 10", "ifa --trials 10 --out OUT")[: 1 if quick else None]:
    with tempfile.TemporaryDirectory() as folder:
        seconds = [
            timed(command.replace("OUT", f"{folder}/{name}"), f"{folder}/cache")
            for name in ("first", "again")
        ]
    rows.append([command, *(f"{each:.1f}" for each in seconds)])
report(out, ["command", "first time (s)", "again (s)"], rows)
