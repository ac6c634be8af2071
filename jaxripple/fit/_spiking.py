"""Measuring a fit's candidates in the spiking network."""

import dataclasses
import warnings
from typing import Any

import numpy as np
from scipy import stats

from jaxripple._errors import AccuracyWarning
from jaxripple._status import Status
from jaxripple.engine.batch import Progress
from jaxripple.fit._problem import Problems
from jaxripple.protocols.experiment import Experiment
from jaxripple.simulation import Spiking, ifa, run

_DEFAULTS: dict[bool, dict[str, Any]] = {True: {}, False: {"trials": 8, "duration": 550.0}}


@dataclasses.dataclass(frozen=True)
class Verifier:
    """The spiking network as a fit sees it. `options` go to `run` and `ifa`."""

    problems: Problems
    options: dict[str, Any]

    def __post_init__(self) -> None:
        """Raise now, not minutes into the fit, if any point within the bounds could not be simulated."""
        for ramp, conditions in self.problems.protocols.items():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", AccuracyWarning)
                extremes = Experiment.of(self.problems.extremes(conditions), "ifa" if ramp else "constant")
                Spiking.of(**self._options(ramp)).prepared(extremes)

    def measure(
        self, which: np.ndarray, points: np.ndarray, seed: int, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        """The measures (M, C, 3) and their 95% intervals (M, C, 3, 2); NaN where undefined."""
        values = np.full((len(which), *self.problems.wanted.shape[1:]), np.nan)
        intervals = np.full((*values.shape, 2), np.nan)
        for ramp, conditions in self.problems.protocols.items():
            models, options = self.problems.models(which, points, conditions), self._options(ramp)
            if ramp:
                event = ifa(models, seed=seed, progress=progress, **options)
                found = event.mean_frequency_hz, event.ifa_slope_hz_per_ms, event.f_unit_hz
                spans = (
                    event.mean_frequency_ci95,
                    event.ifa_slope_ci95,
                    _interval(event.per_trial["f_unit_hz"]),
                )
            else:
                steady = run(models, seed=seed, progress=progress, **options)
                # A frequency that only some trials show is not one to fit to.
                f_net = np.where(steady.status == Status.OK, steady.f_net_hz, np.nan)
                found = f_net, f_net * np.nan, steady.f_unit_hz
                span = _interval(steady.per_trial["f_net_hz"])
                spans = span, span * np.nan, _interval(steady.per_trial["f_unit_hz"])
            values[:, conditions], intervals[:, conditions] = np.stack(found, -1), np.stack(spans, -2)
        return values, intervals

    def _options(self, ramp: bool) -> dict[str, Any]:
        return _DEFAULTS[ramp] | {name: value for name, value in self.options.items() if value is not None}


def _interval(per_trial: np.ndarray) -> np.ndarray:
    """Student's 95% interval of the mean over the last axis."""
    count = per_trial.shape[-1]
    half = stats.t.ppf(0.975, count - 1) * stats.sem(per_trial, axis=-1) if count > 1 else np.nan
    return np.stack([per_trial.mean(-1) - half, per_trial.mean(-1) + half], -1)
