"""A measure: all that is known about one quantity, declared in one place."""

import dataclasses
from collections.abc import Callable

from jax.typing import ArrayLike

from jaxripple._errors import InputError, require_known
from jaxripple._labels import Label
from jaxripple._numerics import PyTree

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
        interval: The name of the measure that holds its 95% interval. Without one, a fit takes Student's
            interval over the trials.
        tolerance: How far a fit may miss a target for it, as a share of the target and as an amount in its
            unit. The larger of the two holds.
        wide_tolerance: The same for every model but the reduced one, if their events scatter too much for
            `tolerance`.
        lever: The entry of a model's `levers` whose parameters a fit frees by default to move it.

    Example:
        >>> import jaxripple as jr
        >>> peak = jr.Measure("peak_hz", "Hz", lambda trial: jr.analysis.smooth(trial.rate, trial.dt).max())
        >>> result = jr.run(jr.Reduced(n_neurons=500), duration=300, measures=[peak])
        >>> print(result.peak_hz > result.f_unit_hz)
        True
    """

    name: str
    unit: str = ""
    per_trial: Callable[..., PyTree] | None = None
    pool: Callable[..., PyTree] | None = None
    _: dataclasses.KW_ONLY
    dims: tuple[str, ...] = ()
    label: str = ""
    populations: str = "measured"
    required: bool = False
    interval: str | None = None
    tolerance: tuple[float, float] = (0.05, 0.0)
    wide_tolerance: tuple[float, float] | None = None
    lever: str | None = None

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
        for name in ("tolerance", "wide_tolerance"):
            if (pair := getattr(self, name)) is not None:
                if not isinstance(pair, tuple | list) or len(pair) != 2 or min(pair) < 0:
                    raise InputError(f"{name} = {pair!r}; give a share and an amount, such as (0.05, 0.1)")
                object.__setattr__(self, name, tuple(pair))

    @property
    def _label(self) -> Label:
        return Label(self.unit, self.dims)


def with_interval(measure: Measure, name: str, pool: Callable[..., ArrayLike]) -> tuple[Measure, Measure]:
    """Return a measure and the measure for its 95% interval, which `pool` computes under this `name`."""
    ends = Measure(name, measure.unit, pool=pool, dims=("bound",), label="  95% interval")
    return dataclasses.replace(measure, interval=name), ends
