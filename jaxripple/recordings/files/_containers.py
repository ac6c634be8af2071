"""The named variables in NPZ, MAT and HDF5 files. A dot parts the levels of structs and groups."""

import math
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jaxripple._errors import InputError
from jaxripple.recordings.files._arrays import npy_array
from jaxripple.recordings.files._channels import Index, Lazy, Sliceable, import_optional, mapped

if TYPE_CHECKING:
    import h5py

Variables = dict[
    str, tuple[Sliceable, np.dtype]
]  # arrays that may still be on disk; a text is an array of one str

_LONGEST_TEXT = 64  # characters; only units are of interest
_PASSES = 3  # over a whole compressed dataset, after which a plain copy pays
_AT_ONCE = 2**24  # values


def npz_variables(path: Path) -> Variables:
    variables: Variables = {}
    pickled = None
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                spool = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as its array)
                with archive.open(member) as packed:
                    shutil.copyfileobj(packed, spool)
                spool.seek(0)
                try:
                    name = member.filename.removesuffix(".npy")
                    variables[name] = npy_array(path, spool, spool, member.file_size)
                except InputError as error:
                    spool.close()
                    pickled = error
    if pickled and all(np.prod(array.shape) <= 1 for array, _ in variables.values()):
        raise pickled
    return variables


def mat_variables(path: Path) -> Variables:
    from scipy.io import loadmat, matlab

    if matlab.matfile_version(path)[0] < 2:
        leaves = _leaves("", loadmat(path, simplify_cells=True))
        return {name: (array, array.dtype) for name, array in leaves}
    import_optional("h5py", "a MAT file of version 7.3")
    import h5py

    file = h5py.File(path, "r")

    def arrays(name: str, item: h5py.HLObject, depth: int) -> Iterator[tuple[str, Sliceable, np.dtype]]:
        if isinstance(item, h5py.Group):
            for key in (key for key in item if key[0] != "#"):
                yield from arrays(f"{name}.{key}".lstrip("."), item[key], depth)
        elif item.attrs.get("MATLAB_empty"):
            yield name, np.empty(0), np.dtype(float)
        elif item.dtype == h5py.ref_dtype:
            for index, reference in enumerate(item[()].ravel() if depth < 4 else ()):
                yield from arrays(f"{name}.{index}" if item.size > 1 else name, file[reference], depth + 1)
        elif item.attrs.get("MATLAB_class") in (b"char", "char"):
            if item.size <= _LONGEST_TEXT:
                text = np.array(["".join(map(chr, item[()].ravel()))])
                yield name, text, text.dtype
        elif item.ndim == 2:
            yield name, _transposed(unpacked_when_reread(item)), item.dtype

    return {name: (array, dtype) for name, array, dtype in arrays("", file, 0)}


def hdf5_variables(path: Path) -> Variables:
    """Return the datasets, and each attribute of one value as if it were a field of its group or dataset."""
    import_optional("h5py", "an HDF5 file")
    import h5py

    variables: Variables = {}

    def add_value(name: str, value: ArrayLike) -> None:
        array: np.ndarray = np.ravel(value)
        if array.size == 1 and isinstance(array[0], bytes | str):
            array = np.array([array[0].decode(errors="replace") if isinstance(array[0], bytes) else array[0]])
        if array.size == 1:
            variables[name.lstrip(".")] = array, array.dtype

    def visit(name: str, item: h5py.HLObject) -> None:
        name = name.replace("/", ".")
        if isinstance(item, h5py.Dataset) and item.size == 1:
            add_value(name, item[()])
        elif isinstance(item, h5py.Dataset) and item.shape:
            variables[name] = unpacked_when_reread(item), item.dtype
        for key, value in item.attrs.items():
            add_value(f"{name}.{key}", value)

    file = h5py.File(path, "r")
    visit("", file)
    file.visititems(visit)
    return variables


def _transposed(dataset: Sliceable) -> Lazy:
    """MATLAB stores columns first, so HDF5 shows every matrix transposed."""

    def read(index: Index) -> np.ndarray:
        return dataset[(index[1], index[0]) if isinstance(index, tuple) else (slice(None), index)].T

    return Lazy(dataset.shape[::-1], read)


def _leaves(name: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, dict):
        for key, item in value.items():
            if not key.startswith("__"):
                yield from _leaves(f"{name}.{key}".lstrip("."), item)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for index, item in enumerate(np.ravel(value) if isinstance(value, np.ndarray) else value):
            yield from _leaves(f"{name}.{index}", item)
    elif isinstance(value, np.ndarray | np.number | int | float | str):
        yield name, np.atleast_1d(value)


def unpacked_when_reread(dataset: "h5py.Dataset") -> Sliceable:
    """Wrap a dataset so that it moves to a plain temporary file once it has been unpacked several times.

    One channel of a compressed matrix cannot be read without unpacking its neighbours.
    """
    if not getattr(dataset, "compression", None) or len(dataset.shape) != 2:
        return dataset
    source, unpacked = dataset, 0

    def read(index: Index) -> np.ndarray:
        nonlocal source, unpacked
        if source is dataset:
            unpacked += _values_in_chunks(dataset, index)
            if unpacked > _PASSES * dataset.size and _has_room(dataset):
                source = _copy(dataset)
        return source[index]

    return Lazy(dataset.shape, read)


def _values_in_chunks(dataset: "h5py.Dataset", index: Index) -> int:
    """Estimate how many values must be unpacked to answer `index`."""
    parts = index if isinstance(index, tuple) else (index, slice(None))
    extents = (
        len(range(*part.indices(size))) if isinstance(part, slice) else 1
        for part, size in zip(parts, dataset.shape, strict=True)
    )
    return math.prod(map(max, extents, dataset.chunks))


def _has_room(dataset: "h5py.Dataset") -> bool:
    return bool(2 * dataset.nbytes < shutil.disk_usage(tempfile.gettempdir()).free)


def _copy(dataset: "h5py.Dataset") -> Lazy:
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
