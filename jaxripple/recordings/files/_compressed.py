"""Compressed HDF5 datasets, of which one channel cannot be read without unpacking its neighbours."""

import math
import shutil
import tempfile
from typing import Any

from jaxripple.recordings.files._channels import Lazy, mapped

_PASSES = 3  # over the whole dataset, after which a copy pays
_AT_ONCE = 2**24  # values


def unpacked_when_reread(dataset: Any) -> Any:
    """Wrap a dataset so that it moves to a plain temporary file once it has been unpacked several times."""
    if not getattr(dataset, "compression", None) or len(dataset.shape) != 2:
        return dataset
    source, unpacked = dataset, 0

    def read(index: Any) -> Any:
        nonlocal source, unpacked
        if source is dataset:
            unpacked += _values_in_chunks(dataset, index)
            if unpacked > _PASSES * dataset.size and _has_room(dataset):
                source = _copy(dataset)
        return source[index]

    return Lazy(dataset.shape, read)


def _values_in_chunks(dataset: Any, index: Any) -> int:
    """Estimate how many values must be unpacked to answer `index`."""
    parts = index if isinstance(index, tuple) else (index, slice(None))
    extents = (
        len(range(*part.indices(size))) if isinstance(part, slice) else 1
        for part, size in zip(parts, dataset.shape, strict=True)
    )
    return math.prod(map(max, extents, dataset.chunks))


def _has_room(dataset: Any) -> bool:
    return bool(2 * dataset.nbytes < shutil.disk_usage(tempfile.gettempdir()).free)


def _copy(dataset: Any) -> Lazy:
    """Copy the dataset to a temporary file, in whole chunks along its longer axis."""
    axis = int(dataset.shape[1] > dataset.shape[0])
    chunk = dataset.chunks[axis]
    step = chunk * max(1, _AT_ONCE // (chunk * dataset.shape[1 - axis]))
    spool = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as its array)
    for first in range(0, dataset.shape[axis], step):
        span = slice(first, first + step)
        spool.write((dataset[:, span].T if axis else dataset[span]).tobytes())
    spool.flush()
    return mapped(spool, dataset.dtype, dataset.shape, order="F" if axis else "C")
