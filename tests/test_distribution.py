"""The rig, the features, the classifier, and fits to a distribution."""

import dataclasses
import json

import jax
import numpy as np
import pytest
from scipy import signal

import jaxripple as jr
from jaxripple import InputError, fit
from jaxripple.analysis.features import FEATURES, Lens
from jaxripple.cli import main
from jaxripple.fit import _distribution, _twin_search, _twins
from jaxripple.fit._resemblance import resemblance
from jaxripple.recordings import Detector, Rig
from jaxripple.recordings.rig import Draws, _band_pass_of
from jaxripple.simulation.fields import SAMPLES, STEP

pytestmark = [pytest.mark.slow, pytest.mark.brief]
RATE, LENGTH = 2000, 200
SECTIONS = signal.butter(3, (90, 260), "bandpass", fs=RATE, output="sos")


def chirp(time, frequency, slope, sd):
    return np.exp(-0.5 * (time / sd) ** 2) * np.cos(2e-3 * np.pi * time * (frequency + slope * time / 2))


@pytest.fixture(scope="module")
def rows():
    """Events and background of a lab that cuts its rows first, and then filters them."""
    random, time = np.random.default_rng(0), np.arange(LENGTH) / 2 - 50
    frequency, slope, sd = (random.normal(*each, (150, 1)) for each in ((160, 8), (-0.6, 0.3), (11, 1)))
    traces = random.normal(0, 0.25, (400, LENGTH))
    traces[:150] += chirp(time + random.uniform(-3, 3, (150, 1)), frequency, slope, sd)
    return np.split(signal.sosfiltfilt(SECTIONS, traces), [150])


@pytest.fixture(scope="module")
def rig(rows):
    return Rig.of(rows[0], rate=RATE, events_in_rows=True, background=rows[1])


def test_the_features_of_a_chirp_are_its_own_and_have_a_gradient(x64):
    lens, time = Lens(dt=0.5, band=(80, 350), duration=100.0, count=15), np.arange(400) / 2 - 100
    row = chirp(time, 170, -1.0, 12) - 3 * np.exp(-0.5 * (time / 17) ** 2)
    features = jax.jit(lens.features)
    found = dict(zip(FEATURES, features(row).tolist(), strict=True))
    expected = {"frequency": 170, "slope": -1.0, "duration": 12 * 2.355, "sharp_wave_width": 17 * 2.355}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.1)
    assert (found["bend"], found["skew"], found["amplitude"]) == pytest.approx((0, 0, 0), abs=0.05)
    step = 1e-7 * np.random.default_rng(0).normal(size=400)
    difference = (features(row + step) - features(row - step)) / 2
    np.testing.assert_allclose(jax.jvp(features, (row,), (step,))[1], difference, rtol=1e-3, atol=1e-12)


def test_a_steep_filter_is_found_exactly_and_believed_if_declared():
    random, sections = (
        np.random.default_rng(0),
        signal.butter(4, (80, 300), "bandpass", fs=RATE, output="sos"),
    )
    pink = np.fft.irfft(np.fft.rfft(random.normal(size=(600, 960))) / np.sqrt(np.arange(1, 482)))
    background = signal.sosfiltfilt(sections, pink)[:, 240:480]
    bare, declared = Detector(), Detector(prefilter=(80, 300))
    found = _band_pass_of(background, bare._filters(RATE), bare)
    assert (found.order, *found.band) == pytest.approx((4, 80, 300), rel=0.01)
    assert _band_pass_of(background, declared._filters(RATE), declared) is None


def test_the_rig_finds_an_undeclared_filter_and_does_to_a_field_what_the_lab_did(rig):
    assert (rig._filters.order, *rig._filters.band) == pytest.approx((3, 90, 260), rel=0.06)
    assert "declare it with --prefilter" in rig.notes[0]
    field = chirp((np.arange(SAMPLES) - SAMPLES / 2) * STEP, 150, 0.0, 20)[None]
    values = {"rig.gain": 1.0, "scatter.rig.gain": 0.0, "rig.sharp_wave": 1.0, "rig.tilt": 0.0}
    draws = Draws(np.zeros((1, LENGTH)), np.array([50.0]), np.zeros(1))
    (seen,), gain = jax.jit(type(rig._amplifier).rows)(rig._amplifier, field, values, draws)
    expected = signal.sosfiltfilt(SECTIONS, chirp(np.arange(LENGTH) / 2 - 50, 150, 0.0, 20))
    np.testing.assert_allclose(seen / gain, expected, atol=0.08)


def test_a_continuous_trace_gives_rows_around_its_events_and_background_beside_them():
    time = np.arange(100_000) / 2
    lag = time % 1000 - 500
    trace = chirp(lag, 180, 0, 10) - 3 * np.exp(-0.5 * (lag / 15) ** 2)
    rig = Rig.of(trace + np.random.default_rng(0).normal(0, 0.1, len(time)), rate=RATE)
    assert rig.events.shape == (50, 400)
    assert abs(rig.events.mean(0).argmin() - 200) < 12
    assert len(rig.background) >= 100 and np.abs(rig.background).max() < 0.6
    assert rig._amplifier.lens.count == len(FEATURES)
    assert rig.analysis.ripple_frequency_sd_hz == pytest.approx(
        rig.analysis.event_table["ripple_frequency_hz"].std(ddof=1), rel=1e-3
    )


def test_the_classifier_finds_a_known_difference_and_no_other():
    random = np.random.default_rng(0)
    real, made = random.normal(size=(2, 2, 500, 3))
    same = resemblance(real, made, ["a", "b", "c"], 0)
    assert same.auc_ci95[0] < 0.5 < same.auc_ci95[1]
    apart = resemblance(real, made + np.array([0, 2, 0]), ["a", "b", "c"], 0)
    assert apart.auc == pytest.approx(0.921, abs=0.03)  # the normal distribution at 2 / sqrt(2)
    assert next(iter(apart.giveaways)) == "b"


def test_events_that_the_detector_would_reject_do_not_count_against_a_true_twin():
    real, made = np.random.default_rng(0).normal(size=(2, 4000, 4))
    blind = _twins.Yardstick.of(real[real[:, 3] > -0.5], threshold=-10.0)
    taught = dataclasses.replace(blind, odds=blind.odds_of(made, made[:, 3] > -0.5))
    before, after = (np.sum(each.residuals(made, np.ones(4000, bool)) ** 2) for each in (blind, taught))
    assert before > 0.5 and after < 0.03


def test_the_rig_keeps_the_rows_in_which_its_detector_finds_a_ripple(rig, rows):
    assert rig._detected(rig.events / rig._height).mean() > 0.95
    assert rig._detected(rows[1] / rig._height).mean() < 0.05


def test_a_chirp_lies_on_a_slow_wave_of_its_own_width():
    values = {"frequency": 200, "slope": 0.0, "duration": 20}
    values |= {f"scatter.{name}": 0.0 for name in values} | {"wave_over_ripple": 3.0}
    area = _twins.chirps([values], [0], 1)[0].sum() * STEP  # the oscillation adds nothing to it
    assert area == pytest.approx(60 / 2.355 * np.sqrt(2 * np.pi), rel=0.01)


def test_a_descent_turns_back_from_where_the_density_has_no_solution(rig, monkeypatch):
    def loss(point, drawn):
        return jax.numpy.where(point[0] < 0.7, ((point - 0.9) ** 2).sum(), np.nan)

    search = _distribution._of_chirps(_twins.Split.of(rig, 0), 0, lambda *stage: None).search
    monkeypatch.setattr(search, "loss_of_density", lambda *arguments: loss)
    monkeypatch.setattr(search, "draws_of_density", lambda *arguments: (0,))
    assert 0.68 < search.descended(np.full(2, 0.5), None, 0, None, 30)[0] < 0.7
    with pytest.raises(InputError, match="no solution"):
        search.descended(np.full(2, 0.8), None, 0, None, 3)


@pytest.mark.long
def test_chirps_are_recovered_through_the_rig_and_pass_for_the_recording(rig):
    found = _distribution._of_chirps(_twins.Split.of(rig, 0), 0, lambda *stage: None)
    found.search.events = 64
    found = dataclasses.replace(found, starts=16, steps=4).run()
    assert found.converged
    assert found.fitted["frequency"] == pytest.approx(160, rel=0.02)
    assert found.fitted["scatter.frequency"] == pytest.approx(8 / 160, rel=0.3)
    assert found.fitted["slope"] == pytest.approx(-0.6, abs=0.15)
    assert found.twin.shape[1] == LENGTH and len(found.twin) >= 1000

    alike = fit.DistributionComparison({"one": found, "chirps": found}).summary()
    assert not alike["differences"][0]["told_apart"]
    assert "one and chirps cannot be told apart" in alike["notes"][0]


def test_a_poor_twin_exits_with_3_and_all_its_files_after_resuming(rows, tmp_path, capsys, monkeypatch):
    for name, each in zip(("events", "quiet"), rows, strict=True):
        np.save(tmp_path / name, each)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_distribution, "_TWIN", 100)
    command = (
        "fit --from events.npy --rate 2000 --events-in-rows --background quiet.npy --distribution --json "
        "--set n_neurons=32 --free delay --bound delay=0.8:1 --trials 64 --starts 2 --steps 1 --out out"
    )
    monkeypatch.setattr(_twin_search, "POPULATION", 4)
    asked, make = [], _twins.SpikingMaker.__call__

    def stopping(self, points, *args, **options):
        asked.append(len(points))
        if len(asked) == 3:
            raise KeyboardInterrupt
        return make(self, points, *args, **options)

    monkeypatch.setattr(_twins.SpikingMaker, "__call__", stopping)
    with pytest.raises(KeyboardInterrupt):
        main(command.split())
    assert main(command.split()) == 3
    assert asked[:5] == [2, 4, 4, 4, 4] and asked.count(2) == 2  # the starts, and the twin's two halves
    result = json.loads(capsys.readouterr().out)
    assert result["resemblance"]["auc_ci95"][0] > 0.9 and not result["converged"]
    assert {"twin.npy", "twin.png", "config.toml", "fitted.toml"} < {
        file.name for file in (tmp_path / "out").iterdir()
    }
    assert jr.load("out")["twin"].shape == (result["twin"]["events"], LENGTH)


def test_bad_requests_are_refused_before_the_work(rig, rows, capsys):
    with pytest.raises(InputError, match="needs at least 45"):
        Rig.of(rows[0][:20], rate=RATE, events_in_rows=True)
    for options, message in (
        ({"free": ["scatter.drive"]}, "acts under this drive"),
        ({"bounds": {"v_reset": (0, 0.5)}}, "is not free"),
        ({"theory": "drift"}, "theory for a distribution"),
    ):
        with pytest.raises(InputError, match=message):
            fit.fit_distribution(rig, **options)
    for flags, message in (
        ("", "name it with --from"),
        ("--from x.npy --posterior", "no use for --posterior"),
    ):
        assert main(f"fit --distribution {flags}".split()) == 2
        assert message in capsys.readouterr().err
