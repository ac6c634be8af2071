"""The steps of `ripple` one by one, for the events of recordings, whose number is not known in advance.

The events pass through the same functions as in `ripple`, but in batches of one size. So one set of compiled
programs serves all recordings, and events can be pooled in several ways without being fitted again.
"""

import dataclasses
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from jaxripple._numerics import PyTree
from jaxripple.analysis._chirp import EventFit, Sampling, Sighting, fit_chirp, is_harmonic
from jaxripple.analysis._ripple import Ripple, grid_of, pool_fits, sight_row, with_intervals
from jaxripple.analysis.bootstrap import interval_of_sums
from jaxripple.engine.batch import quick_compilation
from jaxripple.engine.programs import Program, compiled

__all__ = ["EventFit", "fit_events", "in_batches", "intervals_of", "pool_events", "run", "with_intervals"]

Arrays = TypeVar("Arrays")

BATCH = 16
_POOLED = 1024  # events are padded to this number, or to 8 times as many, and so on
_COMPILED: dict[tuple[object, ...], jax.stages.Compiled] = {}


def run(program: Program, argument: PyTree, briefly: bool = False) -> PyTree:
    """Call a program that comes from the cache on disk if it can, since tracing outlasts the work."""
    key = program, jax.default_device.value, *map(jax.typeof, jax.tree.leaves(argument))
    if key not in _COMPILED:  # `compiled` checks the library's files, which is too slow for every batch
        _COMPILED[key] = compiled(program, argument, quick_compilation(runs_briefly=briefly))
    return _COMPILED[key](argument)


def in_batches(function: Callable[..., Arrays], *arrays: object) -> Arrays:
    """Call `function` on `BATCH` rows of the arrays at a time, and join its results as NumPy arrays."""
    count = len(jax.tree.leaves(arrays)[0])
    padded = _padded(arrays, count + -count % BATCH)
    parts = [
        function(*jax.tree.map(lambda values, start=start: values[start : start + BATCH], padded))
        for start in range(0, count, BATCH)
    ]
    return jax.tree.map(lambda *values: np.concatenate(values)[:count], *parts)


def fit_events(
    rows: np.ndarray,
    dt: float,
    windows: np.ndarray,
    band: tuple[float, float],
    response: Callable[[np.ndarray], np.ndarray] = np.ones_like,
) -> EventFit:
    """Fit a chirp to each event.

    Args:
        rows: The events, shape (events, samples), with NaN for missing samples.
        dt: The time between samples (ms).
        windows: The start and end (ms) of the stretch that holds each event, shape (events, 2).
        band: The lowest and highest frequency (Hz) that count as a ripple.
        response: From frequencies (Hz) to the gain of a filter through which the rows have passed. The
            fitted chirp passes through it too, and so describes the ripple before the filter.

    Returns:
        NumPy arrays with the events along their first axis. `phasor` is in the unit of the rows.
    """
    grid = grid_of(rows.shape[1], dt, band)
    # Single precision holds neither a large offset nor the tiny square of a current in amperes.
    rows = rows - np.fmax.reduce(rows, axis=1, keepdims=True)
    scale = np.fmax.reduce(-rows, axis=1, initial=1e-300)
    seen, largest = in_batches(lambda *batch: run(_Sight(grid), batch), rows / scale[:, None], windows)
    harmonic, gain = is_harmonic(seen.underlay, seen.locking), np.abs(response(1000 * grid.frequencies))
    fits = in_batches(lambda batch: run(_Chirps(grid), (batch, harmonic, gain)), seen)
    return fits._replace(phasor=fits.phasor * largest * scale)


def pool_events(
    fits: EventFit, band: tuple[float, float], given: np.ndarray | bool = True
) -> tuple[Ripple, np.ndarray]:
    """Pool the fits of the events that are `given`, as `ripple` does.

    Returns:
        The result in NumPy arrays but without intervals, and the terms of `pool_fits`. They are all 0 if no
        ripple is found.
    """
    count, size = len(fits.span), _POOLED
    while size < count:
        size *= 8
    given = np.pad(np.broadcast_to(given, count), (0, size - count))
    result, terms = jax.device_get(run(_Pool(band), (_padded(fits, size), given), briefly=True))
    own = {name: value[:count] for name, value in vars(result).items() if name.startswith("event_")}
    return Ripple(**vars(result) | own), result.found * terms[:count].astype(float)


def intervals_of(terms: np.ndarray, seed: int) -> np.ndarray:
    """Return the intervals of frequency, slope and duration, shape (3, 2), from `pool_events`' terms."""
    return interval_of_sums(terms[terms[:, 1, 0] > 0], lambda sums: sums[:, 0] / sums[:, 1], seed)


def _padded(arrays: Arrays, size: int) -> Arrays:
    """Repeat the last row of each array until there are `size`."""
    return jax.tree.map(lambda values: values.take(np.arange(size), 0, mode="clip"), arrays)


@dataclasses.dataclass(frozen=True)
class _Sight:
    grid: Sampling

    def __call__(self, batch: tuple[jax.Array, jax.Array]) -> tuple[Sighting, jax.Array]:
        return jax.vmap(lambda row, window: sight_row(row, window, self.grid))(*batch)


@dataclasses.dataclass(frozen=True)
class _Chirps:
    grid: Sampling

    def __call__(self, batch: tuple[Sighting, jax.Array, jax.Array]) -> EventFit:
        seen, harmonic, gain = batch
        return jax.vmap(lambda one: fit_chirp(one, harmonic, self.grid, gain))(seen)


@dataclasses.dataclass(frozen=True)
class _Pool:
    band: tuple[float, float]

    def __call__(self, events: tuple[EventFit, jax.Array]) -> tuple[Ripple, jax.Array]:
        return pool_fits(*events, self.band)
