"""The published models: one file each, with its parameters and its assembly from engine parts."""

from jaxripple.models._ca1_conductance import CA1Broad, CA1Pulsed
from jaxripple.models._ca1_dendritic import CA1Dendritic
from jaxripple.models._ca1_replay import CA1BroadReplay, CA1DendriticReplay
from jaxripple.models._detailed import Detailed
from jaxripple.models._escape_noise import EscapeNoise, Mesoscopic
from jaxripple.models._hybrid import Hybrid
from jaxripple.models._perturbation import Perturbation
from jaxripple.models._phase_oscillators import PhaseOscillators
from jaxripple.models._reduced import Reduced
from jaxripple.models._supralinear_conductance import CA3, SupralinearConductance
from jaxripple.models._supralinear_pulse import SupralinearPulse
from jaxripple.models._waxing_waning import WaxingWaning

__all__ = [
    "CA3",
    "CA1Broad",
    "CA1BroadReplay",
    "CA1Dendritic",
    "CA1DendriticReplay",
    "CA1Pulsed",
    "Detailed",
    "EscapeNoise",
    "Hybrid",
    "Mesoscopic",
    "Perturbation",
    "PhaseOscillators",
    "Reduced",
    "SupralinearConductance",
    "SupralinearPulse",
    "WaxingWaning",
]
