"""Compiling a measure as one program. Outside `jit`, JAX would compile each of its operations alone."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from jaxripple._errors import without_unit
from jaxripple._numerics import is_traced

P = ParamSpec("P")
R = TypeVar("R")

# The unit of each argument that may arrive as a quantity; a name means the same in every measure.
_UNITS = {
    **dict.fromkeys(("dt", "skip", "segment", "sd", "smoothing", "width", "length", "bin_width"), "ms"),
    **dict.fromkeys(("window", "baseline", "min_distance", "rise", "decay"), "ms"),
    **dict.fromkeys(("band", "min_frequency", "max_frequency", "spacing"), "Hz"),
}


def one_program(*traced: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Return a decorator that applies `jit`, with the named arguments traced and the others static.

    If the caller is already tracing any argument, the function is called as it is.
    """

    def decorate(function: Callable[..., R]) -> Callable[..., R]:
        signature = inspect.signature(function)
        program = jax.jit(
            function, static_argnames=[name for name in signature.parameters if name not in traced]
        )

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> R:
            given = {
                name: without_unit(name, value, _UNITS[name]) if name in _UNITS else value
                for name, value in signature.bind(*args, **kwargs).arguments.items()
            }
            if is_traced(given):
                return function(**given)
            return program(
                **{
                    name: (_as_traceable if name in traced else _as_hashable)(value)
                    for name, value in given.items()
                }
            )

        return call

    return decorate


def _as_traceable(value: Any) -> Any:
    if isinstance(value, tuple) and len(value) == 2:  # the edges of a window can differ in shape
        return tuple(map(_as_traceable, value))
    return value if isinstance(value, jax.Array) or dataclasses.is_dataclass(value) else np.asarray(value)


def _as_hashable(value: Any) -> Any:
    plain = np.asarray(value).tolist()
    return tuple(map(_as_hashable, plain)) if isinstance(plain, list) else plain
