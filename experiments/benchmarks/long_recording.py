"""Processor time and peak memory of `jaxripple analyze` against the length of a recording."""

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
PROBE_RATE, CHANNELS, LAYER = 1250, 64, 40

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


def write_probe(file: Path, repeats: int) -> None:
    """A bare int16 file whose ripples fade with the distance from channel `LAYER`."""
    sessions = (synthetic.Session(PROBE_RATE, seed=channel).noise for channel in range(CHANNELS))
    events = synthetic.Session(PROBE_RATE).events
    columns = [noise + events * 2 ** (-abs(channel - LAYER) / 4) for channel, noise in enumerate(sessions)]
    piece = np.stack(columns, axis=1).astype("<i2").tobytes()
    with file.open("wb") as stream:
        for _ in range(repeats):
            stream.write(piece)


ONE = ["--rate", RATE]
PROBE = ["--rate", PROBE_RATE, "--dtype", "int16", "--channels", CHANNELS, "--channel", "best"]
cases = [(".npy", 1), (".npy", 15), (".npy", 60), (".dat", 15), (".dat", 60)]
rows = []
for suffix, repeats in cases[: 1 if quick else None]:
    with tempfile.TemporaryDirectory() as folder:
        file, is_probe = Path(folder, "trace").with_suffix(suffix), suffix == ".dat"
        (write_probe if is_probe else write)(file, repeats)
        command = [
            sys.executable,
            "-m",
            "jaxripple",
            "analyze",
            file,
            *(PROBE if is_probe else ONE),
            "--json",
        ]
        child = subprocess.Popen([str(word) for word in command], stdout=subprocess.PIPE)
        found, usage = json.load(child.stdout), os.wait4(child.pid, 0)[2]
    seconds, gigabytes = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9
    what = f"{CHANNELS} channels, best {found['channels'][0]['index']}" if is_probe else f"{suffix} at 30 kHz"
    rows.append(
        [what, f"{found['analysed_seconds'] / 60:g}", found["events"], f"{seconds:.0f}", f"{gigabytes:.2f}"]
    )
report(out, ["file", "minutes", "events", "processor seconds", "peak memory (GB)"], rows)
