"""Tables on stdout, progress and warnings on stderr, and the exit statuses."""

import contextlib
import itertools
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from types import ModuleType
from typing import TYPE_CHECKING

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from jaxripple.io.config import Plain
from jaxripple.io.results import nested, plain, to_json

if TYPE_CHECKING:
    from jaxripple.protocols import Measure

DONE, BAD_INPUT, FELL_SHORT, INTERRUPTED = 0, 2, 3, 130

_GAP = 2  # characters between the columns of a table
_LABELS = {"compile_seconds": "compilation (s)", "run_seconds": "run (s)"}


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def show(result: dict[str, Plain], as_json: bool, measures: Iterable["Measure"] = ()) -> None:
    """Print a flat result, as JSON or as a table of two columns whose labels come from the `measures`."""
    if as_json:
        print(to_json(nested(result)))
    else:
        table((), ((label(key, measures), value) for key, value in result.items()))


def label(key: str, measures: Iterable["Measure"] = ()) -> str:
    """Return the label of a key in a table. A theory's measures get the labels of the simulation's."""
    from jaxripple.protocols.targets import usual_measures

    *path, leaf = key.split(".")
    known = usual_measures() | {each.name: each for each in measures}
    text = _LABELS.get(leaf, leaf.replace("_", " "))
    if measure := known.get(leaf):
        unit = f" ({measure.unit})" if measure.unit and measure.dims != ("bound",) else ""
        text = (measure.label or leaf.removesuffix(f"_{measure.unit.lower()}").replace("_", " ")) + unit
    return "".join(f"{name}: " for name in path[1:]) + text


def table(header: Sequence[str], rows: Iterable[Sequence[Plain]], title: str | None = None) -> None:
    """Print rows whose first cell is their label.

    A label stays on one line and a number stays whole, even if the table then outgrows the screen.
    """
    cells = [[cell(value) for value in row] for row in rows]
    console = Console()
    widths = _widths([header, *cells], console.width)
    console.width = max(console.width, sum(widths) + _GAP * len(widths))
    grid = Table(box=box.SIMPLE_HEAD, show_header=bool(header), show_edge=False, padding=(0, 0, 0, _GAP - 1))
    for name, width in zip(header or [""] * len(widths), widths, strict=True):
        grid.add_column(Text(name), width=width)
    for row in cells:
        grid.add_row(*map(Text, row))
    if title:
        console.print(Text(f" {title}", style="italic"))
    console.print(grid, "")


def _widths(rows: list[Sequence[str]], screen: int) -> list[int]:
    """Narrow the columns after the first until they fit the screen, but none below its longest word."""
    columns = list(itertools.zip_longest(*rows, fillvalue=""))
    widths = [max(map(cell_len, column)) for column in columns]
    least = widths[:1] + [max(map(cell_len, " ".join(column).split()), default=0) for column in columns[1:]]
    while sum(widths) + _GAP * len(widths) - 1 > screen and widths != least:
        widths[max(range(len(widths)), key=lambda index: widths[index] - least[index])] -= 1
    return widths


def cell(value: Plain) -> str:
    value = plain(value)
    if isinstance(value, list):
        if len(value) == 2:
            return "undefined" if None in value else " to ".join(map(cell, value))
        return ", ".join("-" if item is None else cell(item) for item in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if math.fabs(value) >= 1e4 else f"{value:.4g}"
    return "undefined" if value is None else str(value)


@contextlib.contextmanager
def progress_bars(log_every: float = math.inf) -> Iterator[Callable[[str, int, int], None]]:
    """Yield a callback that draws one progress bar per stage on a terminal.

    Without a terminal, it writes a line at most once in `log_every` seconds.
    """
    from rich.progress import (
        BarColumn,
        MofNCompleteColumn,
        Progress,
        SpinnerColumn,
        TaskID,
        TimeRemainingColumn,
    )

    console = Console(stderr=True)
    columns = SpinnerColumn(), "{task.description}", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bars:
        tasks: dict[str, TaskID] = {}
        waiting = bars.add_task("compiling", total=None)

        logged = time.monotonic()

        def update(stage: str, done: int, total: int) -> None:
            nonlocal logged
            if not console.is_terminal and time.monotonic() > logged + log_every:
                console.print(f"Still working: {stage}, {done} of at most {total} done.", markup=False)
                logged = time.monotonic()
            bars.update(waiting, visible=False)
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage)
            bars.update(tasks[stage], completed=done, total=total)

        yield update


def plotting() -> ModuleType:
    """Import `jaxripple.plot` only now that figures are wanted, and set it up to need no screen."""
    import matplotlib

    matplotlib.use("agg")
    from jaxripple import plot

    return plot
