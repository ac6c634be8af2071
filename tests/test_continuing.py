"""A trial that goes on from the state of another."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from assembled import counters, fixed, model_of

import jaxripple as jr
from jaxripple import InputError, Record, Status, engine
from jaxripple.simulation._settings import solver_for
from jaxripple.simulation._simulate import simulate_trial

KEEP = Record(spikes=20, voltages=20, state=True)
SMALL = jr.Reduced(n_neurons=20)


def everything(model, key, drive):
    recurrent, afferent, shifts = jax.random.split(key, 3)
    wiring = engine.random_wiring(recurrent, (20, 20), 0.3, delays=[0.0, 0.7, 3.1])
    shared = engine.random_wiring(afferent, (50, 20), 0.1)
    counted = engine.Projection(source="few", target="a", onto="dendrite", wiring=shared, weight=1, delay=0.5)
    rule = engine.ShortTermPlasticity(tau_recovery=5, tau_facilitation=10)
    return engine.Network(
        populations={
            "a": engine.LIF(n=20, noise=2.0, refractory=1),
            "few": engine.Poisson(n=50, rate=drive, gain=np.linspace(0, 2, 50)),
            "many": engine.Poisson(n=20, rate=drive, gain=30),
        },
        inputs={
            "a": {
                "gaba": engine.KineticSynapse(reversal=-75),
                "dendrite": engine.Dendrite(),
                "late": engine.Injection(drive=drive, shift=3 * jax.random.uniform(shifts, (20,))),
                "noise": engine.ColouredNoise(sd=30),
            }
        },
        projections=(
            engine.Projection(
                source="a", target="a", onto="gaba", wiring=wiring, weight=3, delay=1, plasticity=rule
            ),
            engine.Projection(source="many", target="a", wiring=engine.one_to_one(20), weight=0.1, delay=2),
            engine.AllToAll(source="a", target="a", weight=-3, delay=1.25, plasticity=rule),
            *engine.coincident(counted, 2.0),
        ),
    )


def assert_joined(pieces, whole):
    assert whole.spikes.sum() > 20 and all(piece.status == Status.OK for piece in pieces)
    for field in ("spikes", "voltages", "drive"):
        joined = np.concatenate([getattr(piece, field) for piece in pieces])
        np.testing.assert_array_equal(joined, getattr(whole, field))
    np.testing.assert_allclose(np.concatenate([piece.time for piece in pieces]), whole.time, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.brief
def test_two_halves_equal_one_run_and_a_state_that_does_not_fit_is_refused():
    first = jr.simulate(SMALL, 3, duration=20, record=KEEP)
    second = jr.simulate(SMALL, jax.random.PRNGKey(3), duration=20, record=KEEP, after=first)
    whole = jr.simulate(SMALL, jax.random.key(3), duration=40, record=dataclasses.replace(KEEP, state=False))
    assert_joined([first, second], whole)
    assert (first.start, second.start) == (0, 20)
    for model, options, message in [
        (jr.Reduced(n_neurons=30), {}, "had 20 ScaledLIF as I, and the network has 30"),
        (SMALL, {"dt": 0.05}, "dt = 0.1 ms"),
        (jr.models.Hybrid(), {}, "one of Reduced, not of Hybrid"),
        (SMALL.replace(delay=12), {}, "max_delay=12"),
        (SMALL, {"wiring_key": 1}, "keeps the wiring"),
        (SMALL, {"after": whole}, "has no state"),
    ]:
        with pytest.raises(InputError, match=message):
            jr.simulate(model, 3, duration=20, **{"after": first} | options)


@pytest.mark.slow
@pytest.mark.brief
@pytest.mark.long
def test_pieces_shorter_than_the_delays_equal_one_run_of_a_network_with_every_kind_of_memory(key):
    model, drive, pieces = model_of(everything), np.linspace(50, 300, 300), [None]
    for part in np.split(drive, [203, 210]):
        pieces.append(jr.simulate(model, key, drive=part, dt=0.1, record=KEEP, after=pieces[-1]))
    assert_joined(pieces[1:], jr.simulate(model, key, drive=drive, dt=0.1, record=KEEP))


def relay(model, key, drive):
    """Cells that count the spikes within a window, from one volley of cells and from Poisson sources."""
    link = {"wiring": engine.random_wiring(key, (20, 20), model.p), "weight": 1.0, "delay": model.delay}
    return engine.Network(
        populations={
            "count": counters(20),
            "cells": engine.LIF(n=20, start=-65),
            "sources": engine.Poisson(n=20, rate=jr.drives.Step(peak=2000, onset=0, width=5)),
            "leaky": engine.LIF(n=20, capacitance=model.capacitance, start=-55),
        },
        inputs={"cells": {"kick": engine.Forcing(cells=20, times=np.linspace(0.5, 6, 20))}},
        projections=[
            twin
            for source in ("cells", "sources")
            for twin in engine.coincident(engine.Projection(source=source, target="count", **link), 2.0)
        ],
    )


@pytest.mark.slow
@pytest.mark.brief
def test_new_parameters_act_while_spikes_in_flight_keep_theirs_under_jit_and_vmap(key):
    model, drive = model_of(relay, p=0.3, delay=1.0, capacitance=100.0), jr.drives.Constant()
    solver = solver_for(model, duration=4.2, dt=0.1)
    first = simulate_trial(model, key, drive, solver, KEEP)
    solver = dataclasses.replace(solver, first=42, steps=80)

    def go_on(key, p, delay, capacitance):
        changed = model.replace(p=p, delay=delay, capacitance=capacitance)
        return simulate_trial(changed, key, drive, solver, KEEP, None, first.state)

    keys = jnp.stack([key, jax.random.key(1), jax.random.key(2)])
    values = jnp.array([[0.3, 0.6, 0.1], [1.0, 3.0, 0.4], [100.0, 50.0, 200.0]])
    batch = jax.jit(jax.vmap(go_on))(keys, *values)
    assert not batch.status.any() and first.voltages[-1].min() > 0
    np.testing.assert_allclose(batch.voltages[:, -1], 0, atol=1e-6)  # every spike was taken back once
    decay = 10 * 0.99**42 * (1 - 1 / values[2]) ** 80
    np.testing.assert_allclose(batch.populations["leaky"].voltages[:, -1, 0], -65 + decay, atol=1e-3)


@pytest.mark.slow
@pytest.mark.brief
def test_delivery_in_windows_goes_on_from_a_run_that_is_no_whole_number_of_them(key):
    def network(model, key, drive):
        wiring = engine.from_matrix(np.eye(20), np.linspace(0, 3, 20))
        link = engine.Projection(source="a", target="a", wiring=wiring, weight=-2, delay=1)
        return engine.Network(populations={"a": engine.LIF(n=20, bias=900)}, projections=[link])

    model, drive = model_of(network), jr.drives.Constant()

    def piece(first, steps, after=None):
        solver = engine.Solver(first=first, steps=steps, dt=0.1, window=4)
        return simulate_trial(model, key, drive, solver, KEEP, None, after)

    first = piece(0, 42)
    assert_joined([first, piece(42, 80, first.state)], piece(0, 122))


@pytest.mark.slow
@pytest.mark.brief
def test_a_new_key_gives_new_noise_in_the_same_network():
    def network(model, key, drive):
        drawn = engine.Injection(drive=jax.random.uniform(key, (20,)))
        inputs = {"drawn": drawn, "noise": engine.Diffusion(rate=100.0, jump=1.0)}
        return engine.Network(populations={"a": counters(20)}, inputs={"a": inputs})

    model, record = model_of(network), Record(currents=True, state=True)

    @jax.jit
    @jax.vmap
    def twice(seed, wiring_seed):
        first = jr.simulate(model, 0, duration=0.3, record=record, wiring_key=wiring_seed)
        return first.currents, jr.simulate(model, seed, duration=0.3, record=record, after=first).currents

    first, second = twice(jnp.array([0, 1, 0]), jnp.array([5, 5, 6]))
    np.testing.assert_array_equal(first["drawn"], second["drawn"])
    assert second["drawn"][0, 0] == second["drawn"][1, 0] != second["drawn"][2, 0]
    assert second["noise"][0, 0] == second["noise"][2, 0] != second["noise"][1, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": jr.Reduced}, "is no model; call it, as in Reduced"),
        ({"model": "reduced"}, "model = 'reduced' is no model"),
        ({"key": "0"}, "key is a str"),
        ({"key": 0.5}, "key is a float"),
        ({"key": -1}, "seed = -1 is too small"),
        ({"key": np.zeros((3, 2), np.uint32)}, "use jax.vmap"),
        ({"record": {"spikes": 3}}, "record is a dict"),
        ({"after": 100}, "after is a int"),
    ],
)
def test_wrong_kinds_of_argument_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        jr.simulate(**{"model": SMALL, "key": 0} | arguments)


def test_the_figure_of_a_continued_trial_marks_its_cycles_on_its_own_clock():
    since = (np.arange(600) + 0.5) * 0.5 - 200  # a rhythm of 200 Hz peaks at 202.5, 207.5, ... 237.5 ms
    rate = ((since > 0) & (since < 40)) * (1 - np.cos(0.4 * np.pi * since))
    trial = jr.Trial(rate=rate, drive=rate, status=0, dt=0.5, record=jr.Record(), start=1000.0)
    top = jr.plot.event(trial).axes[0]
    np.testing.assert_allclose(top.lines[-1].get_xdata(), np.arange(1205, 1236, 5), atol=0.05)
    assert top.get_xlim()[0] == 1000


def scheduled(model, key, drive):
    """Sources, of which one fires twice in a step, make cells fire one step after them."""
    times, cells = [4.0, 0.0, 2.95, 2.91, 3.0, 6.04, 9.0, 6e5], [1, 2, 0, 0, 1, 2, 0, 1]
    links = [
        engine.Projection(source="given", target="a", wiring=engine.one_to_one(3), weight=1e4, delay=0.1),
        engine.Projection(source="given", target="count", wiring=engine.one_to_one(3), weight=1, delay=0),
        engine.Projection(source="random", target="count", wiring=engine.one_to_one(3), weight=10, delay=0),
    ]
    sources = {
        "given": engine.SpikeSource(n=3, times=times, cells=cells),
        "random": engine.Poisson(n=3, rate=drive),
    }
    return engine.Network(populations={"a": counters(3), "count": counters(3)} | sources, projections=links)


@pytest.mark.slow
@pytest.mark.brief
def test_given_spikes_come_back_as_lists_from_a_whole_run_and_from_pieces_that_compile_once(compilations):
    model, record = model_of(scheduled), Record(spike_times=True, voltages=3, spike_room=2)
    options = {"dt": 0.1, "drive": 3000.0, "max_delay": 1}
    whole = jr.simulate(model, 0, duration=10, record=record, **options)
    assert whole.status == Status.OK and whole.record == record
    np.testing.assert_allclose(whole.spike_times.times, [0.15, 3.05, 3.05, 4.05, 6.15, 9.05])
    np.testing.assert_array_equal(whole.spike_times.cells, [2, 0, 1, 1, 2, 0])
    np.testing.assert_allclose(whole.populations["count"].voltages[-1] % 10, [3, 2, 2], atol=1e-3)
    assert whole.to_xarray()["spike_times_a"].size == 6

    options["record"], pieces = dataclasses.replace(record, state=True, spike_room=None), [None]
    for _ in range(5):
        with compilations() as compiled:
            pieces.append(jr.simulate(model, 0, duration=2, after=pieces[-1], **options))
        assert len(pieces) <= 3 or not compiled
    np.testing.assert_allclose(
        np.concatenate([each.spike_times.times for each in pieces[1:]]), whole.spike_times.times
    )
    counted = np.concatenate([each.populations["count"].voltages for each in pieces[1:]])
    np.testing.assert_array_equal(counted, whole.populations["count"].voltages)


def test_a_source_keeps_to_its_steps_in_a_long_run_and_refuses_what_it_cannot_fire(key):
    source = engine.SpikeSource(n=1, times=[3.6e6 + 0.1, 3.6e6 + 0.3])
    volleys = source.draw(key, 4, engine.Solver(steps=4, dt=0.1, first=36_000_000))
    assert volleys.counts.tolist() == [1, 0, 1, 0]
    for times, cells, message in [
        ([1.0], None, "say in cells"),
        ([1.0, 2.0], [0], "one of each"),
        ([-1.0], [0], "from 0 ms on"),
        ([np.nan], [0], "finite times"),
        ([1.0], [2], "from 0 to 1"),
        ([[1.0], [1.0, 2.0]], [0, 1], "flat lists"),
    ]:
        with pytest.raises(InputError, match=message):
            engine.SpikeSource(n=2, times=times, cells=cells)


@pytest.mark.slow
@pytest.mark.brief
@pytest.mark.parametrize("form", ["cpu", pytest.param("accelerator", marks=pytest.mark.long)])
def test_lists_of_spikes_equal_the_raster_and_never_lose_one_silently(monkeypatch, key, form):
    monkeypatch.setenv("JAXRIPPLE_SOLVER", form)
    record = Record(spikes=20, spike_times=True, spike_room=30)
    trial = jr.simulate(SMALL, key, duration=50, record=record)
    steps, cells = np.nonzero(trial.spikes)
    assert len(cells) > 30 and trial.status == Status.OK
    np.testing.assert_array_equal(trial.spike_times.cells, cells)
    np.testing.assert_allclose(trial.spike_times.times, trial.time[steps], rtol=1e-6)

    def under(drive):
        return jr.simulate(SMALL.replace(drive=drive), key, duration=50, record=record)

    batch = jax.vmap(under)(jnp.array([0.0, SMALL.drive]))
    assert batch.status.tolist() == [Status.OK, Status.OVERFLOW]
    assert np.isnan(batch.spike_times.times[0, -1]) and batch.spike_times.cells[0, -1] == -1
    np.testing.assert_array_equal(batch.spike_times.cells[1], cells[:30])

    listed = jr.Measure("listed", "", lambda trial: (trial.spike_times.cells >= 0).sum() - trial.spikes.sum())
    result = jr.run(SMALL, duration=100, record=record, measures=[listed])
    assert result.measures["listed"] == 0 and result.status != Status.OVERFLOW


@pytest.mark.slow
@pytest.mark.brief
def test_pieces_go_on_under_an_array_drive_without_compiling_and_under_a_models_own_array(compilations):
    drive, pieces = np.linspace(3, 9, 400), [None]
    for part in np.split(drive, 4):
        with compilations() as compiled:
            pieces.append(jr.simulate(SMALL, 0, drive=part, record=KEEP, after=pieces[-1]))
        assert len(pieces) <= 3 or not compiled
    assert_joined(pieces[1:], jr.simulate(SMALL, 0, drive=drive, record=KEEP))

    own = fixed(populations={"a": counters(20)}, drives={"a": drive[:, None]})
    first = jr.simulate(own, 0, duration=30, dt=0.1, record=KEEP)
    second = jr.simulate(own, 0, duration=10, record=KEEP, after=first)
    np.testing.assert_allclose(second.voltages[-1], 0.1 * drive.sum(), rtol=1e-5)
    with pytest.raises(InputError, match="one per step since 0 ms"):
        jr.simulate(own, 0, duration=10, after=second)
