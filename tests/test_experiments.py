"""Every experiment, benchmark and study runs in its quick mode."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

ROOT = Path(__file__).parents[1]
SCRIPTS = sorted([*ROOT.glob("experiments/**/[a-z]*.py"), *ROOT.glob("fitting/*.py")])
# At these sizes compilation is nearly all of the time, and this makes it five times shorter.
HASTY = "--xla_backend_optimization_level=0"
if jax.__version_info__ < (0, 11):
    HASTY += " --xla_cpu_use_fusion_emitters=false"


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.relative_to(ROOT).as_posix())
def test_quick_mode(script, tmp_path):
    if "brian2" in script.stem and not importlib.util.find_spec("brian2"):
        pytest.skip("needs the brian2 extra")
    done = subprocess.run(
        [sys.executable, script, "--quick"],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "agg", "XLA_FLAGS": HASTY, "JAX_COMPILATION_CACHE_DIR": ""},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
