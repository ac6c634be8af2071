"""Similar requests share their programs, in one process and through the cache on disk."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy.signal import lfilter

import jaxripple as jr
from jaxripple import analysis, engine
from jaxripple.analysis.spectra import spectral_peak
from jaxripple.simulation import _plan

SMALL = jr.Reduced(n_neurons=500)


@pytest.fixture
def exactly(monkeypatch):
    """Call a function with programs that have no room to spare."""

    def call(function):
        with monkeypatch.context() as patch:
            patch.setattr(_plan, "steps_to_allow", lambda *_: None)
            patch.setattr(_plan, "trials_to_allow", lambda *_: None)
            return function()

    return call


def assert_same(padded, exact):
    assert padded.duration == exact.duration
    for found, expected in ((padded.measures, exact.measures), (padded.per_trial, exact.per_trial)):
        assert found.keys() == expected.keys()
        for key, value in expected.items():
            np.testing.assert_allclose(found[key], value, rtol=2e-4, err_msg=key)


@pytest.mark.slow
@pytest.mark.brief
def test_other_parameters_and_trials_of_an_event_compile_nothing(compilations, exactly):
    first = jr.ifa(SMALL, trials=6)
    with compilations() as seen:
        for model, trials in ((SMALL.replace(slope=0.2, tau_m=18), 12), (SMALL.replace(plateau=40), 5)):
            assert len(jr.ifa(model, trials=trials).ripple.event_weight) == trials
    assert not seen
    assert_same(first, exactly(lambda: jr.ifa(SMALL, trials=6)))


def test_another_duration_of_a_rhythm_compiles_nothing(compilations, exactly):
    jr.run(SMALL, duration=300)
    with compilations() as seen:
        longer = jr.run(SMALL, duration=613)
    assert not seen
    assert_same(longer, exactly(lambda: jr.run(SMALL, duration=613)))


def test_a_network_with_a_value_for_each_step_keeps_its_own_length():
    class Stepped(jr.Reduced):
        def network(self, key, drive):
            cells = engine.ScaledLIF(n=10, noise=0)
            return engine.Network(populations={"I": cells}, drives={"I": np.repeat([0.0, 2.0], 1500)})

    # A drive of 2 makes a cell fire every 10 ln 2 ms, for 150 of the 250 ms that count.
    assert jr.run(Stepped(), duration=300).f_unit_hz == pytest.approx(0.6 * 100 / np.log(2), rel=0.05)


def test_the_range_of_a_broad_peak_holds_its_true_top():
    radius, angle = np.exp(-2 * np.pi * 0.03), 2 * np.pi * 0.165  # a resonance 60 Hz wide, sampled each ms
    poles = [1, -2 * radius * np.cos(angle), radius**2]
    top = 1000 / (2 * np.pi) * np.arccos((1 + radius**2) / (2 * radius) * np.cos(angle))
    traces = 50 + lfilter([1], poles, np.random.default_rng(0).normal(size=(200, 4050)))
    peaks = jax.jit(jax.vmap(lambda trace: spectral_peak(trace, 1.0)))(traces)
    np.testing.assert_allclose(peaks[:, 0], analysis.network_frequency(traces, 1.0), rtol=1e-5)
    _, low, high = np.asarray(peaks)[np.isfinite(peaks[:, 0])].T
    assert len(low) > 150 and np.mean((low < top) & (top < high)) > 0.93 and np.median(high - low) < 60


SCRIPT = """
import json, jax, jaxripple as jr
from jaxripple.simulation import _trials
traced, measure = [], _trials.measure_trial
_trials.measure_trial = lambda *given: traced.append(1) or measure(*given)
jr.enable_cache()
jax.jit(abs)(1.0)
print(json.dumps([float(jr.run(jr.Reduced(n_neurons=100), duration=300).f_unit_hz), len(traced)]))
"""


@pytest.mark.slow
def test_a_kept_program_is_not_traced_and_a_damaged_one_is_replaced(tmp_path):
    environment = {name: value for name, value in os.environ.items() if "_CACHE_" not in name}
    environment |= {
        "XDG_CACHE_HOME": str(tmp_path),
        "HOME": str(tmp_path),
        "JAX_COMPILATION_CACHE_MAX_SIZE": "-1",
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }

    def session():
        command = [sys.executable, "-W", "error::UserWarning", "-c", SCRIPT]
        return json.loads(subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout)

    rate, traced = session()
    own, of_jax = list(tmp_path.rglob("*-program")), list(tmp_path.rglob("*-cache"))
    assert own and of_jax and traced == 1
    for entry in own + of_jax:
        entry.write_bytes(entry.read_bytes()[:100])
    assert session() == [rate, 1]
    assert all(entry.stat().st_size > 100 for entry in own + of_jax) and session() == [rate, 0]


@pytest.mark.slow
def test_a_run_that_is_too_short_for_its_broad_peak_says_so():
    result = jr.run(jr.models.Detailed(decay_inh=2.4), duration=1050)
    low, high = result.f_net_ci95
    assert low < 165 < high and "too short" in result.notes[0]  # 40 s give 165 Hz
