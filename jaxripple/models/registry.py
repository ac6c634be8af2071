"""Models by the names that the command line and files use."""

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
from jaxripple.models.base import Model

MODELS: dict[str, type[Model]] = {
    "reduced": Reduced,
    "detailed": Detailed,
    "hybrid": Hybrid,
    "perturbation": Perturbation,
    "phase-oscillators": PhaseOscillators,
    "escape-noise": EscapeNoise,
    "mesoscopic": Mesoscopic,
    "ca1-broad": CA1Broad,
    "ca1-pulsed": CA1Pulsed,
    "ca1-dendritic": CA1Dendritic,
    "ca1-broad-replay": CA1BroadReplay,
    "ca1-dendritic-replay": CA1DendriticReplay,
    "supralinear-pulse": SupralinearPulse,
    "supralinear-conductance": SupralinearConductance,
    "ca3": CA3,
    "waxing-waning": WaxingWaning,
}


def name_of(model: object) -> str:
    """A user's own model goes by the name of its class."""
    return next((name for name, cls in MODELS.items() if type(model) is cls), type(model).__qualname__)
