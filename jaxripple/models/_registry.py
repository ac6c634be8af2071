"""Models by the names that the command line and files use."""

from jaxripple.models._detailed import Detailed
from jaxripple.models._escape_noise import EscapeNoise, Mesoscopic
from jaxripple.models._model import Model
from jaxripple.models._phase_oscillators import PhaseOscillators
from jaxripple.models._reduced import Reduced

MODELS: dict[str, type[Model]] = {
    "reduced": Reduced,
    "detailed": Detailed,
    "phase-oscillators": PhaseOscillators,
    "escape-noise": EscapeNoise,
    "mesoscopic": Mesoscopic,
}


def name_of(model: Model) -> str:
    """A user's own model goes by the name of its class."""
    return next((name for name, cls in MODELS.items() if type(model) is cls), type(model).__qualname__)
