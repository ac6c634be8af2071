"""Cutting a sweep's points into chunks, storing each chunk, and finding those that were stored whole."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxripple.io._shards import Shard

Region = tuple[slice, ...]


def even_block(lengths: Sequence[int], capacity: int) -> tuple[int, ...]:
    """Shape a block of up to `capacity` entries, by filling the last dimensions first and cutting evenly."""
    shape = []
    for length in reversed(lengths):
        shape.append(math.ceil(length / math.ceil(length / capacity)))
        capacity //= shape[-1]
    return tuple(reversed(shape))


def chunk_counts(shape: Iterable[int], chunk: Iterable[int]) -> tuple[int, ...]:
    """Count the chunks along each dimension. The last one may be cut short."""
    return tuple(math.ceil(length / extent) for length, extent in zip(shape, chunk, strict=True))


def chunk_regions(shape: tuple[int, ...], chunk: tuple[int, ...]) -> Iterator[Region]:
    """List the places of all chunks, with the last dimension changing fastest."""
    return itertools.product(
        *(
            [slice(start, min(start + extent, length)) for start in range(0, length, extent)]
            for length, extent in zip(shape, chunk, strict=True)
        )
    )


class ChunkFiles:
    """A store with one file for each chunk of each variable. Its Zarr `arrays` end with `status`."""

    def __init__(self, path: Path, arrays: dict[str, Any]) -> None:
        self.path = path
        # An absent file must mean an absent chunk, so chunks that are all NaN are written too.
        self._arrays = {
            name: array.with_config({"write_empty_chunks": True}) for name, array in arrays.items()
        }
        self._shape, self.chunk = arrays["status"].shape, arrays["status"].chunks
        self._counts = chunk_counts(self._shape, self.chunk)
        self.chunk_count = math.prod(self._counts)

    def regions(self) -> Iterator[Region]:
        return chunk_regions(self._shape, self.chunk)

    def recover(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the number and the status of each chunk that is whole and sound, and remove all others."""
        for number, region in enumerate(self.regions()):
            files = [self._file(name, self._position(region)) for name in self._arrays]
            present, status = [file for file in files if file.exists()], None
            if len(present) == len(files):
                with contextlib.suppress(ValueError, RuntimeError):
                    status = [array[region] for array in self._arrays.values()][-1]
            if status is not None:
                yield number, status
                continue
            for file in reversed(present):
                file.unlink()

    def write(self, region: Region, results: dict[str, np.ndarray]) -> None:
        """Store a chunk's measures, which have its points along their first axis."""
        shape = tuple(part.stop - part.start for part in region)
        for name in self._arrays:
            self._write(name, region, results[name].reshape(shape + results[name].shape[1:]))

    def _write(self, name: str, region: Region, values: np.ndarray) -> None:
        self._arrays[name][region] = values

    def _position(self, region: Region) -> list[int]:
        return [part.start // extent for part, extent in zip(region, self.chunk, strict=True)]

    def _file(self, name: str, position: Sequence[int]) -> Path:
        own_dimensions = self._arrays[name].ndim - len(position)
        return self.path.joinpath(name, "c", *map(str, position), *["0"] * own_dimensions)


class ShardedFiles(ChunkFiles):
    """A store in which a block of neighbouring chunks shares one file per variable."""

    def __init__(self, path: Path, arrays: dict[str, Any]) -> None:
        super().__init__(path, arrays)
        self._per_shard = chunk_counts(arrays["status"].shards, self.chunk)

    def recover(self) -> Iterator[tuple[int, np.ndarray]]:
        for place in np.ndindex(chunk_counts(self._counts, self._per_shard)):
            shards = [self._shard(name, place) for name in self._arrays]
            whole = set.intersection(*(shard.sound_slots() for shard in shards))
            for shard in reversed(shards):
                shard.keep_only(whole)
            for slot, status in shards[-1].chunks(self._arrays["status"].dtype):
                position = np.multiply(place, self._per_shard) + np.unravel_index(slot, self._per_shard)
                inside = tuple(map(slice, self._shape - position * self.chunk))
                number = np.ravel_multi_index(tuple(position), self._counts)
                yield int(number), status.reshape(self.chunk)[inside]

    def _write(self, name: str, region: Region, values: np.ndarray) -> None:
        array, (place, within) = self._arrays[name], np.divmod(self._position(region), self._per_shard)
        # Zarr stores a chunk at the edge in its full size.
        padded = np.full(array.chunks, array.fill_value, array.dtype)
        padded[tuple(map(slice, values.shape))] = values
        self._shard(name, place).add(int(np.ravel_multi_index(tuple(within), self._per_shard)), padded)

    def _shard(self, name: str, place: Any) -> Shard:
        return Shard(self._file(name, place), math.prod(self._per_shard))
