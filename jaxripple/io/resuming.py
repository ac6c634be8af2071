"""A result folder for long work, which the same command can take up again after an interruption."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from jaxripple._errors import InputError
from jaxripple.io.results import ResultFolder

_UNFINISHED = "unfinished-fit"


@contextlib.contextmanager
def resumable(path: Path) -> Iterator[tuple[Path, ResultFolder]]:
    """Yield a folder for saved progress, and an empty one whose files move to `path` when all is done.

    Both lie within `path`, which must be new, empty, or left by work that did not finish.
    """
    work = path / _UNFINISHED
    if not work.is_dir():
        ResultFolder(path)
        work.mkdir()
    try:
        lock = FileLock(work / "lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"another fit is writing to {path}; wait for it, or name another folder") from None
    finished = False
    try:
        with lock:
            shutil.rmtree(work / "results", ignore_errors=True)
            yield work, ResultFolder(work / "results")
            shutil.copytree(work / "results", path, dirs_exist_ok=True)
            finished = True
    finally:
        # After a mistake in the input nothing was saved, and the folder is left empty for the next try.
        if finished or not any(work.glob("*.jsonl")):
            shutil.rmtree(work)
