"""A sweep's store as CSV."""

import math
import warnings
from pathlib import Path

from jaxripple._errors import InputError
from jaxripple._status import Status, is_status
from jaxripple.io.chunks import chunk_regions
from jaxripple.io.store import PENDING, open_store
from jaxripple.io.text import escape_formula

_CSV_ROWS = 100_000  # in memory at a time


def export_csv(store: str | Path, file: str | Path) -> None:
    """Write the results of a sweep to a new CSV file, with one row per parameter point.

    A measure that is a list, such as an interval, gets one column per entry. Traces and the values of single
    trials are left out.

    Args:
        store: The sweep's folder, or the store `sweep.zarr` inside it.
        file: The file to create. An existing one is never overwritten.
    """
    data, file = open_store(store).drop_dims(["trial", "time"], errors="ignore"), Path(file)
    notes = [str(name) for name in data.coords if data[name].dtype.kind in "OUT"]
    sizes = dict(data["status"].sizes)
    for inner in [dimension for dimension in data.dims if dimension not in sizes]:
        ends = ("low", "high") if inner == "bound" else range(data.sizes[inner])
        lists = [name for name in data.data_vars if inner in data[name].dims]
        columns = {
            f"{name}_{end}": data[name].isel({inner: i}, drop=True)
            for name in lists
            for i, end in enumerate(ends)
        }
        data = data.assign(columns).drop_dims([inner])
    names = {PENDING: "pending"} | {status.value: status.name.lower() for status in Status}
    # Whole trailing dimensions keep the rows in the grid's order.
    shape = tuple(sizes.values())
    piece = [
        min(length, max(1, _CSV_ROWS // math.prod(shape[axis + 1 :]))) for axis, length in enumerate(shape)
    ]
    if pending := int((data["status"] == PENDING).sum()):
        message = f"{pending} of {math.prod(shape)} points are pending; run the sweep again to compute them"
        warnings.warn(message, stacklevel=2)
    try:
        stream = file.open("x", newline="", encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot create {file}: {error.strerror}; name another file") from None
    try:
        with stream:
            for index, region in enumerate(chunk_regions(shape, tuple(piece))):
                rows = data.isel(dict(zip(sizes, region, strict=True))).to_dataframe(list(sizes))
                rows = rows.assign(**{name: rows[name].map(escape_formula) for name in notes})
                rows = rows.assign(**{name: rows[name].map(names) for name in rows if is_status(str(name))})
                rows.assign(format_version=data.format_version).to_csv(stream, header=index == 0)
    except BaseException:
        file.unlink()  # half a table would pass for the whole sweep
        raise
