"""Synapses, wirings and delivery, against a literal loop and closed forms."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from assembled import counters, fixed
from scipy import sparse, stats

import jaxripple as jr
from jaxripple import InputError, Record, Status, engine
from jaxripple.engine import Solver
from jaxripple.engine.wiring import _table
from jaxripple.simulation._settings import solver_for
from jaxripple.simulation._simulate import simulate_trial

DT, STEPS, A, B = 0.05, 1203, 70, 9
_rng = np.random.default_rng(0)
A_TO_B = _rng.uniform(0.5, 1.5, (A, B)) * (_rng.random((A, B)) < 0.4)
A_TO_B_DELAYS = _rng.integers(0, 60, (A, B)) * DT
B_TO_A = _rng.uniform(0.5, 1.5, (B, A)) * (_rng.random((B, A)) < 0.7)
A_TO_A = 1.0 * (_rng.random((A, A)) < 0.1)
BIAS = _rng.uniform(0, 200, A)


class Mixed(jr.Model):
    """Every kind of cell, synapse and projection, without noise."""

    drive: float = engine.parameter(300.0, "pA", "current to the LIF cells")
    delay: float = engine.parameter(0.4, "ms", "delay", at_least=0)
    kick: float = engine.parameter(-0.3, "mV", "pulse between the LIF cells")

    def network(self, key, drive):
        def link(source, target, matrix, weight, delays=0.0, **onto):
            wiring = engine.from_matrix(matrix, delays)
            return engine.Projection(
                source=source, target=target, wiring=wiring, weight=weight, delay=self.delay, **onto
            )

        return engine.Network(
            populations={
                "a": engine.LIF(n=A, bias=BIAS, refractory=1.0, start=-60),
                "b": engine.AdaptiveEIF(n=B, adaptation=2, jump=30, start=-60),
            },
            drives={"a": drive},
            inputs={
                "a": {"gaba": engine.ConductanceSynapse(rise=0.4, decay=1.5, reversal=-75)},
                "b": {
                    "ampa": engine.CurrentSynapse(decay=2),
                    "alpha": engine.CurrentSynapse(rise=1, decay=1),
                },
            },
            projections=(
                link("a", "b", A_TO_B, 60, A_TO_B_DELAYS, onto="ampa"),
                link("b", "a", sparse.csr_array(B_TO_A), 2, onto="gaba"),
                link("a", "a", A_TO_A, self.kick),
                engine.AllToAll(source="b", target="b", onto="alpha", weight=-90, delay=0.0),
            ),
        )


def literal_spikes(delay):
    """Every input as a sum of kernels over all earlier spikes."""
    fine = np.linspace(0, 10, 2_000_001)
    peak = np.max(np.exp(-fine / 1.5) - np.exp(-fine / 0.4))
    a, b, w, wait = np.full(A, -60.0), np.full(B, -60.0), np.zeros(B), np.zeros(A)
    of_a, of_b = np.zeros((STEPS, A), bool), np.zeros((STEPS, B), bool)
    for n in range(STEPS):
        steps, cells = np.nonzero(of_a)
        age = ((n - steps - 1) * DT - delay)[:, None] - A_TO_B_DELAYS[cells]
        ampa = 60 * (A_TO_B[cells] * np.exp(-np.abs(age) / 2) * (age > -1e-9)).sum(0)
        steps, cells = np.nonzero(of_b)
        age = np.maximum((n - steps - 1) * DT - delay, 0)
        gaba = 2 * (np.exp(-age / 1.5) - np.exp(-age / 0.4)) / peak @ B_TO_A[cells]
        age = (n - steps - 1) * DT
        alpha = -90 / B * np.sum(age * np.exp(1 - age))
        pulse = -0.3 * of_a[n - round(delay / DT)] @ A_TO_A

        moved = a + DT / 100 * (10 * (-65 - a) + BIAS + 300 + gaba * (-75 - a)) + pulse
        a, wait = np.where(wait > 0, a, moved), wait - 1
        current = 10 * (-65 - b) + 20 * np.exp((b + 50) / 2) - w + ampa + alpha
        b, w = b + DT / 100 * current, w + DT / 30 * (2 * (b + 65) - w)
        of_a[n], of_b[n] = a >= -52, b >= 0
        a[of_a[n]], wait[of_a[n]], b[of_b[n]], w = -65, 20, -65, w + 30 * of_b[n]
    return of_a, of_b


@pytest.mark.parametrize("settings", [{}, {"serial": False, "window": 8}], ids=["cpu", "accelerator"])
@pytest.mark.optimised
def test_a_batch_of_mixed_networks_equals_a_literal_loop_and_flags_what_it_cannot_carry(x64, key, settings):
    solver = dataclasses.replace(solver_for(Mixed(), duration=STEPS * DT, dt=DT), **settings)

    def trial(delay, kick):
        model = Mixed(delay=delay, kick=kick)
        return simulate_trial(model, key, model.stimulus, solver, Record(spikes=A, counts=True, groups=1))

    batch = jax.jit(jax.vmap(trial))(jnp.array([0.4, 1.2, 0.0, 9.0, 0.4]), jnp.array([-0.3] * 4 + [300.0]))
    assert batch.status.tolist() == [
        Status.OK,
        Status.OK,
        Status.INVALID_PARAMETER,
        Status.OVERFLOW,
        Status.OK,
    ]
    for member, delay in enumerate([0.4, 1.2]):
        for name, spikes in zip("ab", literal_spikes(delay), strict=True):
            ours = jax.tree.map(lambda leaf, member=member: leaf[member], batch.populations[name])
            assert spikes.sum() > 40
            np.testing.assert_array_equal(ours.spikes, spikes)
            np.testing.assert_array_equal(ours.counts, spikes.sum(0))
            np.testing.assert_allclose([ours.rate, ours.group_rates[:, 0]], [spikes.mean(1) / DT * 1000] * 2)

    # In a runaway, every pulse that meets a cell outside its refractory period makes it fire.
    spikes = np.asarray(batch.spikes[-1])
    hit = spikes[:-8] @ A_TO_A > 0
    held = sum(np.roll(spikes, k, axis=0) * (np.arange(STEPS) >= k)[:, None] for k in range(1, 21)) > 0
    assert spikes.sum() > 0.6 * A * STEPS / 21
    assert spikes[8:][hit & ~held[8:]].all()


def connections(wiring, width):
    """The wiring as a matrix of counts, and every synapse's delay."""
    senders = jnp.arange(wiring.shape[0], dtype=jnp.int32)
    page_of = jax.jit(lambda cursor, number: wiring.page(senders, cursor, number, width))
    matrix, delays = np.zeros((len(senders), wiring.shape[1] + 1), int), []
    cursor, more, number = jnp.zeros_like(senders), np.ones(len(senders), bool), 0
    while more.any():
        page = page_of(cursor, jnp.int32(number))
        targets = np.where(more[:, None], page.targets, wiring.shape[1])
        np.add.at(matrix, (np.asarray(senders)[:, None], targets), 1)
        delays += list(np.broadcast_to(page.delays, targets.shape)[targets < wiring.shape[1]])
        cursor, more, number = page.cursor, more & np.asarray(page.more), number + 1
    return matrix[:, :-1], np.array(delays)


def test_random_pairs_are_independent_with_the_given_probability_at_any_page_width(key):
    wiring = engine.random_wiring(key, (1000, 1000), 0.1, autapses=False, delays=np.array([1.0, 2.0, 4.0]))
    matrix, delays = connections(wiring, 32)
    np.testing.assert_array_equal(matrix, connections(wiring, 1)[0])
    assert matrix.max() == 1 and not matrix.diagonal().any()
    assert stats.binomtest(int(matrix.sum()), 999_000, 0.1).pvalue > 0.01
    np.testing.assert_allclose([matrix.sum(0).var(), matrix.sum(1).var()], 90, rtol=0.15)
    assert np.abs(np.corrcoef(matrix) - np.eye(1000)).max() < 0.2
    assert stats.chisquare(np.unique(delays, return_counts=True)[1]).pvalue > 0.01


def test_blocks_wrap_around_and_probabilities_of_0_and_1_are_exact(key):
    wiring = engine.random_wiring(key, (3, 5), np.array([1.0, 1.0, 0.0]), block=(np.array([1, 4, 0]), 3))
    assert connections(wiring, 2)[0].tolist() == [[0, 1, 1, 1, 0], [1, 1, 0, 0, 1], [0] * 5]


def test_every_cell_has_the_fixed_in_degree(key):
    matrix, _ = connections(jax.jit(lambda: engine.fixed_in_degree(key, (30, 30), 12, autapses=False))(), 8)
    assert (matrix.sum(0) == 12).all() and matrix.max() == 1 and not matrix.diagonal().any()
    assert matrix.sum(1).std() > 1


class Noisy(jr.Model):
    """Cells that never fire, under one kind of random input each."""

    def network(self, key, drive):
        def cells(**values):
            return engine.LIF(n=300, rest=0, reset=0, threshold=1000, start=0, **values)

        def pulses(source, wiring):
            return engine.Projection(source=source, target=source[:-1], wiring=wiring, weight=0.1, delay=0.0)

        return engine.Network(
            populations={
                "white": cells(noise=2.0),
                "coloured": cells(),
                "own": cells(),
                "shared": cells(),
                "owns": engine.Poisson(n=300, rate=drive),
                "shareds": engine.Poisson(n=1000, rate=drive, gain=1 / 250),
            },
            inputs={"coloured": {"noise": engine.ColouredNoise(sd=40, tau=5)}},
            projections=(
                pulses("owns", engine.one_to_one(300)),
                pulses("shareds", engine.random_wiring(key, (1000, 300), 0.25)),
            ),
        )


@pytest.mark.slow
def test_random_inputs_have_the_moments_of_their_closed_forms(key):
    drive = jr.drives.Constant(level=2000.0)
    trial = jr.simulate(Noisy(), key, drive=drive, duration=4000, dt=0.1, record=Record(voltages=300))
    v = {name: np.asarray(part.voltages[500::50]) for name, part in trial.populations.items()}
    assert v["white"].std() == pytest.approx(2, rel=0.01)
    assert v["coloured"].std() == pytest.approx(4 * np.sqrt(5 / 15), rel=0.015)
    for name, correlation in (("own", 0.0), ("shared", 0.25)):
        # Campbell's theorem: mean = jump rate tau, and variance = jump^2 rate tau / 2.
        assert v[name].mean() == pytest.approx(2, rel=0.02)
        assert v[name].var(0).mean() == pytest.approx(0.1, rel=0.06)
        assert np.corrcoef(v[name].T)[np.triu_indices(300, 1)].mean() == pytest.approx(correlation, abs=0.04)


def test_a_conductance_too_large_for_the_step_still_leads_to_its_reversal_potential(key):
    cell, solver = engine.LIF(start=-60), Solver(steps=1, dt=0.1)
    shunt = engine.Injection(drive=jnp.array([1e6]), reversal=-75.0)
    received = shunt.advance(None, 0.0, -60.0, 0, solver)[1]
    assert float(cell.advance(cell.init(key, solver), received, 0, solver).v[0]) == pytest.approx(
        -75, abs=0.01
    )


class Miswired(jr.Model):
    def network(self, key, drive):
        link = engine.Projection(
            source="a", target="a", wiring=engine.from_matrix(np.ones((3, 4))), weight=1, delay=1
        )
        return engine.Network(populations={"a": engine.LIF(n=3)}, projections=(link,))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda key: engine.random_wiring(key, (3, 3), 1.5), "probability = 1.5 must be at most 1"),
        (lambda key: engine.random_wiring(key, (3, 3), np.ones(2)), r"probability has shape \(2,\)"),
        (lambda key: engine.fixed_in_degree(key, (3, 3), 4), "in-degree = 4 is too large"),
        (lambda key: engine.from_matrix(np.ones(3)), r"matrix of weights has shape \(3,\)"),
        (lambda key: engine.from_matrix([[np.nan]]), "weights = nan is not finite"),
        (
            lambda key: engine.from_matrix(np.ones((2, 2)), -np.ones((2, 2))),
            "delays = -1 ms must be at least 0",
        ),
        (lambda key: engine.CurrentSynapse(rise=3, decay=2), "rise = 3 ms is slower than decay = 2 ms"),
        (lambda key: engine.LIF(n=3, bias=np.ones(4)), r"shape \(4,\); give one value, or n = 3"),
        (lambda key: jr.simulate(Miswired(), key), r"from a to a has shape \(3, 4\).*\(3, 3\)"),
        (lambda key: jr.simulate(Mixed(delay=0), key), "delay = 0 ms is shorter than dt"),
        (lambda key: jr.ifa(Mixed()), "Mixed has no ramp"),
        (lambda key: jr.models.Detailed(p_ii=1.2), "p_ii = 1.2 must be at most 1"),
        (
            lambda key: jr.models.Detailed(rise_inh=[0.4, 2]),
            "rise_inh = 2 ms is slower than decay_inh = 1.2 ms",
        ),
        (lambda key: jr.models.Detailed(inhibition="curent"), "did you mean 'current'"),
        (lambda key: jr.models.CA1Broad(n_driven=20_000), "n_driven = 20000 exceeds n_e = 12000"),
        (lambda key: jr.models.CA1BroadReplay(n_i=205), "n_groups = 10 does not divide"),
        (lambda key: jr.run(jr.models.Hybrid(), scheme="bridge"), "unknown scheme 'bridge'"),
    ],
)
def test_bad_parts_are_named(key, build, message):
    with pytest.raises(InputError, match=message):
        build(key)


def test_every_spike_passes_the_synapses_of_its_wiring_whether_or_not_their_table_has_room(monkeypatch, key):
    monkeypatch.setattr(_table, "_MOST", 1000)  # room for about a third of the rows of 300 targets
    sparse_options = {"autapses": False, "block": (np.arange(40) * 7, 250)}
    wirings = {
        "few": engine.random_wiring(key, (40, 20), 0.3),
        "many": engine.random_wiring(key, (40, 300), np.linspace(0, 0.6, 40), **sparse_options),
        "listed": engine.fixed_in_degree(key, (40, 300), 3),
        "dense": engine.from_matrix(B_TO_A[:, :40].T.round(1)),
    }
    cells = {name: counters(wiring.shape[1]) for name, wiring in wirings.items()}
    model = fixed(
        populations={"source": engine.LIF(n=40, bias=np.linspace(0, 2000, 40))} | cells,
        projections=[
            engine.Projection(source="source", target=name, wiring=wiring, weight=0.5, delay=0.1)
            for name, wiring in wirings.items()
        ],
    )
    trial = jr.simulate(model, key, duration=6, dt=0.1, record=Record(spikes=40, voltages=300))
    sent = np.cumsum(trial.spikes, 0)[:-1]
    assert (sent[-1] > 1).sum() > 25
    for name, wiring in wirings.items():
        expected = 0.5 * sent @ np.asarray(engine.to_matrix(wiring))
        np.testing.assert_allclose(trial.populations[name].voltages[1:], expected, rtol=1e-5)


@pytest.mark.slow
def test_a_kernel_compiles_whose_constant_also_starts_the_loop_that_draws_poisson_counts():
    result = jr.run(jr.models.Detailed(), duration=1050, trials=3)  # XLA ended the process here
    assert result.f_unit_hz == pytest.approx(41, abs=3)
