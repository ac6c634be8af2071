"""Conditions that several models place on their parameters."""

from typing import Any

from jaxripple.engine import Rule


def rises_first(model: Any, rise: str, decay: str) -> Rule:
    """A synapse must not rise more slowly than it decays. `rise` and `decay` name the two parameters."""
    return Rule(
        getattr(model, rise) <= getattr(model, decay),
        f"{{{rise}}} is slower than {{{decay}}}; lower the first or raise the second",
    )


def acts_in_time(model: Any) -> Rule:
    """A dendrite remembers one trigger, so its current must start before the next can come."""
    return Rule(
        model.dendritic_latency <= model.dendritic_refractory,
        "{dendritic_latency} exceeds {dendritic_refractory}; lower the first or raise the second",
    )
