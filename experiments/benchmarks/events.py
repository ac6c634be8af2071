"""What a ripple event of the reduced model costs on one core, beside Brian2's C++ standalone mode.

Needs the `benchmark` extra and a C++ compiler; without Brian2 only our own times are given. We run before and
after Brian2, and processor seconds are compared. Ours are those of a whole call of `ifa`, with its measures;
Brian2's are those of its loop alone, over the published trial with Euler steps of 0.01 ms.
"""

import importlib.util
import os
import time

import _peers
import numpy as np
from _common import report, start

import jaxripple as jr

quick, out = start(__doc__)
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before JAX starts its threads
model, trials = (jr.Reduced(n_neurons=100), 2) if quick else (jr.Reduced(), 48)


def per_event() -> float:
    began = time.process_time()
    jr.ifa(model, trials=trials)
    return (time.process_time() - began) / trials


per_event()  # this one compiles
before, brian = per_event(), np.nan
if importlib.util.find_spec("brian2") and not quick:
    duration = model.protocol("ifa").duration_for(None)
    drive = model.ramp((np.arange(round(duration / _peers.DT)) + 0.5) * _peers.DT)
    brian = _peers.brian2_standalone(duration, drive)()[0]
ours = min(before, per_event())
report(
    out,
    ["Brian2, ms per event", "ours", "speed"],
    [[f"{1000 * brian:.0f}", f"{1000 * ours:.1f}", f"{brian / ours:.0f}"]],
)
