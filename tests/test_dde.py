import jax
import numpy as np
import pytest

import jaxripple as jr
from jaxripple import Status, theory
from jaxripple.theory import Regime

MODEL = jr.Reduced()


def test_the_solution_equals_a_literal_euler_integration():
    dt, steps, lag = 0.001, 20_000, 1200
    mu, rate = np.full(steps + 1, -0.2), np.zeros(steps)
    for i in range(steps):
        speed = (3.6 - 50 * (rate[i - lag] if i >= lag else 0) - mu[i]) / 10
        rate[i] = max(speed, 0) * np.exp(-((1 - mu[i]) ** 2) / 0.08) / np.sqrt(0.08 * np.pi)
        mu[i + 1] = mu[i] + dt * speed
    trace = theory.dde_trace(MODEL.replace(drive=3.6), duration=20, reset=False)
    np.testing.assert_allclose(trace.mu, mu[10::10], atol=0.005)


@pytest.mark.parametrize("reset", [pytest.param(False, marks=pytest.mark.slow), True])
@pytest.mark.brief
def test_the_four_regimes_and_the_closed_form(reset):
    model = MODEL.replace(drive=[0.4, 1.2, 2.3, 3.6, 6])
    cycle = theory.dde(model, reset=reset)
    assert cycle.regime.tolist() == [
        Regime.FIXED_POINT,
        Regime.PATHOLOGICAL,
        Regime.PERIOD_2,
        Regime.REGULAR,
        Regime.REGULAR,
    ]
    assert cycle.status.tolist() == [
        Status.NO_OSCILLATION,
        *[Status.OUTSIDE_THEORY] * 2,
        Status.OK,
        Status.OK,
    ]
    assert cycle.f_net_hz[1] == pytest.approx(1000 / 2.4, rel=0.01)
    # The closed form approximates this equation; Fig. 4.25 shows them a few percent apart.
    np.testing.assert_allclose(cycle.f_net_hz[3:], theory.drift(model, reset=reset).f_net_hz[3:], rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("reset", [False, True])
@pytest.mark.brief
def test_the_frequency_gradient_matches_finite_differences(reset, x64):
    def frequency(x):
        return theory.dde(MODEL.replace(drive=x[0], delay=x[1]), duration=100, dt=0.002, reset=reset).f_net_hz

    x, frequency = np.array([5.0, 1.2]), jax.jit(frequency)
    differences = [(frequency(x + h) - frequency(x - h)) / 0.04 for h in 0.02 * np.eye(2)]
    np.testing.assert_allclose(jax.jit(jax.grad(frequency))(x), differences, rtol=0.02)
