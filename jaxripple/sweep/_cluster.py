"""Computing chunks on a Dask cluster. Only the caller writes, so workers need no shared disk."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from jaxripple._errors import InputError
from jaxripple.io.store import Region
from jaxripple.sweep._job import Chunk, Work
from jaxripple.sweep._parcel import Parcel, compute

_RETRIES = 3
_CONNECT_SECONDS = 10


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address, closed afterwards; a client that was handed in stays open."""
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
    client: Any, work: Work, tasks: Iterable[Chunk]
) -> Iterator[tuple[Region, dict[str, np.ndarray]]]:
    """Results as they finish. The number submitted follows the cluster as it grows and shrinks."""
    from distributed import KilledWorker, as_completed
    from distributed.client import ClosedClientError

    waiting, running = iter(tasks), as_completed(loop=client.loop)

    parcel = Parcel.of(work)

    def top_up() -> None:
        room = 2 * sum(client.nthreads().values()) + 8 - running.count()
        for task in itertools.islice(waiting, max(0, room)):
            running.add(client.submit(compute, parcel, task, pure=False, retries=_RETRIES))

    try:
        top_up()
        for future in running:
            yield future.result()
            future.release()
            top_up()
    # A lost scheduler raises any of the last three, depending on the call that meets the loss.
    except (KilledWorker, CancelledError, ClosedClientError, OSError) as error:
        raise OSError(f"the cluster failed ({error}); finished points are kept, so run this again") from None
    finally:
        with contextlib.suppress(ClosedClientError, OSError):
            if client.status == "running":
                client.cancel(list(running.futures))
