"""Compiled programs on disk, since tracing and compiling them is most of a short command.

There are two kinds of entry. JAX keeps every program under a digest of its operations, which is safe for any
code but has to trace it first. The library's own programs are also kept under a digest of what was asked for,
and so are not even traced. An entry that is damaged or cannot be read counts as absent, and is replaced.
"""

import contextlib
import hashlib
import math
import os
import pickle
import platform
import re
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
import platformdirs
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache

from jaxripple._errors import InputError
from jaxripple._numerics import PyTree

_LARGEST = 2**30  # bytes; beyond this, the entries that were used longest ago are dropped
_OWN, _OF_JAX = "-program", "-cache"  # how the names of the two kinds end
_folder: Path | None = None


def enable_cache(folder: str | Path | None = None) -> Path:
    """Keep compiled programs on disk, so that later sessions start quickly. The command line does so itself.

    A program is used again only by the same code, versions and kind of processor, so the cache never changes
    a result. This also sets the folder of JAX's own compilation cache, unless you have set that already.

    Args:
        folder: Where to keep them. Whoever can write there can make you run code, so choose a private one.
            The default is `JAX_COMPILATION_CACHE_DIR` if that is set, and else `jaxripple` in your user's
            cache folder.

    Returns:
        The folder of this kind of processor within it, which you may delete at any time.
    """
    global _folder
    chosen = jax.config.values["jax_compilation_cache_dir"]
    chosen = None if chosen == str(_folder) else chosen
    local = chosen if chosen and "://" not in chosen else None
    own = (
        Path(folder or local or platformdirs.user_cache_path("jaxripple")).expanduser().absolute()
        / _processor()
    )
    try:
        own.mkdir(mode=0o700, parents=True, exist_ok=True)
        _tidy(own)
    except OSError as error:
        raise InputError(
            f"cannot keep compiled programs in {own}: {error.strerror}; name another folder"
        ) from None
    if not chosen:
        jax.config.update("jax_compilation_cache_dir", str(own))
        # With a limit JAX would lock the folder, which some clusters' file systems cannot. `_tidy` keeps it.
        jax.config.update("jax_compilation_cache_max_size", -1)
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
        compilation_cache.reset_cache()
    _folder = own
    return own


def is_enabled() -> bool:
    return _folder is not None and jax.config.values["jax_enable_compilation_cache"]


def load(name: str, argument: PyTree) -> jax.stages.Compiled | None:
    """Return the program that was kept under this name for such an argument, or None."""
    assert _folder
    # Tracing would have set up LAPACK, and a program that calls it without that crashes the process.
    with contextlib.suppress(Exception):  # whatever is wrong with an entry, compiling anew mends it
        from jaxlib import lapack

        content = (file := _folder / (name + _OWN)).read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            lapack.prepare_lapack_call("getrf", np.dtype("float32"))
            code, results = pickle.loads(content[32:])
            file.touch()
            return serialize_executable.deserialize_and_load(
                code, jax.tree.structure(((argument,), {})), results
            )
    return None


def compile_and_store(
    name: str, function: Callable[[PyTree], PyTree], argument: PyTree, options: dict[str, object]
) -> jax.stages.Compiled:
    """Compile a program, and keep it behind its checksum. It appears whole or not at all."""
    from jax._src.config import persistent_cache_min_compile_time_secs

    # A program that came out of JAX's cache loses its machine code when it is saved again. A name that was
    # never used keeps JAX from finding one, and JAX need not keep a copy either.
    def unique(argument: PyTree) -> PyTree:
        return function(argument)

    unique.__name__ = f"program_{uuid.uuid4().hex}"
    with persistent_cache_min_compile_time_secs(math.inf):
        program = jax.jit(unique, compiler_options=options).lower(argument).compile()
    assert _folder
    with contextlib.suppress(Exception):  # a full disk, say, only costs time
        code, _, results = serialize_executable.serialize(program)
        content = pickle.dumps((code, results))
        with tempfile.NamedTemporaryFile(dir=_folder, suffix=_OWN, delete=False) as file:
            file.write(hashlib.sha256(content).digest() + content)
        Path(file.name).replace(_folder / (name + _OWN))
    return program


def _tidy(folder: Path) -> None:
    """Remove JAX's entries that were cut short, which it never mends, and the oldest beyond the limit."""
    from jax._src.compilation_cache import decompress_executable

    stamp = folder / "checked"
    checked = stamp.stat().st_mtime if stamp.exists() else 0.0
    stamp.touch()
    limit, entries = int(os.environ.get("JAX_COMPILATION_CACHE_MAX_SIZE", _LARGEST)), []
    for entry in [*folder.glob("*" + _OF_JAX), *folder.glob("*" + _OWN)]:
        try:
            status = entry.stat()
            if entry.name.endswith(_OF_JAX) and status.st_ctime >= checked:
                decompress_executable(entry.read_bytes())
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, entry))
        except Exception:  # each compressor has its own error, and another command may have removed the file
            entry.unlink(missing_ok=True)
    total = 0
    for _, size, entry in sorted(entries, reverse=True):
        total += size
        if 0 <= limit < total:
            entry.unlink(missing_ok=True)


def _processor() -> str:
    """Return a digest of this kind of processor, which names its own folder of the cache.

    The nodes of a cluster share a home, but code that was compiled for one processor can crash another.
    """
    features = platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        features += "".join(re.findall(r"^(?:flags|Features)\s*:(.*)$", info.read_text(), re.MULTILINE)[:1])
    return hashlib.sha256(features.encode()).hexdigest()[:12]
