"""How long whole commands take: `ifa` beside the first release, and short ones with and without the cache."""

import json
import tempfile
import time
from pathlib import Path

from _common import report, start
from _releases import THIS_VERSION, first_release, python

quick, out = start(__doc__)


def timed(source: Path, command: str, cache: str = "") -> tuple[float, str]:
    """The seconds that a command takes in a new process, and what it prints."""
    began = time.perf_counter()
    printed = python(source, "-m", "jaxripple", *command.split(), cache=cache)
    return time.perf_counter() - began, printed


rows = []
for command in ("ifa --help", "ifa --trials 10", "ifa --trials 10 --out OUT")[: 1 if quick else None]:
    with tempfile.TemporaryDirectory() as folder:
        seconds = [
            timed(THIS_VERSION, command.replace("OUT", f"{folder}/{name}"), f"{folder}/cache")[0]
            for name in ("first", "again")
        ]
    rows.append([command, *(f"{each:.1f}" for each in seconds)])
report(out, ["command", "first time (s)", "again (s)"], rows)

with tempfile.TemporaryDirectory() as folder:
    if not quick and (released := first_release(folder)):
        rows = []
        for name, source in (("the first release", released), ("this version", THIS_VERSION)) * 2:
            seconds, printed = timed(source, "ifa --trials 1000 --json")
            result = json.loads(printed)
            rows.append(
                [name, *(f"{x:.2f}" for x in (seconds, result["run_seconds"], result["ifa_slope_hz_per_ms"]))]
            )
        report(out, ["ifa --trials 1000", "whole command (s)", "its trials (s)", "IFA slope (Hz/ms)"], rows)
