"""The command `models`, which lists the models or the parameters of one."""

from jaxripple.cli._flags import Json, ModelName
from jaxripple.cli._report import cell, table
from jaxripple.io.config import Plain
from jaxripple.io.results import to_json


def models(model: ModelName = None, /, *, json: Json = False) -> None:
    from jaxripple._pytree import paths, value_at
    from jaxripple.cli._own_models import model_class
    from jaxripple.models.registry import MODELS

    if model is None:
        if json:
            print(to_json({"models": list(MODELS)}))
        else:
            table(
                ("model", "network"),
                ((name, str(cls.__doc__).splitlines()[0]) for name, cls in MODELS.items()),
            )
        return
    fields = ("default", "unit", "meaning")
    kind = model_class(model)
    parameters: dict[str, dict[str, Plain]] = {
        name: {
            "default": getattr(value := value_at(kind, name), "digest", value),
            "unit": spec.unit,
            "meaning": spec.meaning,
        }
        | ({"choices": spec.choices} if spec.choices else {})
        for name, spec in paths(kind).items()
    }
    presets = kind.presets
    if json:
        print(
            to_json(
                {
                    "models": [model if ":" in model else model.lower()],
                    "parameters": parameters,
                    "presets": presets,
                }
            )
        )
    else:
        for entry in parameters.values():
            if choices := entry.pop("choices", None):
                entry["meaning"] += f" ({', '.join(map(cell, choices))})"
        table(("parameter", *fields), ((name, *entry.values()) for name, entry in parameters.items()))
        if presets:
            changes = (
                ", ".join(f"{name}={cell(value)}" for name, value in each.items())
                for each in presets.values()
            )
            table(("preset", "changes"), zip(presets, changes, strict=True))
