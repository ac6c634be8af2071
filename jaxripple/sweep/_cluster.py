"""Computing chunks on a Dask cluster. Only the caller writes, so workers need no shared disk."""

import ast
import contextlib
import dataclasses
import functools
import importlib.util
import itertools
import math
import pickle
import sys
import threading
import time
import types
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import TYPE_CHECKING, Self

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree
from jaxripple._pytree import Parameters
from jaxripple.sweep._bundles import Computed, bundles_of, chunks_wanted, compute_bundle
from jaxripple.sweep._job import Chunk, Work

if TYPE_CHECKING:
    from distributed import Client, Future

_RETRIES = 3
_LOOK_EVERY = 1.0  # s
_CONNECT_SECONDS = 10


@contextlib.contextmanager
def connected(scheduler: "str | Client | None") -> Iterator["Client | None"]:
    """Yield a client for an address, and close it afterwards. A client that was handed in stays open."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs Dask distributed; install jaxripple with its `cluster` extra"
        ) from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler} ({error}); check the address") from None
    with client:
        yield client


def on_cluster(
    client: "Client", work: Work, tasks: Iterable[Chunk], total: int, capacity: int, patience: float
) -> Iterator[Computed]:
    """Yield the results as they finish. The number of tasks follows the cluster as it grows and shrinks.

    A task holds as many chunks as the worker that answered last wants at once, but no more than leaves a
    share of the `total` for every worker. A chunk has up to `capacity` points. After `patience` seconds
    without any worker, the sweep ends.
    """
    from distributed import KilledWorker, wait
    from distributed.client import ClosedClientError

    waiting, running, parcel = iter(tasks), set["Future"](), pickle.dumps(Parcel.of(work))
    task = _checking_versions()

    def submit(function: Callable[..., object], argument: object) -> None:
        running.add(
            client.submit(
                task, function.__name__, parcel, pickle.dumps(argument), pure=False, retries=_RETRIES
            )
        )

    def finished() -> "Future":
        deserted = None
        while True:
            # `wait` looks for the default client, which the one for an address is not.
            with contextlib.suppress(TimeoutError), client.as_current():
                running.remove(future := wait(running, _LOOK_EVERY, "FIRST_COMPLETED").done.pop())
                return future
            if client.nthreads():
                deserted = None
            elif deserted is None:
                deserted = time.monotonic()
                warnings.warn(
                    f"the scheduler has no workers; waiting up to {patience:g} s for one", stacklevel=1
                )
            elif time.monotonic() > deserted + patience:
                raise OSError(f"it has had no workers for {patience:g} s; start some, or raise --wait")

    def answer() -> PyTree:
        result = (future := finished()).result()
        future.release()
        if isinstance(result, str):
            raise InputError(f"a worker has {result}; install the same versions on every node")
        return result

    if not total:
        return
    try:
        submit(_wanted, capacity)
        count, share = answer(), math.ceil(total / max(1, sum(client.nthreads().values())))
        while True:
            room = 2 * sum(client.nthreads().values()) + 8 - len(running)
            for bundle in itertools.islice(bundles_of(waiting, min(count, share)), max(0, room)):
                submit(_compute, bundle)
            if not running:
                return
            results, count = answer()
            yield from results
    # A lost scheduler raises any of the last three, depending on the call that meets the loss.
    except (KilledWorker, CancelledError, ClosedClientError, OSError) as error:
        raise OSError(f"the cluster failed ({error}); finished points are kept, so run this again") from None
    finally:
        with contextlib.suppress(ClosedClientError, OSError):
            if client.status == "running":
                client.cancel(list(running))


def _checking_versions() -> Callable[[str, bytes, bytes], object]:
    """Make the task that a worker runs. It answers with text if the worker's code is not the caller's.

    The task is a closure and takes bytes, so that it travels whole and runs under any release of jaxripple.
    """

    def versions() -> dict[str, str]:
        import importlib

        found = {}
        for name in ("jaxripple", "jax", "jaxlib"):
            try:
                found[name] = importlib.import_module(name).__version__
            except ImportError:
                return found | {name: "none"}
        try:
            return found | {"source": importlib.import_module("jaxripple.engine.programs").toolchain()}
        except (ImportError, AttributeError):
            return found | {"source": "of another release"}

    own, module = versions(), __name__

    def task(function: str, parcel: bytes, argument: bytes) -> object:
        import importlib
        import pickle

        for name, version in versions().items():
            if version != own[name]:
                return f"{name} {version}, but this machine has {own[name]}".replace(
                    "source", "jaxripple's source"
                )
        return getattr(importlib.import_module(module), function)(
            pickle.loads(parcel), pickle.loads(argument)
        )

    return task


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
        kinds = list(_classes(experiment.model, experiment.protocol.drive))
        functions = [part for each in experiment.protocol.measures for part in (each.per_trial, each.pool)]
        for thing in (*kinds, *functions):
            _gather(getattr(thing, "__module__", None) or "", found, set())
        return cls(tuple(found.values()), cloudpickle.dumps(work))


def _wanted(parcel: Parcel, capacity: int) -> int:
    """Say how many chunks of up to `capacity` points this worker's device should compute at once."""
    with _OPENING:
        work = _opened(parcel)
    return chunks_wanted(work, capacity)


def _compute(parcel: Parcel, chunks: list[Chunk]) -> tuple[list[Computed], int]:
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


def _classes(*parts: object) -> Iterator[type]:
    """Yield the classes and base classes of these parts, and of all the parts that are nested in them."""
    for part in parts:
        yield from type(part).__mro__
        yield from _classes(*(inner for inner in vars(part).values() if isinstance(inner, Parameters)))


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
