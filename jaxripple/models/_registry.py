"""Models by the names that the command line and files use."""

from jaxripple.models._detailed import Detailed
from jaxripple.models._model import Model
from jaxripple.models._reduced import Reduced

MODELS: dict[str, type[Model]] = {
    "reduced": Reduced,
    "detailed": Detailed,
}


def name_of(model: Model) -> str:
    """A user's own model goes by the name of its class."""
    return next((name for name, cls in MODELS.items() if type(model) is cls), type(model).__qualname__)
