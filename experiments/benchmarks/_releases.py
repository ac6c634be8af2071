"""The source of this version and of the first release, for timing both in one run."""

import os
import subprocess
import sys
from pathlib import Path

THIS_VERSION, FIRST_RELEASE = Path(__file__).parents[2], "1e1b222"


def first_release(folder: str) -> Path | None:
    """Unpack the first release into `folder` and return that, or None if git does not have it."""
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=THIS_VERSION, stdout=subprocess.PIPE)
    if archive.returncode:
        return None
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    return Path(folder)


def python(source: Path, *arguments: str, cache: str = "") -> str:
    """What a new Python process prints with this source. It keeps compiled programs only in `cache`."""
    environment = os.environ | {"PYTHONPATH": str(source), "JAX_COMPILATION_CACHE_DIR": cache}
    return subprocess.check_output([sys.executable, *arguments], cwd=source, env=environment, text=True)
