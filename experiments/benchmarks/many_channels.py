"""Processor time and peak memory of reading 64 channels at 1250 Hz, one after the other and in blocks."""

import resource
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from _common import report, start

from jaxripple.recordings.files import read_all

RATE, CHANNELS, BLOCK = 1250, 64, 2**18

quick, out = start(__doc__)
minutes = 1 if quick else 60
minute = np.random.default_rng(0).normal(0, 300, (60 * RATE, CHANNELS)).astype("<i2")


def write_bare(file: Path) -> dict:
    with file.open("wb") as stream:
        for _ in range(minutes):
            minute.tofile(stream)
    return {"dtype": "int16", "channels": CHANNELS}


def write_compressed(file: Path) -> dict:
    """In chunks that span all channels, which is the worst case for reading one of them."""
    with h5py.File(file, "w") as stream:
        shape = (minutes * len(minute), CHANNELS)
        data = stream.create_dataset("lfp", shape, "<i2", chunks=(7500, CHANNELS), compression=1)
        for index in range(minutes):
            data[index * len(minute) : (index + 1) * len(minute)] = minute
    return {}


rows = []
for name, write in (("lfp.dat", write_bare), ("lfp.h5", write_compressed)):
    with tempfile.TemporaryDirectory() as folder:
        options = write(file := Path(folder, name))
        began = time.process_time()
        sums = [
            sum(
                channel.samples[first : first + BLOCK].sum()
                for first in range(0, minutes * len(minute), BLOCK)
            )
            for channel in read_all(file, rate=RATE, **options)
        ]
        seconds = time.process_time() - began
    np.testing.assert_array_equal(sums, minutes * minute.sum(axis=0))
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    rows.append([name, minutes, f"{seconds:.1f}", f"{gigabytes:.2f}"])
report(out, ["file", "minutes", "processor seconds", "peak memory (GB)"], rows)
