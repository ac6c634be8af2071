"""The signals that a file offers, left on disk until a part of one is needed."""

import dataclasses
import importlib
import math
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import IO, Any

import numpy as np

from jaxripple._errors import InputError
from jaxripple.io.cells import name_and_unit

_AT_ONCE = 2**22  # values


@dataclasses.dataclass(frozen=True)
class Lazy:
    """An array that `read` fetches by slices."""

    shape: tuple[int, ...]
    read: Callable[[Any], np.ndarray]

    def __getitem__(self, index: Any) -> np.ndarray:
        return self.read(index)


@dataclasses.dataclass(frozen=True)
class Channel:
    """A trace or a matrix of events, with what the file says about its timing.

    Attributes:
        times: The time of each sample, in `time_unit` if that is known.
        stretches: As in `Recording`, for a file that states a `rate`.
    """

    name: str
    samples: Any
    unit: str = ""
    rate: float | None = None
    times: Any = None
    time_unit: str | None = None
    stretches: Sequence[tuple[int, float]] = ((0, 0.0),)


def mapped(file: Path | IO[bytes], dtype: np.dtype, shape: tuple[int, ...], **layout: Any) -> Lazy:
    """A binary array. Each read maps it anew, since the pages of a lasting map add up in memory."""
    array = Lazy(shape, lambda index: np.array(np.memmap(file, dtype, "r", shape=shape, **layout)[index]))
    if not isinstance(file, Path):
        weakref.finalize(array, file.close)
    return array


def line_of(matrix: Any, axis: int, index: int) -> Lazy:
    """The trace that runs along `axis` of a matrix, at `index` of the other axis."""
    length, step = matrix.shape[axis], max(1, _AT_ONCE // matrix.shape[1 - axis])

    def read(span: slice) -> np.ndarray:
        start, stop, _ = span.indices(length)
        parts = [slice(first, min(stop, first + step)) for first in range(start, stop, step)]
        return np.concatenate([matrix[(index, part) if axis else (part, index)] for part in parts])

    return Lazy((length,), read)


def traces_of(name: str, array: Any, axis: int | None = None) -> list[tuple[str, Any]]:
    """The named traces of a vector or a matrix. Time runs along `axis`, by default the longer one."""
    if len(array.shape) == 1:
        return [(name, array)]
    axis = int(array.shape[1] > array.shape[0]) if axis is None else axis
    count = array.shape[1 - axis]
    return [
        (name if count == 1 else f"{name}:{i}".lstrip(":"), line_of(array, axis, i)) for i in range(count)
    ]


def choose(source: str, channels: Sequence[Channel], wanted: str | int | None, in_rows: bool) -> Channel:
    """By name, in any letter case, or by index from 0."""
    if not channels:
        kind = "matrix with an event per row; drop --events-in-rows" if in_rows else "trace; check the file"
        raise InputError(f"{source} holds no {kind}")
    listed = ", ".join(f"{index} {channel.name}".strip() for index, channel in enumerate(channels[:8]))
    listed = f"{len(channels)} channels ({listed}{', ...' if len(channels) > 8 else ''})"
    if wanted is None:
        if len(channels) > 1:
            rows = "" if in_rows else ", or --events-in-rows if each row is an event"
            raise InputError(f"{source} has {listed}; give --channel NAME or INDEX{rows}")
        return channels[0]
    text = str(wanted).strip()
    if isinstance(wanted, str):
        for fold in (str, str.casefold, lambda title: name_and_unit(title)[0].casefold()):
            named = [channel for channel in channels if fold(channel.name) == fold(text)]
            if len(named) > 1:
                raise InputError(f"{source} has {len(named)} channels named {text!r}; give --channel INDEX")
            if named:
                return named[0]
    if not (text.isdecimal() and int(text) < len(channels)):
        raise InputError(f"{source} has no channel {wanted!r} among its {listed}; give one to --channel")
    return channels[int(text)]


def is_signal(array: Any, dtype: np.dtype) -> bool:
    return dtype.kind in "fiu" and len(array.shape) in (1, 2) and math.prod(array.shape) > 1


def optional(package: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(package)
    except ImportError:
        raise InputError(f"{purpose} needs {package}; run: pip install 'jaxripple[recordings]'") from None
