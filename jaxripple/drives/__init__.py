"""Time courses of a network's external input, in the unit of the model's parameter `drive`.

A drive is a function of time in ms. Its own parameters can be traced, swept and fitted like those of a model.
"""

from jaxripple.drives._base import Drive
from jaxripple.drives._recorded import Recorded
from jaxripple.drives._shapes import Constant, DoubleRamp, Gaussian, Sinusoid, Step
from jaxripple.drives._waves import RecordedWaves

__all__ = ["Constant", "DoubleRamp", "Drive", "Gaussian", "Recorded", "RecordedWaves", "Sinusoid", "Step"]
