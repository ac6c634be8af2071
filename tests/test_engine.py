"""Tiny networks whose answer is known by hand, and a literal Euler loop."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

import jaxripple as jr
from jaxripple import Record, Status, drives
from jaxripple.engine import AllToAll, Network, ScaledLIF, Solver
from jaxripple.engine.loop import CellRecorder, run_network
from jaxripple.engine.noise import HashNoise
from jaxripple.engine.wiring import DelayLine

QUIET = jr.Reduced(n_neurons=1, noise=0, coupling=0)


def one_spike_response(delay, dt, scheme):
    """The spikes of a sender that is kicked once, and what they add to a receiver's voltage."""
    solver = Solver.checked(delay, duration=5, dt=dt, scheme=scheme)
    cell = ScaledLIF(n=1, noise=0)
    kick = jnp.zeros(solver.steps).at[3].set(1e4)

    def simulate(weight):
        link = AllToAll(source="a", target="b", weight=weight, delay=delay)
        network = Network(
            populations={"a": cell, "b": cell}, drives={"a": kick, "b": 0 * kick}, projections=(link,)
        )
        return run_network(network, jax.random.key(0), solver, {"b": CellRecorder(Record(voltages=1))})

    both = jax.jit(jax.vmap(simulate))(jnp.array([-0.5, 0.0]))
    coupled, alone = np.asarray(both.samples["b"]["voltages"][..., 0])
    return np.flatnonzero(both.rates["a"][0]), coupled - alone


@pytest.mark.parametrize(
    ("delay", "dt", "scheme", "steps"),
    [(1.2, 0.1, "bridge", 12), (1.2, 0.01, "bridge", 120), (0.1, 0.1, "bridge", 1), (0.2, 0.1, "euler", 2)],
)
def test_a_spike_arrives_whole_exactly_one_delay_later_at_any_step_size(delay, dt, scheme, steps):
    spikes, effect = one_spike_response(delay, dt, scheme)
    assert spikes.tolist() == [3]
    assert not effect[: 3 + steps].any()
    assert effect[3 + steps] == pytest.approx(-0.5 * np.exp(-dt / 20 * (scheme == "bridge")), rel=1e-4)


@jax.jit
def impulse_response(delay):
    line = DelayLine.filled(0.0, max_delay=10, dt=0.1).write(jnp.int32(97), 1.0)
    return jax.vmap(lambda step: line.read(97 + step, delay))(jnp.arange(1, 102))


@given(st.floats(0.1, 10))
def test_a_delay_between_slots_keeps_the_weight_and_the_mean_time(delay):
    response = np.asarray(impulse_response(delay))
    assert response.sum() == pytest.approx(1)
    assert response @ np.arange(1, 102) * 0.1 == pytest.approx(delay, rel=2e-5)


@pytest.mark.parametrize("delay", [1.2, 1.25])
def test_the_delay_has_a_gradient_on_and_between_slots(delay):
    assert jax.grad(lambda d: impulse_response(d) @ jnp.arange(1.0, 102) * 0.1)(delay) == pytest.approx(1)


@pytest.mark.optimised
def test_euler_equals_a_literal_loop(x64, key):
    n, dt, delay, held = 40, 0.05, 24, 10
    model = jr.Reduced(n_neurons=n, v_reset=0.2, refractory=held * dt)
    trial = jr.simulate(model, key, duration=100, dt=dt, scheme="euler", record=Record(spikes=n, voltages=n))
    noise = HashNoise.create(jax.random.fold_in(key, 0), n)
    normals = np.asarray(jax.jit(jax.vmap(noise.normal))(jnp.arange(2000)))
    v = 1 - 0.8 * np.exp(-np.asarray(jax.jit(noise.exponential)(jnp.int32(-1))))
    spikes, voltages, wait = np.zeros((2000, n), bool), np.zeros((2000, n)), np.zeros(n)
    for step in range(2000):
        inhibition = 5 * spikes[step - delay].mean() if step >= delay else 0
        moved = v + dt / 10 * (4.24 - v) + np.sqrt(2 * 0.04 * dt / 10) * normals[step] - inhibition
        v, wait = np.where(wait > 0, v, moved), wait - 1
        spikes[step] = v >= 1
        v[spikes[step]], wait[spikes[step]] = 0.2, held
        voltages[step] = v
    assert spikes.sum() > 200
    np.testing.assert_array_equal(trial.spikes, spikes)
    np.testing.assert_allclose(trial.voltages, voltages, atol=1e-6)
    np.testing.assert_allclose(trial.rate, spikes.mean(1) / dt * 1000)


@pytest.mark.parametrize(("scheme", "dt"), [("bridge", 0.1), ("euler", 0.01)])
def test_a_saturated_cell_fires_at_equal_intervals(scheme, dt, key):
    model = QUIET.replace(drive=1e4, refractory=1)
    trial = jr.simulate(model, key, duration=200, dt=dt, scheme=scheme)
    assert set(np.diff(np.flatnonzero(trial.rate))) == {round(1 / dt) + 1}


@pytest.mark.slow
@pytest.mark.parametrize(("generator", "refractory"), [("hash", 0.0), ("hash", 2.03), ("jax", 0.0)])
def test_uncoupled_rate_matches_the_first_passage_time(generator, refractory, key):
    # Euler at this step would be 4% low.
    model = jr.Reduced(n_neurons=2000, coupling=0, drive=1.0, refractory=refractory)
    trial = jr.simulate(model, key, duration=1050, generator=generator)
    passage = 10 * np.sqrt(np.pi) * integrate.quad(special.erfcx, 0, 1 / np.sqrt(0.08))[0]
    assert np.mean(trial.rate[500:]) == pytest.approx(1000 / (passage + refractory), rel=0.006)


@pytest.mark.slow
@pytest.mark.brief
def test_the_same_pulse_gives_the_same_response_at_a_tenth_of_a_second_and_at_100_seconds(key):
    def response(centre):
        pulse = drives.Gaussian(peak=0.9, centre=centre, width=0.3)
        trial = jr.simulate(QUIET, key, drive=pulse, duration=100_020, record=Record(voltages=1))
        middle = round(centre * 10)
        drive, voltage = np.asarray(trial.drive), np.asarray(trial.voltages[:, 0])
        around = slice(middle - 50, middle + 100)
        return drive[around], voltage[around] - voltage[middle - 51] * np.exp(-np.arange(1, 151) / 100)

    early, late = response(100.0), response(100_000.0)
    assert early[1].max() > 0.05
    np.testing.assert_allclose(late, early, atol=1e-6)


def test_recordings_agree_with_each_other(key):
    record = Record(spikes=60, voltages=60, isi=60, histogram=(-3, 1, 20))
    trial = jr.simulate(jr.Reduced(n_neurons=60), key, record=record)
    spikes, voltages = np.asarray(trial.spikes), np.asarray(trial.voltages)
    np.testing.assert_allclose(trial.rate, spikes.mean(1) * 1e4, rtol=1e-6)
    for step in (0, 1234, 2999):
        counts = np.histogram(voltages[step], np.linspace(-3, 1, 21))[0]
        np.testing.assert_allclose(trial.histogram[step], counts / 60 / 0.2, rtol=1e-6)
    intervals = [np.diff(np.flatnonzero(cell[500:])) * 0.1 for cell in spikes.T]
    np.testing.assert_array_equal(trial.isi.count, [len(i) for i in intervals])
    np.testing.assert_allclose(trial.isi.mean, [i.mean() for i in intervals], rtol=1e-5)
    np.testing.assert_allclose(trial.isi.cv, [i.std(ddof=1) / i.mean() for i in intervals], rtol=1e-4)


@pytest.mark.optimised
def test_memory_does_not_grow_with_neurons_times_steps(key):
    program = jax.jit(lambda key: jr.simulate(jr.Reduced(), key, duration=1000).rate).lower(key).compile()
    assert program.memory_analysis().temp_size_in_bytes < 40 * (10_000 + 10_000)


@pytest.mark.slow
@pytest.mark.brief
def test_every_continuous_parameter_can_be_traced_and_mapped(key):
    base = jr.Reduced(n_neurons=100, v_reset=0.1, refractory=0.5, slope=2, plateau=5)
    names = [field.name for field in dataclasses.fields(base) if field.name != "n_neurons"]
    models = [base] + [base.replace(**{name: 1.3 * getattr(base, name)}) for name in names]

    def rates(model):
        ramp = model.ramp.replace(onset=10.0)
        return jnp.stack([jr.simulate(model, key, drive=drive, duration=40).rate for drive in (None, ramp)])

    together = np.asarray(jax.jit(jax.vmap(rates))(jax.tree.map(lambda *leaves: np.array(leaves), *models)))
    assert all((changed != together[0]).any() for changed in together[1:])
    np.testing.assert_array_equal(together[3], rates(models[3]))


@pytest.mark.slow
@pytest.mark.brief
def test_bad_traced_values_mark_their_own_member_only(key):
    def status(delay, noise, level):
        model = jr.Reduced(n_neurons=10, delay=delay, noise=noise)
        return jr.simulate(model, key, drive=jnp.full(50, level)).status

    cases = {
        (1.2, 0.04, 4.0): Status.OK,
        (10.0, 0.04, 4.0): Status.OK,
        (10.2, 0.04, 4.0): Status.OVERFLOW,
        (0.05, 0.04, 4.0): Status.INVALID_PARAMETER,
        (1.2, -0.04, 4.0): Status.INVALID_PARAMETER,
        (1.2, 0.04, np.inf): Status.NOT_FINITE,
        (1.2, 0.04, np.nan): Status.NOT_FINITE,
    }
    assert jax.jit(jax.vmap(status))(*np.transpose(list(cases))).tolist() == list(cases.values())


def test_fifty_parameter_values_compile_once(key, compilations):
    with compilations() as seen:
        for value in np.linspace(1, 9, 50):
            model = jr.Reduced(n_neurons=7, delay=value, coupling=int(value), drive=np.float32(value))
            jr.simulate(model, key, duration=10)
    assert len(seen) == 1
