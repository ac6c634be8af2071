"""Models by the names that the command line and files use."""

from typing import Any

from jaxripple._errors import require_known
from jaxripple.models._reduced import Reduced

MODELS = {"reduced": Reduced}


def build_model(name: str, parameters: dict[str, Any]) -> Reduced:
    require_known("model", name, MODELS)
    return MODELS[name](**parameters)


def name_of(model: Reduced) -> str:
    return next(name for name, cls in MODELS.items() if isinstance(model, cls))
