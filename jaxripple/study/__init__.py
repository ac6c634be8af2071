"""A whole study: the recordings of several subjects in several conditions, with the subject as the unit."""

from jaxripple.study._study import study
from jaxripple.study.result import Study

__all__ = ["Study", "study"]
