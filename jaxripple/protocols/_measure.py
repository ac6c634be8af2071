"""A measure, and what it is shown: one trial, and then all trials of a parameter point."""

import copy
import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp

from jaxripple._errors import InputError, require_known
from jaxripple._numerics import as_float
from jaxripple.engine.loop import Trial

if TYPE_CHECKING:
    from jaxripple.protocols._protocol import Protocol

# Results and their files use these names for other things.
_RESERVED = (
    "status", "rate", "ripple", "trial", "trials", "time", "duration", "dt", "scheme", "device", "measures",
    "labels", "command", "versions",
)  # fmt: skip


@dataclasses.dataclass(frozen=True)
class Measure:
    """Something to measure in every trial, together with the way to pool the trials.

    Both functions are compiled, so write them with `jax.numpy`.

    Attributes:
        name: The key of the measure in results and stores. If it starts with an underscore, the measure only
            serves other measures and is not reported.
        unit: The unit of its values, such as "Hz".
        per_trial: A function from the `Observation` of one trial to a number or an array. It is None for a
            measure that exists only after pooling.
        pool: A function from all `Trials` to a number or an array. The default is the mean over the trials in
            which the value is not NaN.
        dims: Names for the axes of one value, if it is not a single number.
        label: The name of the measure in printed tables. The default is `name`.
        populations: Where it is taken. "measured" means the protocol's population. If a network has several
            populations, "each" takes it from every one, under the key `populations.NAME.name`, and "both"
            does both. With only one population, all three mean the same.
        required: Whether a NaN means that there is no oscillation, which the status then says.

    Example:
        >>> import jaxripple as jr
        >>> peak = jr.Measure("peak_hz", "Hz", lambda trial: jr.analysis.smooth(trial.rate, trial.dt).max())
        >>> result = jr.run(jr.Reduced(n_neurons=500), duration=300, measures=[peak])
        >>> print(result.peak_hz > result.f_unit_hz)
        True
    """

    name: str
    unit: str = ""
    per_trial: Callable[["Observation"], Any] | None = None
    pool: Callable[["Trials"], Any] | None = None
    _: dataclasses.KW_ONLY
    dims: tuple[str, ...] = ()
    label: str = ""
    populations: str = "measured"
    required: bool = False

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.isidentifier()) or self.name in _RESERVED:
            raise InputError(
                f"a measure cannot be named {self.name!r}; use letters, digits and underscores, "
                f"and none of {', '.join(_RESERVED)}"
            )
        functions = [function for function in (self.per_trial, self.pool) if function is not None]
        if not (isinstance(self.unit, str) and functions and all(map(callable, functions))):
            raise InputError(
                f"the measure {self.name} is incomplete; write Measure(name, unit, function of a trial)"
            )
        require_known("choice of populations", self.populations, ("measured", "each", "both"))
        object.__setattr__(self, "dims", (self.dims,) if isinstance(self.dims, str) else tuple(self.dims))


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
        self, trial: Trial, model: Any, protocol: "Protocol", _others: dict[str, Self] | None = None
    ) -> None:
        self._trial, self.model, self.protocol = trial, model, protocol
        self._values, self._others = dict[str, Any](), {} if _others is None else _others
        (start, stop), self.baseline = protocol.timing
        self.window = start, jnp.minimum(stop, trial.time[-1])

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self)["_trial"], name)

    def __getitem__(self, name: str) -> Any:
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
        self, per_trial: dict[str, Any], protocol: "Protocol", key: jax.Array, dt: float, _prefix: str = ""
    ) -> None:
        self._per_trial, self._prefix, self._pooled = per_trial, _prefix, dict[str, Any]()
        self.protocol, self.key, self.dt = protocol, key, dt
        self.values: Any = None

    def __getitem__(self, name: str) -> Any:
        require_known("measure of single trials", self._prefix + name, self._per_trial)
        return self._per_trial[self._prefix + name]

    def pooled(self, name: str) -> Any:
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
    return jnp.nanmean(as_float(trials.values), axis=0)


def _evaluated(name: str, function: Callable[[Any], Any], source: Any) -> Any:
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


def interval(name: str, unit: str, pool: Callable[[Trials], jax.Array]) -> Measure:
    """Make the measure for a 95% interval, which tables show below the measure that comes before it."""
    return Measure(name, unit, pool=pool, dims=("bound",), label="  95% interval")
