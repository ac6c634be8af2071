"""One form for every request: paths, options and measures that are declared once, identities, and saving."""

import errno
import importlib
import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import filelock
import jax
import numpy as np
import pytest
import xarray as xr

import jaxripple as jr
from jaxripple import InputError, Status, engine
from jaxripple.fit import Target
from jaxripple.fit._fit import prepare
from jaxripple.io.resuming import locked
from jaxripple.sweep import Grid, _job, export_csv, sweep

SMALL = jr.Reduced(n_neurons=500)
NESTED = """
import jaxripple as jr
from jaxripple import engine

class Site(jr.Model):
    cells: engine.LIF = engine.nested(engine.LIF(n=2, refractory=2), "the cells")

    def network(self, key, drive):
        return engine.Network(populations={"I": self.cells}, drives={"I": drive})

class Outer(jr.Model):
    site: Site = engine.nested(Site(), "the site")
    drive: float = engine.parameter(500.0, "pA", "current")
    schemes = {"euler": 0.02}

    def network(self, key, drive):
        return engine.join({"only": self.site.network(key, drive)})
"""


def lif_rate(refractory):
    """The rate (Hz) of those cells, which 500 pA draw to 50 mV above rest, with a threshold at 13."""
    return 1000 / (np.asarray(refractory) + 10 * np.log(50 / 37))


@pytest.fixture
def outer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("nest.py").write_text(NESTED)
    exec(NESTED, names := {"__name__": __name__})
    return names["Outer"]


def test_a_path_of_any_depth_is_set_varied_stored_and_labelled(outer, call):
    path = "site.cells.refractory"
    assert call("models nest.py:Outer")["parameters"][path]["default"] == 2
    call(f"sweep nest.py:Outer --vary {path}=1,7 --set site.cells.n=3 --duration 1050 --out a")
    stored = jr.load("a")
    np.testing.assert_allclose(stored.f_unit_hz, lif_rate([1, 7]), rtol=0.015)
    assert stored[path].units == "ms" and stored.request["parameters"]["site.cells.n"] == 3
    call("sweep nest.py:Outer --config a/config.toml --out b")
    xr.testing.assert_equal(jr.load("b"), stored)
    Path("typed.toml").write_text("[parameters]\nsite.cells.n = 4\n[parameters.site.cells.x]\ny = 1")
    assert "site.cells.x.y" in call("run nest.py:Outer --config typed.toml", status=2)["error"]
    (fit,) = prepare([Target(unit_rate=100)], outer(), free=[path], bounds={path: (1, 9)})
    assert fit.problem.at(np.ones(1))[0].model.site.cells.refractory == 9


def test_a_mistake_in_a_path_or_a_part_is_named(outer):
    for values, cause in (
        ({"site.cells.leek": 1}, "in site: in cells: unknown parameter 'leek'; did you mean 'leak'"),
        ({"site.cells.leak": -1}, "in site: in cells: leak = -1 nS must be above 0"),
        ({"drive.leak": 1}, "unknown parameter 'drive.leak'"),
        ({"site": 3}, "is no part"),
    ):
        with pytest.raises(InputError, match=cause):
            outer().replace(**values)
    with pytest.raises(InputError, match="write nested"):
        engine.nested("the cells", engine.LIF())


def test_masks_and_dimensions_are_never_dropped():
    masked = np.ma.array([1.0, 2.0], mask=[False, True])
    for make in (jr.Reduced, Grid):
        with pytest.raises(InputError, match="masked"):
            make(delay=masked)
    delay, noise = xr.DataArray([1.0, 2.0], dims="a"), xr.DataArray([0.02, 0.04], dims="b")
    with pytest.raises(InputError, match="different dimensions"):
        jr.Reduced(delay=delay).replace(noise=noise)
    delay, noise = xr.broadcast(delay, noise)
    assert jr.theory.drift(jr.Reduced(delay=delay, noise=noise)).f_net_hz.shape == (2, 2)


@pytest.mark.slow
def test_an_option_and_a_measure_that_are_each_declared_in_one_file_appear_everywhere(tmp_path):
    package = shutil.copytree(Path(jr.__file__).parent, tmp_path / "jaxripple")

    def insert(file, before, line):
        text = (package / file).read_text("utf-8")
        assert text.count(before) == 1
        (package / file).write_text(text.replace(before, line + before), "utf-8")

    insert(
        "_options.py",
        "    fixed_wiring: bool",
        '    factor: float = declare(1.0, Option(Form.POSITIVE, "A factor."))\n',
    )
    measure = 'Measure("scaled_hz", "Hz", lambda trial: trial.protocol.factor * trial["f_unit_hz"]),\n'
    insert("protocols/_rhythm.py", 'Measure("saturation"', measure)
    script = """
import json, jaxripple as jr
from jaxripple.cli import main
result = jr.run(jr.Reduced(n_neurons=50), duration=120, factor=3)
assert abs(result.scaled_hz / result.f_unit_hz - 3) < 1e-5 and result.to_xarray().scaled_hz.units == "Hz"
sweep = "sweep --set n_neurons=50 --duration 120 --vary drive=4 --out a --factor".split()
assert [main([*sweep, "3"]), main([*sweep, "2"]), main("sweep --config a/config.toml --out b".split())] == [0,
2, 0]
"""
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    repeated = jr.load(tmp_path / "b")
    assert repeated.request["factor"] == repeated.config["factor"] == 3
    assert repeated.scaled_hz.units == "Hz"
    np.testing.assert_allclose(repeated.scaled_hz, 3 * repeated.f_unit_hz, rtol=1e-6)  # float32's rounding


EDITED = """
import jaxripple as jr
GAIN = 1.0

class Own(jr.Reduced):
    def network(self, key, drive):
        return jr.Reduced.network(self.replace(coupling=GAIN * self.coupling), key, drive)

class Level(jr.drives.Drive):
    ongoing = True

    def __call__(self, time):
        return 4.0 * GAIN + 0 * time
"""


@pytest.mark.parametrize("own", ["model", "drive"])
def test_a_journal_does_not_outlive_an_edit_of_what_the_code_reads(own, tmp_path, monkeypatch):
    (tmp_path / f"edited_{own}.py").write_text(EDITED)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module(f"edited_{own}")
    model, choices = (module.Own(n_neurons=50), {}) if own == "model" else (SMALL, {"drive": module.Level()})

    def start():
        prepare([Target(unit_rate=60)], model, free=["delay"], journal=tmp_path / "journal", **choices)

    start(), start()
    module.GAIN = 2.0
    with pytest.raises(InputError, match="edited since"):
        start()


@pytest.mark.slow
@pytest.mark.brief
def test_a_saved_result_repeats_from_its_configuration_and_goes_into_netcdf(tmp_path, call):
    result = jr.ifa(SMALL, trials=6, seed=4, drive=SMALL.ramp.replace(plateau=10))
    result.save(tmp_path / "saved")
    assert {file.name for file in (tmp_path / "saved").iterdir()} == {
        "result.json",
        "config.toml",
        "data.npz",
        "ifa.png",
        "event.png",
    }
    again = call(f"ifa --config {tmp_path}/saved/config.toml")
    assert again["ripple_slope_hz_per_ms"] == pytest.approx(result.ripple_slope_hz_per_ms, rel=1e-5)
    assert again["ripple_status"] == "ok"
    for number, data in enumerate((result.to_xarray(), jr.load(tmp_path / "saved"))):
        assert data.seed == 4 and data.attrs["parameters"]["n_neurons"] == 500
        data.to_netcdf(file := tmp_path / f"{number}.nc")
        xr.testing.assert_equal(read := xr.load_dataset(file), data)
        assert json.loads(read.attrs["parameters"]) == data.attrs["parameters"]
    with pytest.raises(InputError, match="never overwritten"):
        result.save(tmp_path / "saved")


def test_theories_and_batches_are_saved_too(tmp_path):
    jr.theory.drift(jr.Reduced(delay=1.5), reset=False).save(tmp_path / "one")
    config = tomllib.loads((tmp_path / "one/config.toml").read_text())
    assert config["reset"] is False and config["parameters"]["delay"] == 1.5
    (batch := jr.theory.drift(jr.Reduced(delay=[1.0, 1.5]))).save(tmp_path / "two")
    xr.testing.assert_equal(loaded := jr.load(tmp_path / "two"), batch.to_xarray())
    assert loaded.attrs["parameters"]["coupling"] == 5 and loaded.f_net_hz.dims == ("delay",)


@pytest.mark.slow
@pytest.mark.brief
def test_the_ripple_has_a_status_of_its_own():
    result = jr.ifa(SMALL.replace(coupling=[5, 0], noise=[0.04, 0.5]), trials=6)
    assert result.status.tolist() == [Status.OK, Status.OK]  # chance peaks make cycles
    assert result.ripple_status.tolist() == [Status.OK, Status.NO_OSCILLATION]
    assert "no ripple" in result.notes[-1]


@pytest.mark.parametrize(("model", "name"), [(SMALL, "drive"), (jr.models.Detailed(), "g_inh")])
def test_a_gradient_through_spikes_is_refused_with_what_to_use(model, name):
    with pytest.raises(InputError, match=r"theory\.density.*trend_predictor"):
        jax.jit(jax.grad(lambda value: jr.simulate(model.replace(**{name: value}), 0).rate.mean()))(5.0)


def test_a_voltage_keeps_its_derivative_and_the_rate_beside_it_has_none():
    def last(drive):
        model = jr.Reduced(n_neurons=2, coupling=0, noise=0, drive=drive)
        trial = jr.simulate(model, 0, duration=10, record=jr.Record(voltages=2))
        return trial.voltages[-1].mean(), trial.rate.mean()

    voltage, rate = jax.jit(
        lambda drive: [jax.grad(lambda drive, i=i: last(drive)[i])(drive) for i in (0, 1)]
    )(0.5)
    assert voltage == pytest.approx(1 - np.exp(-1), rel=0.01) and np.isnan(rate)


@pytest.mark.parametrize("files", [256, 2], ids=["plain", "sharded"])
@pytest.mark.parametrize("damage", [Path.unlink, lambda file: file.write_bytes(file.read_bytes()[:-3])])
def test_a_hole_in_a_store_is_pending_until_the_sweep_is_resumed(files, damage, tmp_path, monkeypatch):
    monkeypatch.setattr(_job, "_CHUNK_BYTES", 200)
    monkeypatch.setattr("jaxripple.io.store._FILES_PER_VARIABLE", files)
    arguments = jr.Reduced(), Grid(drive=np.linspace(4, 6, 16)), tmp_path / "runs"
    whole = sweep(*arguments, theory="drift").to_xarray().load()
    damage(tmp_path / "runs/sweep.zarr/f_unit_hz/c/1")
    with pytest.warns(UserWarning, match="run the sweep again"):
        holed = jr.load(tmp_path / "runs")
        export_csv(tmp_path / "runs", tmp_path / "table.csv")
    lost = holed.status == -1
    assert 0 < lost.sum() < 16 and np.isnan(holed.f_net_hz[lost]).all()
    assert (tmp_path / "table.csv").read_text().count("pending") == lost.sum()
    xr.testing.assert_equal(holed.where(~lost), whole.where(~lost))
    assert sweep(*arguments, theory="drift").computed == lost.sum()


def test_a_failed_export_leaves_no_file(tmp_path, monkeypatch):
    sweep(jr.Reduced(), Grid(drive=np.linspace(4, 6, 16)), tmp_path / "runs", theory="drift")
    monkeypatch.setattr("pandas.DataFrame.to_csv", lambda *_, **__: os.write(-1, b""))
    with pytest.raises(OSError, match="Bad file"):
        export_csv(tmp_path / "runs", tmp_path / "table.csv")
    assert not (tmp_path / "table.csv").exists()


@pytest.mark.parametrize("error", [NotImplementedError(), OSError(errno.ENOLCK, "No locks available")])
def test_without_flock_a_file_is_the_lock_and_a_refusal_names_it(error, tmp_path, monkeypatch):
    def refuse(self):
        raise error

    monkeypatch.setattr(filelock.FileLock, "_acquire", refuse)
    with locked(tmp_path / "lock", "it is taken"):
        second = locked(tmp_path / "lock", "it is taken")
        with pytest.raises(InputError, match=r"it is taken.*delete the lock .*lock\.held"):
            second.__enter__()
    assert not (tmp_path / "lock.held").exists()


@pytest.mark.slow
def test_results_are_saved_although_the_reader_of_the_output_has_gone(tmp_path):
    command = [sys.executable, "-m", "jaxripple", "theory", "drift", "--json", "--out", tmp_path]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    process.stdout.close()
    assert b"Traceback" not in process.stderr.read()
    assert jr.load(tmp_path).f_net_hz == pytest.approx(194, abs=1)


@pytest.mark.slow
@pytest.mark.brief
def test_a_cluster_of_another_version_is_refused_and_one_without_workers_is_given_up(tmp_path, monkeypatch):
    from distributed import Client

    options = {"processes": False, "n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    arguments = jr.Reduced(), Grid(drive=[4, 5]), tmp_path
    with Client(**options) as client:
        submit = client.submit

        def to_an_older_worker(*given, **others):
            monkeypatch.setattr(jr, "__version__", "0.0.1")  # this worker shares the caller's modules
            return submit(*given, **others)

        monkeypatch.setattr(client, "submit", to_an_older_worker)
        with pytest.raises(InputError, match=r"a worker has jaxripple 0\.0\.1"):
            sweep(*arguments, theory="drift", scheduler=client)
        monkeypatch.undo()
        client.cluster.scale(0)
        with (
            pytest.warns(UserWarning, match="no workers"),
            pytest.raises(OSError, match="no workers for 1 s"),
        ):
            sweep(*arguments, theory="drift", scheduler=client, wait=1)
    assert (jr.load(tmp_path).status == -1).all()
