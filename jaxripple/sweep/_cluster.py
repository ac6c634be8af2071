"""Computing chunks on a Dask cluster. Only the caller writes, so workers need no shared disk."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from jaxripple._errors import InputError
from jaxripple.sweep._bundles import Computed, bundles_of
from jaxripple.sweep._job import Chunk, Work
from jaxripple.sweep._parcel import Parcel, compute, wanted

_RETRIES = 3
_CONNECT_SECONDS = 10


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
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
    client: Any, work: Work, tasks: Iterable[Chunk], total: int, capacity: int
) -> Iterator[Computed]:
    """Yield the results as they finish. The number of tasks follows the cluster as it grows and shrinks.

    A task holds as many chunks as the worker that answered last wants at once, but no more than leaves a
    share of the `total` for every worker. A chunk has up to `capacity` points.
    """
    from distributed import KilledWorker, as_completed
    from distributed.client import ClosedClientError

    waiting, running = iter(tasks), as_completed(loop=client.loop)

    parcel = Parcel.of(work)

    def top_up(count: int) -> None:
        room = 2 * sum(client.nthreads().values()) + 8 - running.count()
        for bundle in itertools.islice(bundles_of(waiting, min(count, share)), max(0, room)):
            running.add(client.submit(compute, parcel, bundle, pure=False, retries=_RETRIES))

    if not total:
        return
    try:
        count = client.submit(wanted, parcel, capacity, pure=False, retries=_RETRIES).result()
        share = math.ceil(total / max(1, sum(client.nthreads().values())))
        top_up(count)
        for future in running:
            results, count = future.result()
            yield from results
            future.release()
            top_up(count)
    # A lost scheduler raises any of the last three, depending on the call that meets the loss.
    except (KilledWorker, CancelledError, ClosedClientError, OSError) as error:
        raise OSError(f"the cluster failed ({error}); finished points are kept, so run this again") from None
    finally:
        with contextlib.suppress(ClosedClientError, OSError):
            if client.status == "running":
                client.cancel(list(running.futures))
