"""`run` and `ifa`: chunking, cores and parameter grids change nothing."""

import jax
import numpy as np
import pytest

import jaxripple as jr
from jaxripple import Status, analysis
from jaxripple.engine import batch as _batch
from jaxripple.engine import memory

SMALL = jr.Reduced(n_neurons=500)


@pytest.mark.slow
@pytest.mark.brief
def test_a_batch_equals_its_trials_run_by_hand_whatever_the_chunks(monkeypatch):
    grid = SMALL.replace(slope=[[0.4], [0.5]], coupling=[4, 5, 6])
    seen = []
    whole = jr.ifa(grid, trials=5, seed=3, progress=lambda *state: seen.append(state))
    assert whole.ifa_slope_ci95.shape == (2, 3, 2)
    assert seen[-1] == (30, 30)

    monkeypatch.setattr("jaxripple.simulation._plan.plan_chunks", lambda *_: _batch.Plan(size=7, workers=3))
    np.testing.assert_array_equal(jr.ifa(grid, trials=5, seed=3).trial_cycles.time, whole.trial_cycles.time)

    point = SMALL.replace(slope=0.5, coupling=6)
    alone = jr.ifa(point, trials=5, seed=3, duration=whole.duration)
    np.testing.assert_allclose(alone.trial_cycles.frequency, whole.trial_cycles.frequency[1, 2], rtol=1e-4)

    whole = jr.ifa(point, trials=5, seed=3, lead_in="whole")
    trial = jr.simulate(
        point, jax.random.fold_in(jax.random.key(3), 4), drive=point.ramp, duration=whole.duration
    )
    cycles = jax.jit(lambda rate: analysis.cycles(rate, 0.1, window=point.ramp.window))(trial.rate)
    found, spare = np.split(whole.trial_cycles.frequency[4], [len(cycles.frequency)])
    np.testing.assert_allclose(cycles.frequency, found, rtol=1e-4)
    assert not spare.any()


@pytest.mark.slow
@pytest.mark.brief
def test_a_silent_or_diverging_point_is_marked_and_the_others_finish():
    with pytest.warns(jr.AccuracyWarning):
        result = jr.run(SMALL.replace(drive=[4.24, 0.3, 4.24], coupling=[5, 5, 3e38]), duration=300)
    assert result.status.tolist() == [Status.OK, Status.NO_OSCILLATION, Status.NOT_FINITE]
    assert np.isnan(result.f_net_hz).tolist() == [False, True, True]
    assert np.isnan(result.f_unit_hz).tolist() == [False, False, True]


@pytest.mark.optimised
def test_new_values_and_seeds_need_no_compilation(compilations):
    jr.run(SMALL.replace(drive=[3, 4, 5]), duration=300)
    with compilations() as seen:
        results = [
            jr.run(SMALL.replace(drive=[3, 4, 5], delay=1 + i / 10), duration=300, seed=i) for i in range(5)
        ]
    assert not seen
    assert np.all(np.diff([result.f_net_hz[1] for result in results]) < 0)


@pytest.mark.slow
@pytest.mark.brief
def test_a_batch_runs_in_float64_under_x64(x64):
    result = jr.run(SMALL, trials=2, duration=300)
    assert result.f_net_hz.dtype == np.float64
    assert result.f_net_hz == pytest.approx(197, rel=0.03)


def test_chunks_shrink_to_fit_memory(monkeypatch):
    monkeypatch.setattr(_batch, "device_bytes", lambda: 10**9)
    plan = _batch.plan_chunks(total=1000, cells=10, member_bytes=10**7)
    assert 10 < plan.size * plan.workers <= 25


def small_device(monkeypatch, members):
    """Let every program run out of memory on more than so many members. Gives the sizes that were tried."""
    compile_for, sizes = _batch._Batch.compile, []

    def compile_or_fail(batch, plan):
        def exhausted(chunk):
            raise jax.errors.JaxRuntimeError(
                "RESOURCE_EXHAUSTED: Out of memory while trying to allocate 1GiB."
            )

        sizes.append(plan.size)
        return compile_for(batch, plan) if plan.size <= members else exhausted

    monkeypatch.setattr(_batch._Batch, "compile", compile_or_fail)
    return sizes


def test_running_out_of_memory_halves_the_batch_for_good_and_is_an_error_only_at_one(monkeypatch):
    sizes, members, plan = small_device(monkeypatch, 3), np.arange(11.0), _batch.Plan(size=11, workers=1)
    for _ in range(2):
        np.testing.assert_array_equal(_batch.map_members(jax.lax.neg, members, plan)[0], -members)
    assert sizes == [11, 6, 3, 3]
    small_device(monkeypatch, 0)
    with pytest.raises(jr.InputError, match="ran out of memory with a single trial"):
        _batch.map_members(jax.lax.neg, members, plan)


@pytest.mark.parametrize("estimate", [10**5, 10**3])
def test_an_accelerator_is_filled_by_the_compilers_account_whatever_the_estimate(monkeypatch, estimate):
    monkeypatch.setattr(_batch, "on_cpu", lambda: False)
    monkeypatch.setattr(_batch, "device_bytes", lambda: 250_000)
    sizes, members = small_device(monkeypatch, 1000), np.ones((300, 1000), np.float32)
    _batch.map_members(jax.lax.abs, members, _batch.plan_chunks(300, 1, estimate))
    assert sizes[1:] == [20]  # a member and its result take 8,000 bytes, and a fifth is kept free twice


@pytest.mark.parametrize(
    ("listed", "file"),
    [
        ("0::/{}", "{}/memory.max"),
        ("0::/{}", "{}/memory.high"),
        ("4:memory:/{}", "memory/{}/memory.limit_in_bytes"),
    ],
)
def test_the_memory_limit_of_an_enclosing_cgroup_holds(monkeypatch, tmp_path, listed, file):
    for group, limit in {"slurm": "max", "slurm/job": "5000", "slurm/job/task": "9000", "other": "7"}.items():
        (tmp_path / file.format(group)).parent.mkdir(parents=True)
        (tmp_path / file.format(group)).write_text(limit + "\n")
    (tmp_path / "own").write_text(listed.format("slurm/job/task") + "\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    assert memory.host_bytes() == 5000


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"job/cpu.max": "250000 100000", "job/task/cpu.max": "max 100000"}, 3),
        ({"job/task/cpu.max": "5000 100000"}, 1),
        ({"cpu/job/cpu.cfs_quota_us": "200000", "cpu/job/cpu.cfs_period_us": "50000"}, 4),
        ({"cpu/job/cpu.cfs_quota_us": "-1", "cpu/job/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_quota_of_processor_time_limits_the_workers(monkeypatch, tmp_path, files, cores):
    for name, text in (files | {"own": "3:cpu,cpuacct:/job/task\n0::/job/task"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory.os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert _batch.available_workers() == cores


def test_the_threads_of_a_dask_worker_share_its_own_memory_limit():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "memory_limit": 4 * 10**9, "dashboard_address": None}
    with distributed.Client(processes=False, set_as_default=False, **options) as client:
        assert client.submit(memory.host_bytes).result() == min(4 * 10**9, memory.host_bytes())
        alone = min(4 * 10**9, memory.host_bytes()) // 4 // 10**6
        assert client.submit(_batch.affordable_members, 10**6).result() == alone // 2


@pytest.mark.parametrize("changes", [{"coupling": 50}, {"delay": 0.5}, {"noise": 0.002}])
def test_a_coarse_step_warns_and_names_the_cause(changes, key):
    with pytest.warns(jr.AccuracyWarning, match=f"coarse for {next(iter(changes))}"):
        jr.simulate(SMALL.replace(**changes), key, duration=1)
