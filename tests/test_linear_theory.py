"""Stationary state, susceptibility and Hopf point against mpmath and published values."""

import jax
import mpmath as mp
import numpy as np
import pytest

import jaxripple as jr
from jaxripple import Status, theory

MODEL = jr.Reduced()


def exact_rate(drive, noise=0.04, v_reset=0.0, refractory=0.0):
    """Eq. 4.31, in Hz."""
    low, high = ((drive - v) / mp.sqrt(2 * noise) for v in (1, v_reset))
    passage = 10 * mp.sqrt(mp.pi) * mp.quad(lambda x: mp.exp(x * x) * mp.erfc(x), mp.linspace(low, high, 12))
    return 1000 / (passage + refractory)


def exact_susceptibility(drive, hz, noise=0.04, v_reset=0.0, refractory=0.0):
    """Eq. 4.145, conjugated so that a lag is negative."""
    s, sd = 2j * mp.pi * hz / 100, mp.sqrt(noise)
    z_t, z_r, weight = (
        (drive - 1) / sd,
        (drive - v_reset) / sd,
        mp.exp((v_reset**2 - 1 + 2 * drive * (1 - v_reset)) / (4 * noise)),
    )
    numerator = mp.pcfd(s - 1, z_t) - weight * mp.pcfd(s - 1, z_r)
    denominator = mp.pcfd(s, z_t) - weight * mp.exp(s * refractory / 10) * mp.pcfd(s, z_r)
    return np.conj(
        complex(exact_rate(drive, noise, v_reset, refractory) / sd * s / (s - 1) * numerator / denominator)
    )


def test_stationary_rates_of_the_thesis():
    np.testing.assert_allclose(
        theory.stationary(MODEL.replace(drive=[0.74, 100 / 130])).f_unit_hz, [4.3426, 4.7362], rtol=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("distance", [-30, -8, 0, 8, 30])
@pytest.mark.brief
def test_rate_and_gradient_are_right_30_sd_either_side_of_threshold(distance, x64):
    cell, drive = MODEL.replace(coupling=0, noise=0.0009, refractory=1, v_reset=0.2), 1 + 0.03 * distance
    rate, gradient = rate_and_gradient(cell.replace(drive=drive))
    up, here, down = (exact_rate(mp.mpf(drive) + h, 0.0009, 0.2, 1) for h in (1e-7, 0, -1e-7))
    assert rate == pytest.approx(float(here), rel=1e-7, abs=0)
    assert gradient.drive == pytest.approx(float((up - down) / 2e-7), rel=1e-5, abs=0)


rate_and_gradient = jax.jit(jax.value_and_grad(lambda model: theory.stationary(model).f_unit_hz))


def test_in_float32_a_rate_too_small_to_hold_is_zero_with_a_finite_gradient():
    for drive, expected in ((0.1, 0.0), (1.9, float(exact_rate(1.9, 0.0009)))):
        rate, gradient = rate_and_gradient(MODEL.replace(coupling=0, noise=0.0009, drive=drive))
        assert rate == pytest.approx(expected, rel=1e-4)
        assert np.isfinite(jax.tree.leaves(gradient)).all()


def test_the_stationary_density_is_normalised_and_carries_the_rate_over_threshold(x64):
    model, v = MODEL.replace(drive=1.3, refractory=2, v_reset=0.3), np.linspace(-1.5, 1.1, 26_001)
    density, rate = np.asarray(theory.stationary_density(model, v)), theory.stationary(model).f_unit_hz / 1000
    assert np.trapezoid(density, v) + 2 * rate == pytest.approx(1, abs=1e-6)
    assert 0.04 / 10 * density[24_999] / 1e-4 == pytest.approx(float(rate), rel=1e-3)
    assert not density[25_001:].any()


@pytest.mark.parametrize(
    "cell",
    [
        {"drive": 0.7},
        {"drive": 1.6, "noise": 0.01},
        {"drive": 0.3, "noise": 0.09, "v_reset": 0.4, "refractory": 2.0},
    ],
)
def test_susceptibility_equals_the_parabolic_cylinder_formula(cell):
    hz = [1e-4, 5, 100, 305, 2000]
    expected = [exact_susceptibility(hz=f, **cell) for f in hz]
    ours = theory.susceptibility(MODEL.replace(coupling=0, **cell), np.array([0, *hz[1:]], float))
    np.testing.assert_allclose(ours, expected, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.brief
def test_hopf_points():
    point = theory.hopf(MODEL.replace(noise=[0.04, 0.09, 0.04], coupling=[5, 10, 0]))
    np.testing.assert_allclose(point.critical_drive, [1.4813, 1.5828, np.nan], rtol=2e-4)
    np.testing.assert_allclose(point.f_net_hz, [305.32, 301.80, np.nan], rtol=2e-4)
    assert point.f_unit_hz[0] == pytest.approx(15.56, rel=5e-4)
    assert point.status.tolist() == [Status.OK, Status.OK, Status.OUTSIDE_THEORY]


@pytest.mark.slow
@pytest.mark.brief
def test_the_hopf_point_with_filtered_synapses_solves_equation_4_36_and_has_implicit_gradients(x64):
    def solve(x):
        point = theory.hopf(MODEL.replace(delay=x[0], noise=x[1]), x[2], 1.2)
        return jax.numpy.stack([point.critical_drive, point.f_net_hz, point.f_unit_hz])

    x, solve = np.array([1.0, 0.04, 0.45]), jax.jit(solve)
    drive, hz, rate = solve(x).tolist()
    omega = 2e-3 * np.pi * hz
    kernel = np.exp(-1j * omega) / ((1 + 0.45j * omega) * (1 + 1.2j * omega))
    assert -0.05 * exact_susceptibility(drive - 0.05 * rate, hz) * kernel == pytest.approx(1, abs=1e-3)
    differences = np.transpose([(solve(x + h) - solve(x - h)) / 2e-6 for h in 1e-6 * np.eye(3)])
    np.testing.assert_allclose(jax.jit(jax.jacrev(solve))(x), differences, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.brief
def test_the_weakly_nonlinear_limit_is_equations_4_41_and_4_42():
    onset = theory.weakly_nonlinear(MODEL.replace(drive=[1.4, 1.52, 3]))
    excess = float(onset.f_unit_hz[1]) / 15.56 - 1
    assert onset.status.tolist() == [Status.NO_OSCILLATION, Status.OK, Status.OUTSIDE_THEORY]
    assert onset.amplitude[1] == pytest.approx(np.sqrt(2.55 * excess), rel=0.005)
    assert onset.f_net_hz[1] - 305.32 == pytest.approx(-0.47 * excess / (2 * np.pi * 1.2e-3), rel=0.02)
