"""A sweep's Zarr store.

A chunk of points is stored one variable after another, and its `status` goes last. Every piece carries a
checksum, so what a crash left incomplete is found and redone. In a small store each piece is a file, which
Zarr writes under a temporary name and renames. A large store gathers its pieces in shards.
"""

import contextlib
import dataclasses
import errno
import functools
import math
import shutil
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from jaxripple._errors import InputError, require_readable
from jaxripple._labels import status_attributes, storable
from jaxripple._status import is_status
from jaxripple.io._shards import sharding
from jaxripple.io.chunks import ChunkFiles, ShardedFiles, chunk_counts, even_block
from jaxripple.io.config import Plain
from jaxripple.io.results import plain, versions
from jaxripple.io.resuming import differences, locked

FORMAT_VERSION = 3
PENDING = -1

_STORE, _UNFINISHED, _LOCK = "sweep.zarr", "sweep.zarr.unfinished", ".lock"
_BLOCK_BYTES = 4096  # what a file takes at least
_PIECE_BYTES = 40  # what a chunk adds to a shard besides its values
_FILES_PER_VARIABLE = 256  # about; with more chunks than this, a store is sharded


class Variable(NamedTuple):
    """A measure in a store: the lengths of its own dimensions by name, its type and its unit."""

    dims: dict[str, int]
    dtype: np.dtype
    unit: str


@dataclasses.dataclass(frozen=True, kw_only=True)
class Layout:
    """What a store holds.

    Attributes:
        sizes: The length of each dimension of the parameter points.
        chunk: The extent of one chunk in each of those dimensions.
        coordinates: The dimension, values and unit of each varied parameter, by its name.
        notes: Columns of text along the dimension `point`.
        variables: The measures, by name.
        request: Everything that decides the values. A store resumes only for an equal request.
    """

    sizes: dict[str, int]
    chunk: tuple[int, ...]
    coordinates: dict[str, tuple[str, np.ndarray, str]]
    notes: dict[str, np.ndarray]
    variables: dict[str, Variable]
    request: dict[str, Plain]

    @property
    def points(self) -> int:
        return math.prod(self.sizes.values())

    @property
    def chunk_count(self) -> int:
        return math.prod(chunk_counts(self.sizes.values(), self.chunk))

    @property
    def shard(self) -> tuple[int, ...]:
        """The extent in each dimension of the points that share a file."""
        counts = chunk_counts(self.sizes.values(), self.chunk)
        together = even_block(counts, math.ceil(self.chunk_count / _FILES_PER_VARIABLE))
        return tuple(count * extent for count, extent in zip(together, self.chunk, strict=True))

    @property
    def chunk_bytes(self) -> int:
        per_point = (
            math.prod(inner.values()) * dtype.itemsize for inner, dtype, _ in self.variables.values()
        )
        return sum(_PIECE_BYTES + math.prod(self.chunk) * size for size in per_point)

    @property
    def disk_bytes(self) -> int:
        files = len(self.variables) * math.prod(chunk_counts(self.sizes.values(), self.shard))
        coordinates = sum(values.nbytes for _, values, _ in self.coordinates.values())
        return self.chunk_count * self.chunk_bytes + files * _BLOCK_BYTES + coordinates


@contextlib.contextmanager
def writing(folder: Path, layout: Layout) -> Iterator[ChunkFiles]:
    """Lock the store in `folder` for one writer, and create it if it is new. A refusal changes nothing."""
    path = folder / _STORE
    _require_usable(folder, layout)
    try:
        with locked(folder / _LOCK, f"another process is writing to {folder}"):
            _require_usable(folder, layout)  # another writer may have finished in between
            if not path.exists():
                _create(folder / _UNFINISHED, layout)
                (folder / _UNFINISHED).rename(path)
            for leftover in path.rglob("*.partial"):
                leftover.unlink()
            yield _for_writing(path, layout)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise OSError(
            f"the disk of {folder} is full; finished points are kept, so free space and run this again"
        ) from None


def _for_writing(path: Path, layout: Layout) -> ChunkFiles:
    """Open an existing store. Its own chunks, shards and measures hold, whatever resumes it."""
    stored = zarr.open_group(path, mode="r")
    names = [name for name in layout.variables if name in stored]
    if newer := [name for name in layout.variables if name not in names]:
        warnings.warn(
            f"{path} is from an earlier release, and stays without {', '.join(newer)}", stacklevel=1
        )
    return _files(path, names, "r+")


def _files(path: Path, names: Iterable[str], mode: Literal["r", "r+"]) -> ChunkFiles:
    in_order = sorted(names, key=lambda name: name == "status")
    arrays = {name: zarr.open_array(path / name, mode=mode) for name in in_order}
    return (ShardedFiles if arrays["status"].shards else ChunkFiles)(path, arrays)


def open_store(path: str | Path) -> xr.Dataset:
    """Open the results of a sweep. Its checksums are checked, but values are loaded only when they are used.

    Args:
        path: The sweep's folder, or the store `sweep.zarr` inside it.

    Returns:
        A Dataset with one variable per measure, whose unit is in `attrs["units"]`. A grid has one dimension
            per varied parameter, and a table has the dimension `point`. Points that have not been computed
            yet have the status -1, and so have those whose files are damaged. Running the sweep again
            computes both.
    """
    path = Path(path)
    path = path / _STORE if (path / _STORE).exists() else path
    _attributes(path)
    data = xr.open_zarr(path, chunks=None)
    data.attrs = storable(data.attrs)
    files = _files(path, map(str, data.data_vars), "r")
    whole, damaged = files.survey()
    if not damaged:
        return data
    message = f"some files of {path} are missing or damaged, so their points are pending; run the sweep again"
    warnings.warn(message, stacklevel=2)
    regions = [region for number, region in enumerate(files.regions()) if number in whole]
    for name, variable in data.data_vars.items():
        values = np.full(variable.shape, _blank(variable.dtype), variable.dtype)
        for region in regions:
            values[region] = variable.variable[region].values
        data[name] = variable.copy(data=values)
    return data


def _blank(dtype: np.dtype) -> float:
    """Return what a point holds before it is computed."""
    return np.nan if dtype.kind in "fc" else PENDING if dtype.kind == "i" else 0


def is_store(path: Path) -> bool:
    """Whether `path` is a sweep's store, or the folder around one."""
    return (path / _STORE).exists() or (path / "zarr.json").exists()


def stored_version(folder: Path) -> int | None:
    """The format version of the store in `folder`, or None if it holds none."""
    return _attributes(folder / _STORE)["format_version"] if (folder / _STORE).exists() else None


def stored_request(folder: Path) -> dict[str, Plain]:
    """Return the request of the store in `folder`, with the settings that its format version left unsaid."""
    attributes = _attributes(folder / _STORE)
    version, request = attributes["format_version"], dict(attributes["request"])
    if version == 1 and (folder / _STORE / "rate").exists():
        request["traces"] = True
    if version < 3 and request["protocol"] == "ifa" and request["theory"] is None:
        request["lead_in"] = "whole"
    return request


def _require_usable(folder: Path, layout: Layout) -> None:
    if (folder / _STORE).exists():
        attributes = _attributes(folder / _STORE)
        stored, wanted = stored_request(folder), plain(layout.request)
        changed, code_is_known = differences(stored, wanted)
        if changed:
            raise InputError(f"{folder} holds a different sweep ({'; '.join(changed)}); name another folder")
        if not code_is_known:
            message = f"{folder} was begun with another release, so edits of your code go unnoticed"
            warnings.warn(message, stacklevel=1)
        if attributes["versions"] != versions():
            warnings.warn(
                f"{folder} was begun with other package versions: {attributes['versions']}", stacklevel=1
            )
        return
    if folder.is_dir() and {entry.name for entry in folder.iterdir()} - {_UNFINISHED, _LOCK}:
        raise InputError(f"{folder} is not empty and holds no sweep; name another folder")
    free = shutil.disk_usage(
        next(parent for parent in (folder, *folder.absolute().parents) if parent.exists())
    ).free
    if layout.disk_bytes > free:
        raise InputError(
            f"{layout.points:,} points need about {layout.disk_bytes / 1e9:,.1f} GB of disk "
            f"and {free / 1e9:,.1f} GB is free; use fewer points or another disk"
        )


def _attributes(path: Path) -> dict[str, Plain]:
    try:
        attributes: dict[str, Plain] = dict(zarr.open_group(path, mode="r").attrs)
        version = attributes["format_version"]
    except (OSError, ValueError, KeyError):
        raise InputError(f"{path} is not a jaxripple sweep store; check the path") from None
    require_readable(path, version, FORMAT_VERSION)
    return attributes


def _create(path: Path, layout: Layout) -> None:
    request = plain(layout.request)
    attributes = {
        "format_version": FORMAT_VERSION,
        "seed": request["seed"],
        "request": request,
        "versions": versions(),
    }
    group = zarr.open_group(path, mode="w", attributes=attributes | {"varied": list(layout.coordinates)})
    create = functools.partial(group.create_array, compressors=(ZstdCodec(level=1), Crc32cCodec()))
    coordinates, inner = (
        dict(layout.coordinates),
        {d: n for dims, _, _ in layout.variables.values() for d, n in dims.items()},
    )
    if "rate" in layout.variables:
        coordinates["time"] = ("time", (np.arange(inner["time"]) + 0.5) * request["dt"], "ms")
    if "point" in layout.sizes:
        coordinates["point"] = ("point", np.arange(layout.points), "")
    for name, (dimension, values, unit) in coordinates.items():
        create(name, data=values, dimension_names=(dimension,), attributes={"units": unit})
    for name, texts in layout.notes.items():
        create(name, shape=texts.shape, dtype=str, dimension_names=("point",))[:] = texts

    for name, (dimensions, dtype, unit) in layout.variables.items():
        labels: dict[str, Plain] = (
            status_attributes((PENDING, "pending")) if is_status(name) else {"units": unit}
        )
        if "point" in layout.sizes:
            labels["coordinates"] = " ".join([*layout.coordinates, *layout.notes])
        codecs: dict[str, Plain] = {}
        if layout.shard != layout.chunk:
            codecs = {"serializer": sharding((*layout.chunk, *dimensions.values())), "compressors": None}
        create(
            name,
            shape=(*layout.sizes.values(), *dimensions.values()),
            chunks=(*layout.shard, *dimensions.values()),
            dtype=dtype,
            fill_value=_blank(dtype),
            dimension_names=(*layout.sizes, *dimensions),
            attributes=labels,
            **codecs,
        )
    with warnings.catch_warnings():
        # xarray expects consolidated metadata, and Zarr warns that other languages may not read it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(path)
