"""Cutting a sweep's points into chunks, storing each chunk, and finding those that were stored whole."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import zarr

from jaxripple.io._shards import Shard, is_sealed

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

    def __init__(self, path: Path, arrays: dict[str, zarr.Array]) -> None:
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

    def survey(self) -> tuple[set[int], bool]:
        """Find the numbers of the chunks that are whole and sound, and say whether any other is damaged.

        A chunk that is only being written is not damaged: it has no status yet, and no unsound piece.
        """
        whole, damaged = set(), False
        for number, region in enumerate(self.regions()):
            # The status is written last, so it is looked at first.
            files = [self._file(name, self._position(region)) for name in reversed(self._arrays)]
            present = [file for file in files if file.exists()]
            sound = all(is_sealed(file.read_bytes()) for file in present)
            if sound and present == files:
                whole.add(number)
            else:
                damaged |= not sound or files[0] in present
        return whole, damaged

    def recover(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the number and the status of each chunk that is whole and sound, and remove all others."""
        whole, _ = self.survey()
        for number, region in enumerate(self.regions()):
            if number in whole:
                yield number, np.asarray(self._arrays["status"][region])
                continue
            for name in reversed(self._arrays):
                self._file(name, self._position(region)).unlink(missing_ok=True)

    def write(self, region: Region, results: dict[str, np.ndarray]) -> None:
        """Store a chunk's measures, which have its points along their first axis."""
        shape = tuple(part.stop - part.start for part in region)
        for name in self._arrays:
            self._write(name, region, results[name].reshape(shape + results[name].shape[1:]))

    def _write(self, name: str, region: Region, values: np.ndarray) -> None:
        self._arrays[name][region] = values

    def _position(self, region: Region) -> list[int]:
        return [part.start // extent for part, extent in zip(region, self.chunk, strict=True)]

    def _file(self, name: str, position: Sequence[int] | np.ndarray) -> Path:
        own_dimensions = self._arrays[name].ndim - len(position)
        return self.path.joinpath(name, "c", *map(str, position), *["0"] * own_dimensions)


class ShardedFiles(ChunkFiles):
    """A store in which a block of neighbouring chunks shares one file per variable."""

    def __init__(self, path: Path, arrays: dict[str, zarr.Array]) -> None:
        super().__init__(path, arrays)
        self._per_shard = chunk_counts(arrays["status"].shards or self.chunk, self.chunk)

    def survey(self) -> tuple[set[int], bool]:
        whole, damaged = set[int](), False
        for place in np.ndindex(chunk_counts(self._counts, self._per_shard)):
            shards = [self._shard(name, place) for name in reversed(self._arrays)]
            states = [shard.check() for shard in shards]
            slots = set.intersection(*(sound for sound, _ in states))
            whole |= {self._number(place, slot)[0] for slot in slots}
            damaged |= slots != states[0][0] or any(broken for _, broken in states)
        return whole, damaged

    def _number(self, place: Sequence[int], slot: int) -> tuple[int, np.ndarray]:
        """Return the number and the position of the chunk in one slot of a shard."""
        position = np.multiply(place, self._per_shard) + np.unravel_index(slot, self._per_shard)
        return int(np.ravel_multi_index(tuple(position), self._counts)), position

    def recover(self) -> Iterator[tuple[int, np.ndarray]]:
        for place in np.ndindex(chunk_counts(self._counts, self._per_shard)):
            shards = [self._shard(name, place) for name in self._arrays]
            whole = set.intersection(*(shard.check()[0] for shard in shards))
            for shard in reversed(shards):
                shard.keep_only(whole)
            for slot, status in shards[-1].chunks(self._arrays["status"].dtype):
                number, position = self._number(place, slot)
                inside = tuple(map(slice, self._shape - position * self.chunk))
                yield number, status.reshape(self.chunk)[inside]

    def _write(self, name: str, region: Region, values: np.ndarray) -> None:
        array, (place, within) = self._arrays[name], np.divmod(self._position(region), self._per_shard)
        # Zarr stores a chunk at the edge in its full size.
        padded = np.full(array.chunks, array.fill_value, array.dtype)
        padded[tuple(map(slice, values.shape))] = values
        self._shard(name, place).add(int(np.ravel_multi_index(tuple(within), self._per_shard)), padded)

    def _shard(self, name: str, place: Sequence[int] | np.ndarray) -> Shard:
        return Shard(self._file(name, place), math.prod(self._per_shard))
