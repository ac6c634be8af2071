"""The signals that a file offers, left on disk until a part of one is needed."""

import contextlib
import dataclasses
import importlib
import itertools
import math
import re
import unicodedata
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import IO, Literal, Protocol

import numpy as np

from jaxripple._errors import InputError
from jaxripple.io.cells import is_unit, name_and_unit

_AT_ONCE = 2**22  # values
_LISTED = 8  # channels or matrices in a message
_BRACKETS = re.compile(r"(.*?)\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]")
_UNIT = re.compile(
    r"[pnu\xb5\u03bcmk]?[VAS]|%|\xb0C|(?i:(nano|micro|milli)?(volt|amp(ere)?)s?|(adc )?(counts|units)|bits"
    r"|lsb|arb\.?( units?)?|a\.?u\.?|z-score|sd|(1|spikes|c?m)/s|khz|[unm]?[av]/mm\^?[23])"
)
_ELECTRODE = re.compile(r"(?i)(?:(.*?)[\s:]+)?(?:electrode|id)[\s:=_]*(\d+)")

Index = slice | tuple[slice | int, slice | int]


class Sliceable(Protocol):
    """An array that may still be on disk."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: Index, /) -> np.ndarray: ...


@dataclasses.dataclass(frozen=True)
class Lazy:
    """An array that `read` fetches by slices."""

    shape: tuple[int, ...]
    read: Callable[..., np.ndarray]

    def __getitem__(self, index: Index) -> np.ndarray:
        return self.read(index)


@dataclasses.dataclass(frozen=True)
class Clock:
    """The times (s) of evenly sampled values. The fields mean what they do in a `Recording`."""

    stretches: Sequence[tuple[int, float]] = ((0, 0.0),)
    origin: str = "the first sample"
    offset: float = 0.0

    def counted_from(self, zero: float, origin: str) -> "Clock":
        """Return the clock on which the time `zero` (s) of this one is 0."""
        # Seconds since 1970 hold no more than microseconds.
        return Clock(
            [(index, round(time - zero, 9 if zero < 1e6 else 6)) for index, time in self.stretches],
            origin,
            zero,
        )


@dataclasses.dataclass(frozen=True)
class Channel:
    """A trace or a matrix of events, with what the file says about it.

    Attributes:
        times: The time of each sample, in `time_unit` if that is known. They replace the clock's stretches.
        doubt: A warning for whoever relies on the `rate`.
        invalid: The starts and stops (s) of the times that the file marks as invalid.
        marked_bad: Whether it marks the whole channel so.
        electrode: The id of the electrode, where the name gives only a column.
    """

    name: str
    samples: Sliceable
    unit: str = ""
    rate: float | None = None
    clock: Clock = Clock()
    times: Sliceable | None = None
    time_unit: str | None = None
    doubt: str = ""
    invalid: Sequence[Sequence[float]] = ()
    marked_bad: bool = False
    electrode: int | None = None

    @property
    def title(self) -> str:
        """The name, with the electrode's id unless the column's number says the same."""
        plain = self.electrode is None or self.name.endswith(f":{self.electrode}")
        return self.name if plain else f"{self.name} (electrode {self.electrode})"


def mapped(
    file: Path | IO[bytes],
    dtype: np.dtype,
    shape: tuple[int, ...],
    offset: int = 0,
    order: Literal["C", "F"] = "C",
) -> Lazy:
    """Open an array in a file. Each slice maps it anew, as the pages of a lasting map add up in memory."""
    array = Lazy(shape, lambda index: np.array(np.memmap(file, dtype, "r", offset, shape, order)[index]))
    if not isinstance(file, Path):
        weakref.finalize(array, file.close)
    return array


def line_of(matrix: Sliceable, axis: int, index: int) -> Lazy:
    """Return the trace that runs along `axis` of a matrix, at `index` of the other axis."""
    length, step = matrix.shape[axis], max(1, _AT_ONCE // matrix.shape[1 - axis])

    def read(span: slice) -> np.ndarray:
        start, stop, _ = span.indices(length)
        parts = [slice(first, min(stop, first + step)) for first in range(start, stop, step)]
        blocks = [matrix[(index, part) if axis else (part, index)] for part in parts]
        return np.concatenate(blocks) if blocks else np.empty(0)

    return Lazy((length,), read)


def scaled(trace: Sliceable, gain: float, offset: float = 0.0) -> Lazy:
    """Convert stored numbers to physical values as they are read."""
    return Lazy(trace.shape, lambda span: np.asarray(trace[span], dtype=float) * float(gain) + offset)


def traces_of(name: str, array: Sliceable, axis: int | None = None) -> list[tuple[str, Sliceable]]:
    """Split a vector or a matrix into named traces. Time runs along `axis`, by default the longer one."""
    if len(array.shape) == 1:
        return [(name, array)]
    axis = int(array.shape[1] > array.shape[0]) if axis is None else axis
    count = array.shape[1 - axis]
    return [
        (name if count == 1 else f"{name}:{i}".lstrip(":"), line_of(array, axis, i)) for i in range(count)
    ]


def end_to_end(traces: Sequence[Sliceable]) -> Lazy:
    bounds = [0, *itertools.accumulate(trace.shape[0] for trace in traces)]

    def read(span: slice) -> np.ndarray:
        start, stop, _ = span.indices(bounds[-1])
        parts = [
            trace[max(0, start - first) : stop - first]
            for trace, (first, last) in zip(traces, itertools.pairwise(bounds), strict=True)
            if first < stop and start < last
        ]
        return np.concatenate(parts) if parts else np.empty(0)

    return Lazy((bounds[-1],), read)


def as_rows(traces: Sequence[Sliceable]) -> Lazy:
    """Stack traces as pre-cut events, and fill the short ones with NaN."""
    width = max(trace.shape[0] for trace in traces)

    def read(rows: slice) -> np.ndarray:
        values = [np.asarray(trace[:], dtype=float) for trace in traces[rows]]
        return np.stack([np.pad(row, (0, width - len(row)), constant_values=np.nan) for row in values])

    return Lazy((len(traces), width), read)


def joined(parts: Sequence[Channel]) -> Channel | None:
    """Join the files of one channel in order of time. Return None if they overlap or are unlike."""
    first, *later = parts = sorted(parts, key=lambda part: part.clock.stretches[0][1])
    if not later:
        return first
    rates, lengths = np.array([(part.rate, part.samples.shape[0]) for part in parts], float).T
    if np.ptp(rates) > 1e-3 * rates[0] or len({(part.unit, part.clock.origin) for part in parts}) > 1:
        return None
    # Rates that were measured differ a little from file to file.
    rate = float(rates[0] + np.average(rates - rates[0], weights=lengths))
    stretches: list[tuple[int, float]] = []
    for part, before in zip(parts, itertools.accumulate(map(int, lengths), initial=0), strict=False):
        own = [(before + i, time) for i, time in part.clock.stretches if i < part.samples.shape[0]]
        if stretches:
            pause = (own[0][1] - stretches[-1][1]) * rate - (before - stretches[-1][0])  # samples
            if pause < -0.5 * min(0.1 * rate, *lengths):
                return None
            own = own[1:] if abs(pause) < 0.75 else own  # a file that was split for its size has no gap
        stretches += own
    return dataclasses.replace(
        first,
        samples=end_to_end([part.samples for part in parts]),
        rate=rate,
        clock=dataclasses.replace(first.clock, stretches=stretches),
    )


def split_title(title: str) -> tuple[str, str]:
    """Split a title into a stem and the unit of its signal, if it has one. `CA1 (left)` has none."""
    stem, unit = match.groups() if (match := _BRACKETS.fullmatch(title)) else name_and_unit(title)
    return (stem, unit) if _UNIT.fullmatch(unit) or (is_unit(unit) and unit != "a") else (title, "")


def choose(source: str, channels: Sequence[Channel], wanted: str | int | None, in_rows: bool) -> Channel:
    """Pick the wanted channel by its name, in any letter case, or by its index from 0."""
    offered = f"{len(channels)} channel{'s' * (len(channels) > 1)} ({_listing(channels)})"
    ids = any(channel.electrode is not None for channel in channels)
    ways = "NAME, INDEX or 'electrode ID'" if ids else "NAME or INDEX"
    if wanted is None:
        if len(channels) > 1:
            rows = "" if in_rows else ", or --events-in-rows if each row is an event"
            raise InputError(f"{source} has {offered}; give --channel {ways}{rows}")
        return channels[0]
    text = str(wanted).strip()
    if isinstance(wanted, str):
        for named in _matches(channels, text):
            if len(named) > 1:
                raise InputError(
                    f"{source} has {len(named)} channels named {text!r} among its {offered}; "
                    "give --channel the whole NAME or the INDEX"
                )
            if named:
                return named[0]
    if not (text.isdecimal() and int(text) < len(channels)):
        raise InputError(
            f"{source} has no channel {wanted!r} among its {offered}; give one to --channel, as {ways}"
        )
    return channels[int(text)]


def _matches(channels: Sequence[Channel], text: str) -> Iterator[list[Channel]]:
    """Yield the channels that a text may mean, from the strictest reading to the loosest."""
    plain, stem = folded(text), folded(split_title(text)[0])
    yield [c for c in channels if text in (c.name, c.title)]
    yield [c for c in channels if plain in (folded(c.name), folded(c.title))]
    yield [c for c in channels if folded(split_title(c.name)[0]) == stem]
    yield [c for c in channels if folded(name_and_unit(c.name)[0]) == plain]
    if not text.isdecimal():
        yield [c for c in channels if any(dotted(name).endswith(dotted(text)) for name in (c.name, c.title))]
    if match := _ELECTRODE.fullmatch(text):
        on_it = [c for c in channels if c.electrode == int(match[2])]
        yield [
            c for c in on_it if not match[1] or dotted(c.name.partition(":")[0]).endswith(dotted(match[1]))
        ]


def folded(name: str) -> str:
    """Spell a name in one way, whatever its letter case, its spaces and the width of its letters."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def dotted(name: str) -> str:
    """Spell a path through structs or groups in one way, with a dot before each part."""
    return "." + name.casefold().replace("/", ".").lstrip(".")


def _listing(channels: Sequence[Channel]) -> str:
    """List the indices and names. The columns of a wide matrix take one entry, so as not to hide the rest."""
    entries = []
    for matrix, group in itertools.groupby(enumerate(channels), lambda item: item[1].name.rpartition(":")[0]):
        members = [
            str(i) if channel.title in ("", str(i)) else f"{i} {channel.title}" for i, channel in group
        ]
        wide = matrix and len(members) > 2 and len(channels) > _LISTED
        entries += [f"{members[0]} to {members[-1]}"] if wide else members
    return listed(entries)


def listed(names: Iterable[object], most: int = _LISTED) -> str:
    """List the first few names for a message."""
    texts = [str(name) for name in names]
    return ", ".join(texts[:most] + ["..."] * (len(texts) > most))


def events_not_trace(path: Path) -> InputError:
    return InputError(
        f"{path} holds event times and no trace; name the recording, and give this file to --events"
    )


def pickled_objects(path: Path) -> InputError:
    return InputError(f"{path} holds pickled objects, which are never loaded; save plain arrays of numbers")


def is_signal(array: Sliceable, dtype: np.dtype) -> bool:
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
