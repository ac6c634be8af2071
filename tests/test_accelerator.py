"""An accelerator's form of the loop, run on the CPU beside the CPU's own form."""

import contextlib
import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from assembled import model_of

import jaxripple as jr
from jaxripple import InputError, Record, Status, engine
from jaxripple.engine import batch
from jaxripple.engine.batch import quick_compilation
from jaxripple.engine.device import SOLVER_VARIABLE
from jaxripple.engine.wiring import _parallel
from jaxripple.fit import Target, _evaluators
from jaxripple.fit._fit import prepare
from jaxripple.simulation import _plan
from jaxripple.simulation._rooms import with_rooms
from jaxripple.simulation._settings import solver_for
from jaxripple.simulation._simulate import simulate_trial
from jaxripple.sweep import Grid, _bundles, _job, sweep


def quickly(function, *arguments):
    """These runs are so short that optimising their programs would be most of their time."""
    return jax.jit(function, compiler_options=quick_compilation(runs_briefly=True))(*arguments)


@pytest.fixture
def both(monkeypatch):
    """The results of a function under the CPU's solver and under the accelerator's."""

    def both(function):
        results = []
        for solver in ("cpu", "accelerator"):
            monkeypatch.setenv(SOLVER_VARIABLE, solver)
            results.append(jax.device_get(function()))
        return results

    return both


def test_the_window_is_within_the_shortest_delay_and_a_wrong_choice_is_named(monkeypatch):
    monkeypatch.setenv(SOLVER_VARIABLE, "accelerator")
    delays = [0.1, 0.79, 1.2, [1.2, 0.9], 9]
    assert [solver_for(jr.Reduced(delay=each), duration=20).window for each in delays] == [1, 4, 12, 8, 24]
    monkeypatch.setenv(SOLVER_VARIABLE, "gpu")
    with pytest.raises(InputError, match=r"JAXRIPPLE_SOLVER 'gpu'.*accelerator"):
        solver_for(jr.Reduced(), duration=20)


def pooled(model, key, drive):
    """Two populations, with one and with three arrays of state per cell."""
    return engine.Network(
        populations={"a": engine.ScaledLIF(n=40, refractory=0.25), "b": engine.AdaptiveEIF(n=7, jump=20)},
        drives={"a": drive, "b": np.linspace(3000, 6000, 7)},
        inputs={"b": {"gaba": engine.ConductanceSynapse(reversal=-75), "noise": engine.ColouredNoise(sd=90)}},
        projections=(
            engine.AllToAll(source="a", target="a", weight=-1, delay=model.delay),
            engine.AllToAll(source="a", target="b", onto="gaba", weight=30, delay=0.35),
            engine.AllToAll(source="b", target="a", weight=0.2, delay=1),
        ),
    )


@pytest.mark.slow
@pytest.mark.brief
def test_a_window_in_one_kernel_gives_the_spikes_of_single_steps_and_flags_a_shorter_delay(x64, both):
    model, record = model_of(pooled, delay=1.0), Record(spikes=7, isi=7, counts=True)

    def trial(delay):
        options = {"drive": 4.0, "duration": 70.1, "dt": 0.1, "record": record, "min_delay": 0.4}
        return jr.simulate(model.replace(delay=delay), 0, **options)

    steps, windows = both(lambda: quickly(jax.vmap(trial), np.array([0.4, 1.27, 0.39])))
    assert steps.status.tolist() == [Status.OK] * 3
    assert windows.status.tolist() == [Status.OK, Status.OK, Status.INVALID_PARAMETER]
    for name, expected in steps.populations.items():
        found = windows.populations[name]
        assert expected.isi.count.min() > 2
        for field in ("spikes", "counts", "rate", "isi"):
            for ours, theirs in zip(
                *(jax.tree.leaves(getattr(each, field)) for each in (found, expected)), strict=True
            ):
                np.testing.assert_allclose(ours[:2], theirs[:2], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.brief
def test_events_after_a_short_lead_in_are_the_same_in_windows(x64, both):
    model = jr.Reduced(n_neurons=300, slope=[0.4, 0.2])  # each ramp skips its own number of steps
    steps, windows = both(lambda: jr.ifa(model, trials=2).trial_cycles)
    assert np.sum(steps.weight) > 40
    # A CPU's program has room to spare for longer trials, and so more places that hold no cycle.
    places = windows.weight.shape[-1]
    assert not np.any(steps.weight[..., places:])
    for expected, found in zip(*map(jax.tree.leaves, (steps, windows)), strict=True):
        np.testing.assert_allclose(found, expected[..., :places], rtol=1e-9)


def wired(model, key, drive):
    """A plastic dense matrix, and pages from cells and from Poisson sources."""
    keys, rule = jax.random.split(key, 3), engine.ShortTermPlasticity(tau_recovery=5, tau_facilitation=10)
    dense = engine.random_wiring(keys[0], (70, 70), model.p)
    spread = engine.random_wiring(keys[1], (70, 70), 0.2, delays=[0.0, 0.7, 3.1])
    afferent = engine.random_wiring(keys[2], (9, 70), model.p)
    return engine.Network(
        populations={"a": engine.LIF(n=70, bias=600), "input": engine.Poisson(n=9, rate=drive)},
        projections=(
            engine.Projection(source="a", target="a", wiring=dense, weight=-0.5, delay=1, plasticity=rule),
            engine.Projection(source="a", target="a", wiring=spread, weight=0.2, delay=model.delay),
            engine.Projection(source="input", target="a", wiring=afferent, weight=0.1, delay=model.delay),
        ),
    )


@pytest.mark.slow
@pytest.mark.brief
def test_a_batch_goes_on_with_new_parameters_and_poisson_input_through_pages_that_fill(x64, monkeypatch):
    monkeypatch.setattr(_parallel, "_SPIKES_PER_PAGE", 4)  # a window has about 7 spikes of either kind
    model, drive = model_of(wired, p=0.6, delay=1.0), jr.drives.Constant(level=2000.0)
    record, serial = Record(spikes=70, voltages=70, state=True), engine.Solver(steps=56, dt=0.1, serial=True)
    parallel = dataclasses.replace(serial, serial=False, window=4, accelerated=True)
    first = quickly(lambda key: simulate_trial(model, key, drive, parallel, record), jax.random.key(0))

    def go_on(solver, seed, p, delay):
        changed, solver = model.replace(p=p, delay=delay), dataclasses.replace(solver, first=56, steps=100)
        return simulate_trial(changed, jax.random.key(seed), drive, solver, record, None, first.state)

    changes = np.arange(3), np.array([0.6, 0.9, 0.1]), np.array([1.0, 3.0, 0.4])
    expected, found = (
        quickly(jax.vmap(functools.partial(go_on, each)), *changes) for each in (serial, parallel)
    )
    assert not np.any([expected.status, found.status]) and np.sum(expected.spikes, (1, 2)).min() > 100
    np.testing.assert_array_equal(found.spikes, expected.spikes)
    np.testing.assert_allclose(found.voltages, expected.voltages, atol=1e-9)


def test_random_gap_junctions_pull_alike_without_a_loop(key):
    junctions = engine.GapJunctions(conductance=1.0, wiring=engine.random_wiring(key, (12, 12), 0.3))

    def pull(accelerated):
        solver = engine.Solver(steps=1, dt=0.1, accelerated=accelerated)
        return junctions.advance(junctions.init(key, (12,), solver), 0.0, jnp.arange(12.0), 0, solver)[
            1
        ].drive

    looped, at_once = jax.jit(lambda: (pull(False), pull(True)))()
    assert np.any(looped) and "while" not in str(jax.make_jaxpr(lambda: pull(True))())
    np.testing.assert_array_equal(at_once, looped)


@pytest.mark.slow
@pytest.mark.brief
def test_a_trial_whose_room_is_too_small_is_run_again_and_loses_no_spike(x64, both, monkeypatch):
    model, rooms = jr.models.Detailed(n_neurons=30, n_sources=300), []
    drive = jr.drives.Constant(level=[3000, 30_000])
    counts = jr.protocols.Measure("counts", "", lambda trial: trial.counts, dims=("cell",))
    protocol = jr.Protocol(drive=drive, measures=(counts,), record=Record(counts=True), whole_trial=True)

    def rooms_of_the_weaker_drive(solver, experiment, outline, edition):
        weaker = jax.tree.map(lambda leaf: np.ravel(leaf)[0], experiment)
        rooms.append([with_rooms(solver, each, outline).rooms for each in (weaker, experiment)])
        return dataclasses.replace(solver, rooms=rooms[-1][0])

    monkeypatch.setattr(_plan, "with_rooms", rooms_of_the_weaker_drive)
    monkeypatch.setattr("jaxripple.engine.batch._compiler_options", lambda _: quick_compilation(True))
    serial, paged = both(lambda: jr.run(model, protocol=protocol, duration=100, dt=0.05).counts)
    # A window of 0.8 ms has 25 and 253 spikes from CA3 on average, and a matrix carries the others.
    assert rooms == [[(), ()], [(128, None), (512, None)]]
    assert serial.sum(1).min() > 20
    np.testing.assert_array_equal(paged, serial)


def test_the_worker_and_not_the_caller_picks_the_solver(monkeypatch):
    monkeypatch.setenv(SOLVER_VARIABLE, "cpu")
    experiment = jr.Spiking().experiment(jr.models.Detailed(), "constant")
    sent, solvers = jr.Spiking().prepared(experiment), []

    def note(program, *_):
        solvers.append(program.solver)
        raise StopIteration

    monkeypatch.setattr(_plan, "map_trials", note)
    monkeypatch.setattr(_plan, "with_rooms", lambda solver, *_: solver)
    for device in ("cpu", "accelerator"):
        monkeypatch.setenv(SOLVER_VARIABLE, device)
        with pytest.raises(StopIteration):
            sent.evaluate(experiment)
    assert [(solver.serial, solver.window) for solver in solvers] == [(True, 1), (False, 32)]


def test_a_sweep_fills_a_gpu_with_one_batch_of_trials_however_many_a_point_has(monkeypatch):
    monkeypatch.setenv(SOLVER_VARIABLE, "accelerator")
    for module in (_bundles, batch):
        monkeypatch.setattr(module, "on_cpu", lambda: False)
    monkeypatch.setattr(batch, "device_bytes", lambda: 60e9)
    experiment = jr.Spiking().experiment(jr.models.Detailed(), "constant")
    for trials in (1, 50):
        work = _job.Work(jr.Spiking(trials=trials).prepared(experiment), experiment, False, experiment, 100)
        batch_bytes = _bundles.chunks_wanted(work, capacity=1) * trials * work.predictor.cost(experiment)[1]
        assert batch_bytes == pytest.approx(0.8 * 60e9, rel=0.02)


@pytest.mark.slow
@pytest.mark.brief
@pytest.mark.parametrize(("kind", "theory"), [("theory", "density"), ("network", "spiking")])
def test_a_fit_gives_an_accelerator_its_points_and_seeds_as_one_batch(kind, theory, x64, monkeypatch):
    options = {"free": ["drive"], "theory": theory, "duration": 100, "trials": 2}
    sizes, run = [], _evaluators.Evaluator._run
    monkeypatch.setattr(
        _evaluators.Evaluator, "_run", lambda self, chunk: sizes.append(len(chunk)) or run(self, chunk)
    )
    monkeypatch.setattr(_evaluators.TheoryEvaluator, "points_at_once", 4)

    def measured(on_cpu):
        monkeypatch.setattr(_evaluators, "on_cpu", lambda: on_cpu)
        (fit,) = prepare([Target(frequency=190)], jr.Reduced(n_neurons=200), **options)
        points = [fit.problem.at(np.array([place])) for place in (0.3, 0.4, 0.5)]
        return getattr(fit, kind).measure(points, [7, 8, 9])

    singly, together = measured(True), measured(False)
    assert sizes == [1, 1, 1, 3] and np.all(singly[0][:, -1] > 10)  # the cells' rate
    np.testing.assert_allclose(together, singly, rtol=1e-6)


@pytest.mark.parametrize("on_cluster", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.brief
def test_an_accelerator_computes_many_of_a_stores_chunks_at_once(monkeypatch, tmp_path, on_cluster):
    monkeypatch.setattr(_job, "_CHUNK_BYTES", 200)
    monkeypatch.setattr(_bundles, "_BUNDLE_BYTES", 2000)
    monkeypatch.setattr(_bundles, "on_cpu", lambda: False)
    measures, counts = _job.Work.measures, []

    def counted(work, values, *arguments, **options):
        counts.append(len(values["drive"]))
        return measures(work, values, *arguments, **options)

    monkeypatch.setattr(_job.Work, "measures", counted)
    coupling, drive = np.linspace(4, 6, 5), np.linspace(3.5, 5, 15)
    with contextlib.ExitStack() as stack:
        client = None
        if on_cluster:
            options = {"processes": False, "n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
            client = stack.enter_context(pytest.importorskip("distributed").Client(**options))
        result = sweep(
            jr.Reduced(), Grid(coupling=coupling, drive=drive), tmp_path, theory="drift", scheduler=client
        )
    assert sum(counts) == 75 and len(counts) == 2
    expected = jr.theory.drift(jr.Reduced(coupling=coupling[:, None], drive=drive[None])).f_net_hz
    np.testing.assert_allclose(result.to_xarray().f_net_hz, expected, rtol=1e-5)
