"""The command-line contract: keys, strict JSON, exit status and result folders."""

import json

import numpy as np
import pytest

import jaxripple as jr
from jaxripple.cli import main
from jaxripple.cli._report import table

IFA_KEYS = {"ifa_slope_hz_per_ms", "ifa_slope_ci95", "mean_frequency_hz", "cycles", "trials"}


def files(folder):
    return {path.name for path in folder.iterdir()}


def test_models(call, capsys):
    assert call("models")["models"][0] == "reduced"
    parameters = call("models reduced")["parameters"]
    assert parameters["delay"] == {"default": 1.2, "unit": "ms", "meaning": "synaptic delay"}
    assert [entry["default"] for entry in parameters.values()] == [
        10_000,
        5,
        0.04,
        1.2,
        10,
        0,
        0,
        4.24,
        0.74,
        8.815,
        0.4,
        20,
    ]
    assert main(["models", "reduced"]) == 0
    assert "synaptic delay" in capsys.readouterr().out


@pytest.mark.slow
def test_run_writes_a_folder_that_repeats_it_and_is_never_overwritten(call, tmp_path):
    out = tmp_path / "run"
    first = call(f"run --set n_neurons=500 --set drive=5 --duration 300 --seed 4 --trials 3 --out {out}")
    assert first.keys() >= {
        "f_net_hz",
        "f_unit_hz",
        "saturation",
        "cv_isi",
        "compile_seconds",
        "run_seconds",
        "device",
    }
    assert files(out) == {"result.json", "config.toml", "data.npz", "spectrum.png", "activity.png"}
    stored, data = json.loads((out / "result.json").read_text()), np.load(out / "data.npz")
    assert stored["format_version"] == data["format_version"] == 2
    assert stored["versions"]["jax"]
    assert stored["f_net_hz"] == first["f_net_hz"] == pytest.approx(data["f_net_hz"].mean())

    assert call(f"run --config {out}/config.toml")["f_net_hz"] == first["f_net_hz"]
    assert call(f"run --config {out}/config.toml --seed 5")["f_net_hz"] != first["f_net_hz"]
    assert call(f"run --config {out}/config.toml --set drive=0.3")["f_net_hz"] is None
    assert "no significant spectral peak" in call.stderr

    before = (out / "result.json").read_bytes()
    assert "not empty" in call(f"run --out {out}", status=2)["error"]
    assert (out / "result.json").read_bytes() == before


def test_ifa(call, tmp_path):
    result = call(f"ifa --set n_neurons=500 --trials 20 --out {tmp_path}")
    assert result.keys() >= IFA_KEYS | {"compile_seconds", "run_seconds"}
    assert result["ifa_slope_ci95"][0] < result["ifa_slope_hz_per_ms"] < result["ifa_slope_ci95"][1] < 0
    assert files(tmp_path) == {"result.json", "config.toml", "data.npz", "ifa.png", "event.png"}
    data = np.load(tmp_path / "data.npz")
    counted = data["cycle_weight"] > 0
    assert counted.sum() == result["cycles"]
    assert list(result)[:2] == ["ripple_frequency_hz", "ripple_frequency_ci95"]
    assert result["ripple_frequency_hz"] == pytest.approx(data["ripple_frequency_hz"].mean(), rel=0.002)
    assert result["ripple_frequency_hz"] == pytest.approx(169, rel=0.02)  # where its spectrum peaks
    loaded = jr.load(tmp_path)
    assert loaded.ripple_slope_hz_per_ms_per_trial.sizes == {"trial": 20}
    assert loaded.ripple_course_hz.sel(course_time=0) == pytest.approx(
        result["ripple_frequency_hz"], rel=0.05
    )
    slope = np.polyfit(data["cycle_time"][counted], data["cycle_frequency"][counted], 1)[0]
    assert slope == pytest.approx(result["ifa_slope_hz_per_ms"], rel=1e-4)
    assert (
        call("ifa --set n_neurons=500 --trials 20 --set peak=0.741 --set plateau=0 --duration 275")[
            "ifa_slope_hz_per_ms"
        ]
        is None
    )


@pytest.mark.slow
@pytest.mark.brief
def test_theory_drift(call):
    assert call("theory drift")["f_net_hz"] == pytest.approx(193.93, abs=0.01)
    assert call("theory drift --set drive=3.6 --no-reset")["f_net_hz"] == pytest.approx(290.34, abs=0.01)
    assert call("theory drift --set drive=2")["valid"] is False
    assert "outside its range of 2.84 to 9.76" in call.stderr
    assert call("theory drift --set coupling=0.1")["f_net_hz"] is None
    ramp = call("theory drift --ramp")
    assert ramp.keys() >= IFA_KEYS
    assert ramp["valid"]
    assert ramp["ifa_slope_hz_per_ms"] < 0


@pytest.mark.slow
@pytest.mark.brief
def test_the_other_theories(call, tmp_path):
    assert call("theory hopf")["critical_drive"] == pytest.approx(1.4813, rel=1e-3)
    assert call("theory dde --set drive=1.2")["regime"] == "pathological"
    assert call("theory dde --ramp").keys() >= IFA_KEYS
    assert call("theory density")["f_net_hz"] == pytest.approx(197, rel=0.005)
    ramp = call(f"theory density --ramp --trials 12 --out {tmp_path}")
    assert ramp["trials"] == 12
    assert ramp["ripple_frequency_hz"] == pytest.approx(169, rel=0.02)
    assert ramp["ifa_slope_ci95"][0] < ramp["ifa_slope_hz_per_ms"] < -2
    assert "ifa.png" in files(tmp_path)


@pytest.mark.slow
def test_fit_from_a_recipe_and_a_missed_target(call, tmp_path, capsys):
    recipe, out = tmp_path / "recipe.toml", tmp_path / "fit"
    recipe.write_text(
        "trials = 2\nduration = 150\n[parameters]\nn_neurons = 2000\n"
        '[fit]\nfrequency = 196\nfree = ["drive"]\ntheory = "drift"\nstarts = 4'
    )
    result = call(f"fit {recipe} --out {out}")
    assert result["converged"]
    assert result["parameters"].keys() == call("models reduced")["parameters"].keys()
    assert result["predicted"]["f_net_hz"] == pytest.approx(196, rel=1e-3)
    assert files(out) == {"result.json", "config.toml", "fitted.toml", "convergence.png"}
    loaded = jr.load(out)
    assert (loaded.drive, loaded.delay.units) == (result["parameters"]["drive"], "ms")
    assert loaded.f_net_hz_verified.values.tolist() == [result["verified"]["f_net_hz"]]
    assert call(f"run --config {out}/fitted.toml")["f_net_hz"] == np.float32(result["verified"]["f_net_hz"])
    assert call(f"fit {out}/config.toml")["parameters"] == result["parameters"]

    assert call(f"fit {recipe} --frequency 1000 --bound drive=3:6", status=3)["at_bounds"] == {
        "drive": "lower"
    }
    assert "drive is at its lower bound 3" in call.stderr
    assert main(["fit", str(recipe)]) == 0
    assert "verified" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.long
def test_benchmark_passes_here_and_fails_a_device_that_differs(call, monkeypatch):
    result = call("benchmark")
    assert result["passed"]
    assert result["throughput"][0]["batch"] == 1
    assert all(row["trials_per_second"] > 0 for row in result["throughput"])

    measured = {check["name"]: check["measured"] for check in result["checks"]}
    measured["reduced: unit rate (Hz)"] *= 1.02
    monkeypatch.setattr("jaxripple.simulation.benchmark.statistics", lambda *_: measured)
    monkeypatch.setattr("jaxripple.simulation.benchmark.throughputs", list)
    assert sum(not check["passed"] for check in call("benchmark", status=3)["checks"]) == 1


@pytest.mark.parametrize("columns", [80, 30])
def test_a_table_keeps_its_labels_on_one_line_and_its_numbers_whole(columns, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", str(columns))
    label = "ripple frequency (Hz)"
    header = ("measure", "target", "within", "predicted", "verified", "95% interval", "met")
    table(header, [(label, 180.0, 3.6, 180.4, -0.001234, [179.1, 181.7], True)])
    printed = capsys.readouterr().out
    assert label in printed
    assert {"predicted", "180", "3.6", "180.4", "-0.001234", "179.1", "181.7", "yes"} <= set(printed.split())
    assert columns < 80 or max(map(len, printed.splitlines())) <= 80
