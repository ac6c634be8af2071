"""Telling programs apart, and compiling each of them once.

The library's own code is known by its source, so names and numbers say what it computes. A user's code may
read anything, so it is known only by the operations that it traces. Stores, journals and the cache rest on
both.
"""

import dataclasses
import enum
import functools
import hashlib
import os
import threading
from collections.abc import Callable, Mapping
from pathlib import Path

import jax
import jaxlib
import numpy as np
import psutil
import scipy
from jax.extend.core import Literal

from jaxripple._numerics import PyTree
from jaxripple.engine import cache

Program = Callable[[PyTree], PyTree]
"""A pure function of one argument. It is a frozen dataclass, so that equal programs share a compilation."""

_PLAIN = (bool, int, float, str, type(None), np.dtype, enum.Enum)
_LOCKS: dict[type, "threading.RLock"] = {}
_LOADED: dict[str, jax.stages.Compiled] = {}


def compiling(program: object) -> "threading.RLock":
    """The lock under which programs of this class compile, so that threads do not compile one twice."""
    return _LOCKS.setdefault(type(getattr(program, "function", program)), threading.RLock())


def compiled(
    program: Program, argument: PyTree, options: Mapping[str, object] | None = None
) -> jax.stages.Compiled:
    """Compile a program for such an argument with these XLA options, or take it from memory or from disk."""
    settings = tuple(sorted((options or {}).items()))
    with compiling(program):
        name = _name_on_disk(program, argument, settings)
        if name is None or not (name in _LOADED or source_is_as_imported()):
            return _jitted(program, settings).lower(argument).compile()
        if name not in _LOADED:
            _LOADED[name] = cache.load(name, argument) or cache.compile_and_store(
                name, program, argument, dict(settings)
            )
        return _LOADED[name]


@functools.lru_cache(maxsize=128)
def _jitted(program: Program, options: tuple[tuple[str, object], ...]) -> jax.stages.Wrapped:
    return jax.jit(program, compiler_options=dict(options))


def _name_on_disk(program: Program, argument: PyTree, options: object) -> str | None:
    """Digest all that decides a compiled program, or return None if it must not be kept by its request."""
    if not cache.is_enabled() or jax.default_device.value is not None:
        return None
    try:
        asked = _described((program, jax.tree.map(lambda leaf: str(jax.typeof(leaf)), argument), options))
    except LookupError:
        return None
    settings = {name: value for name, value in jax.config.values.items() if "cache" not in name}
    variables = [os.environ.get(name) for name in ("XLA_FLAGS", "JAXRIPPLE_SOLVER")]
    devices = [(device.device_kind, device.client.platform_version) for device in jax.devices()]
    # XLA splits some loops by the number of cores, and NumPy and SciPy work out some of the constants.
    machine = (devices, os.cpu_count(), jaxlib.__version__, np.__version__, scipy.__version__)
    return hashlib.sha256(repr((toolchain(), asked, settings, variables, machine)).encode()).hexdigest()[:40]


def is_published(thing: object) -> bool:
    """Tell whether a thing consists of numbers, names and the library's classes, and no user's code."""
    try:
        _described(jax.tree.map(lambda _: 0, thing))
    except LookupError:
        return False
    return True


def _described(item: PyTree) -> object:
    """Spell an item out in plain values. Raises a `LookupError` at anything that plain values cannot tell."""
    if isinstance(item, _PLAIN):
        return item
    if isinstance(item, tuple | list):
        return type(item).__name__, [_described(part) for part in item]
    if isinstance(item, dict):
        return [(name, _described(part)) for name, part in item.items()]
    if (kind := type(item)).__module__.startswith("jaxripple."):
        if hasattr(item, "digest"):
            return item.digest
        if dataclasses.is_dataclass(item):
            fields = [_described(getattr(item, field.name)) for field in dataclasses.fields(item)]
            return kind.__module__, kind.__qualname__, fields
    raise LookupError(kind)


def _source_files() -> list[Path]:
    return sorted(Path(__file__).parents[1].rglob("*.py"))


@functools.cache
def toolchain() -> str:
    """Digest the library's source and the version of JAX, which decide how a model becomes operations."""
    digest = hashlib.sha256(jax.__version__.encode())
    for file in _source_files():
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def source_is_as_imported() -> bool:
    """After an edit or an upgrade under a running process, the files no longer say what it computes."""
    started = psutil.Process().create_time()
    return all(file.stat().st_ctime < started for file in _source_files())


def fingerprint(function: Program, argument: PyTree) -> str:
    """Digest the operations and constants of a function, however its code is laid out.

    The result is the same in every process. It starts with the `toolchain` and a colon, and two fingerprints
    can be compared only if that first part is equal.
    """
    digest = hashlib.sha256()
    _feed(digest, jax.make_jaxpr(function)(argument))
    return f"{toolchain()}:{digest.hexdigest()}"


def _feed(digest: "hashlib._Hash", item: PyTree) -> None:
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


def _feed_operations(digest: "hashlib._Hash", program: PyTree) -> None:
    numbers = {variable: number for number, variable in enumerate([*program.constvars, *program.invars])}

    def operands(variables: list[PyTree]) -> list[PyTree]:
        return [np.asarray(each.val) if isinstance(each, Literal) else numbers[each] for each in variables]

    for equation in program.eqns:
        settings = [value for name, value in sorted(equation.params.items()) if name != "name"]
        _feed(digest, [equation.primitive.name, operands(equation.invars), settings])
        for variable in equation.outvars:
            numbers[variable] = len(numbers)
    _feed(digest, operands(program.outvars))
