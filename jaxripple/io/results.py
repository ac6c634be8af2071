"""Result folders, which never overwrite anything."""

import csv
import functools
import json
import math
import platform
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import tomli_w

from jaxripple._errors import InputError
from jaxripple.io import config as configuration
from jaxripple.io.config import Plain
from jaxripple.io.text import escape_formula

if TYPE_CHECKING:  # every command's --help imports this module, and NumPy would slow it by a fifth
    import numpy as np
    from matplotlib.figure import Figure

FORMAT_VERSION = 2


def plain(value: Plain) -> Plain:
    """Convert `value` to the types of JSON, with None for NaN and infinity."""
    import numpy as np

    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, list | tuple) or np.ndim(value):
        return [plain(item) for item in value]
    number = np.asarray(value)[()]
    if number.dtype.kind != "f":
        return number.item()
    # Going through the shortest decimal keeps float32's 197.9 from becoming 197.89999389648438.
    return float(str(number)) if math.isfinite(number) else None


def to_json(value: Plain, indent: int | None = None) -> str:
    return json.dumps(plain(value), allow_nan=False, indent=indent)


def versions() -> dict[str, str]:
    from importlib.metadata import version

    packages = {name: version(name) for name in ("jaxripple", "jax", "jaxlib", "optax", "numpy")}
    return packages | {"python": platform.python_version()}


class ResultFolder:
    """A new or empty folder for results. It is checked before the work starts, so that no result is lost."""

    def __init__(self, path: Path) -> None:
        try:
            path.mkdir(parents=True, exist_ok=True)
            if any(path.iterdir()):
                raise InputError(
                    f"{path} is not empty, and results are never overwritten; name another folder"
                )
            (path / ".probe").touch()
            (path / ".probe").unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"cannot write to {path}: {error.strerror}; name another folder") from None
        self.path = path

    def write_result(self, command: str, result: dict[str, Plain]) -> None:
        record = {"format_version": FORMAT_VERSION, "command": command, "versions": versions(), **result}
        self.write_text("result.json", to_json(record, indent=2) + "\n")

    def write_config(self, name: str, config: dict[str, Plain]) -> None:
        self.write_text(name, to_toml(config))

    def write_arrays(self, arrays: dict[str, Plain]) -> None:
        import numpy as np

        with (self.path / "data.npz").open("xb") as file:
            np.savez_compressed(file, format_version=FORMAT_VERSION, **arrays)

    def write_table(self, name: str, columns: dict[str, "np.ndarray"]) -> None:
        write_table(self.path / name, columns)

    def write_figure(self, name: str, figure: "Figure") -> None:
        from matplotlib import pyplot

        with (self.path / name).open("xb") as file:
            figure.savefig(file, format="png", dpi=150)
        pyplot.close(figure)  # a notebook would show it, and a loop of saves would keep them all

    def write_text(self, name: str, text: str) -> None:
        with (self.path / name).open("x", encoding="utf-8") as file:
            file.write(text)


def write_table(path: Path, columns: dict[str, "np.ndarray"]) -> None:
    """Write columns as CSV, with text in quotes and undefined numbers left empty."""
    ascii_only = all(str(cell).isascii() for name, column in columns.items() for cell in (name, *column))
    write_rows(path, list(columns), zip(*columns.values(), strict=True), ascii_only)


def write_rows(path: Path, names: list[str], rows: Iterable[Iterable[Plain]], ascii_only: bool) -> None:
    """Write such a table row by row. Unless it is pure ASCII, a byte-order mark tells Excel the encoding."""

    def written(cell: Plain) -> Plain:
        if type(cell) is float:  # most cells are, and `plain` would take ten times as long
            return cell if math.isfinite(cell) else None
        return escape_formula(str(cell)) if isinstance(cell, str) else plain(cell)

    with path.open("x", newline="", encoding="utf-8" if ascii_only else "utf-8-sig") as file:
        file.write(",".join([*names, "format_version"]) + "\n")
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writerows([*map(written, row), FORMAT_VERSION] for row in rows)


def to_toml(config: dict[str, Plain]) -> str:
    return tomli_w.dumps(_without_none(plain({"format_version": configuration.FORMAT_VERSION, **config})))


def _without_none(value: Plain) -> Plain:
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return [_without_none(item) for item in value] if isinstance(value, list) else value


def nested(result: dict[str, Plain]) -> dict[str, Plain]:
    """Turn keys such as `populations.E.f_net_hz` into dictionaries within dictionaries."""
    tree: dict[str, Plain] = {}
    for key, value in result.items():
        *path, leaf = key.split(".")
        functools.reduce(lambda node, name: node.setdefault(name, {}), path, tree)[leaf] = value
    return tree
