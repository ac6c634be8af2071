"""Several chunks at once, for a device that one would leave idle.

A store's chunks suit a CPU core, whoever made the store. Whoever computes them says how many it wants.
"""

import itertools
from collections.abc import Iterator

import jax
import numpy as np

from jaxripple.engine.batch import affordable_members, in_threads
from jaxripple.engine.device import on_cpu
from jaxripple.io.chunks import Region
from jaxripple.sweep._job import Chunk, Work

Computed = tuple[Region, dict[str, np.ndarray]]

_ACCELERATOR_SPEED = 200  # against one CPU core; a guess, which only sets how much work an interruption loses
_BUNDLE_SECONDS = 60.0
_BUNDLE_BYTES = 2**27  # of results


def chunks_wanted(work: Work, capacity: int) -> int:
    """How many chunks of up to `capacity` points the device of this process should compute at once."""
    if on_cpu():
        return 1
    with jax.enable_x64(work.x64):
        seconds, working_bytes = work.predictor.cost(work.largest)
    # The memory is that of one trial. A bundle is one full batch, since all its trials are kept until pooled.
    fitting = affordable_members(working_bytes) / work.trials
    per_device = min(fitting, _BUNDLE_SECONDS * _ACCELERATOR_SPEED / seconds)
    points = min(per_device * jax.local_device_count(), _BUNDLE_BYTES / work.result_bytes)
    return max(1, int(points / capacity))


def bundles_of(chunks: Iterator[Chunk], count: int) -> Iterator[list[Chunk]]:
    """The chunks in lists of `count`, and what is left in a shorter one."""
    while bundle := list(itertools.islice(chunks, count)):
        yield bundle


def compute_bundle(work: Work, bundle: list[Chunk]) -> list[Computed]:
    """The measures of each chunk, from one batch of all their points."""
    if len(bundle) == 1:
        return [work(bundle[0])]
    values = {name: np.concatenate([chunk.values[name] for chunk in bundle]) for name in bundle[0].values}
    results = work.measures(values, sum(chunk.capacity for chunk in bundle), shrink=True)
    ends = itertools.accumulate((chunk.points for chunk in bundle), initial=0)
    return [
        (chunk.region, {name: column[start:stop] for name, column in results.items()})
        for chunk, (start, stop) in zip(bundle, itertools.pairwise(ends), strict=True)
    ]


def locally(work: Work, chunks: Iterator[Chunk], count: int, workers: int) -> Iterator[Computed]:
    """Compute bundles of `count` chunks on this machine, and yield the results as they finish."""
    for results in in_threads(
        lambda bundle: compute_bundle(work, bundle), bundles_of(chunks, count), workers
    ):
        yield from results
