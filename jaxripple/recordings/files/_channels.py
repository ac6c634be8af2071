"""The signals that a file offers, left on disk until a part of one is needed."""

import contextlib
import dataclasses
import importlib
import itertools
import math
import weakref
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import IO, Any

import numpy as np

from jaxripple._errors import InputError
from jaxripple.io.cells import name_and_unit

_AT_ONCE = 2**22  # values
_LISTED = 8  # channels or matrices in a message
# From the strictest to the loosest: as typed, in any case, without the unit, and the end of a path.
_MATCHES: tuple[Callable[[str, str], bool], ...] = (
    lambda name, text: name == text,
    lambda name, text: name.casefold() == text.casefold(),
    lambda name, text: name_and_unit(name)[0].casefold() == name_and_unit(text)[0].casefold(),
    lambda name, text: not text.isdecimal() and dotted(name).endswith(dotted(text)),
)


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
        doubt: A warning for whoever relies on that `rate`.
    """

    name: str
    samples: Any
    unit: str = ""
    rate: float | None = None
    times: Any = None
    time_unit: str | None = None
    stretches: Sequence[tuple[int, float]] = ((0, 0.0),)
    doubt: str = ""


def mapped(file: Path | IO[bytes], dtype: np.dtype, shape: tuple[int, ...], **layout: Any) -> Lazy:
    """Open a binary array. Each read maps it anew, since the pages of a lasting map add up in memory."""
    array = Lazy(shape, lambda index: np.array(np.memmap(file, dtype, "r", shape=shape, **layout)[index]))
    if not isinstance(file, Path):
        weakref.finalize(array, file.close)
    return array


def line_of(matrix: Any, axis: int, index: int) -> Lazy:
    """Return the trace that runs along `axis` of a matrix, at `index` of the other axis."""
    length, step = matrix.shape[axis], max(1, _AT_ONCE // matrix.shape[1 - axis])

    def read(span: slice) -> np.ndarray:
        start, stop, _ = span.indices(length)
        parts = [slice(first, min(stop, first + step)) for first in range(start, stop, step)]
        blocks = [matrix[(index, part) if axis else (part, index)] for part in parts]
        return np.concatenate(blocks) if blocks else np.empty(0)

    return Lazy((length,), read)


def scaled(trace: Any, gain: float, offset: float = 0.0) -> Lazy:
    """Convert stored numbers to physical values as they are read."""
    return Lazy(trace.shape, lambda span: np.asarray(trace[span], dtype=float) * float(gain) + offset)


def traces_of(name: str, array: Any, axis: int | None = None) -> list[tuple[str, Any]]:
    """Split a vector or a matrix into named traces. Time runs along `axis`, by default the longer one."""
    if len(array.shape) == 1:
        return [(name, array)]
    axis = int(array.shape[1] > array.shape[0]) if axis is None else axis
    count = array.shape[1 - axis]
    return [
        (name if count == 1 else f"{name}:{i}".lstrip(":"), line_of(array, axis, i)) for i in range(count)
    ]


def choose(source: str, channels: Sequence[Channel], wanted: str | int | None, in_rows: bool) -> Channel:
    """Pick the wanted channel by its name, in any letter case, or by its index from 0."""
    listed = f"{len(channels)} channel{'s' * (len(channels) > 1)} ({_listing(channels)})"
    if wanted is None:
        if len(channels) > 1:
            rows = "" if in_rows else ", or --events-in-rows if each row is an event"
            raise InputError(f"{source} has {listed}; give --channel NAME or INDEX{rows}")
        return channels[0]
    text = str(wanted).strip()
    if isinstance(wanted, str):
        for matches in _MATCHES:
            named = [channel for channel in channels if matches(channel.name, text)]
            if len(named) > 1:
                raise InputError(
                    f"{source} has {len(named)} channels named {text!r} among its {listed}; "
                    "give --channel the whole NAME or the INDEX"
                )
            if named:
                return named[0]
    if not (text.isdecimal() and int(text) < len(channels)):
        raise InputError(f"{source} has no channel {wanted!r} among its {listed}; give one to --channel")
    return channels[int(text)]


def dotted(name: str) -> str:
    """Spell a path through structs or groups in one way, with a dot before each part."""
    return "." + name.casefold().replace("/", ".").lstrip(".")


def _listing(channels: Sequence[Channel]) -> str:
    """List the indices and names. The columns of a wide matrix take one entry, so as not to hide the rest."""
    entries = []
    for matrix, group in itertools.groupby(enumerate(channels), lambda item: item[1].name.rpartition(":")[0]):
        members = [
            str(index) if channel.name in ("", str(index)) else f"{index} {channel.name}"
            for index, channel in group
        ]
        entries += [f"{members[0]} to {members[-1]}"] if matrix and len(members) > 2 else members
    return ", ".join(entries[:_LISTED] + ["..."] * (len(entries) > _LISTED))


def events_not_trace(path: Path) -> InputError:
    return InputError(
        f"{path} holds event times and no trace; name the recording, and give this file to --events"
    )


def pickled_objects(path: Path) -> InputError:
    return InputError(f"{path} holds pickled objects, which are never loaded; save plain arrays of numbers")


def is_signal(array: Any, dtype: np.dtype) -> bool:
    return dtype.kind in "fiu" and len(array.shape) in (1, 2) and math.prod(array.shape) > 1


def import_optional(package: str, purpose: str) -> ModuleType:
    """Import a package of the extra `recordings`, or say that `purpose` needs it and how to install it."""
    try:
        return importlib.import_module(package)
    except ImportError:
        raise InputError(f"{purpose} needs {package}; run: pip install 'jaxripple[recordings]'") from None


@contextlib.contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    """Turn whatever a library raises about a damaged file into an `InputError` of one line."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # NumPy, SciPy, zipfile and HDF5 share no class for a damaged file
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"{path} is truncated or no valid {path.suffix.lower()} file ({cause}); copy or save it again"
        ) from None
