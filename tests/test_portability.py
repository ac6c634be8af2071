"""What can be shown about GPUs without one, and that importing changes nothing."""

import re
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxripple as jr
from jaxripple import analysis, theory
from jaxripple.simulation import trial_key


@pytest.mark.slow
def test_importing_starts_no_backend_and_changes_no_setting():
    script = """
import jax
before = dict(jax.config.values)
import jaxripple, jaxripple.cli, jaxripple.fit, jaxripple.plot, jaxripple.sweep
from jax._src import xla_bridge
assert not xla_bridge.backends_are_initialized()
assert all(jax.config.values[name] == value for name, value in before.items())
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def loop_and_analysis(model, key):
    record = jr.Record(spikes=5, voltages=5, isi=5, histogram=(-4, 1, 10))
    keys = jax.random.split(key, 4)
    trials = jax.vmap(lambda key: jr.simulate(model, key, drive=model.ramp, record=record))(keys)
    cycles = analysis.cycles(trials.rate, 0.1, window=model.ramp.window)
    ridge = analysis.ridge(analysis.spectrogram(trials.rate, 0.1))
    return trials, ridge, analysis.network_frequency(trials.rate, 0.1), analysis.ifa_interval(cycles, key)


def drift_gradient(model, key):
    return jax.grad(lambda model: theory.drift_ifa(model).ifa_slope_hz_per_ms + theory.drift(model).f_net_hz)(
        model
    )


def density_gradient(model, key):
    return jax.grad(lambda model: theory.density_ifa(model, key, duration=275).ifa_slope_hz_per_ms)(model)


@pytest.mark.parametrize(
    "function", [loop_and_analysis, drift_gradient, pytest.param(density_gradient, marks=pytest.mark.slow)]
)
def test_lowers_for_cuda_without_host_callbacks(function, key):
    model = jax.tree.map(np.float32, jr.Reduced())
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(model, key)
    module = exported.mlir_module()
    assert exported.platforms == ("cuda",)
    assert "stablehlo.while" in module
    assert not re.search(r"custom_call @\w*callback", module)


def test_a_seed_means_the_same_under_any_default_generator():
    expected = jax.random.key_data(jax.random.fold_in(jax.random.key(7), 3))
    with jax.default_prng_impl("rbg"):
        np.testing.assert_array_equal(jax.random.key_data(trial_key(7, 3)), expected)
