"""Fits without a theory, on a user's own model whose measure has a closed form."""

import json

import jax
import numpy as np
import pytest
import xarray as xr

import jaxripple as jr
from jaxripple import InputError
from jaxripple.cli._own_models import model_class
from jaxripple.fit import Target, fit, trend_predictor
from jaxripple.fit._evaluators import reading

SOURCE = """
import jax
import jaxripple as jr
from jaxripple.engine import LIF, Network, parameter

SPIKES = jr.Measure("spikes", "per cell", lambda trial: trial.rate.sum() * trial.dt / 1000)


class Pacer(jr.Model):
    drive: float = parameter(200.0, "pA", "current", bounds=(150, 400))
    C: float = parameter(100.0, "pF", "capacitance", above=0)
    schemes = {"euler": 0.05}

    def network(self, key, drive):
        return Network(populations={"A": LIF(n=4, capacitance=self.C)}, drives={"A": drive})

    def run_protocol(self, drive=None):
        return super().run_protocol(drive).replace(measures=(SPIKES,), duration=1000.0)


class Sluggish(Pacer):
    C = 400.0


class Erratic(Pacer):
    def network(self, key, drive):
        cells = LIF(n=4, capacitance=self.C / (1 + 0.2 * jax.random.bernoulli(key, 0.1)))
        return Network(populations={"A": cells}, drives={"A": drive})
"""


def spikes(current, capacitance=100):
    """In one second, of a cell with 10 nS of leak that needs 130 pA to reach its threshold."""
    return 1000 / (capacitance / 10 * np.log(current / (current - 130)))


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    (path := tmp_path_factory.mktemp("model") / "pacers.py").write_text(SOURCE)
    return path


@pytest.fixture(scope="module")
def pacer(file):
    return model_class(f"{file}:Pacer")()


def target(value):
    return Target(values={"spikes": value}, tolerance={"spikes": 2})


def test_an_own_measure_of_an_own_model_gives_the_current_of_the_closed_form(pacer):
    result = fit(target(spikes(300)), pacer, free=["drive"])
    assert (result.converged, result.theory, result.bounds) == (True, "spiking", {"drive": (150, 400)})
    assert result.model.drive == pytest.approx(300, rel=0.015)
    slope = result.conditions[0].sensitivity["spikes"]["drive"]
    assert slope == pytest.approx(spikes(300.5) - spikes(299.5), rel=0.1)


def test_a_target_beyond_the_declared_bounds_is_missed_and_the_bound_is_named(pacer):
    result = fit(target(spikes(600)), pacer, free=["drive"])
    assert (result.converged, result.at_bounds) == (False, {"drive": "upper"})
    assert result.verified["spikes"] == pytest.approx(spikes(400), rel=0.01)
    assert "drive is at its upper bound 400" in result.notes[0]


def test_the_verification_adds_trials_when_rare_ones_make_it_noisier_than_the_search_saw(file):
    erratic = model_class(f"{file}:Erratic")()  # One trial in ten fires 20% more.
    seed = next(
        seed for seed in range(20) if np.ptp(jr.run(erratic, trials=8, seed=seed).per_trial["spikes"]) > 5
    )
    wanted = Target(values={"spikes": 1.02 * spikes(300)}, tolerance={"spikes": 6})
    result = fit(wanted, erratic, free=["drive"], seed=seed)
    (condition,) = result.conditions
    assert condition.settings["trials"] > 8
    assert np.ptp(condition.verified_ci95["spikes"]) / 2 < 6
    assert result.converged
    assert result.model.drive == pytest.approx(300, rel=0.03)


@pytest.mark.parametrize(("silent", "expected"), [(0, 150), (2, 150), (3, np.nan)])
def test_a_frequency_can_be_fitted_while_nine_trials_in_ten_have_one(silent, expected):
    status = np.where(np.arange(20) < silent, jr.Status.NO_OSCILLATION, jr.Status.OK)
    per_trial = {"status": status, "f_net_hz": np.where(status == jr.Status.OK, 150.0, np.nan)}
    pooled = {"status": status.max(), "f_net_hz": 150.0}
    value, _, _ = reading("f_net_hz", pooled, per_trial, jr.Reduced().protocol("constant"))
    np.testing.assert_equal(value, expected)


def test_an_interrupted_fit_resumes_from_its_journal_and_another_fit_is_refused(pacer, tmp_path):
    def interrupt(stage, done, total):
        if done == 1:
            raise KeyboardInterrupt

    journal, whole = tmp_path / "cut.jsonl", tmp_path / "whole.jsonl"
    expected = fit(target(220), pacer, free=["drive"], journal=whole)
    with pytest.raises(KeyboardInterrupt):
        fit(target(220), pacer, free=["drive"], journal=journal, progress=interrupt)
    saved = journal.read_text()
    assert 1 < saved.count("\n") < whole.read_text().count("\n")
    journal.write_text(saved + '{"key": "cut sho')

    assert fit(target(220), pacer, free=["drive"], journal=journal).fitted == expected.fitted
    assert journal.read_text().startswith(saved)
    assert sorted(journal.read_text().splitlines()) == sorted(whole.read_text().splitlines())
    with pytest.raises(InputError, match="fit with other targets"):
        fit(target(150), pacer, free=["drive"], journal=journal)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"free": ["drive"], "theory": "density"}, "density theory does not predict"),
        ({"free": ["C"], "bounds": {"drive": (1, 2)}}, "has bounds but is not free"),
        ({"free": ["C"], "bounds": {"C": (0, 2)}}, "must be above 0"),
        ({"free": ["drive"], "trails": 3}, "trails"),
    ],
)
def test_a_mistake_is_named_before_any_work(pacer, options, cause):
    with pytest.raises(InputError, match=cause):
        fit(target(100), pacer, **options)


def test_the_trend_of_a_spike_count_is_that_of_the_closed_form(pacer):
    predict = trend_predictor(pacer, ["drive", "C"], "constant", predictor=jr.Spiking(trials=1))
    value, gradient = jax.value_and_grad(lambda values: predict(values)["spikes"])(
        {"drive": 250.0, "C": 90.0}
    )
    assert value == pytest.approx(spikes(250, 90), rel=0.01)
    assert gradient["drive"] == pytest.approx(spikes(250.5, 90) - spikes(249.5, 90), rel=0.06)
    assert gradient["C"] == pytest.approx(-spikes(250, 90) / 90, rel=0.06)


@pytest.mark.slow
def test_compare_says_which_model_reaches_the_target(file, call, tmp_path):
    quick, slow = f"{file}:Pacer", f"{file}:Sluggish"
    flags = "--target spikes=200 --tolerance spikes=2 --free drive"
    models = call(f"compare --models {quick},{slow} {flags} --out {tmp_path}/out")["models"]
    assert (models[quick]["converged"], models[slow]["converged"]) == (True, False)
    assert spikes(models[quick]["parameters"]["drive"]) == pytest.approx(200, rel=0.02)
    assert models[slow]["verified"]["spikes"] == pytest.approx(spikes(400, 400), rel=0.02)
    assert models[slow]["at_bounds"] == {"drive": "upper"}
    assert (tmp_path / "out" / "comparison.png").stat().st_size
    assert jr.load(tmp_path / "out").spikes_verified.sel(model=quick) == models[quick]["verified"]["spikes"]

    alone = call(f"fit {slow} {flags}", status=3)
    assert alone == models[slow]


@pytest.mark.slow
def test_the_posterior_of_a_drive_s_parameter_is_the_inverse_of_the_closed_form(file, call, tmp_path):
    flags = f"--target spikes={spikes(300)} --uncertainty spikes=20 --free drive.level --posterior"
    result = call(f"fit {file}:Pacer {flags} --out {tmp_path}/out")
    low, high = result["posterior"]["drive.level"]["ci95"]
    assert (spikes(low), spikes(high)) == pytest.approx((spikes(300) - 20, spikes(300) + 20), abs=3)
    assert json.loads((tmp_path / "out" / "result.json").read_text())["posterior_check"]["holds"]
    with xr.open_dataset(tmp_path / "out" / "posterior.nc", group="posterior") as draws:
        assert draws["drive.level"].mean() == pytest.approx(result["posterior"]["drive.level"]["mean"])
    assert not (tmp_path / "out" / "unfinished-fit").exists()
