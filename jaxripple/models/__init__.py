"""The published models: one file each, with its parameters and its assembly from engine parts."""

from jaxripple.models._detailed import Detailed
from jaxripple.models._escape_noise import EscapeNoise, Mesoscopic
from jaxripple.models._phase_oscillators import PhaseOscillators
from jaxripple.models._reduced import Reduced

__all__ = [
    "Detailed",
    "EscapeNoise",
    "Mesoscopic",
    "PhaseOscillators",
    "Reduced",
]
