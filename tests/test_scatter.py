"""Trials that each draw their own value of a parameter."""

import json

import numpy as np
import pytest

import jaxripple as jr
from jaxripple import InputError, Record, drives
from jaxripple.cli import main
from jaxripple.protocols.experiment import Experiment
from jaxripple.sweep import Grid, sweep

SMALL = jr.Reduced(n_neurons=200)
SCATTER = {"scatter.delay": 0.15, "scatter.plateau": 0.6}


@pytest.fixture(scope="module")
def events():
    return jr.ifa(SMALL, trials=12, seed=3, **SCATTER)


def test_draws_keep_the_mean_and_have_the_asked_spread():
    asked = {"scatter.coupling": 0.4, "scatter.v_reset": 0.1}
    drawn = Experiment.of(SMALL, "ifa", **asked).of_trials(1, 20_000).model
    assert (drawn.coupling.mean(), np.log(drawn.coupling).std()) == pytest.approx((5.0, 0.4), rel=0.015)
    assert (drawn.v_reset.mean(), drawn.v_reset.std()) == pytest.approx((0.0, 0.1), abs=0.002)
    assert abs(np.corrcoef(drawn.coupling, drawn.v_reset)[0, 1]) < 0.03
    alone = Experiment.of(SMALL, "ifa", **{"scatter.coupling": 0.4}).of_trials(1, 5).model
    assert alone.coupling == pytest.approx(drawn.coupling[:5])


def test_a_drive_scatters_about_what_its_model_drew():
    asked = {"scatter.peak": 0.3, "scatter.drive.peak": 0.0}
    drawn = Experiment.of(SMALL, "ifa", drive="gaussian", **asked).of_trials(0, 5)
    assert drawn.protocol.drive.peak == pytest.approx(drawn.model.peak)
    assert np.ptp(drawn.model.peak) > 1


@pytest.mark.slow
@pytest.mark.brief
def test_each_trial_is_that_of_a_plain_model_at_its_own_values(events):
    delay, plateau = events.per_trial["drawn.delay"], events.per_trial["drawn.plateau"]
    assert events.duration >= 200 + 2 * (8.815 - 0.74) / 0.4 + plateau.max()
    longest = int(np.argmax(plateau))
    plain = jr.ifa(
        SMALL.replace(delay=float(delay[longest]), plateau=float(plateau[longest])), trials=12, seed=3
    )
    for key in ("ripple_frequency_hz", "ripple_duration_ms", "f_unit_hz"):
        assert events.per_trial[key][longest] == pytest.approx(plain.per_trial[key][longest], rel=0.01)
    assert events.ripple_frequency_sd_hz == pytest.approx(events.per_trial["ripple_frequency_hz"].std(ddof=1))
    assert events.ripple_frequency_sd_hz > 4 * plain.ripple_frequency_sd_hz
    assert events.ripple_slowing_share == pytest.approx(
        (events.per_trial["ripple_slope_hz_per_ms"] < 0).mean()
    )
    assert events.to_xarray()["drawn.delay_per_trial"].attrs["units"] == "ms"


@pytest.mark.slow
@pytest.mark.brief
def test_a_replay_has_the_draws_of_the_batch(events):
    request, plateau = events._request, events.per_trial["drawn.plateau"]
    trial = request.spiking.trial(request.experiment, 5, Record())
    assert (trial.drive > 8.8149).sum() * trial.dt == pytest.approx(plateau[5], abs=0.2)


def test_the_plan_holds_the_draws_of_any_seed():
    predictor = jr.Spiking(trials=4)
    experiment = predictor.experiment(SMALL.replace(delay=6.0), "ifa", **SCATTER | {"scatter.delay": 0.6})
    prepared = predictor.prepared(experiment)
    for seed in range(6):
        drawn = experiment.of_trials(seed, 4)
        solver = jr.Spiking(**vars(prepared) | {"seed": seed})._planned(experiment)[0].solver
        assert solver.max_delay >= drawn.model.delay.max()
        assert solver.duration >= drawn.protocol.timing[0][1].max()


@pytest.mark.slow
@pytest.mark.brief
def test_scatter_is_swept_and_is_not_frozen_with_the_wiring(tmp_path):
    options = {"trials": 6, "duration": 150, "fixed_wiring": True, "traces": True}
    data = sweep(SMALL, Grid(**{"scatter.drive": [0.0, 0.3]}), tmp_path / "s.zarr", **options).to_xarray()
    assert data["drawn.drive"].std("trial").values == pytest.approx([0.0, 1.2], abs=0.7)
    assert np.corrcoef(data["drawn.drive"][1], data["rate"][1].mean("time"))[0, 1] > 0.99


@pytest.mark.slow
@pytest.mark.brief
def test_a_saved_configuration_repeats_the_draws(events, tmp_path, capsys):
    events.save(tmp_path)
    main(["ifa", "--config", str(tmp_path / "config.toml"), "--json"])
    again = json.loads(capsys.readouterr().out)
    assert again["ripple_frequency_sd_hz"] == pytest.approx(events.ripple_frequency_sd_hz)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"scatter.v_reset": 1.0}, "a trial has drawn, v_reset = .* lower scatter.v_reset"),
        ({"scatter.delay": 3.0}, "a trial has drawn, delay = .* shorter than dt"),
        ({"scatter.plateau": 0.5, "duration": 275}, "a trial has drawn, duration = 275 ms cuts off"),
        ({"scatter.delay": -0.1}, "at least 0"),
        ({"scatter.n_neurons": 0.1}, "unknown parameter"),
        ({"scatter.drive.fall_slope": 0.1}, "set drive.fall_slope too"),
    ],
)
def test_no_draw_is_clipped_or_dropped(asked, message):
    with pytest.raises(InputError, match=message):
        jr.ifa(SMALL, **asked)


def test_scatter_that_does_nothing_is_pointed_out():
    for path in ("drive", "refractory"):
        with pytest.warns(UserWarning, match=f"scatter.{path} has no effect"):
            jr.Spiking().experiment(SMALL, "ifa", **{f"scatter.{path}": 0.2})
    with pytest.raises(InputError, match=r"no use for scatter\.delay"):
        jr.theory.predictor("drift", SMALL).predict(SMALL, **{"scatter.delay": 0.1})


def test_a_skew_keeps_the_peak_the_area_and_the_width_at_half_height():
    time = np.arange(150, 350, 0.01)
    even, skewed = (np.asarray(drives.Gaussian(skew=skew)(time)) for skew in (None, 0.5))
    assert time[skewed.argmax()] == pytest.approx(250, abs=0.02)
    assert (skewed.sum(), (skewed > 0.5).sum()) == pytest.approx((even.sum(), (even > 0.5).sum()), rel=1e-3)
    assert skewed[time > 250].sum() == pytest.approx(3 * skewed[time < 250].sum(), rel=2e-3)
    assert drives.Gaussian(skew=0.5).window == (235, 295)


@pytest.mark.slow
@pytest.mark.brief
def test_each_trial_gets_the_next_sharp_wave_of_a_recording(tmp_path, call):
    time, sds = np.arange(30_000) / 2.0, np.resize([6.0, 12.0], 15)
    lag, sd = time % 1000 - 500, sds.repeat(2000)
    trace = np.exp(-0.5 * (lag / 8) ** 2) * np.cos(0.36 * np.pi * lag) - 5 * np.exp(-0.5 * (lag / sd) ** 2)
    found = jr.recordings.analyze(trace + np.random.default_rng(0).normal(0, 0.05, len(time)), rate=2000)
    waves = drives.RecordedWaves.of(found.event_table, baseline=0.74, peak=6.0)
    drawn = Experiment.of(SMALL, "ifa", drive=waves).of_trials(0, 17).protocol.drive
    assert drawn.wave.width == pytest.approx(np.resize(sds, 17), rel=0.1)
    assert drawn.wave.peak == pytest.approx(np.full(17, 6.0), rel=0.1)

    found.save(tmp_path / "found")
    result = call(f"ifa --set n_neurons=200 --trials 12 --drive {tmp_path / 'found'}")
    assert result["ripple_duration_sd_ms"] > 0.2 * result["ripple_duration_ms"]


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.long
def test_the_density_draws_what_the_trials_do_and_follows_them(events):
    predictor = jr.theory.predictor("density", SMALL, "ifa", trials=12, seed=3)
    experiment = predictor.experiment(SMALL, "ifa", **SCATTER)
    ripple = predictor.prepared(experiment).solution(experiment).ripple
    # Each run has finite-size noise of its own, so single ones differ from their trials.
    ratios = ripple.event_frequency_hz / events.per_trial["ripple_frequency_hz"]
    assert np.sqrt(np.mean((ratios - 1) ** 2)) < 0.04
    assert np.corrcoef(ripple.event_duration_ms, events.per_trial["ripple_duration_ms"])[0, 1] > 0.9
