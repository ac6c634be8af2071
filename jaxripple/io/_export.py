"""A sweep's store as CSV."""

import math
from pathlib import Path

from jaxripple._errors import InputError
from jaxripple._status import Status
from jaxripple.io._store import FORMAT_VERSION, PENDING, chunk_regions, open_store

_CSV_ROWS = 100_000  # in memory at a time


def export_csv(store: str | Path, file: str | Path) -> None:
    """Write one row per point to a new file. Traces are left out."""
    data, file = open_store(store).drop_dims(["trial", "time"], errors="ignore"), Path(file)
    for name in [str(name) for name in data.data_vars if "bound" in data[name].dims]:
        data = data.assign(
            {f"{name}_{end}": data[name].isel(bound=i, drop=True) for i, end in enumerate(("low", "high"))}
        )
    data = data.drop_dims("bound", errors="ignore")
    sizes = dict(data["status"].sizes)
    names = {PENDING: "pending"} | {status.value: status.name.lower() for status in Status}
    # Whole trailing dimensions keep the rows in the grid's order.
    shape = tuple(sizes.values())
    piece = [
        min(length, max(1, _CSV_ROWS // math.prod(shape[axis + 1 :]))) for axis, length in enumerate(shape)
    ]
    try:
        stream = file.open("x", newline="", encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot create {file}: {error.strerror}; name another file") from None
    with stream:
        for index, region in enumerate(chunk_regions(shape, tuple(piece))):
            rows = data.isel(dict(zip(sizes, region, strict=True))).to_dataframe(list(sizes))
            rows.assign(status=rows["status"].map(names), format_version=FORMAT_VERSION).to_csv(
                stream, header=index == 0
            )
