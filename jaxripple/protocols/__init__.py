"""What is driven, recorded and measured.

A `Protocol` is a drive, the window of its event, and `Measure`s. A `Predictor` turns a model and a
protocol into the values of measures. The functions that end in `_measures` give the sets from which the
published protocols are made.
"""

from jaxripple.engine.clock import TRANSIENT
from jaxripple.protocols._cycles import cycle_measures
from jaxripple.protocols._measure import Measure
from jaxripple.protocols._predictor import Predictor
from jaxripple.protocols._protocol import Protocol
from jaxripple.protocols._rhythm import participation_measures, rhythm_measures
from jaxripple.protocols._ringing import ringing_measures
from jaxripple.protocols.field import ripple_measures
from jaxripple.protocols.measuring import Observation, Trials

__all__ = [
    "TRANSIENT",
    "Measure",
    "Observation",
    "Predictor",
    "Protocol",
    "Trials",
    "cycle_measures",
    "participation_measures",
    "rhythm_measures",
    "ringing_measures",
    "ripple_measures",
]
