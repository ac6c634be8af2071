"""What a user waits for, in processor seconds.

The part `commands` times whole commands with an empty cache, and again with the one that they filled. The
part `changes` times `ifa` and `run` within one process: a repeat, and then calls in which one thing has
changed.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time

from _common import report, selection, start

parts = selection(["commands", "changes"])
quick, out = start(__doc__)
COMMANDS = ("ifa --help", "ifa --trials 100", "fit --ripple-frequency 180 --ripple-slope -1")


def seconds_of_command(command: str, cache: str) -> float:
    began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    environment = {name: value for name, value in os.environ.items() if "_CACHE_" not in name}
    arguments = [sys.executable, "-m", "jaxripple", *command.split()]
    subprocess.check_output(arguments, env=environment | {"XDG_CACHE_HOME": cache})
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - began


def seconds_of_call(function: str, options: dict[str, float], **parameters: float) -> float:
    import jaxripple as jr

    began = time.process_time()
    getattr(jr, function)(jr.Reduced(n_neurons=200 if quick else 10_000, **parameters), **options)
    return time.process_time() - began


if "commands" in parts:
    rows = []
    for command in COMMANDS[: 1 if quick else None]:
        with tempfile.TemporaryDirectory() as folder:
            rows.append([command, *(f"{seconds_of_command(command, folder):.1f}" for _ in range(2))])
    report(out, ["command", "first time (s)", "again (s)"], rows)

if "changes" in parts:
    rows = []
    for function, usual, changes in (
        ("ifa", {"trials": 20}, [{"slope": 0.25}, {"tau_m": 14}, {"plateau": 35}, {"trials": 30}]),
        ("run", {"duration": 1000}, [{"duration": 1700}]),
    )[: 1 if quick else None]:
        seconds_of_call(function, usual)
        for change in changes:
            # The repeat of the changed call is the peer, since a longer event or more trials are more work.
            options, parameters = (usual | change, {}) if change.keys() <= usual.keys() else (usual, change)
            new, repeat = (seconds_of_call(function, options, **parameters) for _ in range(2))
            rows.append([f"{function}, {change}", f"{new:.2f}", f"{repeat:.2f}", f"{new / repeat:.2f}"])
    report(out, ["change", "new (s)", "repeat (s)", "ratio"], rows)
