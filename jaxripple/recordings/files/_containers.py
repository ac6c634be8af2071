"""The named variables in NPZ, MAT and HDF5 files. A dot parts the levels of structs and groups."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxripple._errors import InputError
from jaxripple.recordings.files._arrays import npy_array
from jaxripple.recordings.files._channels import Lazy, import_optional
from jaxripple.recordings.files._compressed import unpacked_when_reread

Variables = dict[str, tuple[Any, np.dtype]]  # arrays that may still be on disk; a text is an array of one str

_LONGEST_TEXT = 64  # characters; only units are of interest


def npz_variables(path: Path) -> Variables:
    variables, pickled = {}, None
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
    h5py = import_optional("h5py", "a MAT file of version 7.3")
    file = h5py.File(path, "r")

    def arrays(name: str, item: Any, depth: int) -> Iterator[tuple[str, Any, np.dtype]]:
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
    h5py = import_optional("h5py", "an HDF5 file")
    variables: Variables = {}

    def add_value(name: str, value: Any) -> None:
        array = np.ravel(value)
        if array.size == 1 and isinstance(array[0], bytes | str):
            array = np.array([array[0].decode(errors="replace") if isinstance(array[0], bytes) else array[0]])
        if array.size == 1:
            variables[name.lstrip(".")] = array, array.dtype

    def visit(name: str, item: Any) -> None:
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


def _transposed(dataset: Any) -> Lazy:
    """MATLAB stores columns first, so HDF5 shows every matrix transposed."""

    def read(index: Any) -> np.ndarray:
        return dataset[index[::-1] if isinstance(index, tuple) else (slice(None), index)].T

    return Lazy(dataset.shape[::-1], read)


def _leaves(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, dict):
        for key, item in value.items():
            if not key.startswith("__"):
                yield from _leaves(f"{name}.{key}".lstrip("."), item)
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        for index, item in enumerate(np.ravel(value) if isinstance(value, np.ndarray) else value):
            yield from _leaves(f"{name}.{index}", item)
    elif isinstance(value, np.ndarray | np.number | int | float | str):
        yield name, np.atleast_1d(value)
