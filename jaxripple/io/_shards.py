"""Zarr shards that grow by one chunk at a time.

A shard is one file for many chunks. Zarr's own writer rewrites it whole for every new chunk, which would take
a large sweep longer than its simulations. Here a chunk is appended, and only then entered in the index at
the start of the file. The file is thus a valid shard at every moment, for any reader of Zarr. Each chunk
has a checksum. The index has none, since an entry and a checksum could not be changed in one write.
"""

import collections
import dataclasses
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import google_crc32c
import numpy as np
from numcodecs import Zstd
from zarr.codecs import BytesCodec, Crc32cCodec, ShardingCodec, ZstdCodec

_ENTRY_BYTES, _CHECKSUM_BYTES = 16, 4  # an entry is the chunk's offset and its length
_ABSENT = b"\xff" * _ENTRY_BYTES
_COMPRESSOR = Zstd(level=1)


def sharding(chunk: tuple[int, ...]) -> ShardingCodec:
    """Describe to Zarr the files that `Shard` writes, for chunks of the given shape."""
    return ShardingCodec(
        chunk_shape=chunk,
        codecs=(BytesCodec(endian="little"), ZstdCodec(level=1), Crc32cCodec()),
        index_codecs=(BytesCodec(endian="little"),),
        index_location="start",
    )


@dataclasses.dataclass(frozen=True)
class Shard:
    """The file of a shard, which need not exist yet, with `slots` places for chunks."""

    path: Path
    slots: int

    def add(self, slot: int, values: np.ndarray) -> None:
        """Store a chunk. What the file holds already never moves, since others may be reading it."""
        if not self.path.exists():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            (unfinished := self.path.with_suffix(".partial")).write_bytes(_ABSENT * self.slots)
            unfinished.replace(self.path)
        packed = bytes(_COMPRESSOR.encode(values.astype(values.dtype.newbyteorder("<")).tobytes()))
        with self.path.open("r+b") as file:
            offset, length = file.seek(0, os.SEEK_END), file.write(packed + _checksum(packed))
            file.flush()
            file.seek(slot * _ENTRY_BYTES)
            file.write(np.array([offset, length], "<u8").tobytes())

    def check(self) -> tuple[set[int], bool]:
        """Return the slots whose chunks match their checksums, and whether the file is damaged otherwise."""
        entered = self._index().keys()  # read first, since a writer may add more meanwhile
        sound = {slot for slot, _ in self._sound_chunks()}
        is_cut = self.path.exists() and self.path.stat().st_size < self.slots * _ENTRY_BYTES
        return sound, is_cut or not entered <= sound

    def chunks(self, dtype: np.dtype) -> Iterator[tuple[int, np.ndarray]]:
        """Each sound chunk with its slot, as a flat array."""
        for slot, packed in self._sound_chunks():
            yield slot, np.frombuffer(_COMPRESSOR.decode(packed), dtype.newbyteorder("<"))

    def keep_only(self, slots: Iterable[int]) -> None:
        """Strike all other chunks from the index, and remove the file if none is left."""
        if not (kept := set(slots)):
            self.path.unlink(missing_ok=True)
        elif struck := self._index().keys() - kept:
            with self.path.open("r+b") as file:
                for slot in struck:
                    file.seek(slot * _ENTRY_BYTES)
                    file.write(_ABSENT)
                # An entry that points beyond the end must not outlast a power cut, or it would come to
                # point at the chunk that is appended next.
                file.flush()
                os.fsync(file.fileno())

    def _index(self) -> dict[int, tuple[int, int]]:
        """The offset and the length (bytes) of each chunk that is entered, by its slot."""
        if not self.path.exists() or self.path.stat().st_size < self.slots * _ENTRY_BYTES:
            return {}
        entries = np.fromfile(self.path, "<u8", 2 * self.slots).reshape(-1, 2)
        slots = np.flatnonzero((entries != np.iinfo(np.uint64).max).any(1))
        return dict(zip(slots.tolist(), map(tuple, entries[slots].tolist()), strict=True))

    def _sound_chunks(self) -> Iterator[tuple[int, bytes]]:
        if not (index := self._index()):
            return
        size = self.path.stat().st_size
        # A damaged entry may point at another slot's chunk, whose checksum would pass.
        claims = collections.Counter(offset for offset, _ in index.values())
        with self.path.open("rb") as file:
            for slot, (offset, length) in index.items():
                if claims[offset] == 1 and _CHECKSUM_BYTES < length <= size - offset:
                    file.seek(offset)
                    if is_sealed(piece := file.read(length)):
                        yield slot, piece[:-_CHECKSUM_BYTES]


def is_sealed(piece: bytes) -> bool:
    """Tell whether a stored chunk ends with its own checksum."""
    return len(piece) > _CHECKSUM_BYTES and piece[-_CHECKSUM_BYTES:] == _checksum(piece[:-_CHECKSUM_BYTES])


def _checksum(data: bytes) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(_CHECKSUM_BYTES, "little")
