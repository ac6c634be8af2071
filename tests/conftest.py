"""Fixtures that all tests share, and how their programs are compiled (see docs/development.md)."""

import contextlib
import gc
import json
import os
import tempfile
from pathlib import Path

import jax
import matplotlib
import numpy as np
import pytest
from hypothesis import settings
from jax._src import compiler

from jaxripple.cli import main
from jaxripple.engine.batch import quick_compilation

matplotlib.use("agg")
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# JAX has no public way to set these options for every program of one test, and of no other.
USUAL_OPTIONS = compiler.get_compile_options


def unoptimised_options(*arguments, env_options_overrides=None, backend=None, **others):
    if backend is not None and backend.platform == "cpu":
        env_options_overrides = dict(env_options_overrides or {}) | quick_compilation(runs_briefly=True)
    return USUAL_OPTIONS(*arguments, env_options_overrides=env_options_overrides, backend=backend, **others)


def is_optimised(test):
    marks = {mark.name for mark in test.iter_markers()}
    return (
        test.config.getoption("optimised")
        or "optimised" in marks
        or ("slow" in marks and "brief" not in marks)
    )


def pytest_addoption(parser):
    parser.addoption("--optimised", action="store_true", help="compile every program as a user's is compiled")
    parser.addoption("--paste", action="store_true", help="rewrite the manual's outdated blocks of output")


def pytest_configure(config):
    """Let the workers and the processes that they start share their compiled programs."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="jaxripple-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name
        jax.config.update("jax_compilation_cache_dir", folder.name)
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would spin on another worker's core
    gc.set_threshold(50_000)  # tracing makes many objects, and searching them for cycles is slow


def pytest_collection_modifyitems(items):
    items.sort(key=is_optimised)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    options = USUAL_OPTIONS if is_optimised(item) else unoptimised_options
    if compiler.get_compile_options is not options:
        compiler.get_compile_options = options
        jax.clear_caches()  # the two kinds round differently, so a test must not get one of each


@pytest.fixture(autouse=True)
def usual_printing():
    """Importing pyABF changes how NumPy prints, which the manual's examples would show."""
    with np.printoptions(precision=8, suppress=False, threshold=1000):
        yield


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def key():
    return jax.random.key(0)


@pytest.fixture(scope="session")
def published():
    """The constant-drive runs of Schieferstein, Schwalger, Lindner and Kempter (GPL-3.0, so not shipped)."""
    path = Path(__file__).parents[2] / "shared" / "reference" / "constant_drive.csv"
    if not path.exists():
        pytest.skip(f"the published table is not at {path}")
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.fixture
def compilations():
    """A context manager whose list gains an entry for every program that XLA compiles."""

    @contextlib.contextmanager
    def count():
        seen = []

        def listen(event, seconds, **details):
            if event.endswith("backend_compile_duration"):
                seen.append(details)

        jax.monitoring.register_event_duration_secs_listener(listen)
        try:
            yield seen
        finally:
            jax.monitoring.unregister_event_duration_listener(listen)

    return count


@pytest.fixture
def call(capsys):
    """Run a command with --json, check its exit status, and return what it printed."""

    def call(command, status=0):
        assert main([*command.split(), "--json"]) == status
        printed = capsys.readouterr()
        call.stderr = printed.err
        return json.loads(printed.out, parse_constant=lambda word: pytest.fail(f"{word} is not strict JSON"))

    return call
