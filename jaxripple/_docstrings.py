"""Listing the parameters of a model, a drive or a part in its docstring, from their declarations."""

import inspect
import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxripple._pytree import Spec


def with_arguments(docstring: str | None, specs: Mapping[str, "Spec"]) -> str:
    """Add a section `Args` that describes each parameter, unless the docstring has one already."""
    text = inspect.cleandoc(docstring or "")
    if not specs or "\nArgs:\n" in text:
        return text
    entries = (
        textwrap.fill(f"{name}: {_description(spec)}", 100, initial_indent=" " * 4, subsequent_indent=" " * 8)
        for name, spec in specs.items()
    )
    before, heading, example = text.partition("\n\nExample:\n")
    return "\n".join([before, "", "Args:", *entries]) + heading + example


def _description(spec: "Spec") -> str:
    sentences = [spec.meaning[:1].upper() + spec.meaning[1:] + (f" ({spec.unit})." if spec.unit else ".")]
    limits = {"above": spec.above, "at least": spec.at_least, "below": spec.below, "at most": spec.at_most}
    if finite := [f"{words} {limit:g}" for words, limit in limits.items() if math.isfinite(limit)]:
        sentences.append(f"It must be {' and '.join(finite)}.")
    if spec.choices and not isinstance(spec.default, bool):
        sentences.append(f"It is one of {', '.join(map(repr, spec.choices))}.")
    if spec.is_static:
        sentences.append("Changing it compiles anew.")
    return " ".join(sentences)
