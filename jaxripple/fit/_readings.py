"""The value of a measure together with its uncertainty, from what a simulation returned."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import stdtrit

from jaxripple._errors import InputError
from jaxripple._status import Status
from jaxripple.protocols import Protocol

Z95 = 1.96
"""Half the width of a 95% interval, in standard errors."""

_OSCILLATING_SHARE = 0.9  # A frequency that fewer of the trials show is not one to fit to.


def reading(
    key: str, pooled: Mapping[str, Any], per_trial: Mapping[str, Any], protocol: Protocol
) -> tuple[float, tuple[float, float], float]:
    """One point's value of a measure, its 95% interval and its standard error. Each is NaN if unknown.

    The interval is the protocol's own if it has one for this measure, and otherwise Student's for the mean
    of the single trials.
    """
    if np.ndim(pooled[key]):
        raise InputError(f"the measure {key} has shape {np.shape(pooled[key])}; fit one that is one number")
    value, trials = float(pooled[key]), len(per_trial["status"])
    if key == "f_net_hz" and np.mean(np.asarray(per_trial["status"]) == Status.OK) < _OSCILLATING_SHARE:
        value = np.nan
    if np.isnan(value) or trials < 2:
        return value, (np.nan, np.nan), np.nan
    for measure, following in itertools.pairwise(protocol.measures):
        if measure.name == key and following.dims == ("bound",):
            low, high = np.asarray(pooled[following.name], float).tolist()
            # Resampling a few trials underrates their scatter.
            return value, (low, high), (high - low) / (2 * Z95) * np.sqrt(trials / (trials - 1.5))
    singles = np.asarray(per_trial.get(key, []), float)
    if len(singles := singles[np.isfinite(singles)]) < 2 or np.ndim(per_trial[key]) > 1:
        return value, (np.nan, np.nan), np.nan
    error = singles.std(ddof=1) / np.sqrt(len(singles))
    half = stdtrit(len(singles) - 1, 0.975) * error
    return value, (value - half, value + half), error
