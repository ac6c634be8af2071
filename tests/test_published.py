"""The spiking network against the figures of Schieferstein (2023) and the authors' table."""

import numpy as np
import pytest

import jaxripple as jr


@pytest.mark.slow
def test_frequency_and_unit_rate_at_constant_drive():
    result = jr.run(jr.Reduced(drive=[2, 4.24, 7]), duration=1050)
    np.testing.assert_allclose(result.f_net_hz, [282.6, 197, 170.4], rtol=0.015)
    np.testing.assert_allclose(result.f_unit_hz, [24.8, 68.75, 124.8], rtol=0.01)


@pytest.mark.optimised
@pytest.mark.parametrize(
    ("slope", "low", "high", "frequency"),
    [
        (0.4, -3.35, -2.7, 204),
        pytest.param(0.2, -0.9, -0.6, 212, marks=[pytest.mark.slow, pytest.mark.long]),
        pytest.param(0.1, -0.35, -0.12, 215, marks=[pytest.mark.slow, pytest.mark.long]),
    ],
)
def test_ifa_slopes(slope, low, high, frequency):
    result = jr.ifa(jr.Reduced(slope=slope), trials=100)
    assert low < result.ifa_slope_hz_per_ms < high
    assert result.ifa_slope_ci95[0] < result.ifa_slope_hz_per_ms < result.ifa_slope_ci95[1]
    assert result.mean_frequency_hz == pytest.approx(frequency, rel=0.015)


@pytest.mark.slow
@pytest.mark.long
def test_sparse_synchrony_rows_of_the_published_table(published):
    rows = published[published["sparse_synchrony"] == 1]
    # In Brian2 a pulse meets the threshold test one step after its delay.
    model = jr.Reduced(delay=1.25, **{name: rows[name] for name in ("noise", "coupling", "drive")})
    result = jr.run(model, scheme="euler", dt=0.05, duration=550)
    errors = np.abs(result.f_net_hz / rows["spiking_f_net_hz"] - 1)
    assert np.median(np.nan_to_num(errors, nan=np.inf)) < 0.01  # an undefined frequency counts as a miss


@pytest.mark.slow
def test_single_figures_of_the_published_table():
    """These need no copy of the table, so they run everywhere."""
    model = jr.Reduced(
        delay=1.25, noise=[0.01, 0.04, 0.09], coupling=[3, 2, 50], drive=[3.823, 2.4695, 4.5876]
    )
    result = jr.run(model, scheme="euler", dt=0.05, duration=550)
    np.testing.assert_allclose(result.f_net_hz, [192.0, 304.1, 112.3], rtol=0.015)
    np.testing.assert_allclose(result.f_unit_hz[:2], [90.28, 64.92], rtol=0.015)
    # The table has 11.71 Hz for the last. A literal loop gives 2% less, also at the table's size.
    noise, coupling, drive, span, delay = 0.09, 50, 4.5876, 0.05 / 10, 25
    random = np.random.default_rng(0)
    v, fired = random.random(10_000), np.zeros(11_000)
    for step in range(len(fired)):
        v += span * (drive - v) + np.sqrt(2 * noise * span) * random.standard_normal(len(v))
        v -= coupling * fired[step - delay]
        fired[step] = np.mean(v > 1)
        v[v > 1] = 0
    assert result.f_unit_hz[2] == pytest.approx(1000 * fired[1000:].mean() / 0.05, rel=0.015)


@pytest.mark.slow
@pytest.mark.long
def test_the_default_scheme_agrees_with_euler_at_a_tenth_of_the_step():
    model = jr.Reduced(drive=[2, 4.24, 7])
    bridge, euler = (jr.run(model, duration=1050, scheme=scheme) for scheme in ("bridge", "euler"))
    np.testing.assert_allclose(bridge.f_net_hz, euler.f_net_hz, rtol=0.005)
    np.testing.assert_allclose(bridge.f_unit_hz, euler.f_unit_hz, rtol=0.006)


@pytest.mark.slow
def test_the_calibrated_ramp_peaks_at_the_published_point_of_full_synchrony():
    model = jr.calibrate_ramp(jr.Reduced(baseline=0, peak=1, delay=1.25), scheme="euler", dt=0.05)
    assert model.baseline == pytest.approx(float(jr.theory.hopf(model).critical_drive) / 2)
    assert 8.7 < model.peak < 8.9


@pytest.mark.slow
@pytest.mark.long
def test_the_density_matches_the_spiking_network_at_a_small_step_across_the_table(published):
    rows = published[(published["sparse_synchrony"] == 1) & (published["coupling"] <= 10)][::6]
    model = jr.Reduced(**{name: rows[name] for name in ("noise", "coupling", "drive")})
    spiking = jr.run(model, dt=0.025, duration=550)
    np.testing.assert_allclose(jr.theory.density(model).f_net_hz, spiking.f_net_hz, rtol=0.015)
