"""Taking a protocol's measures: of one trial, and then over the trials of a parameter point."""

import copy
from collections.abc import Callable, Collection
from typing import Self

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_known
from jaxripple._numerics import PyTree, as_float, nan_unless
from jaxripple._status import Status, flag, is_status, worst
from jaxripple.drives.timing import Window
from jaxripple.engine.loop import Trial
from jaxripple.protocols._measure import Measure
from jaxripple.protocols._protocol import Circuit, Protocol


class Observation:
    """One population in one trial, as the function `per_trial` of a measure sees it.

    It has the attributes of a `Trial`, such as `rate` (Hz) and `time` (ms), both of shape (steps,), and `dt`
    (ms). `trial["f_net_hz"]` is this trial's value of another measure, and `trial.of("I")` is another
    population.

    Args:
        trial: The simulated trial.
        model: The model, at this trial's parameters.
        protocol: The protocol under which the trial was run.

    Attributes:
        model: That model.
        protocol: That protocol.
        window: The start and end (ms) of what is measured, within the trial.
        baseline: The start and end (ms) of the quiet stretch before it.
    """

    def __init__(
        self,
        trial: Trial,
        model: Circuit,
        protocol: Protocol,
        _others: dict[str, Self] | None = None,
        _steps: ArrayLike | None = None,
    ) -> None:
        self._trial, self.protocol = trial, protocol
        self.model: PyTree = model  # a model's own measures know its class
        self._values, self._others = dict[str, PyTree](), {} if _others is None else _others
        (start, stop), self.baseline = protocol.timing
        # A program may have room for more steps than this trial has, so that other lengths can share it.
        self._steps = _steps
        self.window = start, jnp.minimum(stop, trial.time[-1 if _steps is None else jnp.asarray(_steps) - 1])

    def __getattr__(self, name: str) -> PyTree:
        return getattr(vars(self)["_trial"], name)

    def __getitem__(self, name: str) -> PyTree:
        if name not in self._values:
            known = {
                measure.name: measure.per_trial for measure in self.protocol.measures if measure.per_trial
            }
            require_known("measure of single trials", name, known)
            self._values[name] = _evaluated(name, known[name], self)
        return self._values[name]

    @property
    def populations(self) -> dict[str, Self]:
        """The `Observation` of every population in this trial, by name."""
        return self._others

    def of(self, population: str) -> Self:
        """Look at another population in the same trial.

        Args:
            population: The name of that population, such as "I".

        Returns:
            Its `Observation`.
        """
        require_known("population", population, self._others)
        return self._others[population]


class Trials:
    """All trials of one parameter point, as the function `pool` of a measure sees them.

    `trials["f_net_hz"]` holds the values of any measure in the single trials, shape (trials, ...).

    Args:
        per_trial: The values of every measure by its name, each of shape (trials, ...).
        protocol: The protocol under which the trials were run.
        key: A `jax.random` key for resampling.
        dt: The time step of the simulation (ms).

    Attributes:
        values: The values of the measure that is being pooled, shape (trials, ...). It is None if that
            measure has no `per_trial`.
        protocol: That protocol.
        key: That key.
        dt: That time step (ms).
    """

    def __init__(
        self,
        per_trial: dict[str, PyTree],
        protocol: Protocol,
        key: jax.Array,
        dt: float,
        _prefix: str = "",
        _count: ArrayLike | None = None,
    ) -> None:
        self._per_trial, self._prefix, self._pooled = per_trial, _prefix, dict[str, PyTree]()
        self.protocol, self.key, self.dt = protocol, key, dt
        self.values: PyTree = None
        self._whole: Trials | None = None  # for one population's measures, those of the network
        self._count = _count  # of the trials, if a program has room for more and the rest are zeros

    def __getitem__(self, name: str) -> PyTree:
        require_known("measure of single trials", self._prefix + name, self._per_trial)
        return self._per_trial[self._prefix + name]

    @property
    def window(self) -> Window:
        """The start and end (ms) of what is measured. With scatter, each has the shape (trials,)."""
        if (edges := self._per_trial.get("_window")) is None:
            return self.protocol.timing[0]
        return edges[:, 0], edges[:, 1]

    def pooled(self, name: str) -> PyTree:
        """Pool another measure over the same trials.

        Args:
            name: The name of that measure.

        Returns:
            Its pooled value, in its own unit and without the axis of trials.
        """
        if name not in self._pooled:
            known = {measure.name: measure for measure in self.protocol.measures}
            require_known("measure", name, known)
            own = copy.copy(self)
            own.values = self._per_trial.get(self._prefix + name)
            self._pooled[name] = _evaluated(name, known[name].pool or _mean, own)
        return self._pooled[name]


def _mean(trials: Trials) -> jax.Array:
    values = as_float(trials.values)
    if trials._count is not None:
        values = nan_unless(jnp.arange(len(values)) < trials._count, values.T).T
    return jnp.nanmean(values, axis=0)


def _evaluated(name: str, function: Callable[..., PyTree], source: Observation | Trials) -> PyTree:
    """Call a measure's function, and turn its likeliest mistakes into errors that say what to change."""
    try:
        value = function(source)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"the measure {name} cannot be compiled ({str(error).splitlines()[0]}); write it with jax.numpy, "
            "and with jnp.where in place of if and of indexing by a condition"
        ) from error
    except (AttributeError, TypeError) as error:
        if "NoneType" not in str(error):
            raise
        raise InputError(
            f"the measure {name} uses something that is not recorded; ask for it with record=Record(...)"
        ) from error
    if name.startswith("_"):
        return value
    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError):
        raise InputError(
            f"the measure {name} gave {value!r:.60}; let it give a number or an array, and see to it that "
            "the protocol records what it needs"
        ) from None
    return as_float(array) if array.dtype == bool else array


def measure_trial(
    model: Circuit, protocol: Protocol, trial: Trial, steps: ArrayLike | None = None
) -> dict[str, PyTree]:
    """Take the measures of one trial, and return them by key together with its `status`.

    `steps` is the length of the trial, if its arrays are padded beyond that.
    """
    observations: dict[str, Observation] = {}
    for name, activity in (trial.populations or {trial.name: trial}).items():
        observations[name] = Observation(activity, model, protocol, observations, steps)
    measured = observations[trial.name].of(protocol.population or trial.name)
    values = {
        key: (observations[population] if population else measured)[measure.name]
        for key, (measure, population) in keys_of(protocol, observations).items()
        if measure.per_trial
    }
    # A measure with a pool of its own may well be undefined in a single trial.
    required = [each.name for each in protocol.measures if each.required and not each.pool]
    # XLA compiles the hundreds of checks behind a status again for each measure, unless they end in a
    # reduction that it cannot take apart.
    status = jnp.where(jnp.arange(2) == 0, trial.status, _timing_status(protocol, trial, steps)).max()
    return _with_status(values, status, required)


def _timing_status(protocol: Protocol, trial: Trial, steps: ArrayLike | None) -> jax.Array:
    """Flag an event that is cut off or overlaps its baseline.

    A sweep checks only its extreme points beforehand, and this catches the points between them.
    """
    (start, stop), (first, last) = protocol.timing
    cut = jnp.isfinite(stop) & (stop > (as_float(len(trial.rate) if steps is None else steps) + 1) * trial.dt)
    overlaps = (first < stop) & (start < last) & (protocol.name == "ifa")
    return worst(flag(cut, Status.OVERFLOW), flag(overlaps, Status.INVALID_PARAMETER))


def pool_trials(
    protocol: Protocol,
    per_trial: dict[str, PyTree],
    populations: Collection[str],
    key: jax.Array,
    dt: float,
    count: ArrayLike | None = None,
) -> dict[str, PyTree]:
    """Pool the values of `measure_trial`, which come with a first axis of trials, and return them by key.

    `count` is the number of trials, if that axis is padded beyond it.
    """
    views = {"": Trials(per_trial, protocol, key, dt, "", count)}
    views |= {
        name: Trials(per_trial, protocol, key, dt, f"populations.{name}.", count) for name in populations
    }
    for name in populations:
        views[name]._whole = views[""]
    values = {
        name: views[population].pooled(measure.name)
        for name, (measure, population) in keys_of(protocol, populations).items()
        if measure.pool or not name.rpartition(".")[2].startswith("_")
    }
    required = [each.name for each in protocol.measures if each.required]
    return _with_status(values, per_trial["status"].max(), required)


def keys_of(protocol: Protocol, populations: Collection[str]) -> dict[str, tuple[Measure, str]]:
    """List the keys of a result, each with its measure and its population, or "" for the measured one."""
    several = sorted(populations) if len(populations) > 1 else []
    plain = [each for each in protocol.measures if each.populations != "each" or not several]
    return {each.name: (each, "") for each in plain} | {
        f"populations.{population}.{each.name}": (each, population)
        for population in several
        for each in protocol.measures
        if each.populations != "measured"
    }


def reported(values: dict[str, PyTree]) -> dict[str, PyTree]:
    """Leave out the values that only serve other measures."""
    return {key: value for key, value in values.items() if not key.rpartition(".")[2].startswith("_")}


def _with_status(values: dict[str, PyTree], status: jax.Array, required: list[str]) -> dict[str, PyTree]:
    """Add the status to the values. After a failure they become NaN, so that none passes as a number."""
    succeeded = status <= Status.NO_OSCILLATION
    missing = (
        flag(jnp.isnan(values[name]).any(), Status.NO_OSCILLATION) for name in required if name in values
    )
    masked = {
        key: nan_unless(succeeded, value)
        for key, value in reported(values).items()
        if jnp.issubdtype(value.dtype, jnp.floating)
    }
    masked |= {key: jnp.where(succeeded, value, status) for key, value in values.items() if is_status(key)}
    return values | masked | {"status": worst(status, *missing)}
