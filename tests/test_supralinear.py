import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import ndimage, signal, stats

import jaxripple as jr
from jaxripple import analysis, theory
from jaxripple.engine import GradedDendrite, Solver
from jaxripple.models import CA3, SupralinearConductance, SupralinearPulse
from jaxripple.models._spontaneous import _ran_away
from jaxripple.models._supralinear_conductance import DISTANCES, axonal_delays


def test_the_dendrite_follows_equation_s5(key):
    dt, dendrite = 0.1, GradedDendrite()
    solver, arrived = Solver(steps=400, dt=dt), np.zeros(400)
    # Three are too few; five trigger; four more come while it is refractory, and count when a fifth follows.
    for step, count in ((10, 3), (100, 2), (110, 3), (150, 4), (165, 1)):
        arrived[[step, step + 20]] += count, -count

    def advance(state, now):
        state, received = dendrite.advance(state, now, 0.0, 0, solver)
        return state, received.drive

    _, current = jax.lax.scan(advance, dendrite.init(key, (), solver), jnp.asarray(arrived))
    expected = 0
    for trigger in (11.0, 16.5):
        t = np.maximum(np.arange(400) * dt - trigger - 2.7, 0)
        shape = -55 * np.exp(-t / 0.2) + 64 * np.exp(-t / 0.3) - 9 * np.exp(-t / 0.7)
        expected += 1000 * (1.46 - 0.053 * 5 * 2.3) * shape
    np.testing.assert_allclose(current, expected, atol=0.1)


def test_distances_are_those_of_random_points_in_a_square():
    first, second = np.random.default_rng(0).random((2, 2, 100_000))
    assert stats.ks_2samp(DISTANCES, np.hypot(*(first - second))).statistic < 0.01
    mean = (2 + 2**0.5 + 5 * np.arcsinh(1)) / 15
    expected = 1000 / (mean * 350 / 300 + 1 + 2.7 + 0.9)
    assert theory.chain_frequency(SupralinearConductance()) == pytest.approx(expected, rel=1e-4)


def test_the_delays_of_ca3_are_those_of_random_points_and_truncated_normal_velocities():
    assert vars(CA3()) == vars(SupralinearConductance.preset("ca3"))
    random = np.random.default_rng(0)
    distances = 2800 * np.hypot(*(random.random((2, 100_000)) - random.random((2, 100_000))))
    velocities = stats.truncnorm.rvs(-390 / 140, np.inf, 390, 140, 100_000, random_state=random)
    assert stats.ks_2samp(axonal_delays(2800.0, 390.0, 140.0), distances / velocities).statistic < 0.025
    np.testing.assert_array_equal(axonal_delays(350.0, 300.0, 0.0), 350 / 300 * DISTANCES)


@pytest.mark.slow
@pytest.mark.brief
def test_a_finite_window_delays_the_next_pulse_to_the_peak_of_the_literal_rate():
    model, widths, time = SupralinearConductance(), np.array([0.3, 1.0, 30.0]), np.linspace(0, 1, 2001)
    arrivals = stats.norm(0, widths[:, None])
    triggers = arrivals.pdf(time) * (arrivals.cdf(time) - arrivals.cdf(time - 2)) ** 3
    later = 1000 / theory.chain_frequency(model, widths) - 1000 / theory.chain_frequency(model)
    np.testing.assert_allclose(later, time[triggers.argmax(1)], atol=1e-3)


def test_transitions_equal_the_literal_sum():
    model = SupralinearPulse(n_neurons=60, p_connect=0.6, excitatory_share=0.7)
    voltages = np.random.default_rng(0).uniform(0, 15, 200)
    result = theory.chain_transitions(model, voltages, largest=30)
    for size in (0, 5, 30):
        chance = sum(
            stats.multinomial.pmf([e, i, size - e - i], size, [0.42, 0.18, 0.4])
            * np.mean(voltages + (10 if e >= 11 else 0.35 * e) - 0.35 * i >= 15)
            for e in range(1, size + 1)
            for i in range(size + 1 - e)
        )
        np.testing.assert_allclose(
            result.matrix[size], stats.binom.pmf(range(61), 60 - size, chance), atol=1e-4
        )


def test_surges_are_found_at_their_peaks():
    time, centres = (np.arange(10_000) + 0.5) * 0.1, np.array([30, 300, 700, 990])
    bumps = np.exp(-0.5 * ((time[:, None] - centres) / 8) ** 2)
    ripple = 1 + np.cos(2 * np.pi * time / 5)
    found = np.asarray(analysis.surges(2 + np.stack([12 * ripple, ripple]) * bumps.sum(1), 0.1))
    np.testing.assert_allclose(found[0, :2], [300, 700], atol=0.1)
    assert np.isnan(found[0, 2:]).all() and np.isnan(found[1]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SupralinearPulse(evoked=1001), "evoked = 1001 exceeds n_neurons"),
        (lambda: SupralinearConductance(structure="feed-forward", group_size=500), "group_size = 500"),
        (lambda: SupralinearConductance.preset("feedforward"), "did you mean 'feed-forward'"),
        (lambda: theory.chain_transitions(jr.Reduced()), "describes SupralinearPulse, not Reduced"),
        (lambda: theory.chain_frequency(CA3(), pulse_width=0), "pulse_width = 0 ms must be above 0"),
        (lambda: jr.simulate_transitions(SupralinearPulse(), [45, 20]), "ascending"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(jr.InputError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.long
def test_chains_grow_only_under_supralinear_coupling():
    # Whole chains scatter by 100 spikes, so this tests each step of a chain: the response to one pulse.
    model = SupralinearPulse(
        supralinearity=[1, 1, 1, 1, 1, 0], evoked=[20, 45, 60, 100, 160, 45], onset=160, n_pulses=2
    )
    result = jr.run(model, trials=12, duration=170, dt=0.05)
    # These are the means of an event-based simulation.
    expected = [12, 54, 156, 301, 92, 22]
    np.testing.assert_allclose(result.measures["pulse_sizes"][:, 1], expected, rtol=0.08, atol=4)
    np.testing.assert_allclose(result.measures["background_hz"], 45.5, rtol=0.02)


@pytest.mark.slow
@pytest.mark.brief
def test_the_diffusion_approximation_gives_the_critical_sizes():
    result, linear = (theory.chain_transitions(SupralinearPulse(supralinearity=gain)) for gain in (1, 0))
    np.testing.assert_allclose([result.g1, result.g2], [42, 143], rtol=0.1)
    np.testing.assert_allclose(np.interp(result.g3, result.sizes, result.mean), result.g1, rtol=1e-3)
    assert np.isnan(linear.g1) and np.all(linear.mean[1:] < linear.sizes[1:])


def evoke(model, seed=0):
    record = jr.Record(voltages=1)
    return jr.simulate(model, jax.random.key(seed), drive=model.volley, duration=250, dt=0.05, record=record)


@pytest.mark.slow
def test_a_volley_evokes_a_ripple_only_through_dendritic_spikes():
    def peaks(name, **values):
        model = SupralinearConductance.preset("fast-interneurons", **values)
        rate = np.mean([evoke(model, seed).populations[name].rate for seed in range(4)], axis=0)
        return 0.05 * signal.find_peaks(ndimage.gaussian_filter1d(rate, 10), prominence=8, distance=60)[0]

    excitatory, inhibitory = (times[times > 202.5][:3] for times in map(peaks, "EI"))
    assert np.diff(excitatory).mean() == pytest.approx(4.7, rel=0.05)  # Fig. S5C
    assert 1 < np.mean(inhibitory - excitatory) < 2  # Fig. S5B
    assert peaks("E", supralinearity=0).max() < 202.5


@pytest.mark.slow
def test_a_runaway_network_delivers_every_spike():
    # The I cells hear every E cell and nothing else, and cannot fire: their potential counts the spikes.
    listening = {"p_ei": 1, "g_ei": 0.01, "drive_i": 0, "v_threshold_i": 10, "extent": 0}
    model, dt = SupralinearConductance(**listening, g_external_ie=0), 0.05
    trial = evoke(model)
    assert trial.status == jr.Status.OK and jax.jit(_ran_away)(trial) == 1

    spikes, voltage = (
        np.asarray(trial.rate) * 900 * dt / 1000,
        np.asarray(trial.populations["I"].voltages)[:, 0],
    )
    since = np.maximum(np.arange(len(spikes)) * dt - dt - model.delay_ei, 0)
    kernel = np.exp(-since / model.decay_ei) - np.exp(-since / model.rise_ei)
    conductance = model.g_ei * np.convolve(spikes, kernel / kernel.max())
    expected = [voltage[0]]
    for g in conductance[1 : len(spikes)]:
        expected.append(expected[-1] + dt / 200 * (25 * (-65 - expected[-1]) - g * expected[-1]))
    np.testing.assert_allclose(voltage, expected, atol=0.005)
