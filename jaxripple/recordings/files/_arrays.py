"""The channels in text, NumPy and MATLAB files, which say little about what each array is."""

import dataclasses
import math
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from jaxripple._errors import InputError
from jaxripple.io import cells as text_cells
from jaxripple.io.config import canonical
from jaxripple.recordings.files._channels import (
    Channel,
    Lazy,
    is_signal,
    line_of,
    mapped,
    optional,
    traces_of,
)
from jaxripple.recordings.files._matrix import read_matrix

_RATES = {"fs", "sr", "rate", "srate", "sfreq", "samplerate", "samplingrate", "samplingfrequency"}
_TIMES = {"t", "ts", "time", "times", "timestamp", "timestamps", "timevector", "zeit", "temps"}
_COUNTERS = {"", "index", "sample", "samples", "n", "i", "row", "#"}
_GLANCE = 1000  # samples from which a time axis is recognised


def text_channels(path: Path, in_rows: bool, decimal: str | None) -> list[Channel]:
    matrix = read_matrix(path, decimal)
    channels = _of_matrix("", matrix.values, in_rows, matrix.titles)
    if matrix.blank_rows and not in_rows and any(channel.times is None for channel in channels):
        message = f"{matrix.blank_rows} blank or comment rows among the samples of {path} were passed over"
        warnings.warn(f"{message}; write NaN in them if they mark missing samples", stacklevel=2)
    return [dataclasses.replace(channel, rate=matrix.rate) for channel in channels]


def array_channels(array: Any, in_rows: bool) -> list[Channel]:
    try:
        array = np.ma.filled(array.astype(float), np.nan) if np.ma.isMaskedArray(array) else np.asarray(array)
    except ValueError:
        raise InputError("the rows have different lengths; fill the short ones with NaN") from None
    if not is_signal(array, array.dtype):
        raise InputError(
            f"the samples are {array.dtype} of shape {array.shape}; give a vector or matrix of numbers"
        )
    return _of_matrix("", array, in_rows)


def npy_channels(path: Path, in_rows: bool) -> list[Channel]:
    with path.open("rb") as file:
        array, dtype = _npy(path, file, path, path.stat().st_size)
    if not is_signal(array, dtype):
        raise InputError(f"{path} holds {dtype} of shape {array.shape}; save a vector or matrix of numbers")
    return _of_matrix("", array, in_rows)


def npz_channels(path: Path, in_rows: bool) -> list[Channel]:
    variables, pickled = {}, None
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                spool = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as its array)
                with archive.open(member) as packed:
                    shutil.copyfileobj(packed, spool)
                spool.seek(0)
                try:
                    variables[member.filename.removesuffix(".npy")] = _npy(
                        path, spool, spool, member.file_size
                    )
                except InputError as error:
                    spool.close()
                    pickled = error
    channels = _of_variables(variables, in_rows)
    if pickled and not channels:
        raise pickled
    return channels


def mat_channels(path: Path, in_rows: bool) -> list[Channel]:
    from scipy.io import loadmat, matlab

    if matlab.matfile_version(path)[0] < 2:
        leaves = _leaves("", loadmat(path, simplify_cells=True))
        return _of_variables({name: (array, array.dtype) for name, array in leaves}, in_rows)
    h5py = optional("h5py", "a MAT file of version 7.3")
    variables = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.ndim == 2 and item.attrs.get("MATLAB_class") != b"char":
            # MATLAB stores columns first, so HDF5 shows every matrix transposed.
            def read(index: Any) -> np.ndarray:
                return item[index[::-1] if isinstance(index, tuple) else (slice(None), index)].T

            variables[name.replace("/", ".")] = Lazy(item.shape[::-1], read), item.dtype

    h5py.File(path, "r").visititems(visit)
    return _of_variables({name: entry for name, entry in variables.items() if name[0] != "#"}, in_rows)


def _npy(path: Path, stream: IO[bytes], file: Path | IO[bytes], size: int) -> tuple[Lazy, np.dtype]:
    """Only the header is interpreted, so nothing in the file can run."""
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, fortran, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(
            f"{path} holds pickled objects, which are never loaded; save plain arrays of numbers"
        )
    if size < stream.tell() + math.prod(shape) * dtype.itemsize:
        raise InputError(f"{path} is truncated: its array of shape {shape} is not all there; copy it again")
    return mapped(file, dtype, shape or (1,), offset=stream.tell(), order="F" if fortran else "C"), dtype


def _leaves(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, dict):
        for key, item in value.items():
            if not key.startswith("__"):
                yield from _leaves(f"{name}.{key}".lstrip("."), item)
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        for index, item in enumerate(np.ravel(value) if isinstance(value, np.ndarray) else value):
            yield from _leaves(f"{name}.{index}", item)
    elif isinstance(value, np.ndarray | int | float):
        yield name, np.atleast_1d(value)


def _of_variables(variables: dict[str, tuple[Any, np.dtype]], in_rows: bool) -> list[Channel]:
    """A number named like `fs` is the rate, and a vector named like `time` the time of each sample."""
    rate, clocks, channels = None, {}, []
    for name, (array, dtype) in variables.items():
        stem, unit = text_cells.name_and_unit(name.rpartition(".")[2])
        size = math.prod(array.shape)
        if size == 1 and dtype.kind in "fiu" and canonical(stem).replace("_", "") in _RATES:
            rate = float(array[:].item())
        elif is_signal(array, dtype):
            if size in array.shape and _is_time(stem, unit):
                clocks[size] = {
                    "times": traces_of("", array)[0][1],
                    "time_unit": text_cells.time_unit_of(unit),
                }
            elif not (in_rows and size in array.shape):
                channels += _of_matrix(name, array, in_rows)
    return [
        dataclasses.replace(channel, rate=rate, **clocks.get(channel.samples.shape[-1], {}))
        for channel in channels
    ]


def _of_matrix(name: str, array: Any, in_rows: bool, titles: list[str] | None = None) -> list[Channel]:
    if in_rows:
        return [_events(name, array)]
    if titles and any(titles) and array.shape[0] > 1:
        traces = [(title, line_of(array, 0, index)) for index, title in enumerate(titles)]
    else:
        traces, titles = traces_of(name, array), None
    clock: dict[str, Any] = {}
    channels = []
    for index, (title, trace) in enumerate(traces):
        stem, unit = text_cells.name_and_unit(title) if titles else ("", "")
        glance = trace[:_GLANCE] if index < 2 and len(traces) > 1 else np.empty(0)
        if not clock and _is_time(stem, unit):
            clock = {"times": trace, "time_unit": text_cells.time_unit_of(unit or stem)}
        elif not _is_axis(glance):
            # In `channel_a`, what looks like a unit may be part of the name.
            channels.append(Channel(stem if titles and title.endswith((")", "]")) else title, trace, unit))
        elif not clock and not (_counts(glance) and stem.lower() in _COUNTERS):
            clock = {"times": trace}
    return [dataclasses.replace(channel, **clock) for channel in channels]


def _events(name: str, array: Any) -> Channel:
    """Without a first column that numbers the rows, and with a first row that is a time axis as such."""
    if len(array.shape) == 1:
        return Channel(name, Lazy((1, *array.shape), lambda rows: array[:][None][rows]))
    top = int(array.shape[0] > 1 and _is_axis(array[:1][0, 1:]))
    left = int(array.shape[0] - top > 1 and _counts(line_of(array, 0, 0)[top : top + _GLANCE]))

    def read(rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(array.shape[0] - top)
        return array[top + start : top + stop][:, left:]

    times = array[:1][0, left:] if top else None
    shape = (array.shape[0] - top, array.shape[1] - left)
    return Channel(name, Lazy(shape, read), times=None if times is None or _counts(times) else times)


def _is_time(name: str, unit: str) -> bool:
    named = canonical(name).replace("_", "") in _TIMES
    return named or text_cells.time_unit_of(unit or name) is not None


def _is_axis(values: np.ndarray) -> bool:
    """A signal does not rise for long, let alone at a steady pace."""
    if len(values) < 16 or not np.isfinite(values).all():
        return False
    steps = np.diff(values[:: len(values) // 16].astype(float))
    low, middle, high = np.quantile(steps, [0.25, 0.5, 0.75])
    return bool((values[1:] >= values[:-1]).all() and high - low < 0.2 * middle)


def _counts(values: np.ndarray) -> bool:
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())
