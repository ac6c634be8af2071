"""Ripples under what brains and amplifiers add to them: gamma, sharp waves and earlier filters."""

import csv
import dataclasses
import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, stats

import jaxripple as jr
from jaxripple import InputError, analysis, plot
from jaxripple.cli import _analyze, main
from jaxripple.recordings import Detector, Recording, analyze
from jaxripple.recordings.detection import Prefilter, Selection, find, sharp_waves
from jaxripple.recordings.saved import load

SYNTHETIC = runpy.run_path(str(Path(__file__).parents[1] / "experiments" / "_synthetic.py"))
HALF_HEIGHT = 2.35482
slow = pytest.mark.slow
pytestmark = pytest.mark.brief


def rig(*chirp, **others):
    return SYNTHETIC["Rig"](*chirp, **{"events": 24, "spacing": 0.6, "noise": 0.04} | others)


def measured(made, declared=True, **options):
    return analyze(made.trace(), rate=made.rate, **(made.declared if declared else {}), **options)


def notes_of(found):
    return " ".join(found.notes)


def rows_of(made, half=100):
    """The rows around the events, and as many from between them."""
    peaks = measured(dataclasses.replace(made, band=None)).event_table["peak_s"]
    index = np.round(peaks * made.rate).astype(int)[:, None] + np.arange(-half, half)
    return made.trace()[index], made.trace()[index[:-1] + round(made.spacing * made.rate / 2)]


@pytest.mark.parametrize(
    "made",
    [
        rig(gamma=(0.6, 80, 100)),
        rig(200, 0, 8, wave=(-10, 4, 15)),
        rig(130, 0, 8, band=(100, 250), causal=True),
        rig(notch=180),
        pytest.param(rig(150, 0, 8, band=(100, 250), order=2, notch=150, causal=True, rate=5000), marks=slow),
        pytest.param(rig(140, -1, 12, gamma=(1.5, 40, 70), theta=4), marks=slow),
        pytest.param(rig(160, -1, 12, band=(150, 250)), marks=slow),
        pytest.param(rig(150, -1, 8, wave=(15, 3, 15), rate=5000), marks=slow),
    ],
)
def test_the_chirp_is_measured_as_it_was_made_and_steady_ripples_have_no_slope(made):
    found = measured(made)
    assert made.events - 1 <= found.events <= made.events
    assert found.ripple_frequency_hz == pytest.approx(made.frequency, rel=0.01)
    assert found.ripple_slope_hz_per_ms == pytest.approx(made.slope, abs=0.1)
    assert found.ripple_duration_ms == pytest.approx(HALF_HEIGHT * made.width, rel=0.05)
    assert found.null_slope_hz_per_ms == pytest.approx(0, abs=0.1)
    assert found.events_per_minute == pytest.approx(found.events / (24 * 0.6 / 60))
    assert "filter" not in notes_of(found)
    assert ("no sharp wave to measure" in notes_of(found)) == bool(made.band)
    if not made.slope:
        assert found.ifa_slope_hz_per_ms == pytest.approx(0, abs=0.15)


@pytest.mark.parametrize(
    ("made", "declared", "note"),
    [
        (rig(130, 0, 8, band=(100, 250), causal=True), {}, "not declared. A causal filter"),
        (rig(notch=180), {}, "--prefilter-notch HZ"),
        (rig(), {"prefilter": (100, 250), "prefilter_notch": 180}, "no mark of the band or the notch at 180"),
        (rig(130, gamma=(0.6, 80, 100)), {}, "the cycles disagree"),
        (rig(noise=0.28), {}, "too short"),
        pytest.param(rig(band=(1, 250), causal=True), {}, "cut off above", marks=slow),
        pytest.param(rig(band=(100, 250), notch=150), {"prefilter": (100, 250)}, "notch at 150", marks=slow),
        pytest.param(rig(gamma=(2, 80, 100)), {}, "no clear cycles", marks=slow),
    ],
)
def test_what_biases_the_measures_gets_a_note(made, declared, note):
    assert note in notes_of(measured(made, declared=False, **declared))


def test_the_valley_between_gamma_and_the_ripple_is_no_notch():
    assert "notch" not in notes_of(measured(rig(145, 0, 10, gamma=(0.6, 80, 100), events=50)))


def test_the_null_control_shows_a_bias_that_the_measure_has(monkeypatch):
    """A single fit of a very steep wave takes up part of the ripple, whether that is real or planted."""
    monkeypatch.setattr("jaxripple.recordings._ripples._REFITS", 0)
    found = measured(rig(140, 0, 8, wave=(15, 3, 15), events=48))
    assert abs(found.ripple_slope_hz_per_ms) > 0.15
    assert found.ripple_slope_ci95[0] < found.null_slope_ci95[1]
    assert found.null_slope_ci95[0] < found.ripple_slope_ci95[1]
    assert "compare the measured slope with that" in notes_of(found)


def test_a_ripple_that_waxes_and_wanes_is_one_event_and_two_with_silence_between_are_two():
    def peaks(trace):
        return find(Recording(samples=trace, rate=1250), Detector(), Selection()).table["peak_s"]

    assert len(peaks(rig(slope=-0.3, width=30, waning=0.4, noise=0.1).trace())) == 24
    assert len(peaks(rig(noise=0.1).trace() + np.roll(rig(noise=0).trace(), 75))) == 48


@slow
def test_a_long_ripple_that_waxes_and_wanes_has_its_whole_duration():
    found = measured(rig(slope=-0.3, width=30, waning=0.4, spacing=1.0))
    assert np.isfinite(found.event_table["ripple_duration_ms"]).sum() == 24
    assert found.ripple_duration_ms == pytest.approx(120, rel=0.1)  # a flat top is no Gaussian
    assert found.ripple_slope_hz_per_ms == pytest.approx(-0.3, rel=0.1)


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize(
    ("band", "design"),
    [((100, 250), ((100, 250), "bandpass")), ((0, 250), (250, "lowpass")), ((80, np.inf), (80, "highpass"))],
)
def test_declared_filters_are_scipys(band, design, causal):
    sections = np.vstack(
        [signal.butter(3, *design, fs=1250, output="sos"), signal.tf2sos(*signal.iirnotch(150, 20, fs=1250))]
    )
    frequency, expected = signal.sosfreqz(sections, np.arange(1.0, 600), fs=1250)
    filters = Prefilter(rate=1250, band=band, order=3, notches=(150,), quality=20, causal=causal)
    np.testing.assert_allclose(
        filters.response(frequency), expected if causal else abs(expected) ** 2, atol=1e-9
    )


def test_waves_of_either_polarity_are_measured_one_by_one_and_a_spike_is_none():
    random, time = np.random.default_rng(0), (np.arange(250) - 124.5) * 1.2
    height, rise, fall, peak = random.uniform([1, 3, 10, -20], [9, 15, 30, 10], (12, 4)).T[..., None]
    height[::2] *= -1
    rise[0] = fall[0] = 1
    rows = 40 + height * np.exp(-0.5 * ((time - peak) / np.where(time < peak, rise, fall)) ** 2)
    rows[1, 200:] = np.nan
    waves = sharp_waves(rows + random.normal(0, 0.01, rows.shape), 1.2)
    assert np.isnan(waves.height[0])
    np.testing.assert_allclose(waves.height[1:], height[1:, 0], rtol=0.02)
    np.testing.assert_allclose(waves.width[1:], HALF_HEIGHT / 2 * (rise + fall)[1:, 0], rtol=0.02)
    np.testing.assert_allclose(waves.rise[1:], (2.146 - 0.459) * rise[1:, 0], rtol=0.04)


def test_a_slope_that_follows_the_sharp_wave_of_another_channel_is_reported_and_drawn():
    random, time = np.random.default_rng(0), np.arange(18_750) / 1.25
    ripples, waves = (SYNTHETIC["background"](15, 1250, 0.03, random) for _ in range(2))
    for index, height in enumerate(heights := random.uniform(4, 12, 24)):
        t = time - 600 * (index + 0.7)
        ripples += np.exp(-0.5 * (t / 12) ** 2) * np.cos(
            2e-3 * np.pi * t * (180 - 0.1 * height * t / 2) + index
        )
        waves -= height * np.exp(-0.5 * (t / np.where(t < 0, 8, 20)) ** 2)
    both = np.stack([ripples, waves], axis=1)
    assert analyze(both, rate=1250, channel=0).sharp_wave_events == 0
    found = analyze(both, rate=1250, channel=0, sharp_wave_channel=1)
    table = found.event_table
    np.testing.assert_allclose(table["sharp_wave_amplitude"], heights, rtol=0.05)
    assert (found.sharp_wave_width_ms, found.sharp_wave_rise_ms) == pytest.approx((33, 13.5), rel=0.03)
    assert (found.sharp_wave_polarity, found.slope_per_sharp_wave_amplitude) == pytest.approx(
        (-1, -0.1), abs=0.01
    )
    line = stats.linregress(table["sharp_wave_amplitude"], table["ripple_slope_hz_per_ms"])
    assert np.ptp(found.slope_per_sharp_wave_amplitude_ci95) == pytest.approx(
        2 * 2.07 * line.stderr, rel=0.35
    )
    assert found.to_xarray().slope_per_sharp_wave_rise_ci95.units == "Hz/ms per ms"
    labels = [ax.get_xlabel() for ax in plot.recorded_events(found).axes]
    assert "sharp wave's rise (ms)" in labels


def test_a_background_gives_short_rows_their_threshold_and_their_null_control():
    made = rig(150, 0, 8, band=(100, 250), causal=True)
    rows, background = rows_of(made, half=40)
    options = {"rate": 1250, "events_in_rows": True} | made.declared
    found = analyze(np.vstack([rows, background[:5]]), background=background[5:], **options)
    assert (found.events, found.rejected["below_threshold"]) == (24, 5)
    assert found.noise_level == pytest.approx(background.std(), rel=0.15)
    assert (found.ripple_slope_hz_per_ms, found.null_slope_hz_per_ms) == pytest.approx((0, 0), abs=0.1)
    assert np.isnan(found.events_per_minute) and "--background" not in notes_of(found)
    alone = analyze(rows, rate=1250, events_in_rows=True)
    assert np.isfinite(alone.null_slope_hz_per_ms)
    assert "--background gives" in notes_of(alone) and "not declared" in notes_of(alone)
    assert "unit and scale" in notes_of(analyze(rows, background=background / 1000, **options))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"prefilter": (250, 100)}, "low and then its high edge"),
        ({"prefilter": 100}, "low and then its high edge"),
        ({"prefilter": (0.1, 0.25)}, "give --prefilter in Hz"),
        ({"prefilter": (1, 7500)}, "give inf"),
        ({"prefilter_notch": -50}, "above 0"),
        ({"prefilter_causal": True}, "none is declared"),
        ({"prefilter_notch": 50, "prefilter_order": 2}, "add --prefilter"),
        ({"background": np.ones((3, 100))}, "its own background"),
        ({"events_in_rows": True, "background": np.ones((3, 500))}, "background is constant"),
        ({"sharp_wave_channel": 3}, "--sharp-wave-channel"),
    ],
)
def test_filters_backgrounds_and_channels_that_make_no_sense_are_refused(options, cause):
    trace = rig(events=4).trace()
    with pytest.raises(InputError, match=cause):
        analyze(trace.reshape(4, -1) if "events_in_rows" in options else trace, rate=1250, **options)


def test_another_number_of_events_compiles_nothing(compilations):
    measured(rig())
    with compilations() as compiled:
        assert [measured(rig(events=count)).events for count in (3, 70)] == [3, 70]
    assert not compiled


def test_recorded_events_get_the_measure_of_simulations():
    rows = rows_of(rig(gamma=(0.6, 80, 100)))[0]
    direct, found = analysis.ripple(rows, 0.8), analyze(rows, rate=1250, events_in_rows=True)
    np.testing.assert_allclose(found.ripple.event_frequency_hz, direct.event_frequency_hz, rtol=0.005)
    assert np.ptp(found.ripple_slope_ci95) == pytest.approx(np.ptp(direct.ripple_slope_ci95), rel=0.2)


@slow
def test_a_file_without_a_rhythm_has_a_reason_and_a_check_and_stays_out_of_the_mean(tmp_path):
    files = [tmp_path / f"{name}.npy" for name in ("a", "b", "noise")]
    np.save(files[0], rig(noise=0.25).trace()), np.save(files[1], rig(noise=0.25).trace(1))
    np.save(files[2], SYNTHETIC["background"](60, 1250, 0.1, np.random.default_rng(0)))
    good = analyze(files[:2], Detector(threshold=2.8), rate=1250)
    found = analyze(files, Detector(threshold=2.8), rate=1250)
    assert found.files[2]["events"] > 3
    assert [bool(row["reason"]) for row in found.files] == [False, False, True]
    for key in ("ripple_frequency_hz", "ripple_slope_ci95", "mean_frequency_hz", "events_per_minute"):
        assert getattr(found, key) == pytest.approx(getattr(good, key))
    assert notes_of(found).count("The ripples are faint") == 1
    found.save(out := tmp_path / "out")
    assert len(list(out.glob("check_*.png"))) == 3
    with (out / "rejected.csv").open() as table:
        assert str(files[2]) in {row["file"] for row in csv.DictReader(table)}
    assert jr.load(out).pooled_per_event.sum() == good.events


@slow
def test_the_folder_is_whole_if_printing_fails_and_its_configuration_repeats(tmp_path, monkeypatch, capsys):
    def closed_pipe(_):
        raise EOFError

    np.save(file := tmp_path / "a.npy", rig(wave=(5, 10, 20), notch=180, causal=True).trace())
    monkeypatch.setattr(_analyze, "_print", closed_pipe)
    flags = f"--rate 1250 --prefilter 0:inf --prefilter-notch 180 --prefilter-causal --out {tmp_path / 'out'}"
    with pytest.raises(EOFError):
        main(["analyze", str(file), *flags.split()])
    found = analyze(file, rate=1250, prefilter_notch=180, prefilter_causal=True)
    found.save(tmp_path / "python")
    names = [sorted(path.name for path in (tmp_path / folder).iterdir()) for folder in ("out", "python")]
    assert names[0] == names[1] and {"events.png", "check.png", "config.toml"} < set(names[0])
    capsys.readouterr()
    for folder in ("out", "python"):
        assert main(["analyze", str(file), "--config", str(tmp_path / folder / "config.toml"), "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["null_slope_hz_per_ms"] == found.null_slope_hz_per_ms
    assert load(tmp_path / "out" / "result.json").sharp_wave_rise_ci95 == found.sharp_wave_rise_ci95


@slow
def test_analysing_imports_none_of_scipys_slow_packages():
    code = "import sys, jaxripple.recordings; print({'scipy.signal', 'scipy.stats'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
