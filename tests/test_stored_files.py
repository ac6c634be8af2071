"""What an earlier release stored still opens. The folders `version_*` are never written again."""

import csv
import json
import platform
import shutil
import tomllib
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxripple as jr
from jaxripple import recordings
from jaxripple.cli import main
from jaxripple.fit import Target, fit
from jaxripple.recordings.saved import load
from jaxripple.sweep import export_csv, open_store

STORED, THIRD = Path(__file__).with_name("version_1"), Path(__file__).with_name("version_3")


def read_config(path):
    return tomllib.loads(path.read_text("utf-8"))


@pytest.mark.parametrize(
    "name", ["ifa/config.toml", "fit/config.toml", "fit/fitted.toml", "sweep/config.toml"]
)
def test_configurations_give_their_model(name, call):
    expected = jr.theory.drift(jr.Reduced(delay=1.179485 if "fitted" in name else 1.2)).f_net_hz
    assert call(f"theory drift --config {STORED / name}")["f_net_hz"] == pytest.approx(float(expected))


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


# Another processor or compiler rounds differently, which moves a few spikes.
SPIKING, SMOOTH = 0.02, 1e-4
MAIN_MEASURES = ("f_net_hz", "f_unit_hz", "ripple_frequency_hz", "ripple_duration_ms", "critical_drive")
ONE_POINT = """run run-populations ifa ifa-file ifa-shape theory-drift theory-ramp theory-hopf theory-density
analyze analyze-files benchmark"""
FITS = ("fit", "fit-posterior", "compare/reduced", "compare/phase-oscillators")
FIT = "--set n_neurons=500 --duration 300 --trials 2 --frequency 180 --free delay --theory spiking"
# The command of each store that was interrupted, with the points that it holds and those that it lacks.
UNFINISHED = {
    "sweep-sharded": (
        "--set n_neurons=500 --protocol ifa --trials 3 --drive gaussian --vary drive.width=10,12,15,20",
        (3, 1),
    ),
    "sweep-sparse": ("detailed --set n_neurons=50 --duration 300 --vary drive=3000,4000", (1, 1)),
    "sweep-own": (
        "inputs/own.py:Weaker --set n_neurons=500 --duration 300 --trials 2 --vary drive=4,5",
        (1, 1),
    ),
}
from_another_release = pytest.mark.filterwarnings("ignore:.*(other package versions|another release)")


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """Copy a stored folder into the working directory, beside the files from which it was made."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(THIRD / "inputs", "inputs")
    return lambda name: shutil.copytree(THIRD / name, tmp_path / name)


def result_of(name):
    return json.loads((THIRD / name / "result.json").read_text())


def columns_of(file):
    with file.open(newline="", encoding="utf-8-sig") as text:
        names, *rows = csv.reader(text)
    return {name: [row[i] for row in rows] for i, name in enumerate(names) if name != "format_version"}


def numbers(cells):
    return np.array([cell or "nan" for cell in cells], float)


def assert_repeated(now, then, tolerance):
    assert (keys := [key for key in MAIN_MEASURES if then.get(key) is not None])
    assert {key: now[key] for key in keys} == pytest.approx({key: then[key] for key in keys}, rel=tolerance)


@pytest.mark.parametrize("name", ONE_POINT.split())
def test_a_result_folder_opens_with_every_number_array_and_table(name):
    folder, data = THIRD / name, jr.load(THIRD / name)
    stored = result_of(name)
    assert (data.attrs["command"], data.attrs["versions"]) == (stored["command"], stored["versions"])
    for key, value in stored.items():
        if isinstance(value, float | int) or (key.endswith("_ci95") and value):
            found = data[key].values if key in data else data.attrs[key]
            np.testing.assert_allclose(np.array(found, float), np.array(value, float), 1e-6, err_msg=key)
    for population, measures in stored.get("populations", {}).items():
        for key, value in measures.items():
            assert data[f"{key}_by_population"].sel(population=population) == pytest.approx(value)
    if (folder / "config.toml").exists():
        assert data.attrs["config"] == read_config(folder / "config.toml")
    if (folder / "data.npz").exists():
        with np.load(folder / "data.npz") as arrays:
            for key in arrays.keys() - {"format_version"}:
                if "." not in key:
                    found = data[f"{key}_per_trial" if f"{key}_per_trial" in data else key]
                    np.testing.assert_array_equal(found, arrays[key], key)
    for row in ("event", "cycle", "channel", "file"):
        if (table := folder / f"{row}s.csv").exists():
            for key, cells in columns_of(table).items():
                found = data[key if key == row else f"{key}_per_{row}"].values
                if found.dtype.kind in "fi":
                    np.testing.assert_allclose(found, numbers(cells), 1e-6, err_msg=key)
                else:
                    assert list(map(str, found)) == cells


@pytest.mark.parametrize("name", FITS)
def test_a_fit_opens_with_its_parameters_and_what_it_verified(name):
    stored, data = result_of(name), jr.load(THIRD / name)
    assert (bool(data.converged), data.delay.units) == (stored["converged"], "ms")
    assert {key: data[key].item() for key in stored["bounds"]} == {
        key: stored["parameters"][key] for key in stored["bounds"]
    }
    for role in ("target", "tolerance", "verified"):
        for key, value in stored["conditions"][0][role].items():
            assert data[f"{key}_{role}"].item() == value
    if name.startswith("compare"):
        both = jr.load(THIRD / "compare").f_net_hz_verified
        assert both.sel(model=name.partition("/")[2]).item() == stored["verified"]["f_net_hz"]


def test_the_stored_draws_of_a_posterior_give_its_summary():
    stored, data = result_of("fit-posterior")["posterior"], jr.load(THIRD / "fit-posterior")
    with xr.open_dataset(THIRD / "fit-posterior/posterior.nc", group="posterior") as draws:
        assert (set(draws), dict(draws.sizes)) == (set(stored), {"chain": 4, "draw": 500})
        for name, summary in stored.items():
            assert data[f"{name}_posterior_mean"] == summary["mean"] == pytest.approx(draws[name].mean())


@pytest.mark.parametrize("name", ["analyze", "analyze-files"])
def test_a_stored_analysis_gives_the_target_of_a_fit(name):
    target, stored = recordings.to_target(load(THIRD / name / "result.json"), ripple=True), result_of(name)
    assert target.measures == pytest.approx({key: stored[key] for key in target.measures})
    assert target.ripple_frequency == pytest.approx(180, rel=0.01)  # that of the chirps in `inputs`


@pytest.mark.slow
@pytest.mark.brief
@pytest.mark.filterwarnings("ignore:.*(broadband power|too few events)")
@pytest.mark.parametrize(
    ("name", "command", "tolerance"),
    [
        ("run", "run", SPIKING),
        ("run-populations", "run", SPIKING),
        ("ifa", "ifa", SPIKING),
        ("ifa-file", "ifa", SPIKING),
        ("ifa-shape", "ifa", SPIKING),
        ("theory-drift", "theory drift", SMOOTH),
        ("theory-ramp", "theory drift", SMOOTH),
        ("theory-hopf", "theory hopf", SMOOTH),
        ("theory-density", "theory density", SMOOTH),
        ("analyze", "analyze inputs/first.npy", SPIKING),
        ("analyze-files", "analyze inputs/first.npy inputs/second.npy", SPIKING),
    ],
)
def test_the_configuration_of_a_folder_repeats_its_numbers(name, command, tolerance, copy, call):
    now, then = call(f"{command} --config {copy(name)}/config.toml"), result_of(name)
    assert_repeated(now, then, tolerance)
    assert then.keys() - now.keys() <= {"format_version", "command", "versions", "labels", "file"}


@pytest.mark.slow
@pytest.mark.brief
@pytest.mark.parametrize(("name", "command"), [("fit", "run"), ("fit-posterior", "ifa"), (FITS[3], "run")])
def test_a_fitted_network_repeats_its_verification(name, command, call):
    now = call(f"{command} --config {THIRD / name}/fitted.toml")
    assert_repeated(now, result_of(name)["verified"], SPIKING)


@pytest.mark.slow
@pytest.mark.brief
@pytest.mark.parametrize("name", ["fit", "compare/reduced"])
def test_a_stored_recipe_meets_the_same_target(name, call):
    now, then = call(f"fit {THIRD / name}/config.toml"), result_of(name)
    assert (now["target"], now["tolerance"], now["converged"]) == (then["target"], then["tolerance"], True)


@pytest.mark.parametrize("name", ["sweep-run", "sweep-table", *UNFINISHED])
def test_a_store_opens_with_all_that_zarr_reads_in_it(name):
    raw, data = xr.open_zarr(THIRD / name / "sweep.zarr", chunks=None), jr.load(THIRD / name)
    for key, values in raw.variables.items():
        np.testing.assert_array_equal(data[key], values, key)
        assert data[key].attrs.get("units") == values.attrs.get("units")
    assert int((data.status == -1).sum()) == (name in UNFINISHED)


@pytest.mark.slow
@pytest.mark.brief
@from_another_release
@pytest.mark.parametrize("name", UNFINISHED)
def test_an_interrupted_sweep_resumes_to_the_values_of_its_release(name, copy, call):
    (command, counts), folder = UNFINISHED[name], copy(name)
    done = call(f"sweep {command} --out {folder}")
    assert (done["resumed"], done["computed"]) == counts
    now, then = columns_of(Path(call(f"export {folder}")["file"])), columns_of(THIRD / f"finished/{name}.csv")
    assert now["status"] == then["status"]
    for key, cells in then.items():
        assert now[key][:-1] == cells[:-1]
        if key in MAIN_MEASURES:
            np.testing.assert_allclose(numbers(now[key]), numbers(cells), SPIKING, err_msg=key)


@pytest.mark.slow
@pytest.mark.brief
@from_another_release
@pytest.mark.parametrize(
    ("name", "flags", "tolerance"),
    [("sweep-run", "", SPIKING), ("sweep-table", "--table inputs/points.csv", SMOOTH)],
)
def test_the_configuration_of_a_sweep_resumes_and_repeats_it(name, flags, tolerance, copy, call):
    folder, then = copy(name), jr.load(THIRD / name)
    command = f"sweep --config {folder}/config.toml {flags}"
    assert call(f"{command} --out {folder}")["computed"] == 0
    call(f"{command} --out again")
    now = jr.load("again")
    assert set(then.variables) <= set(now.variables)
    for key in ("status", "f_net_hz", "f_unit_hz"):
        xr.testing.assert_allclose(now[key], then[key], rtol=tolerance)


def with_these_libraries(journal):
    """A journal holds only for the libraries that measured it, so the test passes them off as today's."""
    header, rest = journal.read_text().split("\n", 1)
    header = json.loads(header)
    header["request"]["versions"] |= {name: version(name) for name in ("jax", "jaxlib", "optax", "numpy")}
    header["request"]["versions"]["python"] = platform.python_version()
    journal.write_text(f"{json.dumps(header)}\n{rest}")
    return journal


@pytest.mark.slow
@pytest.mark.brief
@pytest.mark.parametrize(
    ("name", "command"), [("fit", "fit"), ("compare", "compare --models reduced,phase-oscillators")]
)
def test_an_interrupted_fit_resumes_and_meets_its_target(name, command, copy, call):
    folder = copy(f"{name}-unfinished")
    assert [with_these_libraries(journal) for journal in folder.rglob("*.jsonl")]
    call(f"{command} {FIT} --out {folder}")
    now, then = jr.load(folder), jr.load(THIRD / name)
    np.testing.assert_array_equal(now.converged, then.converged)
    np.testing.assert_allclose(now.f_net_hz_verified, then.f_net_hz_verified, SPIKING)
    assert not (folder / "unfinished-fit").exists()


@pytest.mark.slow
@pytest.mark.brief
def test_a_resumed_fit_takes_its_measurements_from_the_journal(copy):
    journal = with_these_libraries(copy("fit-unfinished") / "unfinished-fit/journal.jsonl")
    # The frequency at the start is moved to five tolerances from the target, where no simulation puts it.
    journal.write_text(journal.read_text().replace("194.2501220703125", "198.0"))
    settings = {"free": ["delay"], "theory": "spiking", "trials": 2, "duration": 300.0, "journal": journal}
    result = fit(Target(frequency=180.0), jr.Reduced(n_neurons=500), **settings)
    assert result.history[0][1][0, 0] == pytest.approx(5)
