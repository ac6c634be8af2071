"""Processor time and peak memory of `jaxripple analyze` against the length of a recording at 30 kHz."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import _synthetic as synthetic
import numpy as np
from _common import report, start

RATE = 30_000

quick, out = start(__doc__)
minute = synthetic.ripples(119, RATE)[0][: RATE * (6 if quick else 60)]


def write(file: Path, repeats: int) -> None:
    """Piece by piece, because a child's peak memory starts from that of its parent."""
    with file.open("wb") as stream:
        if file.suffix == ".npy":
            header = {"descr": "<f8", "fortran_order": False, "shape": (repeats * len(minute),)}
            np.lib.format.write_array_header_1_0(stream, header)
        piece = minute.tobytes() if file.suffix == ".npy" else b"".join(b"%.4f\n" % x for x in minute)
        for _ in range(repeats):
            stream.write(piece)


rows = []
for suffix, repeats in (
    [(".npy", 1)] if quick else [(".npy", 1), (".npy", 15), (".npy", 30), (".npy", 60), (".csv", 60)]
):
    with tempfile.TemporaryDirectory() as folder:
        write(file := Path(folder, "trace").with_suffix(suffix), repeats)
        command = [sys.executable, "-m", "jaxripple", "analyze", str(file), "--rate", str(RATE), "--json"]
        child = subprocess.Popen(command, stdout=subprocess.PIPE)
        found, usage = json.load(child.stdout), os.wait4(child.pid, 0)[2]
    seconds, gigabytes = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9
    rows.append(
        [suffix, f"{found['analysed_seconds'] / 60:g}", found["events"], f"{seconds:.0f}", f"{gigabytes:.2f}"]
    )
report(out, ["format", "minutes", "events", "processor seconds", "peak memory (GB)"], rows)
