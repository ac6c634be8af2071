"""Running a study: each row of its table is analysed once, and the subjects are then compared."""

import contextlib
import dataclasses
import gc
import hashlib
import itertools
import shutil
import tempfile
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path

from jaxripple._errors import InputError, require_count, require_known, require_seed
from jaxripple.engine.batch import available_workers, in_threads
from jaxripple.io.config import ANALYZE_KEYS, Plain
from jaxripple.io.results import ResultFolder, plain
from jaxripple.io.resuming import locked
from jaxripple.recordings import Analysis, Detector, analyze
from jaxripple.study import kept
from jaxripple.study._table import FILE_OPTIONS, Row, folded, read_rows
from jaxripple.study.result import OUTPUTS, Study, study_of

_KEPT = "kept-recordings"


def study(
    table: str | Path,
    control: str | None = None,
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    checks: bool = True,
    progress: Callable[[str, int, int], None] | None = None,
    seed: int = 0,
    **options: Plain,
) -> Study:
    """Measure every recording of a study, and compare its conditions with the subject as the unit.

    A row that cannot be analysed is listed in the result's `failed` and left out, with a warning.

    Args:
        table: A CSV file with a row for each recording or labelled epoch, and the columns `file`, `subject`
            and `condition`. Any flag of `analyze` may be a further column. Paths are relative to the table.
        control: The condition with which the others are compared. By default it is the one that is named
            "control", or else that of the first row.
        out: A folder for the results. It also keeps each recording's measures, so that a call with the same
            folder analyses only the rows that are new or have changed.
        workers: How many recordings are analysed at a time. Default: one for each core.
        checks: Whether to draw each recording's check figure, which takes about a second.
        progress: Called with the name of the stage, the rows done and their total.
        seed: The seed of the null controls.
        **options: Keywords of `recordings.analyze`, such as `rate` (Hz), for the rows that leave them empty.

    Returns:
        Each condition's means, their contrasts with the control, and the tables that they rest on.
    """
    if not isinstance(table, str | Path):
        raise InputError(f"table is a {type(table).__name__}; save it as CSV, and give the file's path")
    workers = available_workers() if workers is None else require_count("workers", workers)
    common = _checked(options) | {"seed": require_seed(seed)}
    rows, notes = read_rows(Path(table))
    rows = [dataclasses.replace(row, options=common | row.options) for row in rows]
    control = _control(rows, control, notes)

    with contextlib.ExitStack() as stack:
        if out is None:
            folder = Path(tempfile.mkdtemp(prefix="jaxripple-"))
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
        else:
            if not (folder := Path(out).absolute() / _KEPT).is_dir():
                ResultFolder(Path(out))
            stack.enter_context(locked(folder / "lock", f"another study is writing to {out}"))
        files, errors, computed = _analysed(rows, folder, workers, checks, progress or (lambda *_: None))
        if not files:
            raise InputError(
                f"no row of {table} can be analysed; in line {min(errors)}, {errors[min(errors)]}"
            )
        result = study_of(rows, files, errors, control, notes, computed)
        if out is None:  # the events and the figures stay on disk for as long as the result lives
            weakref.finalize(result, stack.pop_all().close)
        else:
            _publish(result, Path(out), folder / "unfinished")
    for row in result.failed:
        warnings.warn(f"line {row['line']} ({row['file']}) was left out: {row['error']}", stacklevel=2)
    return result


def _checked(options: dict[str, Plain]) -> dict[str, Plain]:
    """Return the options for all rows in plain values, by which a kept result can be recognised."""
    if isinstance(detector := options.pop("detector", None), Detector):
        options = {name: value for name, value in vars(detector).items() if value not in (None, ())} | options
    checked: dict[str, Plain] = {}
    for name, value in options.items():
        require_known("option of analyze", name, ANALYZE_KEYS)
        if value is None:
            continue
        if name in FILE_OPTIONS:
            named = value if isinstance(value, list | tuple) else [value]
            if not all(isinstance(file, str | Path) for file in named):
                raise InputError(f"in a study, {name} must name a file; save the values, and give its path")
            checked[name] = [str(Path(file).absolute()) for file in named]
        elif isinstance(value, str | int | float | tuple | list):
            checked[name] = list(value) if isinstance(value, tuple) else value
        elif hasattr(value, "tolist"):
            checked[name] = plain(value)
        else:
            raise InputError(f"{name} = {value!r:.60}; in a study, give a number or a name")
    return checked


def _control(rows: list[Row], named: str | None, notes: list[str]) -> str:
    conditions = {folded(row.condition): row.condition for row in rows}
    if named is None:
        if "control" not in conditions and len(conditions) > 1:
            notes.append(f"The control is {rows[0].condition}, as in the first row; --control names another.")
        return conditions.get("control", rows[0].condition)
    control = conditions.get(folded(str(named)), str(named))
    require_known("control condition", control, list(conditions.values()))
    return control


def _analysed(
    rows: list[Row], folder: Path, workers: int, checks: bool, progress: Callable[[str, int, int], None]
) -> tuple[dict[int, Path], dict[int, str], int]:
    """Analyse what `folder` lacks. Return the kept files and the errors by line, and how many were new."""
    files, errors, code = {}, {}, kept.library()
    for row in rows:
        try:
            files[row.line] = folder / f"{kept.name_of(row.path, row.options, code)}.npz"
        except (ValueError, OSError) as error:
            errors[row.line] = _in_words(error)
    waiting = [row for row in rows if row.line in files and not kept.is_whole(files[row.line], checks)]
    own, computed = threading.local(), 0

    def work(row: Row) -> tuple[Row, Analysis | str, list[str]]:
        own.warned = []
        try:
            return row, analyze(row.path, **row.options), own.warned
        except Exception as error:  # whatever a damaged file makes a reader raise, the other files go on
            return row, _in_words(error), own.warned

    progress("recordings", len(rows) - len(waiting), len(rows))
    with _warnings_by_thread(own):
        for done, (row, found, warned) in enumerate(in_threads(work, waiting, workers), 1):
            if isinstance(found, str):
                errors[row.line] = found
            else:
                kept.keep(files[row.line], found, list(dict.fromkeys(warned)), checks)
                computed += 1
            if checks:
                gc.collect()  # a figure is full of cycles, and would otherwise outlive many more of them
            progress("recordings", len(rows) - len(waiting) + done, len(rows))
    return {line: file for line, file in files.items() if line not in errors}, errors, computed


def _in_words(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"cannot read {error.filename}: {error.strerror}; check the path"
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


@contextlib.contextmanager
def _warnings_by_thread(own: threading.local) -> Iterator[None]:
    """Add a reader's warnings to its thread's list `own.warned`, so that each stays with its recording."""
    with warnings.catch_warnings(action="always", category=UserWarning):
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *details: Plain) -> None:
            if hasattr(own, "warned") and issubclass(category, UserWarning):
                own.warned.append(str(message))
            else:
                usual(message, category, *details)

        warnings.showwarning = show  # type: ignore[assignment]
        yield


def _publish(result: Study, out: Path, unfinished: Path) -> None:
    """Put the results into `out`. Other results that are there already move to a folder in `earlier`."""
    shutil.rmtree(unfinished, ignore_errors=True)
    result.save(unfinished)
    present = [out / name for name in OUTPUTS if (out / name).exists()]
    changed = [path for path in present if _content(path) != _content(unfinished / path.name)]
    if changed:
        earlier = next(path for n in itertools.count(1) if not (path := out / "earlier" / str(n)).exists())
        earlier.mkdir(parents=True)
        # The summary is the first to go and the last to come, so a folder that has one is whole.
        for path in reversed(present):
            path.rename(earlier / path.name)
    for name in OUTPUTS:
        if not (out / name).exists() and (unfinished / name).exists():
            (unfinished / name).rename(out / name)
    shutil.rmtree(unfinished)


def _content(path: Path) -> object:
    """Return what tells a file or a folder of results from another one."""
    if path.is_dir():
        return {file.name: _content(file) for file in path.iterdir()}
    if not path.exists():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
