"""The quick mode of each script runs, and finds what `_experiment_results.py` expects of it."""

import ast
import importlib
import importlib.util
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest
from _experiment_results import CHECKS, check_results

ROOT = Path(__file__).parents[1]
SOURCES = sorted([*ROOT.glob("experiments/**/*.py"), *ROOT.glob("fitting/*.py")])
SCRIPTS = {f"{file.parent.name}/{file.stem}": file for file in SOURCES if not file.stem.startswith("_")}
# The README's claims rest on these, or they check what no other test does. `make test-long` runs the rest.
IN_CI = {
    "schieferstein_2023/drift_slopes",
    "validation/artefacts",
    "validation/brian2_spikes",
    "validation/detectors",
    "validation/hodgkin_huxley_brian2",
    "validation/posterior_coverage",
    "validation/recovery",
    "validation/synthetic_ripples",
}
SIMULATE_MUCH = {"memmesheimer_2010/ca3", "validation/posterior_coverage", "validation/recovery"}


def with_markers(name):
    marks = [pytest.mark.slow]
    marks += [] if name in IN_CI else [pytest.mark.long]
    marks += [] if name in SIMULATE_MUCH else [pytest.mark.brief]
    return pytest.param(name, marks=marks)


def test_a_clone_needs_no_symbolic_links():
    """Git on Windows checks a link out as a text file that holds its target."""
    folders = ("docs", "experiments", "fitting", "jaxripple", "tests")
    assert not [path for folder in folders for path in (ROOT / folder).rglob("*") if path.is_symlink()]


def test_every_script_of_the_papers_has_a_check_and_a_place_in_the_table_of_figures():
    table = (ROOT / "docs" / "validation" / "figures.md").read_text("utf-8")
    for script in ROOT.glob("experiments/*_20??/[a-z]*.py"):
        assert f"{script.parent.name}/{script.stem}" in CHECKS
        assert f"`{script.name}`" in table
    assert IN_CI <= CHECKS.keys() <= SCRIPTS.keys()


def test_what_the_scripts_import_from_the_library_exists():
    """CI does not run every script, and a moved name is the usual way for one to break."""
    missing = []
    for file in SOURCES:
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxripple"):
                module = importlib.import_module(node.module)
                missing += [
                    f"{file.name}: {node.module}.{alias.name}"
                    for alias in node.names
                    if not hasattr(module, alias.name) and not is_submodule(module, alias.name)
                ]
    assert not missing


def is_submodule(package, name):
    return hasattr(package, "__path__") and importlib.util.find_spec(f"{package.__name__}.{name}")


@pytest.mark.filterwarnings("default::jaxripple.AccuracyWarning")
@pytest.mark.parametrize("name", [with_markers(name) for name in SCRIPTS if name in CHECKS])
def test_quick_mode_finds_the_expected_results(name, tmp_path, monkeypatch, request):
    if "brian2" in name and not importlib.util.find_spec("brian2"):
        pytest.skip("needs the brian2 extra")
    if name == "validation/misses" and not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    if "brian2" in name or name.startswith(("benchmarks/", "fitting/")):
        run_alone(name, tmp_path)
    else:  # in this process, a script shares the imports and the programs of the other tests
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(SCRIPTS[name].parent)
        monkeypatch.setattr(sys, "argv", [str(SCRIPTS[name]), "--quick"])
        request.addfinalizer(lambda: plt.close("all"))
        with jax.numpy_rank_promotion("allow"):
            runpy.run_path(str(SCRIPTS[name]), run_name="__main__")
    check_results(name, tmp_path)


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in SCRIPTS if name not in CHECKS])
def test_quick_mode_of_a_script_without_expected_results_reports_something(name, tmp_path):
    assert any(character.isdigit() for character in run_alone(name, tmp_path).partition("\n")[2])


def run_alone(name, folder):
    """Benchmarks pin their process to a core, and Brian2 keeps global state."""
    # At these sizes a script spends its time on imports and compilation, and this shortens the second.
    flags = "--xla_backend_optimization_level=0"
    if jax.__version_info__ < (0, 11):
        flags += " --xla_cpu_use_fusion_emitters=false"
    environment = os.environ | {"MPLBACKEND": "agg", "XLA_FLAGS": flags}
    command = [sys.executable, SCRIPTS[name], "--quick"]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True)
