"""A digest of what a function computes, by which a store notices that a user has edited their model."""

import enum
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

_PLAIN = (bool, int, float, str, type(None), np.dtype, enum.Enum)


def fingerprint(function: Callable[[Any], Any], argument: Any) -> str:
    """Digest the operations and constants of a function, however its code is laid out.

    The result is the same in every process. It does depend on how JAX and this library break a model into
    operations, so it starts with a digest of both, and a colon. Two fingerprints can be compared only if that
    first part is equal.
    """
    digest = hashlib.sha256()
    _feed(digest, jax.make_jaxpr(function)(argument))
    return f"{_toolchain()}:{digest.hexdigest()}"


@functools.cache
def _toolchain() -> str:
    digest = hashlib.sha256(jax.__version__.encode())
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def _feed(digest: Any, item: Any) -> None:
    if hasattr(item, "eqns"):
        _feed(digest, list(getattr(item, "consts", ())))
        _feed_operations(digest, getattr(item, "jaxpr", item))
    elif isinstance(item, list | tuple):
        for part in item:
            _feed(digest, part)
    elif isinstance(item, _PLAIN):
        digest.update(repr(item).encode())
    elif hasattr(item, "dtype") and hasattr(item, "__array__"):
        is_key = jax.dtypes.issubdtype(item.dtype, jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(item) if is_key else item).tobytes())


def _feed_operations(digest: Any, program: Any) -> None:
    numbers = {variable: number for number, variable in enumerate([*program.constvars, *program.invars])}

    def operands(variables: list[Any]) -> list[Any]:
        return [np.asarray(each.val) if isinstance(each, Literal) else numbers[each] for each in variables]

    for equation in program.eqns:
        settings = [value for name, value in sorted(equation.params.items()) if name != "name"]
        _feed(digest, [equation.primitive.name, operands(equation.invars), settings])
        for variable in equation.outvars:
            numbers[variable] = len(numbers)
    _feed(digest, operands(program.outvars))
