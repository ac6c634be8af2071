"""What a simulation keeps. Memory grows with this choice and with nothing else."""

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._errors import InputError, require_count
from jaxripple._labels import Label, Labelled, dataset, short_repr
from jaxripple._numerics import PyTree, array_module, as_float, nan_unless, ratio
from jaxripple._pytree import Value, static, struct
from jaxripple._status import Status, flag
from jaxripple.engine.clock import TRANSIENT, midpoints
from jaxripple.engine.loop._resume import Snapshot
from jaxripple.engine.memory import device_bytes, require_room
from jaxripple.engine.parts import Part
from jaxripple.engine.solver import Solver
from jaxripple.engine.wiring import count, each_packed, pack, with_entries

if TYPE_CHECKING:
    import xarray as xr

_VOLTAGE = "mV, or the model's unit of voltage"
# The first room for spikes. Below the length of a short list, spare room costs less than a second run would.
_USUAL_RATE, _HIGH_RATE, _SHORT_LIST = 32, 500, 2**23  # Hz, Hz, spikes
_LONGEST_LIST = 2**30  # its places are counted in 32 bits


@dataclasses.dataclass(frozen=True, kw_only=True)
class Record:
    """What a simulation keeps of each population. The rate is always kept.

    Attributes:
        spikes: For how many cells every spike is kept. They are the first cells of the population.
        voltages: For how many cells the voltage is kept at the end of every step.
        isi: For how many cells statistics of the interspike intervals are kept. Only intervals that start
            after the first 50 ms count.
        counts: Whether to keep the number of spikes of every cell.
        groups: Into how many equal groups of consecutive cells the population is divided, to keep the rate of
            each.
        histogram: A triple `(low, high, bins)`, to keep the density of all voltages at every step. The limits
            are in the unit of the cells' voltage.
        currents: Whether to keep the mean current of each input at every step.
        state: Whether to keep the last state, so that `simulate(..., after=trial)` can go on from it.
        spike_times: Whether to keep every spike of every cell as a list of times and cells, which takes 4
            bytes per spike.
        spike_room: For how many spikes each population's list has room at first. A trial that outgrows it is
            run again with more. Under your own `jit` or `vmap` that is impossible, and the status is then
            OVERFLOW. The default is enough for 32 Hz, and for far more in a short trial.
    """

    spikes: int = 0
    voltages: int = 0
    isi: int = 0
    counts: bool = False
    groups: int = 0
    histogram: tuple[float, float, int] | None = None
    currents: bool = False
    state: bool = False
    spike_times: bool = False
    spike_room: int | None = None

    def __post_init__(self) -> None:
        for name in ("currents", "state", "spike_times"):
            if np.ndim(value := getattr(self, name)) or value not in (False, True):
                raise InputError(f"{name} = {value!r} is a switch; give True or False")
        for name in ("spikes", "voltages", "isi", "groups"):
            object.__setattr__(self, name, require_count(name, getattr(self, name), minimum=0))
        if self.spike_room is not None:
            if not self.spike_times:
                raise InputError("spike_room is the room for spike_times; add spike_times=True")
            object.__setattr__(self, "spike_room", require_count("spike_room", self.spike_room))
        if self.histogram is not None:
            if len(self.histogram) != 3 or not -np.inf < self.histogram[0] < self.histogram[1] < np.inf:
                raise InputError(f"histogram = {self.histogram!r}; give (low, high, bins) with low < high")
            low, high, bins = self.histogram
            object.__setattr__(self, "histogram", (float(low), float(high), require_count("bins", bins)))

    def _room(self, cells: int, solver: Solver) -> int:
        """The length of the list of spikes for a population of `cells`."""
        if not self.spike_times:
            return 0
        cell_seconds = cells * solver.duration / 1000
        usual = max(_USUAL_RATE * cell_seconds, min(_HIGH_RATE * cell_seconds, _SHORT_LIST), 4 * cells)
        return min(self.spike_room or math.ceil(usual), cells * solver.steps, _LONGEST_LIST)

    def _with_room_for(self, spikes: float) -> Self:
        """Make room for a number of spikes, rounded up so that similar trials share a program."""
        room = 2 ** math.ceil(math.log2(1.001 * spikes))  # they were counted in floats
        limit = min(device_bytes() // 2, 4 * _LONGEST_LIST)
        require_room(4 * room, limit, f"a list of {spikes:,.0f} spikes", "simulate the trial in pieces")
        return dataclasses.replace(self, spike_room=room)


@struct
class SpikeTimes:
    """Every spike of a population, in the order of time.

    Under your own `jit` or `vmap` the lists keep the length of their room, and are padded at the end with the
    cell -1 and the time NaN.

    Attributes:
        cells: The cell that fired each spike, shape (spikes,).
        per_step: The number of spikes in each step, shape (steps,).
        dt: The length of a step (ms).
        start: The time (ms) at which the first step starts.
    """

    cells: jax.Array | np.ndarray
    per_step: jax.Array
    dt: float = static()
    start: float = static(default=0.0)

    @property
    def times(self) -> jax.Array | np.ndarray:
        """The time (ms) of each spike, shape (spikes,). As in `Trial.time`, it is the middle of its step.

        Unless the lists are traced it is in float64, which tells the steps of a long run apart.
        """
        xp, length = array_module(self), self.cells.shape[-1]
        middles = self.start + (xp.arange(self.per_step.shape[-1]) + 0.5) * self.dt
        if xp is np and self.cells.ndim == 1 and length == np.asarray(self.per_step).sum():
            return np.repeat(middles, self.per_step)  # without the temporary arrays of the way below

        def of_one(per_step: jax.Array) -> jax.Array:
            return xp.append(middles, np.nan)[
                xp.searchsorted(xp.cumsum(per_step), xp.arange(length), "right")
            ]

        return xp.vectorize(of_one, signature="(steps)->(spikes)")(self.per_step)


@struct
class Intervals:
    """Interspike intervals per cell: their number, mean (ms) and coefficient of variation.

    The mean needs one interval and the coefficient two; with fewer they are NaN.
    """

    count: jax.Array
    mean: jax.Array
    cv: jax.Array


@struct
class TrialState:
    """The end of a trial, for `simulate` to go on from. Its fields may change between releases.

    Attributes:
        network: The state of the cells and inputs, and the spikes that are on their way.
        wiring_key: The data of the key that the network was built with, whose generator is `key_kind`.
        drive: The drive during every step since time 0, for inputs that look back at it.
        model: The name of the model's class.
        scheme: The integration scheme.
    """

    network: Snapshot
    wiring_key: jax.Array
    drive: jax.Array | np.ndarray
    key_kind: str = static()
    model: str = static()
    scheme: str = static()


@struct
class Trial(Labelled):
    """One simulated trial, as `simulate` returns it.

    Whatever was not asked for in the `Record` is None. Under `vmap`, every array gains leading axes. If the
    network has several populations, the attributes are those of the first.

    Attributes:
        rate: The population rate during each step (Hz), shape (steps,).
        drive: The drive during each step, shape (steps,), in the model's unit.
        status: The `Status` of the trial.
        spikes: Whether each recorded cell fired in each step, as booleans of shape (steps, cells).
        voltages: The potential of each recorded cell at the end of each step, shape (steps, cells). It is in
            mV, or in the model's own unit.
        histogram: The density of the voltages, per unit of voltage, shape (steps, bins). Cells outside the
            range are in no bin.
        isi: The `count`, the `mean` (ms) and the coefficient of variation `cv` of each recorded cell's
            interspike intervals, each of shape (cells,).
        counts: The number of spikes of each cell, shape (cells,).
        group_rates: The rate of each group of cells (Hz), shape (steps, groups).
        populations: One `Trial` for each population by name, or None if the network has only one.
        name: The name of this population.
        dt: The length of a step (ms).
        record: What was recorded.
        currents: For each input's name, its mean current into the cells (pA), shape (steps,). A positive
            current depolarises. A jump of the voltage counts as the current that brings the same charge
            within the step.
        state: What `simulate(..., after=trial)` goes on from. The trials in `populations` have none.
        start: The time (ms) at which the first step starts. It is above 0 if the trial continues another.
        spike_times: The `times` (ms) and the `cells` of all spikes, each of shape (spikes,).
    """

    rate: jax.Array
    drive: jax.Array
    status: jax.Array
    spikes: jax.Array | None = None
    voltages: jax.Array | None = None
    histogram: jax.Array | None = None
    isi: Intervals | None = None
    counts: jax.Array | None = None
    group_rates: jax.Array | None = None
    populations: "dict[str, Trial] | None" = None
    name: str = static(default="I")
    dt: float = static()
    record: Record = static()
    currents: dict[str, jax.Array] | None = None
    state: TrialState | None = None
    start: float = static(default=0.0)
    spike_times: SpikeTimes | None = None
    _conductances: dict[str, jax.Array] | None = None  # of each input (nS), if `currents` are recorded

    @property
    def time(self) -> jax.Array:
        """The middle of each step (ms), shape (steps,)."""
        return self.start + midpoints(self.rate.shape[-1], self.dt)

    def to_xarray(self) -> "xr.Dataset":
        """Convert what was recorded to an xarray Dataset.

        With several populations, their rates are in `rate_by_population`. Since they differ in size, what is
        recorded of their cells ends in their name, as `spikes_E` along the dimension `cell_E` does.

        Returns:
            A Dataset along `time` (ms), and along `trial` for a batch. Each variable's unit is in its
                `attrs["units"]`.
        """
        batch = self.rate.shape[:-1]
        variables = {"rate": (self.rate, Label("Hz", ("time",))), "drive": (self.drive, Label("", ("time",)))}
        for name, activity in (self.populations or {"": self}).items():
            if name:
                variables[f"populations.{name}.rate"] = activity.rate, Label("Hz", ("time",))
            variables |= activity._recorded(f"_{name}" if name else "")
        # The clock is taken in double precision, in which no two steps of a long run fall together.
        coordinates = {"time": (self.start + (np.arange(self.rate.shape[-1]) + 0.5) * self.dt, "ms")}
        if self.record.histogram:
            low, high, bins = self.record.histogram
            coordinates["voltage"] = low + (np.arange(bins) + 0.5) * (high - low) / bins, _VOLTAGE
        trials = {"trial": (np.arange(batch[0]), "")} if len(batch) == 1 else {}
        return dataset(
            variables | {"status": (self.status, Label())},
            batch,
            trials,
            coordinates,
            {"population": self.name},
        )

    def _mapped(self, change: Callable[["Trial"], "Trial"]) -> "Trial":
        """Apply a change to this trial and to that of each population."""
        populations = self.populations and {name: change(each) for name, each in self.populations.items()}
        return dataclasses.replace(change(self), populations=populations)

    def _spikes_beyond_room(self) -> jax.Array | float:
        """The number of spikes in the longest list that had too little room for them, or else 0."""
        lists = [each.spike_times for each in (self.populations or {"": self}).values() if each.spike_times]
        xp, most = array_module(lists), 0.0
        for each in lists:
            # Whole numbers are exact at the limit, and floats do not wrap around far beyond it.
            counts, room = xp.asarray(each.per_step), len(each.cells)
            rough = counts.sum(dtype=float)
            most = xp.maximum(most, xp.where((counts.sum() > room) | (rough > 2 * room), rough, 0.0))
        return most

    def _recorded(self, ending: str) -> dict[str, tuple[Value, Label]]:
        """Each kind of record has an axis of cells of its own, since each keeps another number of them."""
        found: dict[str, tuple[PyTree, ...]] = {
            "spikes": (self.spikes, "", "time", f"cell{ending}"),
            "voltages": (self.voltages, _VOLTAGE, "time", f"voltage_cell{ending}"),
            "histogram": (self.histogram, "", "time", "voltage"),
            "spike_times": (self.spike_times and self.spike_times.times, "ms", f"spike{ending}"),
            "spike_cells": (self.spike_times and self.spike_times.cells, "", f"spike{ending}"),
            "counts": (self.counts, "", f"counted_cell{ending}"),
            "group_rates": (self.group_rates, "Hz", "time", "group"),
            **{f"current_{name}": (values, "pA", "time") for name, values in (self.currents or {}).items()},
            **{
                f"isi_{name}": (values, "ms" * (name == "mean"), f"isi_cell{ending}")
                for name, values in (vars(self.isi) if self.isi else {}).items()
            },
        }
        return {
            name + ending: (values, Label(unit, tuple(dims)))
            for name, (values, unit, *dims) in found.items()
            if values is not None
        }

    def __repr__(self) -> str:
        shown = {"name": self.name, "dt": self.dt, "status": self.status, "rate": self.rate}
        shown |= {name: values for name, (values, _) in self._recorded("").items()}
        return short_repr(self, shown | ({"populations": list(self.populations)} if self.populations else {}))


@struct
class _RunningIntervals:
    """Welford's running moments, in steps; a plain sum of squares would lose regular firing in float32."""

    last_spike: jax.Array
    count: jax.Array
    mean: jax.Array
    squares: jax.Array


@dataclasses.dataclass(frozen=True)
class CellRecorder:
    """Carries out a `Record` on a population of cells."""

    record: Record

    @property
    def needs_spikes_only(self) -> bool:
        """Whether `observe` reads nothing of the population but its spikes."""
        return not (self.record.voltages or self.record.histogram)

    def init(self, population: Part, solver: Solver) -> dict[str, PyTree]:
        summary: dict[str, PyTree] = {}
        if room := self.record._room(population.n, solver):
            summary["spike_times"] = jnp.full(room, -1, jnp.int32), jnp.int32(0)
        if self.record.isi:
            zeros = jnp.zeros(min(self.record.isi, population.n))
            never = jnp.full(len(zeros), -1, jnp.int32)
            summary["isi"] = _RunningIntervals(last_spike=never, count=zeros, mean=zeros, squares=zeros)
        if self.record.counts:
            summary["counts"] = jnp.zeros(population.n, jnp.int32)
        return summary

    def observe(
        self, summary: dict[str, PyTree], population: Part, state: PyTree, step: jax.Array, solver: Solver
    ) -> tuple[dict[str, PyTree], dict[str, jax.Array]]:
        record, summary, sample = self.record, dict(summary), {}
        if record.spikes:
            sample["spikes"] = population.spikes(state)[: record.spikes]
        if record.voltages:
            sample["voltages"] = population.voltages(state)[: record.voltages]
        if record.groups:
            groups = as_float(population.spikes(state)).reshape(record.groups, -1)
            sample["group_rates"] = groups.mean(1) * (1000 / solver.dt)
        if record.histogram:
            sample["histogram"] = _density(population.voltages(state), *record.histogram)
        if record.isi:
            counted = (step >= round(TRANSIENT / solver.dt)) & (step < solver.end)
            summary["isi"] = _add_spikes(
                summary["isi"], population.spikes(state)[: record.isi] & counted, step
            )
        if record.counts:
            summary["counts"] += population.spikes(state) & (step < solver.end)
        if record.spike_times:
            spikes = population.spikes(state) & (step < solver.end)
            cells, used = summary["spike_times"]
            summary["spike_times"], sample["spike_times"] = _listed(cells, used, spikes, solver)
        return summary, sample

    def status(self, summary: dict[str, PyTree]) -> jax.Array:
        """OVERFLOW if there were more spikes than their list has room for."""
        cells, used = summary.get("spike_times", ((), 0))
        return flag(jnp.asarray(used > len(cells)), Status.OVERFLOW)

    def finish(
        self, summary: dict[str, PyTree], samples: dict[str, jax.Array], dt: float
    ) -> dict[str, PyTree]:
        """The recorded fields of a `Trial`."""
        if self.record.spike_times:
            listed = SpikeTimes(cells=summary["spike_times"][0], per_step=samples["spike_times"], dt=dt)
            summary = summary | {"spike_times": listed}
        if not self.record.isi:
            return samples | summary
        running = summary["isi"]
        intervals = Intervals(
            count=running.count.astype(jnp.int32),
            mean=nan_unless(running.count > 0, running.mean * dt),
            cv=jnp.sqrt(ratio(running.squares, running.count - 1)) / running.mean,
        )
        return samples | summary | {"isi": intervals}


def _listed(
    cells: jax.Array, used: jax.Array, spikes: jax.Array, solver: Solver
) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
    """Append a step's `spikes` to the `used` entries of `cells`. Return both anew, and the spikes' number."""
    if solver.serial:

        def append(
            state: tuple[jax.Array, jax.Array], cell: jax.Array, _: jax.Array
        ) -> tuple[jax.Array, jax.Array]:
            # Once the list is full, this writes to its last place, which must stay as it is.
            kept = jnp.where(state[1] < len(cells), cell, state[0][-1])
            return with_entries(state[0], state[1], kept), state[1] + 1

        fired = count(packed := pack(spikes))
        cells, _ = each_packed(packed[None], append, (cells, used))
    else:
        fired, places = spikes.sum(dtype=jnp.int32), used + jnp.cumsum(spikes, dtype=jnp.int32) - 1
        numbers = jnp.arange(len(spikes), dtype=jnp.int32)
        cells = cells.at[jnp.where(spikes, places, len(cells))].set(numbers, mode="drop")
    return (cells, jnp.minimum(used + fired, len(cells) + 1)), fired


def _add_spikes(running: _RunningIntervals, spikes: jax.Array, step: jax.Array) -> _RunningIntervals:
    closes = spikes & (running.last_spike >= 0)
    count = running.count + as_float(closes)
    deviation = jnp.where(closes, as_float(step - running.last_spike) - running.mean, 0.0)
    share = 1 / jnp.maximum(count, 1)
    return _RunningIntervals(
        last_spike=jnp.where(spikes, step, running.last_spike),
        count=count,
        mean=running.mean + deviation * share,
        squares=running.squares + deviation**2 * (1 - share),
    )


def _density(voltages: jax.Array, low: float, high: float, bins: int) -> jax.Array:
    width = (high - low) / bins
    index = jnp.floor((voltages - low) / width)
    index = jnp.where((index >= 0) & (index < bins), index, bins).astype(jnp.int32)
    return as_float(jnp.bincount(index, length=bins + 1)[:bins]) / (len(voltages) * width)
