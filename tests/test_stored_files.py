"""What an earlier release stored still opens. The files in `version_1` are never written again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxripple as jr
from jaxripple import recordings
from jaxripple.cli import main
from jaxripple.io.config import read_config
from jaxripple.recordings.saved import load
from jaxripple.sweep import export_csv, open_store

STORED = Path(__file__).with_name("version_1")


@pytest.mark.parametrize(
    "name", ["ifa/config.toml", "fit/config.toml", "fit/fitted.toml", "sweep/config.toml"]
)
def test_configurations_give_their_model(name):
    model = jr.Reduced(**read_config(STORED / name)["parameters"])
    assert model.delay == pytest.approx(1.179485 if "fitted" in name else 1.2)


def test_the_cycles_of_a_result_folder_give_its_slope():
    result, data = json.loads((STORED / "ifa/result.json").read_text()), np.load(STORED / "ifa/data.npz")
    cycles = jr.analysis.Cycles(**{name: data[f"cycle_{name}"] for name in ("time", "frequency", "weight")})
    assert float(jr.analysis.ifa_slope(cycles)) == pytest.approx(result["ifa_slope_hz_per_ms"], rel=1e-4)


@pytest.mark.slow
@pytest.mark.brief
def test_a_stored_configuration_repeats_its_result(capsys):
    assert main(["ifa", "--config", str(STORED / "ifa/config.toml"), "--json"]) == 0
    now, then = json.loads(capsys.readouterr().out), json.loads((STORED / "ifa/result.json").read_text())
    # Another processor rounds differently, which moves a few spikes.
    assert now["f_unit_hz"] == pytest.approx(then["f_unit_hz"], rel=0.02)
    assert then.keys() - now.keys() == {"format_version", "command", "versions"}


def test_an_analysis_gives_its_target_and_its_cycles():
    """It was made from three chirps of 180 Hz and -1 Hz/ms."""
    assert read_config(STORED / "analyze/config.toml")["analyze"]["rate"] == 1250
    for analysis in (load(STORED / "analyze/result.json"), recordings.analyze(STORED / "analyze/cycles.csv")):
        target = recordings.to_target(analysis)
        assert (analysis.events, np.sum(analysis.event_cycles.weight)) == (3, 17)
        assert (target.frequency, target.ifa_slope) == pytest.approx((180, -1), rel=0.002)


@pytest.mark.filterwarnings("ignore:.*other package versions")
def test_a_sweep_opens_resumes_and_exports_as_before(tmp_path, capsys):
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    assert open_store(folder).f_net_hz.sel(coupling=5, drive=3.6) == pytest.approx(235.843, rel=1e-5)
    export_csv(folder, tmp_path / "again.csv")
    assert (tmp_path / "again.csv").read_text() == (folder / "sweep.csv").read_text()

    shutil.rmtree(folder / "sweep.zarr/status/c")
    assert main(["sweep", "--config", str(folder / "config.toml"), "--out", str(folder), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["computed"] == 6
    xr.testing.assert_allclose(open_store(folder), open_store(STORED / "sweep"), rtol=1e-4)


def test_an_exported_simulation_gives_its_rate():
    recording = recordings.read(STORED / "simulation.nwb")
    assert recording.rate == pytest.approx(10_000)
    assert np.sum(recording.samples[:3000]) == pytest.approx(76_180)


def test_every_folder_of_version_1_loads_with_its_units():
    events, found, fitted, swept = (jr.load(STORED / name) for name in ("ifa", "analyze", "fit", "sweep"))
    assert float(events.ifa_slope_hz_per_ms) == pytest.approx(-2.7038572)
    assert (events.ifa_slope_ci95.dims, events.ifa_slope_ci95.units) == (("bound",), "Hz/ms")
    assert (events.f_unit_hz_per_trial.sizes, int(events.cycle_weight.sum())) == ({"trial": 3}, 29)
    assert (events.status, events.config["parameters"]["n_neurons"]) == (jr.Status.OK, 500)
    assert (found.sizes["event"], found.sizes["cycle"], found.frequency_hz_per_cycle.units) == (3, 17, "Hz")
    assert (float(fitted.delay), fitted.delay.units) == (pytest.approx(1.179485), "ms")
    assert swept.f_net_hz.sel(coupling=5, drive=3.6) == pytest.approx(235.843, rel=1e-5)
    with pytest.raises(jr.InputError, match="holds no result"):
        jr.load(STORED)
