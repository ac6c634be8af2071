"""What a simulation keeps. Memory grows with this choice and with nothing else."""

import dataclasses
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxripple._errors import InputError, require_count
from jaxripple._labels import Label, Labelled, dataset, short_repr
from jaxripple._numerics import as_float, nan_unless, ratio
from jaxripple._pytree import static, struct
from jaxripple.engine.clock import TRANSIENT, midpoints
from jaxripple.engine.loop._resume import Snapshot
from jaxripple.engine.solver import Solver

if TYPE_CHECKING:
    import xarray as xr

_VOLTAGE = "mV, or the model's unit of voltage"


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
    """

    spikes: int = 0
    voltages: int = 0
    isi: int = 0
    counts: bool = False
    groups: int = 0
    histogram: tuple[float, float, int] | None = None
    currents: bool = False
    state: bool = False

    def __post_init__(self) -> None:
        for name in ("currents", "state"):
            if np.ndim(value := getattr(self, name)) or value not in (False, True):
                raise InputError(f"{name} = {value!r} is a switch; give True or False")
        for name in ("spikes", "voltages", "isi", "groups"):
            object.__setattr__(self, name, require_count(name, getattr(self, name), minimum=0))
        if self.histogram is not None:
            if len(self.histogram) != 3 or not -np.inf < self.histogram[0] < self.histogram[1] < np.inf:
                raise InputError(f"histogram = {self.histogram!r}; give (low, high, bins) with low < high")
            low, high, bins = self.histogram
            object.__setattr__(self, "histogram", (float(low), float(high), require_count("bins", bins)))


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
    drive: jax.Array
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

    def _recorded(self, ending: str) -> dict[str, tuple[Any, Label]]:
        """Each kind of record has an axis of cells of its own, since each keeps another number of them."""
        found: dict[str, tuple[Any, ...]] = {
            "spikes": (self.spikes, "", "time", f"cell{ending}"),
            "voltages": (self.voltages, _VOLTAGE, "time", f"voltage_cell{ending}"),
            "histogram": (self.histogram, "", "time", "voltage"),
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

    def init(self, population: Any) -> dict[str, Any]:
        summary: dict[str, Any] = {}
        if self.record.isi:
            zeros = jnp.zeros(min(self.record.isi, population.n))
            never = jnp.full(len(zeros), -1, jnp.int32)
            summary["isi"] = _RunningIntervals(last_spike=never, count=zeros, mean=zeros, squares=zeros)
        if self.record.counts:
            summary["counts"] = jnp.zeros(population.n, jnp.int32)
        return summary

    def observe(
        self, summary: dict[str, Any], population: Any, state: Any, step: jax.Array, solver: Solver
    ) -> tuple[dict[str, Any], dict[str, jax.Array]]:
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
        return summary, sample

    def finish(self, summary: dict[str, Any], samples: dict[str, jax.Array], dt: float) -> dict[str, Any]:
        """The recorded fields of a `Trial`."""
        if not self.record.isi:
            return samples | summary
        running = summary["isi"]
        intervals = Intervals(
            count=running.count.astype(jnp.int32),
            mean=nan_unless(running.count > 0, running.mean * dt),
            cv=jnp.sqrt(ratio(running.squares, running.count - 1)) / running.mean,
        )
        return samples | summary | {"isi": intervals}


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
