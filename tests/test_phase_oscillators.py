"""Phase oscillators against a literal loop, and their theory against SciPy and the thesis."""

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import jaxripple as jr
from jaxripple import InputError, Status, theory
from jaxripple.models import PhaseOscillators

MODEL, TURN, REVERSAL, NOISE = PhaseOscillators(), 2 * np.pi, np.pi / 2, 0.02 * np.pi**2


def literal_peak_and_trough(sigma, hz, coupling=5, delay=2):
    """Eqs. 4.96, 4.97 and 4.99."""
    omega = TURN * hz / 1000
    unchecked = TURN + omega * delay
    peak = optimize.brentq(
        lambda mu: coupling * (mu - REVERSAL) * stats.norm.pdf(mu, unchecked, sigma) - 1, REVERSAL, unchecked
    )

    def factor(t):
        phi = (
            coupling
            / 2
            * special.erf((TURN - peak + omega * (delay - np.array([t, delay]))) / 2**0.5 / sigma)
        )
        return np.exp(phi[1] - phi[0])

    trough = REVERSAL + (peak - REVERSAL) * factor(0) + omega * integrate.quad(factor, 0, delay)[0]
    return peak, trough, sigma * factor(0)


def literal_cycle(hz, start=None, **network):
    """Frequency, mu_min and sigma_min from Eqs. 4.98-4.101."""

    def solve(sigma):
        peak, *end = literal_peak_and_trough(sigma, hz, **network)
        mu, width = start or end
        upstroke = (peak - mu) / (TURN * hz / 1000)
        return sigma**2 - width**2 - 2 * NOISE * upstroke, 1000 / (upstroke + network.get("delay", 2)), *end

    return solve(optimize.brentq(lambda sigma: solve(sigma)[0], 0.5, 2))[1:]


def test_noise_free_oscillators_follow_a_literal_loop(key):
    model = MODEL.replace(n_neurons=5, noise=0, coupling=2)
    trial = jr.simulate(model, key, duration=30, record=jr.Record(spikes=5, voltages=5))
    phase, spikes = np.asarray(trial.voltages[0], float), [np.asarray(trial.spikes[0])]
    for step in range(1, 3000):
        arrived = spikes[step - 200].mean() if step >= 200 else 0
        phase = REVERSAL + (phase - REVERSAL) * np.exp(-2 * arrived) + TURN * 0.17 * 0.01
        spikes.append(phase >= TURN)
        phase[spikes[-1]] = 0
    assert np.sum(spikes) > 15
    np.testing.assert_array_equal(trial.spikes, spikes)


@pytest.mark.slow
@pytest.mark.brief
def test_the_self_consistent_cycle_solves_the_printed_equations():
    cycle = theory.phase_drift(MODEL.replace(drive=[100, 170, 300, 600, 170], coupling=[5, 5, 5, 5, 0]))
    expected = [literal_cycle(hz) for hz in (100, 170, 300)]
    np.testing.assert_allclose(
        np.transpose([cycle.f_net_hz, cycle.mu_min, cycle.sigma_min])[:3], expected, rtol=1e-4
    )
    assert cycle.status.tolist() == [Status.OK] * 3 + [Status.OUTSIDE_THEORY] * 2
    assert np.isnan(cycle.f_net_hz[4])


@pytest.mark.slow
@pytest.mark.brief
def test_gradients_equal_finite_differences_and_are_finite_outside_the_theory():
    gradient = jax.jit(jax.grad(lambda model: theory.phase_drift(model).f_net_hz))
    for name, value in (("coupling", 5), ("delay", 2)):
        up, down = (literal_cycle(170, **{name: value + h})[0] for h in (1e-4, -1e-4))
        assert getattr(gradient(MODEL), name) == pytest.approx((up - down) / 2e-4, rel=2e-3)
    for outside in ({"coupling": 0}, {"drive": 0}, {"noise": 0}):
        assert np.isfinite(jax.tree.leaves(gradient(MODEL.replace(**outside)))).all()


@pytest.mark.slow
@pytest.mark.brief
def test_a_cycle_is_short_after_a_weaker_drive_and_long_after_a_stronger_one():
    hz = theory.phase_drift_steps(MODEL, np.array([130.0, 170, 210, 170])).f_net_hz
    cycles = [literal_cycle(130)]
    for drive in (170, 210, 170):
        cycles.append(literal_cycle(drive, start=cycles[-1][1:]))
    np.testing.assert_allclose(hz, np.array(cycles)[:, 0], rtol=1e-4)
    assert hz[1] > literal_cycle(170)[0] > hz[3]


@pytest.mark.slow
@pytest.mark.brief
def test_the_delay_equations_give_the_frequency_of_figure_4_39():
    cycle = theory.phase_dde(MODEL)
    assert cycle.f_net_hz == pytest.approx(180.8, abs=0.1)
    assert cycle.status == Status.OK


@pytest.mark.parametrize("function", [theory.drift, theory.dde_trace, theory.escape_hopf])
def test_a_theory_refuses_a_model_that_it_does_not_describe(function):
    with pytest.raises(InputError, match=f"{function.__name__} describes .*, not PhaseOscillators"):
        function(MODEL)
