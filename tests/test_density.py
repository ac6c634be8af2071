"""The density solver against the stationary solution, the spiking network and finite differences."""

import jax
import numpy as np
import pytest

import jaxripple as jr
from jaxripple import Status, theory
from jaxripple.engine.wiring import DelayLine
from jaxripple.fit import trend_predictor

MODEL = jr.Reduced()


def test_a_smooth_line_reads_a_parabola_and_its_slope_exactly_at_every_delay():
    line = DelayLine.filled(0.0, 1.0, 0.1, smooth=True)
    line = line.write_many(np.arange(9, 20), (np.arange(9, 20) * 0.1) ** 2)
    delays = np.array([0.1, 0.13, 0.2, 0.5, 0.55, 0.99, 1.0])
    values, slopes = jax.vmap(jax.value_and_grad(lambda delay: line.read(20, delay)))(delays)
    np.testing.assert_allclose(values, (2 - delays) ** 2, rtol=1e-5)
    np.testing.assert_allclose(slopes, -2 * (2 - delays), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("refractory", [0.0, 2.05])
@pytest.mark.brief
def test_below_the_hopf_point_it_settles_to_the_stationary_solution(refractory):
    model = MODEL.replace(drive=1.1, refractory=refractory, v_reset=0.1)
    trace = theory.density_trace(model, duration=150, points=128, record_density=True)
    rate = float(theory.stationary(model).f_unit_hz)
    assert trace.status == Status.OK
    assert trace.rate[-1] == pytest.approx(rate, rel=1e-3)
    np.testing.assert_allclose(trace.density[-1], theory.stationary_density(model, trace.voltages), atol=0.02)
    on_grid = float(trace.density[-1].sum() * (trace.voltages[0] - trace.voltages[1]))
    assert on_grid + rate * (refractory + 0.1) / 1000 == pytest.approx(1, abs=2e-5)


@pytest.mark.slow
@pytest.mark.brief
def test_steady_oscillations_match_the_spiking_network_at_a_small_step():
    prediction = theory.density(MODEL.replace(drive=[0.74, 2, 4.24, 7]))
    assert prediction.status.tolist() == [Status.NO_OSCILLATION, Status.OK, Status.OK, Status.OK]
    np.testing.assert_allclose(prediction.f_net_hz, [np.nan, 282.6, 197.4, 170.4], rtol=0.006)
    np.testing.assert_allclose(prediction.f_unit_hz, [4.3426, 24.8, 68.75, 124.8], rtol=0.003)


@pytest.mark.slow
@pytest.mark.brief
def test_a_grid_that_is_too_small_says_so():
    prediction = theory.density(MODEL.replace(drive=7), points=64, duration=100)
    assert prediction.status == Status.OVERFLOW
    assert np.isnan(prediction.f_net_hz)


@pytest.mark.slow
@pytest.mark.brief
def test_finite_size_noise_has_the_variance_of_a_spike_count(key):
    rate = np.asarray(
        theory.density_trace(MODEL.replace(drive=1.0, coupling=0), key, duration=1050).rate[500:]
    )
    counts = rate * 1e-4 * 10_000
    assert counts.var() == pytest.approx(counts.mean(), rel=0.05)


@pytest.mark.slow
@pytest.mark.long
def test_ifa_slopes_match_the_spiking_network(key):
    prediction = theory.density_ifa(MODEL.replace(slope=[0.4, 0.2, 0.1]), key)
    assert prediction.ifa_slope_hz_per_ms.tolist() == pytest.approx([-3.06, -0.77, -0.22], rel=0.15, abs=0.1)
    np.testing.assert_allclose(prediction.mean_frequency_hz, [204, 212, 215], rtol=0.02)


@pytest.mark.slow
@pytest.mark.long
def test_the_trend_predictor_has_the_spiking_network_s_slope_and_its_trend():
    predict = trend_predictor(MODEL, ["slope"])
    value, gradient = jax.value_and_grad(lambda slope: predict({"slope": slope})["ifa_slope_hz_per_ms"])(0.2)
    # The spiking network has -0.21, -0.78 and -1.38 Hz/ms at ramp slopes of 0.1, 0.2 and 0.28.
    assert value == pytest.approx(-0.78, abs=0.07)
    assert gradient == pytest.approx((-1.38 + 0.21) / 0.18, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("ramp", [False, pytest.param(True, marks=pytest.mark.long)])
@pytest.mark.brief
def test_gradients_match_finite_differences(ramp, key, x64):
    names, x = (
        ("delay", "coupling", "noise", "tau_m", "slope" if ramp else "drive"),
        np.array([1.23, 5, 0.04, 10, 0.5 if ramp else 4.24]),
    )

    def measure(x):
        model = MODEL.replace(**dict(zip(names, x, strict=True)))
        if ramp:
            return theory.density_ifa(model, key, samples=2, duration=275, points=256).ifa_slope_hz_per_ms
        return theory.density(model, duration=150, points=192).f_net_hz

    evaluate = jax.jit(jax.value_and_grad(measure))
    differences = [(evaluate(x + h)[0] - evaluate(x - h)[0]) / (2 * h.sum()) for h in 1e-6 * np.diag(x)]
    np.testing.assert_allclose(evaluate(x)[1], differences, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.long
def test_checkpointing_keeps_reverse_mode_far_below_one_density_per_step():
    def total(drive):
        return theory.density_trace(MODEL.replace(drive=drive), duration=10_000, points=256).rate.sum()

    memory = jax.jit(jax.grad(total)).lower(4.24).compile().memory_analysis().temp_size_in_bytes
    assert memory < 0.3 * 100_000 * 256 * 4
