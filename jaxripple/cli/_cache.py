"""Keeping compiled programs between commands, since compilation is most of a short one."""

import contextlib
import hashlib
import os
import platform
import re
from pathlib import Path

import filelock
import platformdirs

_LARGEST = 2**30  # bytes; JAX then drops the programs that were used longest ago


def keep_compiled_programs() -> None:
    """Give JAX a cache before it is imported, unless the user has chosen one or has nowhere to write."""
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    with contextlib.suppress(OSError):
        folder = platformdirs.user_cache_path("jaxripple") / _processor()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # JAX runs whatever it finds there
        if os.access(folder, os.W_OK):
            _drop_torn_entries(folder)
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
            os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(_LARGEST))
            os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")


def _drop_torn_entries(folder: Path) -> None:
    """Remove the programs that have no time stamp, since their writing was interrupted.

    JAX writes a program in place and its time stamp afterwards, and never mends an interrupted write.
    """
    with filelock.FileLock(folder / ".lockfile", timeout=10):  # JAX's own lock
        for entry in folder.glob("*-cache"):
            if not entry.with_name(entry.name.removesuffix("cache") + "atime").exists():
                entry.unlink()


def _processor() -> str:
    """Return a digest of this kind of processor, which names its own folder of the cache.

    The nodes of a cluster share a home, but code that was compiled for one processor can crash another.
    """
    features = platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        features += "".join(re.findall(r"^(?:flags|Features)\s*:(.*)$", info.read_text(), re.MULTILINE)[:1])
    return hashlib.sha256(features.encode()).hexdigest()[:12]
