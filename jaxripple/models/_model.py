"""What every model is: parameters, a network, and its published protocol."""

import abc
from typing import Any, ClassVar, Self

import jax

from jaxripple._errors import InputError, require_known
from jaxripple._pytree import Parameters, Value, specs
from jaxripple.drives import Constant, DoubleRamp, Drive
from jaxripple.engine import Network, Solver
from jaxripple.engine.clock import TRANSIENT
from jaxripple.engine.loop import Record, Trial
from jaxripple.models import _measures
from jaxripple.models._measures import Event, Measures

RAMP_ONSET = 200.0  # ms
_RAMP = ("baseline", "peak", "slope", "plateau")
_ISI_CELLS = 256  # the cells are alike, so a sample gives the mean CV at a small part of the cost


class Model(Parameters, abc.ABC):
    """Base of all models. A subclass declares parameters, among them `drive`, and defines `network`.

    It then works with `simulate`, `run` and `sweep`; and with `ifa` if it also declares the ramp's
    `baseline`, `peak`, `slope` and `plateau`.
    """

    _STEPS: ClassVar[dict[str, float]] = {"euler": 0.01}
    """The schemes that the model has, the default first, each with its default dt (ms)."""
    _DURATION: ClassVar[float] = 5050.0  # ms, as in section 4.5.1.5 of Schieferstein (2023)
    _TRIALS: ClassVar[int] = 1
    _EVENT_TRIALS: ClassVar[int] = 100
    _MAX_FREQUENCY: ClassVar[float] = 350.0  # Hz, in figures
    _IFA_CAVEAT: ClassVar[str] = ""
    _PRESETS: ClassVar[dict[str, dict[str, Any]]] = {}

    @classmethod
    def preset(cls, name: str, **values: Any) -> Self:
        """A published variant, with some parameters changed. `jaxripple models MODEL` lists the names."""
        if not cls._PRESETS:
            raise InputError(f"{cls.__name__} has no presets; set its parameters one by one")
        require_known("preset", name, cls._PRESETS)
        return cls(**cls._PRESETS[name] | values)

    @abc.abstractmethod
    def network(self, key: jax.Array, drive: Drive | jax.Array) -> Network:
        """One trial's network, with `key` for wiring and heterogeneity. Its first population is measured."""

    @property
    def stimulus(self) -> Drive:
        """The time course of the drive in `run`, and by default in `simulate`."""
        return Constant(level=vars(self).get("drive", 0.0))

    @property
    def ramp(self) -> DoubleRamp:
        """The sharp-wave drive of `ifa`, after 200 ms of baseline (Schieferstein 2023, Eq. 4.22)."""
        if not all(name in specs(type(self)) for name in _RAMP):
            raise InputError(
                f"{type(self).__name__} has no ramp ({', '.join(_RAMP)}) to evoke a ripple; use run"
            )
        return DoubleRamp(**{name: getattr(self, name) for name in _RAMP}, onset=RAMP_ONSET)

    def _check(self, solver: Solver) -> None:
        """Raise or warn if the settings do not suit these concrete parameters."""

    @property
    def _shortest(self) -> Value:
        """The least duration (ms) from which `run` can take its measures."""
        return TRANSIENT + 50.0

    @property
    def _record(self) -> Record:
        """What `_measure` needs."""
        return Record(isi=_ISI_CELLS)

    def _measure(self, trial: Trial) -> Measures:
        """One trial of `run`. Names that start with an underscore only serve `_summarise`."""
        return _measures.steady(trial)

    @classmethod
    def _summarise(cls, trials: Measures, key: jax.Array) -> Measures:
        return _measures.means(trials)

    def _shown(self, duration: float) -> tuple[float, float]:
        """The stretch (ms) of a trial of `run` that its figure shows."""
        return duration - 50, duration

    @property
    def _event(self) -> Event:
        """The stimulus of `ifa`."""
        return Event(drive=self.ramp, window=self.ramp.window)

    def _measure_event(self, trial: Trial, min_distance: Value) -> dict[str, Any]:
        return _measures.event(trial, self._event, min_distance)

    @classmethod
    def _summarise_events(cls, trials: dict[str, Any], key: jax.Array) -> dict[str, Any]:
        return _measures.pooled(trials, key)
