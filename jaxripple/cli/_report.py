"""Tables on stdout; progress and warnings on stderr."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TaskID, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from jaxripple._status import Status
from jaxripple.io.results import plain, to_json

LABELS = {
    "f_net_hz": "network frequency (Hz)",
    "f_unit_hz": "unit rate (Hz)",
    "cv_isi": "CV of intervals",
    "ifa_slope_hz_per_ms": "IFA slope (Hz/ms)",
    "ifa_slope_ci95": "  95% interval",
    "mean_frequency_hz": "mean frequency (Hz)",
    "mean_frequency_ci95": "  95% interval",
    "compile_seconds": "compilation (s)",
    "run_seconds": "run (s)",
}


def status_name(status: Any) -> str:
    return Status(int(status)).name.lower()


def show(result: dict[str, Any], as_json: bool) -> None:
    """A flat result, as JSON or as a table of two columns."""
    if as_json:
        print(to_json(nested(result)))
    else:
        table((), ((_label(key), value) for key, value in result.items()))


def nested(result: dict[str, Any]) -> dict[str, Any]:
    """`populations.E.f_net_hz` and its like as objects within objects."""
    tree: dict[str, Any] = {}
    for key, value in result.items():
        *path, leaf = key.split(".")
        functools.reduce(lambda node, name: node.setdefault(name, {}), path, tree)[leaf] = value
    return tree


def _label(key: str) -> str:
    *path, leaf = key.split(".")
    return "".join(f"{name}: " for name in path[1:]) + LABELS.get(leaf, leaf.replace("_", " "))


def table(header: Sequence[str], rows: Iterable[Sequence[Any]], title: str | None = None) -> None:
    grid = Table(*header, title=title, title_justify="left", box=box.SIMPLE_HEAD, show_header=bool(header))
    for row in rows:
        grid.add_row(*(Text(cell(value)) for value in row))
    Console().print(grid)


def cell(value: Any) -> str:
    value = plain(value)
    if isinstance(value, list):
        return "undefined" if None in value else (" to " if len(value) == 2 else ", ").join(map(cell, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if math.fabs(value) >= 1e4 else f"{value:.4g}"
    return "undefined" if value is None else str(value)


@contextlib.contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """A bar per stage, drawn only on a terminal."""
    console = Console(stderr=True)
    columns = SpinnerColumn(), "{task.description}", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bars:
        tasks: dict[str, TaskID] = {}
        waiting = bars.add_task("compiling", total=None)

        def update(stage: str, done: int, total: int) -> None:
            bars.update(waiting, visible=False)
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage)
            bars.update(tasks[stage], completed=done, total=total)

        yield update


def plotting() -> Any:
    """`jaxripple.plot`, imported only when figures are wanted and set up to need no screen."""
    import matplotlib

    matplotlib.use("agg")
    from jaxripple import plot

    return plot
