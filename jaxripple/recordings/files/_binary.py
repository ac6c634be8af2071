"""Files of interleaved samples, whose layout comes from a header beside them or from the user."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxripple._errors import InputError, require_count
from jaxripple.recordings.files._channels import Channel, Clock, line_of, mapped, scaled

BARE_FILE_HINT = "give --dtype (such as int16), --channels (their number) and --rate"
_FIRST_VALUES = 2**16  # from which interleaving is recognised
_MOST_CHANNELS = 1024


@dataclasses.dataclass(frozen=True)
class BinaryLayout:
    """What a header says about its data file.

    Attributes:
        columns: For each channel its name, its unit, and the value of one step of the stored numbers.
        interleaved: Whether the channels alternate sample by sample. Otherwise each is stored whole.
        bad: The indices of the channels that are marked as bad.
        invalid: By a channel's index, the starts and stops (s) of its times that are marked so.
    """

    header: Path
    data: Path
    dtype: np.dtype
    columns: Sequence[tuple[str, str, float]]
    rate: float | None
    clock: Clock = Clock()
    interleaved: bool = True
    bad: Collection[int] = ()
    invalid: Mapping[int, Sequence[tuple[float, float]]] = dataclasses.field(default_factory=dict)


def described_channels(layout: BinaryLayout, dtype: str | None, count: int | None) -> list[Channel]:
    """Open the channels that a header describes. The user's `dtype` and `count` must agree with it."""
    stated = len(layout.columns)
    if count not in (None, stated) or (dtype is not None and _dtype(dtype) != layout.dtype):
        raise InputError(
            f"{layout.header} says that {layout.data.name} has {stated} channels of {layout.dtype.name}; "
            "drop --dtype and --channels, or correct that header"
        )
    if not layout.data.is_file():
        raise InputError(f"{layout.header} describes {layout.data}, which is missing; put it there")
    advice = f"it is truncated, or {layout.header.name} is wrong; copy it again, or correct that header"
    length = _length(layout.data, layout.dtype, stated, advice)
    matrix = mapped(layout.data, layout.dtype, (length, stated), order="C" if layout.interleaved else "F")
    return [
        Channel(
            name,
            scaled(line_of(matrix, 0, index), gain),
            unit,
            layout.rate,
            layout.clock,
            invalid=layout.invalid.get(index, ()),
            marked_bad=index in layout.bad,
        )
        for index, (name, unit, gain) in enumerate(layout.columns)
    ]


def bare_channels(path: Path, dtype: str | None, count: int | None) -> list[Channel]:
    """Open the channels of a file without a header, whose layout only the user can give."""
    if dtype is None:
        raise InputError(
            f"{path} is not a recording that describes itself, and has no header beside it; {BARE_FILE_HINT}"
        )
    kind, columns = _dtype(dtype), 1 if count is None else require_count("channels", count, maximum=2**16)
    length = _length(path, kind, columns, "check --dtype and --channels, and that the file is not truncated")
    matrix = mapped(path, kind, (length, columns))
    if count is None and (period := _interleaving(matrix[:_FIRST_VALUES][:, 0])) > 1:
        raise InputError(f"{path} looks like {period} interleaved channels; give their number as --channels")
    return [Channel(str(index), line_of(matrix, 0, index)) for index in range(columns)]


def _dtype(name: str) -> np.dtype:
    try:
        dtype = np.dtype(name.strip().lower() if isinstance(name, str) else name)
    except (TypeError, ValueError, SyntaxError):
        dtype = None
    # NumPy's `int` and `float` have 64 bits, and C's have 32.
    if dtype is None or dtype.kind not in "fiu" or str(name).strip().lower() in ("int", "uint", "float"):
        raise InputError(
            f"dtype = {name!r} is no type of number with a size; give --dtype int16, uint16, int32, float32 "
            "or float64, or such as '>i2' for big-endian numbers"
        )
    return dtype


def _length(path: Path, dtype: np.dtype, count: int, advice: str) -> int:
    size = path.stat().st_size
    length, rest = divmod(size, dtype.itemsize * count)
    if rest or not length:
        raise InputError(
            f"{path} has {size} bytes, which are no whole samples of {count} x {dtype.name}: {advice}"
        )
    return length


def _interleaving(values: np.ndarray) -> int:
    """Return the least lag at which values are much more alike than neighbours are, or 1 if there is none."""
    with np.errstate(all="ignore"):
        values = values.astype(float)
        lags = range(1, min(_MOST_CHANNELS, len(values) // 64) + 1)
        distances = np.array([np.abs(values[lag:] - values[:-lag]).mean() for lag in lags])
    if len(distances) < 2 or not distances.min() < 0.7 * distances[0]:
        return 1
    return int(np.argmax(distances <= 1.1 * distances.min())) + 1
