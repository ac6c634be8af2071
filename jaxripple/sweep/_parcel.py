"""Sending a sweep's work to a cluster, with the files that define a user's own model."""

import ast
import dataclasses
import functools
import importlib.util
import pickle
import sys
import threading
import types
from pathlib import Path
from typing import Self

from jaxripple.sweep._bundles import Computed, bundles_of, chunks_wanted, compute_bundle
from jaxripple.sweep._job import Chunk, Work


@dataclasses.dataclass(frozen=True)
class Parcel:
    """Pickled work, and the name, path and text of each module that must be run before it can be unpickled.

    Only the caller's own workers open it. The scheduler passes it on as bytes, and no store ever holds it.
    """

    modules: tuple[tuple[str, str, str], ...]
    work: bytes

    @classmethod
    def of(cls, work: Work) -> Self:
        import cloudpickle  # it comes with Dask

        experiment, found = work.experiment, dict[str, tuple[str, str, str]]()
        kinds = [*type(experiment.model).__mro__, *type(experiment.protocol.drive).__mro__]
        functions = [part for each in experiment.protocol.measures for part in (each.per_trial, each.pool)]
        for thing in (*kinds, *functions):
            _gather(getattr(thing, "__module__", None) or "", found, set())
        return cls(tuple(found.values()), cloudpickle.dumps(work))


def wanted(parcel: Parcel, capacity: int) -> int:
    """Say how many chunks of up to `capacity` points this worker's device should compute at once."""
    with _OPENING:
        work = _opened(parcel)
    return chunks_wanted(work, capacity)


def compute(parcel: Parcel, chunks: list[Chunk]) -> tuple[list[Computed], int]:
    """Compute the chunks in bundles that suit this worker's device, and also return the bundles' size."""
    with _OPENING:
        work = _opened(parcel)
    count = chunks_wanted(work, chunks[0].capacity)
    return [
        each for bundle in bundles_of(iter(chunks), count) for each in compute_bundle(work, bundle)
    ], count


_OPENING = threading.Lock()


@functools.lru_cache(maxsize=4)
def _opened(parcel: Parcel) -> Work:
    """Unpickle the work once in each worker, since a new copy of a class or function is compiled anew."""
    for name, path, text in parcel.modules:
        present = sys.modules.get(name)
        if present and getattr(present, "__sent__", text if present.__file__ == path else None) == text:
            continue
        module = sys.modules[name] = types.ModuleType(name)
        vars(module).update(__file__=path, __sent__=text)
        exec(compile(text, path, "exec"), vars(module))
    return pickle.loads(parcel.work)


def _gather(name: str, found: dict[str, tuple[str, str, str]], seen: set[str]) -> None:
    """Add a module that is a lone file outside the installed packages, after any such that it imports."""
    module = sys.modules.get(name)
    file = Path(getattr(module, "__file__", None) or "")
    is_lone_file = file.suffix == ".py" and file.stem != "__init__" and "." not in name and name != "__main__"
    installed = any(file.is_relative_to(prefix) for prefix in (sys.prefix, sys.base_prefix))
    if name in seen or name in found or not is_lone_file or installed or "site-packages" in file.parts:
        return
    seen.add(name)
    text = importlib.util.decode_source(file.read_bytes())
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for imported in [getattr(node, "module", None) or alias.name for alias in node.names]:
                _gather(imported, found, seen)
    found[name] = name, str(file), text
