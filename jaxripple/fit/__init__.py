"""Parameters at which a spiking network gives the measures that you want, and all the others that do."""

from jaxripple.fit._course_result import CourseFit
from jaxripple.fit._differences import Explanation, StudyFit, fit_study
from jaxripple.fit._distribution import compare_distributions, fit_distribution
from jaxripple.fit._fit import compare, fit, fit_many
from jaxripple.fit._posterior import Posterior
from jaxripple.fit._resemblance import Resemblance
from jaxripple.fit._result import Comparison, ConditionResult, FitResult
from jaxripple.fit._trend import trend_predictor
from jaxripple.fit._twin_result import DistributionComparison, DistributionFit
from jaxripple.protocols.targets import Target

__all__ = [
    "Comparison",
    "ConditionResult",
    "CourseFit",
    "DistributionComparison",
    "DistributionFit",
    "Explanation",
    "FitResult",
    "Posterior",
    "Resemblance",
    "StudyFit",
    "Target",
    "compare",
    "compare_distributions",
    "fit",
    "fit_distribution",
    "fit_many",
    "fit_study",
    "trend_predictor",
]
