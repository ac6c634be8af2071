"""Gap junctions, short-term plasticity and recorded currents, against closed forms."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from assembled import counters, fixed, model_of
from scipy import sparse

import jaxripple as jr
from jaxripple import InputError, Record, Status, engine
from jaxripple.simulation._settings import solver_for
from jaxripple.simulation._simulate import simulate_trial

START = np.array([-70.0, -55.0, -62.0, -66.0, -58.0])
PAIRS = np.triu(np.random.default_rng(0).uniform(0, 2, (5, 5)).round(), 1)
PAIRS += PAIRS.T


def coupled(wiring, conductance=30.0):
    def network(model, key, drive):
        junctions = engine.GapJunctions(conductance=model.g, wiring=wiring)
        cells = engine.LIF(n=5, start=START, threshold=0)
        return engine.Network(populations={"a": cells}, inputs={"a": {"gap": junctions}})

    return model_of(network, g=conductance)


@pytest.mark.parametrize(
    ("wiring", "matrix"),
    [(None, np.full((5, 5), 1 / 5)), pytest.param(sparse.csr_array(PAIRS), PAIRS, marks=pytest.mark.slow)],
)
@pytest.mark.brief
def test_passive_cells_relax_by_the_laplacian_of_their_gap_junctions(key, wiring, matrix):
    trial = jr.simulate(coupled(wiring), key, duration=2, dt=0.01, record=Record(voltages=5))
    step = np.eye(5) - 0.01 / 100 * (10 * np.eye(5) + 30 * (np.diag(matrix.sum(1)) - matrix))
    expected = -65 + np.linalg.matrix_power(step, 200) @ (START + 65)
    np.testing.assert_allclose(trial.voltages[-1], expected, atol=1e-3)
    assert trial.status == Status.OK


@pytest.mark.slow
@pytest.mark.brief
def test_random_gap_junctions_are_symmetric_with_the_given_probability(key):
    @jax.jit
    def matrix(p):
        part = engine.GapJunctions(conductance=1.0, wiring=engine.random_wiring(key, (200, 200), p))
        state = part.init(key, (200,), engine.Solver(steps=1, dt=0.1))
        return jax.vmap(lambda v: part.advance(state, 0.0, v, 0, None)[1].drive)(jnp.eye(200))

    laplacian = np.asarray(matrix(0.1))
    pairs = laplacian[np.triu_indices(200, 1)]
    assert (laplacian == laplacian.T).all() and not laplacian.sum(0).any() and set(pairs) == {0, 1}
    assert pairs.mean() == pytest.approx(0.1, abs=3 * np.sqrt(0.09 / len(pairs)))
    assert not matrix(0.0).any() and (matrix(1.0) == 1 - 200 * np.eye(200)).all()


@pytest.mark.slow
@pytest.mark.brief
def test_gap_junctions_that_a_step_cannot_follow_or_that_are_not_symmetric_are_refused(key):
    with pytest.raises(InputError, match=r"2 times as strong as dt = 0\.1 ms"):
        jr.simulate(coupled(None, 2000.0), key, duration=1, dt=0.1)
    with pytest.raises(InputError, match="not symmetric"):
        jr.simulate(coupled(np.triu(PAIRS)), key, duration=1)
    model = coupled(None)
    batch = jax.vmap(lambda g: jr.simulate(model.replace(g=g), key, duration=1, dt=0.1))
    assert batch(jnp.array([990.0, 1010.0, -1.0])).status.tolist() == [0, *[Status.INVALID_PARAMETER] * 2]


RULE = engine.ShortTermPlasticity(release=[0.2, 0.5, 0.9], tau_recovery=8.0, tau_facilitation=[15.0, 0, 3.0])


def efficacies(counts, dt):
    """Tsodyks and Markram's equations, stepped literally, for the spikes per step and source."""
    u, x, released = np.zeros(3), np.ones(3), np.zeros(counts.shape)
    for step, row in enumerate(counts):
        u, x = u * [np.exp(-dt / 15), 0, np.exp(-dt / 3)], 1 - (1 - x) * np.exp(-dt / 8)
        for source in np.repeat(np.arange(3), row):
            u[source] = u[source] * (source != 1)
            u[source] += RULE.release[source] * (1 - u[source])
            released[step, source] += u[source] * x[source]
            x[source] -= u[source] * x[source]
    return released


@pytest.mark.parametrize(
    "settings", [{}, pytest.param({"serial": False, "window": 8}, marks=pytest.mark.slow)], ids=["cpu", "gpu"]
)
@pytest.mark.brief
def test_plastic_synapses_follow_the_equations_from_cells_and_from_poisson_sources(key, settings):
    own = engine.from_matrix(np.eye(3), np.diag([1.0, 2.3, 12.0]))
    plain = {"wiring": engine.one_to_one(3), "weight": 1.0, "delay": 0.0, "source": "poisson"}
    model = fixed(
        populations={
            "cells": engine.LIF(n=3, bias=[500, 900, 5000], start=-60),
            "poisson": engine.Poisson(n=3, rate=[300, 2000, 6000]),
            **{name: counters(3) for name in ("wired", "pooled", "counted", "plastic")},
        },
        projections=(
            engine.Projection(source="cells", target="wired", wiring=own, weight=2, delay=0, plasticity=RULE),
            engine.AllToAll(source="cells", target="pooled", weight=3, delay=1, plasticity=RULE),
            engine.Projection(**plain, target="counted"),
            engine.Projection(**plain, target="plastic", plasticity=RULE),
        ),
    )
    solver = dataclasses.replace(solver_for(model, duration=40, dt=0.1), **settings)
    trial = simulate_trial(model, key, jr.drives.Constant(), solver, Record(spikes=3, voltages=3))
    jumps = {name: np.diff(part.voltages, axis=0, prepend=0) for name, part in trial.populations.items()}
    released, counts = efficacies(np.asarray(trial.spikes, int), 0.1), jumps["counted"].round().astype(int)
    assert trial.status == Status.OK and counts.max() > 1 and trial.spikes.sum(0).min() > 5
    for source, steps in enumerate([10, 23, 120]):
        np.testing.assert_allclose(jumps["wired"][steps:, source], 2 * released[:-steps, source], atol=1e-5)
    np.testing.assert_allclose(jumps["pooled"][10:, 0], released[:-10].sum(1), atol=1e-5)
    np.testing.assert_allclose(jumps["plastic"], efficacies(counts, 0.1), atol=1e-5)
    # A regular train depresses a synapse to U (1 - e) / (1 - (1 - U) e), with e = exp(-interval / tau).
    e = np.exp(-np.diff(np.flatnonzero(trial.spikes[:, 1]))[-1] * 0.1 / 8)
    assert released[released[:, 1] > 0, 1][-1] == pytest.approx(0.5 * (1 - e) / (1 - 0.5 * e), rel=1e-4)


@pytest.mark.slow
@pytest.mark.brief
def test_currents_are_means_over_cells_and_a_pulse_counts_with_its_charge(key):
    link = {"source": "a", "weight": 2.0, "delay": 1.0}
    model = fixed(
        populations={
            "a": engine.LIF(n=2, start=-60),
            "b": engine.LIF(n=2, capacitance=[100, 300], start=-60),
            "c": engine.ScaledLIF(n=20, tau_m=5),
        },
        inputs={
            "a": {"kick": engine.Forcing(cells=2, times=1.0)},
            "b": {"ampa": engine.CurrentSynapse(decay=2), "leak": engine.Injection(drive=[1, 3], reversal=0)},
        },
        projections=(
            engine.AllToAll(**link, target="b", onto="ampa"),
            engine.AllToAll(**link, target="b"),
            engine.AllToAll(**link, target="c"),
        ),
    )
    trial = jr.simulate(
        model, key, duration=5, dt=0.1, scheme="euler", record=Record(voltages=2, currents=True)
    )
    b, c = trial.populations["b"], trial.populations["c"]
    assert trial.currents == {}
    np.testing.assert_allclose(b.currents["ampa"][20:], 2 * np.exp(-np.arange(30) * 0.05), rtol=1e-4)
    np.testing.assert_allclose(b.currents["leak"][1:], -b.voltages[:-1] @ np.array([0.5, 1.5]), rtol=1e-5)
    np.testing.assert_allclose(b.currents["pulse"] * 0.1, (np.arange(50) == 19) * 2 * 200, rtol=1e-4)
    np.testing.assert_allclose(c.currents["pulse"] * 0.1, (np.arange(50) == 19) * 2 * 5, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.brief
def test_a_symmetric_wiring_gives_gap_junctions_and_a_projection_the_pairs_of_its_matrix(key):
    plain, both_ways = (engine.random_wiring(key, (12, 12), 0.3, symmetric=each) for each in (False, True))
    matrix, upper = np.asarray(engine.to_matrix(both_ways)), np.triu(engine.to_matrix(plain), 1)
    assert upper.any() and (matrix == upper + upper.T).all()
    start = np.arange(12.0)

    def network(wiring):
        link = engine.Projection(source="a", target="b", wiring=wiring, weight=1.0, delay=0.1)
        return {
            "populations": {"b": counters(12), "a": counters(12), "c": counters(12).replace(start=start)},
            "inputs": {
                "a": {"go": engine.Forcing(cells=12, times=0.1 * (1 + start))},
                "c": {"gap": engine.GapJunctions(conductance=0.1, wiring=wiring)},
            },
            "projections": [link],
        }

    trial = jr.simulate(fixed(**network(both_ways)), 0, duration=1.3, dt=0.1, record=Record(voltages=12))
    np.testing.assert_allclose(np.diff(trial.populations["b"].voltages, axis=0), matrix, atol=1e-5)
    pull = matrix @ start - matrix.sum(1) * start
    np.testing.assert_allclose(trial.populations["c"].voltages[0], start + 0.01 * pull, atol=1e-5)
    with pytest.warns(UserWarning, match="symmetric=True"):
        engine.Network(**network(plain))
    with pytest.raises(InputError, match="square shape"):
        engine.random_wiring(key, (12, 13), 0.3, symmetric=True)


def test_a_matrix_comes_back_from_its_wiring():
    np.testing.assert_array_equal(engine.to_matrix(engine.from_matrix(PAIRS[:3])), PAIRS[:3])


@pytest.mark.parametrize("scheme", ["bridge", "euler"])
def test_a_huge_conductance_holds_scaled_cells_at_its_equilibrium(scheme):
    conductance = np.array([5.0, 210.0, 1e5])
    shunt = engine.Injection(drive=conductance, reversal=-1.0)
    cells = {"a": engine.ScaledLIF(n=3, noise=0.0)}
    model = fixed(populations=cells, drives={"a": 4.0}, inputs={"a": {"shunt": shunt}})
    type(model).schemes = {scheme: 0.1}
    trial = jr.simulate(model, 0, duration=30, record=Record(voltages=3))
    assert trial.status == Status.OK and not trial.rate.any()
    np.testing.assert_allclose(trial.voltages[-1], (4 - conductance) / (1 + conductance), atol=1e-3)
