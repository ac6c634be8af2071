"""Time courses of the external input, in the unit of the model's `drive`.

Every drive is a pytree of traced parameters, and a function of time in ms.
"""

from jaxripple.drives._base import Drive
from jaxripple.drives._recorded import Recorded
from jaxripple.drives._shapes import Constant, DoubleRamp, Gaussian, Sinusoid, Step

__all__ = ["Constant", "DoubleRamp", "Drive", "Gaussian", "Recorded", "Sinusoid", "Step"]
