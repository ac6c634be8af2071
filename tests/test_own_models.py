"""A user's model from a file: on the command line, in sweeps, and on a cluster."""

import numpy as np
import pandas as pd
import pytest

import jaxripple as jr
from jaxripple.sweep import Grid, sweep

SOURCE = """
import jaxripple as jr
from jaxripple.engine import LIF, Network, parameter
from {helper} import CELLS

BIAS = 0.0


class Pacer(jr.Model):
    drive: float = parameter(200.0, "pA", "current")
    C: float = parameter(100.0, "pF", "capacitance")
    schemes = {{"euler": 0.05}}

    def network(self, key, drive):
        cells = LIF(n=CELLS, capacitance=self.C, bias=BIAS)
        return Network(populations={{"A": cells}}, drives={{"A": drive}})

    def run_protocol(self, drive=None):
        count = jr.Measure("spikes", "per cell", lambda trial: trial.rate.sum() * trial.dt / 1000)
        return super().run_protocol(drive).replace(measures=(count,), duration=1000.0)
"""


@pytest.fixture
def file(tmp_path):
    helper = f"beside_{abs(hash(tmp_path))}"
    (tmp_path / f"{helper}.py").write_text("CELLS = 20")
    (tmp_path / "pacer.py").write_text(SOURCE.format(helper=helper))
    return tmp_path / "pacer.py"


def spikes(current, capacitance=100):
    return 1000 / (capacitance / 10 * np.log(current / (current - 130)))


@pytest.mark.slow
@pytest.mark.brief
def test_an_own_model_is_swept_and_its_store_notices_an_edit(file, call, tmp_path):
    command = f"sweep {file}:Pacer --set C=200 --vary drive.level=400,200,300 --out {tmp_path}/out"
    assert call(command)["computed"] == 3
    data = jr.load(tmp_path / "out").sel({"drive.level": slice(200, 300)})
    np.testing.assert_allclose(data.spikes, spikes(np.array([200, 300]), 200), rtol=0.01)
    assert data.spikes.units == "per cell"

    file.write_text(file.read_text() + "\n# A comment changes nothing.")
    assert (
        call(f"sweep {file}:Pacer --config {tmp_path}/out/config.toml --out {tmp_path}/out")["resumed"] == 3
    )
    file.write_text(file.read_text().replace("BIAS = 0.0", "BIAS = 1.0"))
    assert "edited since" in call(command, status=2)["error"]


def test_only_the_command_line_names_code(file, call, tmp_path, monkeypatch):
    (tmp_path / "marker.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    monkeypatch.chdir(tmp_path)
    for name in ("marker.py:Mine", "marker:Mine"):
        (tmp_path / "a.toml").write_text(f'model = "{name}"')
        for command in ("run --config a.toml", "sweep --config a.toml", "fit a.toml"):
            assert "name the model on the command line" in call(command, status=2)["error"]
    assert not (tmp_path / "ran").exists()

    assert call("models pacer.py:Pacer")["parameters"]["C"]["unit"] == "pF"
    assert call("models jaxripple.models:Hybrid")["parameters"]["n_neurons"]["default"] == 1000
    (tmp_path / "broken.py").write_text("\n1 / 0")
    for model, cause in {
        "pacer.py": "write pacer.py:ClassName",
        "pacer.py:Paser": "did you mean 'Pacer'",
        "absent.py:Pacer": "there is no file",
        "absent:Pacer": "ModuleNotFoundError",
        "broken.py:Pacer": "ZeroDivisionError in line 2",
    }.items():
        assert cause in call(f"run {model}", status=2)["error"]


@pytest.mark.slow
@pytest.mark.long
def test_workers_get_the_files_of_an_own_model(file, call, tmp_path):
    from distributed import LocalCluster

    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster:
        command = f"sweep {file}:Pacer --vary drive=200,300 --scheduler {cluster.scheduler_address}"
        call(f"{command} --out {tmp_path}/a")
        # An edit reaches a worker that has seen the earlier text.
        file.write_text(file.read_text().replace("BIAS = 0.0", "BIAS = 50.0"))
        call(f"{command} --out {tmp_path}/b")

        class Inline(jr.Reduced):
            n_neurons = 100

        local, remote = (
            sweep(
                Inline(), Grid(drive=[4.0]), tmp_path / str(index), duration=150, scheduler=address
            ).to_xarray()
            for index, address in enumerate([None, cluster.scheduler_address])
        )
    np.testing.assert_allclose(jr.load(tmp_path / "a").spikes, spikes(np.array([200, 300])), rtol=0.01)
    np.testing.assert_allclose(jr.load(tmp_path / "b").spikes, spikes(np.array([250, 350])), rtol=0.01)
    assert remote.f_unit_hz.values == local.f_unit_hz.values


def test_notes_travel_with_a_table_of_points(call, tmp_path):
    (tmp_path / "a.csv").write_text('coupling,drive,comment\n5,3.6,"slow, 1st"\n5,4.24,=fast\n5,5,\n')
    call(f"sweep --theory drift --table {tmp_path}/a.csv --out {tmp_path}/out")
    data = jr.load(tmp_path / "out")
    assert data.comment.values.tolist() == ["slow, 1st", "=fast", ""]
    assert data.f_net_hz[0] == pytest.approx(235.84, abs=0.01)
    assert pd.read_csv(call(f"export {tmp_path}/out")["file"]).comment.tolist()[:2] == ["slow, 1st", "'=fast"]
    (tmp_path / "b.csv").write_text("coupling,drive,weight\n5,3.6,2\n")
    assert "weight" in call(f"sweep --theory drift --table {tmp_path}/b.csv --dry-run", status=2)["error"]
