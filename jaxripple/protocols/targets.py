"""What a fit aims for, and how near counts as a hit."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Self

import numpy as np

from jaxripple._errors import InputError, require_known, require_positive
from jaxripple._options import TargetOptions
from jaxripple._pytree import Spec
from jaxripple.protocols._cycles import cycle_measures
from jaxripple.protocols._measure import Measure
from jaxripple.protocols._rhythm import rhythm_measures
from jaxripple.protocols.experiment import PROTOCOLS
from jaxripple.protocols.field import ripple_measures


@functools.cache
def usual_measures() -> dict[str, Measure]:
    """Return the measures that `run` and `ifa` take of most models, by name."""
    return {each.name: each for each in (*ripple_measures(), *cycle_measures(), *rhythm_measures())}


SHORT_NAMES = {
    "frequency": "f_net_hz",
    "ifa_slope": "ifa_slope_hz_per_ms",
    "unit_rate": "f_unit_hz",
    "ripple_frequency": "ripple_frequency_hz",
    "ripple_slope": "ripple_slope_hz_per_ms",
    "ripple_duration": "ripple_duration_ms",
}
"""The measures that `Target` has an argument for, each with its key in results."""

_OF_EVENTS = ("ifa_slope", "mean_frequency_hz", "ripple_")  # how the measures of an event begin


@dataclasses.dataclass(frozen=True, kw_only=True)
class Target(TargetOptions):
    """The values that a fit is to reach in one condition.

    The tolerances of the three ripple measures are those for the reduced model. Other models scatter more
    from trial to trial, and are held to 2%, to 10% or 0.15 Hz/ms, and to 10%.

    Attributes:
        frequency: The thesis's frequency (Hz), met within 2%. It is `mean_frequency_hz` in an event, and
            `f_net_hz` in an ongoing rhythm.
        ifa_slope: The thesis's slope (Hz/ms), met within 10% or 0.1 Hz/ms, whichever is larger.
        unit_rate: The firing rate of a cell (Hz), met within 3%. In an event it is the mean over the window.
        condition: Parameters that take these values for this target alone, such as `{"slope": 0.2}`.
        uncertainty: Half the width of a measured value's 95% interval, such as `{"ripple_slope": 0.3}`. It
            is the tolerance where it exceeds the usual one, and a posterior rests on it.
        ripple_frequency: The ripple's frequency (Hz) as an electrode sees it, met within 1%.
        ripple_slope: Its slope (Hz/ms), met within 5% or 0.05 Hz/ms, whichever is larger.
        ripple_duration: Its duration (ms), met within 5%.
        values: Any measures of the protocol by their keys, such as `{"cv_isi": 0.5}`. Each is met within the
            `tolerance` of its `Measure`, which is 5% unless it declares another.
        tolerance: How far a measure may be missed, in its own unit, in place of the usual tolerance.
        protocol: "constant" for an ongoing rhythm, or "ifa" for an event. Default: "ifa" if one of the
            measures exists only there.

    Example:
        >>> from jaxripple.fit import Target
        >>> Target(ripple_frequency=170, ripple_slope=-1.0).tolerances
        {'ripple_frequency_hz': 1.7, 'ripple_slope_hz_per_ms': 0.05}
    """

    condition: Mapping[str, float] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.protocol is not None:
            require_known("protocol", self.protocol, PROTOCOLS)
        for name in SHORT_NAMES:
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _checked(name, getattr(self, name)))
        values = {name: _checked(name, value) for name, value in self.values.items()}
        object.__setattr__(self, "values", values)
        if not self._given:
            raise InputError("the target is empty; give a frequency, a slope or another measure")
        keys = [self._key(name) for name, _ in self._given]
        if twice := [key for key in keys if keys.count(key) > 1]:
            raise InputError(f"{twice[0]} has two target values; keep one")
        for kind, article in (("uncertainty", "an"), ("tolerance", "a")):
            for name, width in getattr(self, kind).items():
                require_known(f"measure with {article} {kind}", name, [*SHORT_NAMES, *keys])
                require_positive(f"the {kind} of {name}", width, "")
                if self._key(name) not in keys:
                    raise InputError(f"{name} has {article} {kind} but no value; give both or neither")
        for key, width in self.tolerances.items():
            if width == 0:
                raise InputError(f"a share of the target {key} = 0 leaves no room; give it a tolerance")

    @property
    def measures(self) -> dict[str, float]:
        """The values that are set, under the keys that results use."""
        return {self._key(name): value for name, value in self._given}

    @property
    def tolerances(self) -> dict[str, float]:
        """How far each of the `measures` may be missed, in its own unit."""
        return self._tolerances_by((), wide=False)

    @property
    def _is_event(self) -> bool:
        if self.protocol is not None:
            return self.protocol == "ifa"
        return any(name.startswith(_OF_EVENTS) for name, _ in self._given)

    @property
    def _uncertainties(self) -> dict[str, float]:
        return {self._key(name): float(width) for name, width in self.uncertainty.items()}

    def _held_to(self, measures: Iterable[Measure], wide: bool) -> Self:
        """Write out the tolerances that a protocol's measures declare, or their `wide` ones."""
        tolerances = self._tolerances_by(measures, wide)
        return (
            dataclasses.replace(self, tolerance=tolerances) if wide or tolerances != self.tolerances else self
        )

    @property
    def _given(self) -> list[tuple[str, float]]:
        named = [(name, getattr(self, name)) for name in SHORT_NAMES if getattr(self, name) is not None]
        return [*named, *self.values.items()]

    def _key(self, name: str) -> str:
        if name == "frequency" and self._is_event:
            return "mean_frequency_hz"
        return SHORT_NAMES.get(name, name)

    def _tolerances_by(self, measures: Iterable[Measure], wide: bool) -> dict[str, float]:
        known, widths = usual_measures() | {each.name: each for each in measures}, {}
        for key, value in self.measures.items():
            measure = known.get(key.rpartition(".")[2], Measure)  # the class holds the defaults
            share, amount = (wide and measure.wide_tolerance) or measure.tolerance
            widths[key] = max(share * abs(value), amount, self._uncertainties.get(key, 0.0))
        return widths | {self._key(name): float(width) for name, width in self.tolerance.items()}


def _checked(name: str, value: float) -> float:
    unit = getattr(usual_measures().get(SHORT_NAMES.get(name, name)), "unit", "")
    if unit in ("Hz", "ms"):
        return require_positive(name, value, unit)
    value = Spec(0.0, unit, "target").checked(name, value)
    if np.ndim(value):
        raise InputError(f"{name} has shape {np.shape(value)}; give one number, and use fit_many for more")
    return value
