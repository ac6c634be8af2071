"""Every experiment, benchmark and study runs in its quick mode, and those of the papers are checked."""

import contextlib
import importlib.util
import os
import runpy
import shutil
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest
from _experiment_results import CHECKS, check_results

ROOT = Path(__file__).parents[1]
SCRIPTS = sorted([*ROOT.glob("experiments/**/[a-z]*.py"), *ROOT.glob("fitting/*.py")])
# At these sizes a script spends its time on imports and compilation, and this shortens the second.
HASTY = "--xla_backend_optimization_level=0"
if jax.__version_info__ < (0, 11):
    HASTY += " --xla_cpu_use_fusion_emitters=false"


def run_quick_mode(script, folder):
    os.environ.update(MPLBACKEND="agg", XLA_FLAGS=HASTY)
    plt.switch_backend("agg")
    sys.argv = [str(script), "--quick"]
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        patch.chdir(folder)
        patch.syspath_prepend(script.parent)
        try:
            runpy.run_path(str(script), run_name="__main__")
        except SystemExit as stop:
            assert not stop.code


def new_process():
    return ProcessPoolExecutor(1, get_context("spawn"))


@pytest.fixture(scope="module")
def shared_process():
    with new_process() as process:
        yield process


def test_a_clone_needs_no_symbolic_links():
    """Git on Windows checks a link out as a text file that holds its target."""
    folders = ("docs", "experiments", "fitting", "jaxripple", "tests")
    assert not [path for folder in folders for path in (ROOT / folder).rglob("*") if path.is_symlink()]


def test_every_script_of_the_papers_has_a_check_and_a_place_in_the_table_of_figures():
    table = (ROOT / "docs" / "validation" / "figures.md").read_text("utf-8")
    for script in ROOT.glob("experiments/*_20??/[a-z]*.py"):
        assert f"{script.parent.name}/{script.stem}" in CHECKS
        assert f"`{script.name}`" in table
    assert CHECKS.keys() <= {f"{script.parent.name}/{script.stem}" for script in SCRIPTS}


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.relative_to(ROOT).as_posix())
def test_quick_mode_writes_its_results(script, tmp_path, shared_process):
    if "brian2" in script.stem and not importlib.util.find_spec("brian2"):
        pytest.skip("needs the brian2 extra")
    if script.stem == "misses" and not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    # Benchmarks pin their process to a core, and Brian2 keeps global state.
    alone = script.parent.name in ("benchmarks", "fitting") or "brian2" in script.stem
    with new_process() if alone else contextlib.nullcontext(shared_process) as process:
        process.submit(run_quick_mode, script, tmp_path).result()
    if script.parent.name != "fitting":  # studies only print
        check_results(f"{script.parent.name}/{script.stem}", tmp_path)
