"""The ripple measure against chirps whose values are known. The quick tests share one compiled shape."""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

from jaxripple import InputError, analysis
from jaxripple.plot import ripple_course

DT, EVENTS, SAMPLES = 0.8, 16, 250
TIME = (np.arange(SAMPLES) + 0.5) * DT
HALF_HEIGHT = 2.35482


def chirps(frequency=180.0, slope=-1.0, width=12.0, centre=100.0, harmonics=(1,), bend=0.0, time=TIME):
    """Events with evenly spaced phases; each argument may be a column with a value per event."""
    t = time - centre
    phase = (frequency * t + slope * t**2 / 2 + bend * t**3 / 3) / 1000 + np.arange(EVENTS)[:, None] / EVENTS
    wave = sum(size * np.cos(2 * np.pi * k * phase) for k, size in enumerate(harmonics, 1))
    return np.exp(-0.5 * (t / width) ** 2) * wave


def sharp_wave(time=TIME):
    return -5 * np.exp(-0.5 * ((time - 95) / np.where(time < 95, 10, 20)) ** 2)


def noise(sd, seed=0):
    return sd * np.random.default_rng(seed).normal(size=(EVENTS, SAMPLES))


def assert_measures(result, frequency=180.0, slope=-1.0, width=12.0):
    assert result.ripple_frequency_hz == pytest.approx(frequency, rel=0.004)
    assert result.ripple_slope_hz_per_ms == pytest.approx(slope, abs=0.05)
    assert result.ripple_duration_ms == pytest.approx(HALF_HEIGHT * width, rel=0.02)


def assert_no_ripple(result):
    assert not result.found and result.events == 0 and not np.any(result.event_weight)
    for name, value in vars(result).items():
        if name.startswith(("ripple_", "event_", "course_f")) and name != "event_weight":
            assert np.isnan(value).all(), name


@pytest.mark.parametrize(
    "chirp", [(180, -1, 12), (150, -2, 4), (180, -2, 5), (250, 2, 4), (110, -3, 20), (110, 2, 8), (320, 0, 9)]
)
def test_a_chirp_on_a_sharp_wave_gives_its_own_parameters(chirp):
    result = analysis.ripple(chirps(*chirp) + sharp_wave(), DT)
    assert_measures(result, *chirp)
    assert np.mean(result.event_time_ms) == pytest.approx(100, abs=0.2)


def test_strong_harmonics_do_not_mislead():
    assert_measures(analysis.ripple(chirps(140, harmonics=(1, 1, 0.7)), DT), 140)


@pytest.mark.parametrize("amplitude", [0.6, 2])
def test_gamma_near_half_the_frequency_is_not_taken_for_a_fundamental(amplitude):
    frequency, phase = np.random.default_rng(0).uniform([80, 0], [100, 1], (EVENTS, 2)).T[..., None]
    gamma = np.exp(-0.5 * ((TIME - 100) / 25) ** 2) * np.cos(2 * np.pi * (frequency * TIME / 1000 + phase))
    assert_measures(analysis.ripple(chirps() + amplitude * gamma, DT))


def test_the_harmonic_of_a_slow_ripple_is_passed_over():
    assert_measures(analysis.ripple(chirps(92, -0.3, 25, harmonics=(1, 0.8)), DT), 92, -0.3, 25)


def test_a_steep_sharp_wave_does_not_hide_the_ripple():
    wave = 10 * np.exp(-0.5 * ((TIME - 100) / np.where(TIME < 100, 4, 15)) ** 2)
    assert_measures(analysis.ripple(chirps(200, 0, 8) - wave, DT), 200, 0, 8)


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (-3e4, 0), (1, 1e9)])
def test_unit_and_offset_do_not_matter(scale, offset):
    assert_measures(analysis.ripple(scale * chirps() + offset, DT))


def test_events_keep_their_own_values_and_a_huge_one_counts_once():
    frequency, centre = np.linspace(120, 260, EVENTS), np.linspace(40, 160, EVENTS)
    signal = chirps(frequency[:, None], centre=centre[:, None])
    signal[0] *= 1000
    result = analysis.ripple(signal, DT)
    np.testing.assert_allclose(result.event_frequency_hz, frequency, atol=0.3)
    np.testing.assert_allclose(result.event_time_ms, centre, atol=0.1)
    assert_measures(result, 190)
    data = result.to_xarray()
    assert (data.event_frequency_hz.dims, data.event_frequency_hz.units) == (("event",), "Hz")
    assert data.course_frequency_hz.sel(course_time=0) == pytest.approx(190, rel=0.01)
    student = 2.131 * frequency.std(ddof=1) / np.sqrt(EVENTS)
    np.testing.assert_allclose(result.ripple_frequency_ci95, [190 - student, 190 + student], atol=2.5)


def test_a_row_that_cuts_the_event_short_gives_the_whole_event():
    signal = np.where(abs(TIME - 103) < 31, chirps(width=16) + sharp_wave(), np.nan)
    assert_measures(analysis.ripple(signal, DT), width=16)


def test_each_window_chooses_its_event():
    signal = chirps(150, width=8, centre=50) + 3 * chirps(220, width=8, centre=150)
    start = np.arange(EVENTS) % 2 * 100.0
    result = analysis.ripple(signal, DT, window=(start, start + 100))
    np.testing.assert_allclose(result.event_frequency_hz, np.where(start, 220, 150), atol=0.3)


def test_a_mask_and_rows_of_nan_are_the_same_padding():
    real = np.arange(EVENTS) < 1
    signal = np.where(real[:, None], chirps(), chirps(250))
    for result in (
        analysis.ripple(signal, DT, mask=real),
        analysis.ripple(np.where(real[:, None], signal, np.nan), DT),
    ):
        assert_measures(result)
        assert result.events == 1 and np.isnan(result.event_frequency_hz[1:]).all()
        assert np.isnan(result.ripple_slope_ci95).all()


def test_rows_of_noise_among_the_events_are_left_out():
    real = np.arange(EVENTS) < 10
    result = analysis.ripple(real[:, None] * chirps() + noise(0.02), DT)
    assert_measures(result)
    np.testing.assert_array_equal(result.event_weight, real)


def test_the_course_follows_a_curved_frequency():
    result = analysis.ripple(chirps(160, width=16, bend=0.04), DT)
    t, course = np.asarray(result.course_time_ms), np.asarray(result.course_frequency_hz)
    t = t + np.mean(result.event_time_ms) - 100
    near = abs(t) < 18
    np.testing.assert_allclose(course[near], (160 - t + 0.04 * t**2)[near], atol=1.5)
    assert np.isnan(course[abs(t) > 40]).all()


def test_a_steady_rhythm_has_a_frequency_and_no_duration():
    result = analysis.ripple(chirps(slope=0, width=1e6) + noise(0.05), DT)
    assert result.ripple_frequency_hz == pytest.approx(180, abs=0.5)
    assert np.isnan(result.ripple_duration_ms)


@pytest.mark.parametrize("cells", [3, 100, 10_000])
def test_poisson_cells_under_a_sharp_wave_have_no_ripple(cells):
    # A brief wave of noise has chance peaks above a valley, which must not pass for a ripple over gamma.
    for wave in (-0.03 * sharp_wave(), 0.15 * np.exp(-0.5 * ((TIME - 100) / 5) ** 2)):
        for spikes in np.random.default_rng(0).poisson(cells * DT * (0.005 + wave), (3, EVENTS, SAMPLES)):
            assert_no_ripple(analysis.ripple(analysis.field_proxy(spikes, DT), DT))


NOT_RIPPLES = {
    "nothing": np.nan,
    "constant": 3.0,
    "sharp wave": sharp_wave(),
    "noise": noise(1),
    "step": (TIME > 100) + noise(0.001),
    "click": (abs(TIME - 100) < 0.5) + noise(0.001),
    "just below the band": chirps(75, 0, 20) + noise(0.2),
    "far below, with harmonics in the band": chirps(55, 0, 25, harmonics=(1, 0.5, 0.25)) + noise(0.01),
    "a saw tooth": chirps(50, 0, 30, harmonics=(1, 0.5, 0.4, 0.3, 0.2)) + noise(0.01),
    "just above": chirps(365, 0) + noise(0.1),
    "far above": chirps(480, 0) + noise(0.01),
}


@pytest.mark.parametrize("name", NOT_RIPPLES)
def test_what_is_no_ripple_gets_no_number(name):
    assert_no_ripple(analysis.ripple(np.zeros((EVENTS, SAMPLES)) + NOT_RIPPLES[name], DT))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dt": 0.0008}, "give dt in ms"),
        ({"dt": 2.0}, "too coarse"),
        ({"signal": chirps().T}, "time on the last axis"),
        ({"signal": chirps()[None]}, "vmap"),
        ({"signal": [[1.0, 2.0], [1.0]]}, "differ in length"),
        ({"signal": chirps() * 1j}, "real numbers"),
        ({"signal": np.full(SAMPLES, np.inf)}, "infinite"),
        ({"band": (300, 100)}, "lower frequency first"),
        ({"band": 200}, "not a pair"),
        ({"window": (300, 400)}, "holds nothing"),
        ({"window": (120, 80)}, "holds nothing"),
        ({"window": (np.zeros(3), 100)}, r"shape \(16,\)"),
        ({"mask": np.arange(EVENTS)}, "booleans"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        analysis.ripple(**{"signal": chirps(), "dt": DT} | change)


def test_the_figure_shows_the_line_and_its_numbers():
    figure = ripple_course(analysis.ripple(chirps(), DT), label="a")
    (ax,) = figure.axes
    time, frequency = ax.lines[1].get_data()
    np.testing.assert_allclose(frequency, 180 - time, atol=0.1)
    ripple_course(analysis.ripple(noise(1), DT), ax)
    first, second = (text.get_text() for text in ax.get_legend().texts)
    assert first.startswith("a: 180.0 Hz, -1.00 Hz/ms") and second == "no ripple above the noise"
    plt.close(figure)


@pytest.mark.parametrize(("rise", "decay"), [(0.45, 1.2), (0.0, 2.0), (1.0, 1.0)])
def test_the_proxy_has_the_transfer_function_of_its_kernel(rise, decay):
    time, omega = np.arange(2000) * 0.02, 2 * np.pi * 0.2
    field = analysis.field_proxy(7 + np.sin(omega * time), 0.02, rise=rise, decay=decay)
    exact = 7 + (np.exp(1j * omega * time) / (1 + 1j * omega * rise) / (1 + 1j * omega * decay)).imag
    assert field[0] == 7
    np.testing.assert_allclose(field[1000:], exact[1000:], atol=3e-4)


def test_the_proxy_refuses_a_negative_time():
    with pytest.raises(InputError, match="decay = -1 ms"):
        analysis.field_proxy(np.ones(10), 0.1, decay=-1)


@pytest.mark.slow
@pytest.mark.brief
def test_derivatives_of_a_noise_free_rate_match_finite_differences():
    time = (np.arange(1200) + 0.5) * 0.1

    def slope(values):
        """Of sharp pulses on a wave, beside a row of padding."""
        chirp, decay, stop = values
        t = time - 60
        pulses = jnp.exp(3 * jnp.cos(2 * jnp.pi * (0.16 * t + chirp * t**2 / 2000)) - 0.5 * (t / 14) ** 2)
        field = jnp.stack([analysis.field_proxy(pulses, 0.1, decay=decay), jnp.full(len(t), jnp.nan)])
        return analysis.ripple(field, 0.1, window=(0, stop)).ripple_slope_hz_per_ms

    both, at = jax.jit(jax.value_and_grad(slope)), np.array([-1.0, 1.2, 110.0])
    value, gradient = both(at)
    differences = [(both(at + step)[0] - both(at - step)[0]) / 0.1 for step in 0.05 * np.eye(3)]
    assert value == pytest.approx(-1, abs=0.05)
    assert gradient[0] == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(gradient, differences, atol=2e-3)


@pytest.mark.slow
@pytest.mark.brief
def test_forward_derivatives_of_a_single_trace_keep_its_values():
    def measured(slope):
        t = TIME - 100
        signal = jnp.exp(-0.5 * (t / 12) ** 2) * jnp.cos(2 * jnp.pi * (0.18 * t + slope * t**2 / 2000))
        result = analysis.ripple(signal, DT)
        values = jnp.stack([result.ripple_frequency_hz, result.ripple_slope_hz_per_ms])
        return values, values

    derivatives, values = jax.jit(jax.jacfwd(measured, has_aux=True))(-1.0)
    np.testing.assert_allclose(values, [180, -1], atol=0.02)
    np.testing.assert_allclose(derivatives, [0, 1], atol=0.02)


@pytest.mark.slow
def test_tagged_mouse_ripples_are_found_and_their_background_is_not():
    folder = Path(__file__).parents[2] / "shared" / "recordings"
    if not folder.exists():
        pytest.skip(f"the recordings are not at {folder}")
    rows = np.load(folder / "mouse_ripples.npy")
    result = analysis.ripple(rows, 0.25)
    power = abs(np.fft.rfft(rows / rows.std(1, keepdims=True), 4000)) ** 2
    assert result.ripple_frequency_hz == pytest.approx(
        np.average(range(2001), weights=power.sum(0)), rel=0.03
    )
    assert result.events > 0.8 * len(rows)
    assert_no_ripple(analysis.ripple(np.load(folder / "mouse_background.npy"), 0.25))
