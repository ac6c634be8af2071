import contextlib
import json
from pathlib import Path

import jax
import matplotlib
import numpy as np
import pytest
from hypothesis import settings

from jaxripple.cli import main

matplotlib.use("agg")
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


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
