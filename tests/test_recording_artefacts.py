"""Finding ripples among what else a real recording holds."""

import functools
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from jaxripple import InputError, analysis
from jaxripple.recordings import Detector, Recording
from jaxripple.recordings.detection import Selection, find
from jaxripple.recordings.detection._filters import band_pass
from jaxripple.recordings.detection._hum import Hum
from jaxripple.recordings.detection._pieces import _decimated, _interpolated
from jaxripple.recordings.detection._search import Search
from jaxripple.recordings.detection._spectra import ridge

SYNTHETIC = runpy.run_path(str(Path(__file__).parents[1] / "experiments" / "_synthetic.py"))
ripples, matches = SYNTHETIC["ripples"], SYNTHETIC["matches"]
session = functools.cache(SYNTHETIC["Session"])
slow = pytest.mark.slow


def found_in(samples, rate=1250, **settings):
    """The events before they are pooled, which needs no fit of their ripples."""
    return find(Recording(samples=samples, rate=rate), Detector(**settings), Selection())


def frequency_and_slope(found):
    time, frequency = map(np.concatenate, zip(*found.cycles, strict=True))
    return frequency.mean(), np.polyfit(time, frequency, 1)[0]


def notes_of(found):
    return " ".join(found.facts["notes"])


def real(name):
    path = Path(__file__).parents[2] / "shared" / "recordings" / f"{name}.npy"
    if not path.exists():
        pytest.skip(f"the real recording is not at {path}")
    return np.load(path)


@functools.cache
def clean(rate):
    return frequency_and_slope(found_in(session(rate).trace, rate))


@pytest.mark.parametrize(
    ("rate", "spoil", "note"),
    [
        (1250, lambda s: s.noisier(), "noise level varies"),
        (1250, lambda s: s.unplugged(), "skipped as dead"),
        (1250, lambda s: s.chewing(), "broadband"),
        (1250, lambda s: s.hum((150, 45)), "hum at 150 Hz"),
        pytest.param(1250, lambda s: s.hum((150, 30), start=17), "hum at 150 Hz", marks=slow),
        pytest.param(1250, lambda s: s.clipped(), "clipped", marks=slow),
        pytest.param(2000, lambda s: s.hum((60, 300), (180, 100), drift=0.003), "hum at 60", marks=slow),
        pytest.param(2000, lambda s: s.rising_noise(), "noise level varies", marks=slow),
        pytest.param(2000, lambda s: s.chewing(60, 7, 15), "broadband", marks=slow),
        pytest.param(2000, lambda s: s.unplugged(10, 25, bits=0), "skipped as dead", marks=slow),
    ],
)
@pytest.mark.brief
def test_an_artefact_is_named_and_leaves_the_measures_as_they_were(rate, spoil, note):
    made = SYNTHETIC["Session"](rate)
    trace, clear = spoil(made)
    found = found_in(trace, rate)
    assert (~matches(found.table["peak_s"], made.centres).any(1)).sum() <= 2
    assert matches(found.table["peak_s"], clear).any(0).mean() >= 0.9
    (frequency, slope), truth = frequency_and_slope(found), clean(rate)
    assert (frequency, slope) == (pytest.approx(truth[0], rel=0.01), pytest.approx(truth[1], rel=0.15))
    assert note in notes_of(found)


def test_the_noise_level_follows_a_step_and_a_dead_stretch_is_counted():
    made = SYNTHETIC["Session"]()
    trace = np.where(made.time < 45, made.noisier(2.2, 20, 45)[0], made.unplugged(45)[0])
    facts = found_in(trace).facts
    level = np.interp([5, 18, 22, 40, 50], facts["overview"].place, facts["overview"].noise)
    np.testing.assert_allclose(level, [10, 10, 22, 22, np.nan], rtol=0.1)
    assert (facts["left_out_seconds"]["dead"], facts["analysed_seconds"]) == pytest.approx((15, 45), abs=0.3)


@slow
@pytest.mark.brief
def test_the_rest_of_a_recording_with_a_very_loud_stretch_is_not_dead():
    made = session()
    found = found_in(made.noisier(30, 40, 60)[0])
    assert matches(found.table["peak_s"], made.centres[made.centres < 39]).any(0).all()
    assert found.facts["left_out_seconds"]["dead"] == 0


def test_a_hum_is_subtracted_from_under_a_chirp_that_passes_through_it():
    trace = ripples(20, 5000, frequency=150, noise=0.01)[0]
    hum = 0.5 * np.sin(2 * np.pi * 150.2 * np.arange(len(trace)) / 5000)
    cleaned, _ = Hum(Detector(), 5000).subtracted(trace + hum, 0.2)
    assert np.abs(cleaned - trace).max() < 0.015  # of a ripple's amplitude; a notch leaves ten times that


def test_faint_ripples_are_found_without_false_events():
    made = session(noise=30)
    hits = matches(found_in(made.trace).table["peak_s"], made.centres)
    assert hits.any(0).mean() > 0.8  # the envelope alone finds 0.6
    assert (~hits.any(1)).sum() <= 1


def test_a_ripple_with_a_strong_harmonic_is_not_broadband():
    trace = ripples(20, 2000)[0]
    wave = band_pass(trace, 0.5, (100, 280))
    found = found_in(trace + 0.5 * np.abs(wave) * np.cos(2 * np.angle(wave)), 2000)
    assert (len(found.cycles), found.facts["rejected"]["broadband"]) == (20, 0)


@slow
@pytest.mark.brief
def test_each_mend_can_be_switched_off():
    made = SYNTHETIC["Session"]()
    assert len(found_in(made.chewing()[0], keep_broadband=True).cycles) > 70
    humming = found_in(made.hum((150, 45))[0], mains="off").facts
    assert (humming["hums_hz"], humming["noise_level"] > 30) == ((), True)
    assert len(found_in(made.trace, noise_level=40).cycles) == 0


@pytest.mark.parametrize(("frequency", "band"), [(105, "70:300"), (285, "100:390")])
def test_ripples_at_the_edge_of_the_band_get_a_note(frequency, band):
    found = found_in(ripples(10, 1250, frequency=frequency, slope=-0.3, noise=0.05)[0])
    assert f"try --band {band}" in notes_of(found)


def rows_around(trace, centres, half):
    return np.stack([trace[round(1250 * centre) - half :][: 2 * half] for centre in centres])


@pytest.mark.parametrize("samples", [250, 80])
def test_rows_are_judged_by_the_threshold(samples):
    made = session()
    noise = made.noise[: 50 * samples].reshape(50, samples)
    rows = np.vstack([rows_around(made.trace, made.centres[:10], samples // 2), noise])
    found = found_in(rows)
    assert found.table["event"].tolist() == list(range(10))
    assert ("too short to tell" in notes_of(found)) == (samples == 80)
    assert found_in(rows[:20], threshold=20).facts["rejected"]["below_threshold"] == 20


def test_rows_at_any_scale_and_rows_that_their_events_fill_are_kept():
    trace, centres = ripples(8, 1250, width=20)
    assert len(found_in(rows_around(trace, centres, 150) * np.logspace(-4, 3, 8)[:, None]).cycles) == 8
    filled = found_in(rows_around(trace, centres, 40))
    assert (len(filled.cycles), "events fill them" in notes_of(filled)) == (8, True)


def test_the_mains_are_subtracted_from_rows_if_they_are_named():
    made = session()
    spoilt = made.trace + 45 * np.sin(2 * np.pi * 150 * made.time)
    before, after = (
        found_in(rows_around(trace, made.centres[:15], 190), mains=50) for trace in (made.trace, spoilt)
    )
    assert frequency_and_slope(after) == pytest.approx(frequency_and_slope(before), rel=0.05)
    assert (len(after.cycles), after.facts["hums_hz"]) == (15, (150,))
    with pytest.raises(InputError, match="drop --mains"):
        found_in(rows_around(spoilt, made.centres, 40), mains=50)


def test_the_band_pass_is_butterworths_in_both_directions():
    trace = session().trace[:5000]
    expected = signal.sosfiltfilt(signal.butter(4, (100, 300), "bandpass", fs=1250, output="sos"), trace)
    np.testing.assert_allclose(
        band_pass(trace, 0.8, (100, 300)).real[200:-200], expected[200:-200], atol=1e-6
    )


@pytest.mark.parametrize(("length", "down"), [(30_001, 6), (1000, 4), (7, 2)])
def test_resampling_is_scipys(length, down):
    trace = np.random.default_rng(0).normal(size=length)
    expected = signal.resample_poly(trace, 1, down, padtype="edge")
    np.testing.assert_allclose(_decimated(trace, down), expected, atol=1e-12)
    np.testing.assert_allclose(
        _interpolated(trace, down), signal.resample_poly(trace, down, 1, padtype="edge"), atol=1e-12
    )


@slow
@pytest.mark.brief
def test_the_ridge_is_that_of_the_simulations():
    recording = Recording(samples=ripples(1, 5000, noise=0.05)[0], rate=5000)
    ((candidate, _),) = Search(recording, Detector(), Selection())
    power = analysis.spectrogram(candidate.piece.raw[candidate.peak - 500 :][:1000], 0.2, spacing=10)
    expected = analysis.ridge(power, baseline=(0, 2), threshold_sd=-1e9, min_frequency=90)[460:540]
    np.testing.assert_allclose(ridge(candidate, 0.2 * np.arange(-40, 40)), expected, atol=1)


@slow
@pytest.mark.brief
def test_a_rats_chewing_is_not_taken_for_ripples():
    peaks = found_in(real("rat_chewing"), 1000).table["peak_s"]
    assert ((peaks < 5) | ((peaks > 29) & (peaks < 34))).sum() <= 5


@slow
def test_tagged_ripples_are_kept_and_told_from_background():
    tagged, background = real("mouse_ripples"), real("mouse_background")
    found = found_in(tagged[::3], 4000)
    assert len(found.cycles) >= 0.9 * len(tagged[::3])
    assert frequency_and_slope(found)[0] == pytest.approx(151, abs=5)
    order = np.random.default_rng(0).permutation(len(tagged) + len(background))
    kept = order[found_in(np.vstack([tagged, background])[order], 4000, threshold=4).table["event"]]
    assert 2 * (kept < len(tagged)).sum() / (len(kept) + len(tagged)) >= 0.9
