"""`fit --from STUDY --differ PATH`: which change in one network explains a study's effects."""

import json
import math

import numpy as np
import pytest

import jaxripple as jr
from jaxripple.cli import main
from jaxripple.fit import Explanation, fit_study
from jaxripple.fit._differences import _judged

UNITS = {"ripple_frequency_hz": "Hz", "ripple_slope_hz_per_ms": "Hz/ms", "ripple_duration_ms": "ms"}


def write_study(folder, control, effects, reason=""):
    """The summary of a study whose intervals reach 1 Hz, 0.1 Hz/ms and 1 ms to each side."""

    def estimates(means):
        return {
            key: {"mean": mean, "ci95": [mean - half, mean + half], "reason": reason}
            for key, mean, half in zip(UNITS, map(float, means), (1, 0.1, 1), strict=True)
        }

    summary = {"control": "saline", "conditions": {"saline": estimates(control)}, "units": UNITS}
    summary["contrasts"] = {name: estimates(effect) for name, effect in effects.items()}
    (folder / "result.json").write_text(json.dumps(summary))
    return str(folder)


@pytest.mark.parametrize(
    ("fits", "verdicts"),
    [
        ({"a": (30, 1e-7), "b": (1, 0.6)}, {"b": "explains it", "a": "does not explain it"}),
        ({"a": (4, 0.14), "b": (1, 0.6)}, {"b": "cannot be told apart", "a": "cannot be told apart"}),
        ({"a": (6.2, 0.045), "b": (5.8, 0.055)}, {"b": "cannot be told apart", "a": "cannot be told apart"}),
        ({"a": (30, 1e-7), "b": (9, 0.01)}, {"b": "does not explain it", "a": "does not explain it"}),
    ],
)
def test_a_candidate_wins_only_if_it_fits_and_the_others_clearly_do_not(fits, verdicts):
    judged = _judged(
        {
            name: Explanation(values={name: 1}, ci95={name: (0, 2)}, change={}, misfit=misfit, p=p)
            for name, (misfit, p) in fits.items()
        }
    )
    assert [(name, each.verdict) for name, each in judged.items()] == list(verdicts.items())
    assert math.isnan(judged["a"].ci95["a"][0]) == (verdicts["a"] == "does not explain it")


def test_mistakes_are_refused_before_any_fitting(tmp_path, capsys):
    study = write_study(tmp_path, (170, -1, 35), {"drug": (-30, 0, 0)})
    for words, message in (
        (["--from", study], "--differ gaba.gain"),
        (["--differ", "delay"], "--from"),
        (["--from", str(tmp_path / "lfp.npy"), "--differ", "delay"], "no result of `jaxripple study`"),
        (["--from", study, "--differ", "delay+noise+peak"], "at most two"),
        (["--from", study, "--differ", "delay", "--rate", "1000"], "analysed already"),
        (["--from", study, "--differ", "delay", "--ripple-slope", "-1"], "drop --ripple-slope"),
    ):
        assert main(["fit", *words]) == 2
        assert message in capsys.readouterr().err
    write_study(tmp_path, (170, -1, 35), {"drug": (-30, 0, 0)}, reason="too few subjects")
    with pytest.raises(jr.InputError, match="too few subjects"):
        fit_study(study, "delay")


@pytest.mark.slow
def test_the_changed_parameter_is_found_for_each_condition(tmp_path, capsys):
    """In the reduced model, a gain of GABA-A is a factor on the coupling, which makes the effects here."""
    hidden = jr.Reduced(n_neurons=300, coupling=np.array([5, 7.5, 5]), delay=np.array([1.2, 1.2, 1.7]))
    found = jr.ifa(hidden, trials=12, seed=5)
    control, *others = np.transpose([getattr(found, key) for key in UNITS])
    effects = {"1.5 µM": others[0] - control, "cold": others[1] - control, "sham": (0.5, 0, 0)}
    study, out = write_study(tmp_path, control, effects), tmp_path / "out"
    words = ["--set", "n_neurons=300", "--free", "delay", "--theory", "spiking", "--trials", "12"]
    assert main(["fit", "--from", study, "--differ", "gaba.gain,delay", *words, "--out", str(out)]) == 0
    assert "A change of gaba.gain from 1 to" in capsys.readouterr().out
    differences = json.loads((out / "result.json").read_text())["differences"]
    assert [each["best"] for each in differences.values()] == ["gaba.gain", "delay", "no change"]
    data = jr.load(out)
    assert data["gaba.gain_value"].sel(contrast="1.5 µM", candidate="gaba.gain") == pytest.approx(
        1.5, rel=0.1
    )
    assert data["delay_value"].sel(contrast="cold", candidate="delay") == pytest.approx(1.7, rel=0.1)
    assert data["verdict"].sel(contrast="cold", candidate="no change") == "does not explain it"
    assert "gain" in (out / "fitted_1_1_5_M.toml").read_text()
    assert len((out / "candidates.csv").read_text("utf-8").splitlines()) == 1 + 3 * 3
