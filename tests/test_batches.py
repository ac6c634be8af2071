"""`run` and `ifa`: chunking, cores and parameter grids change nothing."""

import jax
import numpy as np
import pytest

import jaxripple as jr
from jaxripple import Status, analysis
from jaxripple.engine import batch as _batch

SMALL = jr.Reduced(n_neurons=500)


@pytest.mark.slow
def test_a_batch_equals_its_trials_run_by_hand_whatever_the_chunks(monkeypatch):
    grid = SMALL.replace(slope=[[0.4], [0.5]], coupling=[4, 5, 6])
    seen = []
    whole = jr.ifa(grid, trials=5, seed=3, progress=lambda *state: seen.append(state))
    assert whole.ifa_slope_ci95.shape == (2, 3, 2)
    assert seen[-1] == (30, 30)

    monkeypatch.setattr("jaxripple.simulation._trials.plan_chunks", lambda *_: _batch.Plan(size=7, workers=3))
    np.testing.assert_array_equal(jr.ifa(grid, trials=5, seed=3).trial_cycles.time, whole.trial_cycles.time)

    point = SMALL.replace(slope=0.5, coupling=6)
    alone = jr.ifa(point, trials=5, seed=3, duration=whole.duration)
    np.testing.assert_allclose(alone.trial_cycles.frequency, whole.trial_cycles.frequency[1, 2], rtol=1e-4)

    whole = jr.ifa(point, trials=5, seed=3, lead_in="whole")
    trial = jr.simulate(
        point, jax.random.fold_in(jax.random.key(3), 4), drive=point.ramp, duration=whole.duration
    )
    cycles = jax.jit(lambda rate: analysis.cycles(rate, 0.1, window=point.ramp.window))(trial.rate)
    np.testing.assert_allclose(cycles.frequency, whole.trial_cycles.frequency[4], rtol=1e-4)


@pytest.mark.slow
def test_a_silent_or_diverging_point_is_marked_and_the_others_finish():
    with pytest.warns(jr.AccuracyWarning):
        result = jr.run(SMALL.replace(drive=[4.24, 0.3, 4.24], coupling=[5, 5, 3e38]), duration=300)
    assert result.status.tolist() == [Status.OK, Status.NO_OSCILLATION, Status.NOT_FINITE]
    assert np.isnan(result.f_net_hz).tolist() == [False, True, True]
    assert np.isnan(result.f_unit_hz).tolist() == [False, False, True]


def test_new_values_and_seeds_need_no_compilation(compilations):
    jr.run(SMALL.replace(drive=[3, 4, 5]), duration=300)
    with compilations() as seen:
        results = [
            jr.run(SMALL.replace(drive=[3, 4, 5], delay=1 + i / 10), duration=300, seed=i) for i in range(5)
        ]
    assert not seen
    assert np.all(np.diff([result.f_net_hz[1] for result in results]) < 0)


@pytest.mark.slow
def test_a_batch_runs_in_float64_under_x64(x64):
    result = jr.run(SMALL, trials=2, duration=300)
    assert result.f_net_hz.dtype == np.float64
    assert result.f_net_hz == pytest.approx(197, rel=0.03)


def test_chunks_shrink_to_fit_memory(monkeypatch):
    monkeypatch.setattr(_batch, "device_bytes", lambda: 10**9)
    plan = _batch.plan_chunks(total=1000, cells=10, member_bytes=10**7)
    assert 10 < plan.size * plan.workers <= 25


@pytest.mark.parametrize("changes", [{"coupling": 50}, {"delay": 0.5}, {"noise": 0.002}])
def test_a_coarse_step_warns_and_names_the_cause(changes, key):
    with pytest.warns(jr.AccuracyWarning, match=f"coarse for {next(iter(changes))}"):
        jr.simulate(SMALL.replace(**changes), key, duration=1)
