"""Measures of synthetic traces with known answers, and SciPy as a second implementation."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from jaxripple import analysis
from jaxripple.analysis.peaks import find_peaks
from jaxripple.engine.device import SOLVER_VARIABLE

DT = 0.1
TIME = (np.arange(10_500) + 0.5) * DT
frequency_of = jax.jit(functools.partial(analysis.network_frequency, dt=DT))
cycles_of = jax.jit(functools.partial(analysis.cycles, dt=DT))


def pulses(centres, time=TIME[:3000], heights=1.0, width=0.4):
    return (heights * np.exp(-0.5 * ((time[:, None] - np.asarray(centres)) / width) ** 2)).sum(1)


def counted(cycles):
    keep = np.asarray(cycles.weight) > 0
    return np.asarray(cycles.time)[keep], np.asarray(cycles.frequency)[keep]


def test_spectrum_equals_scipys_welch():
    trace = np.random.default_rng(0).normal(size=10_500)
    ours = jax.jit(analysis.spectrum, static_argnums=1)(trace, DT)
    frequency, power = signal.welch(trace[500:], fs=1e4, nperseg=2500, nfft=10_000)
    np.testing.assert_allclose(ours.frequency, frequency)
    np.testing.assert_allclose(ours.power[1:-1], power[1:-1], rtol=1e-3)


@given(st.floats(30, 600))
def test_frequency_is_resolved_far_below_the_bin_width(hz):
    assert frequency_of(50 + 20 * np.sin(2e-3 * np.pi * hz * TIME)) == pytest.approx(hz, abs=0.02)


def test_a_stronger_harmonic_does_not_displace_the_fundamental():
    phase = 2e-3 * np.pi * 163.3 * TIME
    assert frequency_of(
        9 + np.sin(phase) + 1.5 * np.sin(2 * phase) + 1.2 * np.sin(3 * phase)
    ) == pytest.approx(163.3, abs=0.02)


@pytest.mark.parametrize("hz", [21.0, 48.0, 170.0])
def test_a_train_of_sharp_pulses_has_its_own_frequency(hz):
    assert frequency_of(pulses(np.arange(0, 1100, 1000 / hz), TIME, width=0.15)) == pytest.approx(hz, abs=0.1)


def test_noise_silence_and_a_constant_have_no_frequency():
    noise = np.random.default_rng(0).poisson(4, (40, len(TIME)))
    drifting = ndimage.gaussian_filter1d(noise[:8].astype(float), 10)
    assert np.isnan(frequency_of(np.vstack([noise, drifting, 0 * TIME, 0 * TIME + 7.3]))).all()


@pytest.mark.parametrize("khz", [1, 1.25, 1.5, 20, 30])
def test_a_burst_has_one_frequency_at_any_sampling_rate_and_in_any_orientation(khz):
    time = (np.arange(round(300 * khz)) + 0.5) / khz
    burst = np.exp(-0.5 * ((time - 190) / 15) ** 2) * np.cos(2e-3 * np.pi * 180 * time)
    measure = jax.jit(
        lambda x: [analysis.network_frequency(y, 1 / khz).squeeze() for y in (x, x[:, None], x[None])]
    )
    np.testing.assert_allclose(measure(burst), 180, atol=0.1)


def test_smoothing_equals_scipys():
    trace = np.random.default_rng(0).normal(size=(2, 500))
    expected = ndimage.gaussian_filter1d(trace, 3, mode="nearest")
    np.testing.assert_allclose(analysis.smooth(trace, DT), expected, atol=1e-5)


def test_cycles_are_timed_below_the_step():
    centres = 200.037 + np.cumsum([0, 4.11, 4.63, 5.27, 5.92])
    time, frequency = counted(cycles_of(pulses(centres)))
    np.testing.assert_allclose(time, (centres[1:] + centres[:-1]) / 2, atol=2e-3)
    np.testing.assert_allclose(frequency, 1000 / np.diff(centres), rtol=5e-4)


def test_close_slow_and_outlying_cycles_are_left_out():
    centres, heights = [190, 195, 201, 203, 206, 226, 231, 241], np.array([1, 1, 1, 0.5, 1, 1, 1, 1])
    time, frequency = counted(cycles_of(pulses(centres, heights=heights, width=0.2), window=(197, 235)))
    np.testing.assert_allclose(time, [198, 203.5, 228.5], atol=0.01)
    np.testing.assert_allclose(frequency, [1000 / 6, 200, 200], rtol=1e-3)


@given(st.integers(0, 1000))
def test_peaks_of_a_noisy_trace_match_a_literal_search(seed):
    random = np.random.default_rng(seed)
    trace = random.normal(size=3000) * np.where(TIME[:3000] > 160, 5, 1)
    smooth = ndimage.gaussian_filter1d(trace, 3, mode="nearest")
    found = signal.find_peaks(smooth, height=smooth[500:1500].mean() + 4 * smooth[500:1500].std())[0]
    parabolas = [np.polyfit([-1, 0, 1], smooth[i - 1 : i + 2], 2) for i in found]
    peaks = [
        (c - b * b / (4 * a), (i + 0.5 - b / (2 * a)) * DT)
        for i, (a, b, c) in zip(found, parabolas, strict=True)
    ]
    kept = []
    for _, time in sorted(peaks, reverse=True):
        if all(abs(time - other) >= 2.5 for other in kept):
            kept.append(time)
    expected = 1000 / np.diff(sorted(kept))
    np.testing.assert_allclose(counted(cycles_of(trace))[1], expected[expected >= 70], rtol=1e-3)


def noisy_cycles(random, trials, spread):
    """Trials whose own slopes scatter by `spread` around -2 Hz/ms."""
    time = 200 + np.arange(10) * 5 + random.uniform(0, 5, (trials, 1))
    frequency = 200 + random.normal(-2, spread, (trials, 1)) * (time - 225) + random.normal(0, 2, time.shape)
    return analysis.Cycles(time=time, frequency=frequency, weight=1.0 * (random.random(time.shape) < 0.9))


def test_slopes_equal_least_squares():
    cycles = noisy_cycles(np.random.default_rng(0), 6, 1.0)
    time, frequency = counted(cycles)
    assert analysis.ifa_slope(cycles) == pytest.approx(np.polyfit(time, frequency, 1)[0], rel=1e-5)
    assert analysis.mean_frequency(cycles) == pytest.approx(frequency.mean(), rel=1e-6)
    own = [
        np.polyfit(t, f, 1, w=w)[0]
        for t, f, w in zip(cycles.time, cycles.frequency, cycles.weight, strict=True)
    ]
    np.testing.assert_allclose(analysis.ifa_slope_per_trial(cycles), own, rtol=1e-4)


def test_fewer_than_two_cycles_have_no_slope_and_one_trial_no_interval(key):
    cycles = noisy_cycles(np.random.default_rng(0), 3, 1.0)
    weight = np.zeros((3, 10))
    weight[1, 4] = 1
    weight[2, :2] = 1
    slopes = analysis.ifa_slope_per_trial(
        analysis.Cycles(time=cycles.time, frequency=cycles.frequency, weight=weight)
    )
    assert np.isnan(slopes).tolist() == [True, True, False]
    assert np.isnan(jax.jit(analysis.ifa_interval)(jax.tree.map(lambda x: x[:1], cycles), key)).all()


@pytest.mark.slow
def test_intervals_cover_the_truth_although_cycles_of_a_trial_are_correlated(key):
    random, interval = (
        np.random.default_rng(0),
        jax.jit(functools.partial(analysis.ifa_interval, resamples=400)),
    )
    ends = np.array([interval(noisy_cycles(random, 60, 1.0), key) for _ in range(300)])
    assert 0.91 <= np.mean((ends[:, 0] < -2) & (ends[:, 1] > -2)) <= 0.98


def test_the_ridge_follows_a_chirp_and_ignores_the_baseline():
    time = TIME[:3200]
    chirp = 1 + np.cos(2e-3 * np.pi * (200 * (time - 240) - (time - 240) ** 2))
    trace = 4 + np.random.default_rng(0).normal(size=3200) + 100 * chirp * (np.abs(time - 240) < 40)
    power = jax.jit(analysis.spectrogram, static_argnums=1)(trace, DT)
    ridge, middle = np.asarray(jax.jit(analysis.ridge)(power)), np.abs(time - 240) < 20
    np.testing.assert_allclose(ridge[middle], 200 - 2 * (time[middle] - 240), atol=1)
    assert np.isnan(ridge[time < 170]).all()
    assert power.power[100, 2400] == pytest.approx(
        100**2 / 4 / np.sqrt(1 + (4e-3 * np.pi * 25) ** 2), rel=0.01
    )


def test_unit_rate_saturation_and_full_synchrony():
    assert analysis.unit_rate(TIME[:1000], DT) == pytest.approx(75)
    assert analysis.unit_rate(TIME[:1000], DT, window=(10.03, 20.03)) == pytest.approx(15.03, rel=1e-4)
    assert analysis.saturation(50, 200) == 0.25
    crossings = analysis.full_synchrony_drive([1, 2, 3, 4], [[np.nan, 0.8, 1.2, 0.9], [0.1, 0.2, 0.3, 0.4]])
    np.testing.assert_allclose(crossings, [2.5, np.nan], rtol=1e-6)


def test_the_measures_of_a_brief_event_take_a_batch_of_trials():
    time, hz, late = np.arange(1000) * 0.1, np.array([[150.0], [200.0]]), np.array([[1.0], [-0.5]])
    leader, follower = (np.sin(2e-3 * np.pi * hz * (time - shift)) for shift in (0.0, late))
    np.testing.assert_allclose(analysis.burst_frequency(leader, 0.1), hz[:, 0], rtol=0.01)
    np.testing.assert_allclose(analysis.lag(leader, follower, 0.1, hz[:, 0]), late[:, 0], rtol=1e-3)


@pytest.mark.parametrize("solver", ["cpu", "accelerator"])
def test_peaks_are_those_that_taking_the_highest_first_leaves(solver, monkeypatch):
    monkeypatch.setenv(SOLVER_VARIABLE, solver)
    random, time = np.random.default_rng(0), np.arange(400)
    traces = [
        *random.normal(size=(20, 400)).cumsum(1),
        *(random.normal(size=(20, 400)) + 20 * np.sin(time / 40)),
        *random.integers(0, 3, (20, 400)),  # with ties
        np.sin(time) * time,  # each peak lies in the shadow of the next
        np.sin(time) * abs(time - 200),
        np.zeros(400),
    ]
    traces, widers = np.tile(np.float32(traces), (3, 1)), np.repeat([0.0, 3.13, 1000.0], len(traces))
    search = jax.jit(jax.vmap(lambda trace, wider: find_peaks(trace, -5, 0.1, 1.03, wider)))
    for trace, wider, times, _, found in zip(
        traces, widers, *jax.device_get(search(traces, widers)), strict=True
    ):
        left, centre, right = trace[:-2], trace[1:-1], trace[2:]
        peaks = np.flatnonzero((centre > left) & (centre >= right) & (centre > -5))
        offset = 0.5 * (right - left)[peaks] / (2 * centre - left - right)[peaks]
        heights, kept = centre[peaks] + 0.25 * (right - left)[peaks] * offset, []
        for peak in (0.1 * (peaks + 1.5 + offset))[np.argsort(-heights, kind="stable")]:
            kept += [peak] * all(abs(peak - other) >= max(1.03, wider) for other in kept)
        np.testing.assert_allclose(times[found], sorted(kept), rtol=1e-5)
