"""Compiling a measure whole. Outside `jit`, JAX would compile each of its dozens of operations."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from jaxripple._numerics import is_traced

P = ParamSpec("P")
R = TypeVar("R")


def one_program(*traced: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """`jit` with these arguments traced and the others static, unless the caller traces any itself."""

    def decorate(function: Callable[..., R]) -> Callable[..., R]:
        signature = inspect.signature(function)
        program = jax.jit(
            function, static_argnames=[name for name in signature.parameters if name not in traced]
        )

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> R:
            if is_traced(args, kwargs):
                return function(*args, **kwargs)
            given = signature.bind(*args, **kwargs).arguments
            return program(
                **{name: (_array if name in traced else _static)(value) for name, value in given.items()}
            )

        return call

    return decorate


def _array(value: Any) -> Any:
    if isinstance(value, tuple) and len(value) == 2:  # the edges of a window can differ in shape
        return tuple(map(_array, value))
    return value if isinstance(value, jax.Array) or dataclasses.is_dataclass(value) else np.asarray(value)


def _static(value: Any) -> Any:
    plain = np.asarray(value).tolist()
    return tuple(map(_static, plain)) if isinstance(plain, list) else plain
