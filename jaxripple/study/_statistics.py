"""From recordings to subjects, and from subjects to each condition's mean and its contrast with the control.

A subject counts once, however many events it has: the events of one animal share its electrode and its state,
and so say little about the next animal.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

FEWEST_SUBJECTS = 3
"""With two, the interval would rest on one difference, and reach 13 standard errors to each side."""

BySubject = Mapping[str, float]


class Reading(NamedTuple):
    """A recording's value of one measure, and the events or the minutes that it rests on."""

    value: float
    weight: float


@dataclasses.dataclass(frozen=True)
class Statistic:
    """A mean over subjects, or a difference between two of them.

    Attributes:
        mean: It is NaN if no subject has the measure.
        ci95: The 95% interval, or NaN twice.
        subjects: How many subjects it rests on.
        reason: Why there is no interval, if there is none.
        test: For a contrast, "paired" or "unpaired".
        p: The two-sided p-value of a contrast.
    """

    mean: float
    ci95: tuple[float, float]
    subjects: int
    reason: str = ""
    test: str = ""
    p: float = math.nan


def pooled(readings: Sequence[Reading], is_spread: bool = False) -> float:
    """Average one subject's recordings in a condition. Standard deviations are averaged as variances."""
    known = np.array([each for each in readings if math.isfinite(each.value) and each.weight > 0])
    if not len(known):
        return math.nan
    power = 2 if is_spread else 1
    return float(np.average(known[:, 0] ** power, weights=known[:, 1]) ** (1 / power))


def mean_of(values: BySubject) -> Statistic:
    """Return the mean over the subjects that have a value, with Student's interval."""
    return dataclasses.replace(_one_sample(np.array([*_known(values).values()]), "subjects"), p=math.nan)


def contrast_of(values: BySubject, control: BySubject) -> Statistic:
    """Return a condition less the control: within subjects if enough are shared, and else by Welch's test."""
    from scipy import stats  # it takes half a second to import

    values, control = _known(values), _known(control)
    changes = np.array([value - control[subject] for subject, value in values.items() if subject in control])
    fewest = min(len(values), len(control))
    if len(changes) >= FEWEST_SUBJECTS or (len(changes) and fewest < FEWEST_SUBJECTS):
        return dataclasses.replace(_one_sample(changes, "subjects with both conditions"), test="paired")
    # One or two subjects may be in both groups. As their two values are alike, that errs on the wide side.
    one, other = np.array([*values.values()]), np.array([*control.values()])
    mean, subjects = one.mean() - other.mean() if fewest else math.nan, len({*values, *control})
    if reason := _obstacle(fewest, "subjects in the smaller group", one, other):
        return Statistic(float(mean), (math.nan, math.nan), subjects, reason, "unpaired")
    welch = stats.ttest_ind(one, other, equal_var=False)
    low, high = welch.confidence_interval()
    return Statistic(float(mean), (float(low), float(high)), subjects, "", "unpaired", float(welch.pvalue))


def holm(p: Sequence[float]) -> np.ndarray:
    """Adjust p-values for their number by Holm's step-down method. A NaN is no test, and stays NaN."""
    adjusted = np.array(p, float)
    order = np.argsort(adjusted)[: np.isfinite(adjusted).sum()]
    adjusted[order] = np.minimum(np.maximum.accumulate(adjusted[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


def method_of(contrasts: Sequence[Statistic], control: str) -> str:
    """Describe what was done, in words that can go into a paper."""
    import scipy

    made = [each.test for each in contrasts if not each.reason]
    tests = {
        "paired": f"paired t-tests where at least {FEWEST_SUBJECTS} subjects had both conditions",
        "unpaired": "Welch's t-tests" + " otherwise" * ("paired" in made),
    }
    sentence = (
        "The subject was the unit of analysis: each subject's recordings were averaged within a condition, "
        "weighted by their events (incidence by their duration), and means over subjects are given with "
        "Student's 95% confidence intervals"
    )
    if not made:
        return f"{sentence} (SciPy {scipy.__version__}). No contrast was tested."
    used = " and ".join(words for test, words in tests.items() if test in made)
    return (
        f"{sentence}; conditions were compared with {control} by two-sided "
        f"{used} (SciPy {scipy.__version__}). "
        f"The number of contrasts was {len(made)}; p-values were adjusted for it by Holm's method, and "
        "the intervals were not."
    )


def _known(values: BySubject) -> dict[str, float]:
    return {subject: value for subject, value in values.items() if math.isfinite(value)}


def _one_sample(values: np.ndarray, counted: str) -> Statistic:
    from scipy import stats

    mean = float(values.mean()) if len(values) else math.nan
    if reason := _obstacle(len(values), counted, values):
        return Statistic(mean, (math.nan, math.nan), len(values), reason)
    student = stats.ttest_1samp(values, 0.0)
    low, high = student.confidence_interval()
    return Statistic(mean, (float(low), float(high)), len(values), p=float(student.pvalue))


def _obstacle(count: int, counted: str, *groups: np.ndarray) -> str:
    """Say why there can be no interval, or return nothing if there can."""
    if count < FEWEST_SUBJECTS:
        return f"too few {counted} ({count}), since an interval needs {FEWEST_SUBJECTS}"
    if all(np.ptp(group) <= 1e-9 * np.abs(group).max() for group in groups):
        return "the subjects do not differ at all, which leaves their scatter unknown"
    return ""
