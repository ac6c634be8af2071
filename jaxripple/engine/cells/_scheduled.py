"""Sources that fire at given times."""

import dataclasses
from fractions import Fraction
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_count, without_unit
from jaxripple._numerics import array_module, as_float, is_traced
from jaxripple._pytree import register_unchecked, static, struct
from jaxripple._status import Status, flag
from jaxripple.engine.cells._poisson import Volleys
from jaxripple.engine.solver import Solver

_SLACK = 0.01  # of a step; a time that rounding put this far beyond a step's end still belongs to it
_LATEST = 2**31 - 1  # ms


@struct
class ScheduledVolleys(Volleys):
    """The spikes of a step are those of `senders` from its entry in `starts` on."""

    starts: jax.Array
    senders: jax.Array

    def sender(self, step: jax.Array, ordinal: jax.Array) -> jax.Array:
        step = step if self.skipped is None else step + self.skipped
        return self.senders.at[self.starts.at[step - self.first].get(mode="clip") + ordinal].get(mode="clip")

    def last(self, steps: int) -> Self:
        return dataclasses.replace(Volleys.last(self, steps), starts=self.starts[-steps:])


@dataclasses.dataclass(frozen=True, kw_only=True, init=False)
class SpikeSource:
    """Sources that fire at the times that you give, and reach cells through a `Projection`.

    A spike belongs to the step in which its time lies, and acts as one that a cell fires in that step. A
    source may fire several times in one step. Times after the end of a trial wait for its continuation.

    Args:
        n: The number of sources.
        times: The time (ms) of each spike on the trial's clock, in any order, shape (spikes,). They may be
            traced.
        cells: The source of each spike, from 0 to n - 1, shape (spikes,). A single source needs none.

    Example:
        >>> from jaxripple import engine
        >>> source = engine.SpikeSource(n=2, times=[10.0, 12.5, 30.0], cells=[0, 1, 0])
    """

    n: int = static()
    # In two parts, since float32 cannot tell the steps of a long run apart.
    _whole_ms: jax.Array
    _rest_ms: jax.Array
    _cells: jax.Array

    def __init__(self, *, n: int, times: ArrayLike, cells: ArrayLike | None = None) -> None:
        n, xp = require_count("n", n), array_module(times, cells)
        if cells is None and n > 1:
            raise InputError(f"there are {n} sources; say in cells which of them fires at each time")
        try:
            times = xp.atleast_1d(xp.asarray(without_unit("times", times, "ms"), float))
            cells = xp.zeros(times.shape, int) if cells is None else xp.atleast_1d(xp.asarray(cells, float))
        except (TypeError, ValueError) as error:
            raise InputError(f"times and cells are not flat lists of numbers ({error}); give such") from None
        if times.ndim != 1 or times.shape != cells.shape:
            raise InputError(
                f"times has shape {times.shape} and cells {cells.shape}; give one of each for every spike"
            )
        in_time, known = (times >= 0) & (times < _LATEST), (cells >= 0) & (cells < n) & (cells % 1 == 0)
        if not is_traced(times, cells):
            for time in times[~in_time]:
                raise InputError(f"a spike has the time {time:g} ms; give finite times from 0 ms on")
            for cell in cells[~known]:
                raise InputError(f"a spike is from source {cell:g}; give whole numbers from 0 to {n - 1}")
        # A spike that never comes ends the list, since nothing could be read from an empty one.
        vars(self).update(
            n=n,
            _whole_ms=xp.append(times // 1, _LATEST - 127).astype(np.int32),
            _rest_ms=xp.append(times % 1, 0.0),
            _cells=xp.append(xp.where(in_time & known, cells, -1), 0).astype(np.int32),
        )

    def draw(self, key: jax.Array, steps: int, solver: Solver, divisible: bool = False) -> Volleys:
        """Sort the spikes into the `steps` steps of a run, as `Poisson.draw` does."""
        # So many steps span a whole number of ms.
        span, group = Fraction(solver.dt).limit_denominator(100_000).as_integer_ratio()
        groups, left = jnp.divmod(self._whole_ms, span)
        within = jnp.ceil((as_float(left) + self._rest_ms) / solver.dt - _SLACK).astype(jnp.int32) - 1
        fired = jnp.where(groups < _LATEST // group - 1, jnp.maximum(groups * group + within, 0), _LATEST)
        order = jnp.argsort(fired, stable=True)
        edges = solver.first + jnp.arange(steps + 1, dtype=jnp.int32)
        starts = jnp.searchsorted(fired[order], edges, method="scan_unrolled").astype(jnp.int32)
        return ScheduledVolleys(
            counts=jnp.diff(starts),
            starts=starts[:-1],
            senders=jnp.maximum(self._cells[order], 0),
            words=jnp.zeros((), jnp.uint32),
            tickets=None,
            status=flag((self._cells < 0).any(), Status.INVALID_PARAMETER),
            n=self.n,
            first=jnp.int32(solver.first),
        )


register_unchecked(SpikeSource)
