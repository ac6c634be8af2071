"""What a sweep computes and stores."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxripple as jr
from jaxripple import InputError, Status, plot, theory
from jaxripple.cli import main
from jaxripple.sweep import Grid, Table, _job, export_csv, open_store, sweep

SMALL = jr.Reduced(n_neurons=200)


def command(text, capsys, status=0):
    assert main([*text.split(), "--json"]) == status
    return json.loads(capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.brief
def test_a_grid_opens_in_xarray_and_holds_what_run_gives_whatever_the_chunks(
    tmp_path, capsys, monkeypatch, compilations
):
    text = "sweep --set n_neurons=200 --duration 150 --seed 3 --trials 2"
    text += " --vary coupling=2:8:3:log --vary drive=3:7:5"
    result = command(f"{text} --out {tmp_path}/a", capsys)
    assert [result[key] for key in ("points", "computed", "resumed", "failed")] == [15, 15, 0, 0]
    data = xr.open_zarr(result["store"]).load()
    assert data.f_net_hz.dims == ("coupling", "drive")
    assert (data.f_net_hz.units, data.format_version, data.seed, data.request["dt"]) == ("Hz", 3, 3, 0.1)
    np.testing.assert_allclose(data.coupling, [2, 4, 8])
    direct = jr.run(SMALL.replace(coupling=4, drive=6), duration=150, seed=3, trials=2)
    for name in ("f_net_hz", "f_unit_hz", "saturation", "cv_isi"):
        assert data[name].values[1, 3] == pytest.approx(getattr(direct, name), rel=1e-6)
    assert command(f"sweep --config {tmp_path}/a/config.toml --out {tmp_path}/a", capsys)["resumed"] == 15

    monkeypatch.setattr(_job, "_CHUNK_SECONDS", 0.04)
    with compilations() as seen:
        command(f"{text} --out {tmp_path}/b", capsys)
    assert len(seen) == 2  # the trials and their summary, for six chunks of two shapes
    assert open_store(tmp_path / "b").status.encoding["chunks"] == (1, 3)
    xr.testing.assert_allclose(open_store(tmp_path / "b"), data, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.brief
def test_the_ifa_protocol_with_traces_over_a_table_of_sizes(tmp_path):
    points = Table(n_neurons=[200, 300, 200], slope=[0.4, 0.4, 0.5])
    data = open_store(sweep(SMALL, points, tmp_path, protocol="ifa", trials=3, traces=True).store)
    assert data.rate.sizes == {"point": 3, "trial": 3, "time": 2750}
    direct = jr.ifa(SMALL.replace(n_neurons=300), trials=3, lead_in="whole")
    np.testing.assert_allclose(data.ifa_slope_ci95[1], direct.ifa_slope_ci95, rtol=1e-5)
    assert jr.analysis.unit_rate(data.rate.values[1], 0.1, window=SMALL.ramp.window).mean() == pytest.approx(
        direct.f_unit_hz
    )
    export_csv(tmp_path, tmp_path / "a.csv")
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "a.csv").ifa_slope_ci95_high, data.ifa_slope_ci95[:, 1], rtol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "protocol", "function"),
    [
        ("dde", "constant", theory.dde),
        ("density", "constant", theory.density),
        ("hopf", "constant", theory.hopf),
        ("drift", "ifa", theory.drift_ifa),
    ],
)
@pytest.mark.brief
def test_every_level_of_theory(name, protocol, function, tmp_path):
    data = open_store(sweep(SMALL, Grid(delay=[1.0, 1.2]), tmp_path, theory=name, protocol=protocol).store)
    assert data.f_unit_hz.values[1] == pytest.approx(float(function(SMALL).f_unit_hz), rel=1e-4)


@pytest.mark.slow
@pytest.mark.brief
def test_a_failing_point_is_marked_and_the_others_finish(tmp_path, capsys):
    text = f"sweep --set n_neurons=200 --duration 1050 --vary drive=4,0.2,1e39 --out {tmp_path}"
    assert command(text, capsys, status=3)["failed"] == 1
    assert command(text, capsys, status=3)["resumed"] == 3
    data = open_store(tmp_path)
    assert data.status.values.tolist() == [Status.NO_OSCILLATION, Status.OK, Status.INVALID_PARAMETER]
    assert np.isfinite(data.f_unit_hz).values.tolist() == [True, True, False]


def test_sobol_samples_fill_their_bounds_and_export_with_their_values(tmp_path, capsys):
    command(
        f"sweep --theory drift --sobol 64 --vary drive=3:9 --vary noise=0.01:0.16:log --out {tmp_path}",
        capsys,
    )
    rows = pd.read_csv(command(f"export {tmp_path}", capsys)["file"])
    assert np.histogram(np.log2(rows.noise / 0.01), range(5))[0].tolist() == [16] * 4
    expected = theory.drift(SMALL.replace(drive=rows.drive.values, noise=rows.noise.values))
    np.testing.assert_allclose(rows.f_net_hz, expected.f_net_hz, rtol=1e-4)
    assert set(rows.status) == {"ok", "outside_theory"}
    assert command(f"export {tmp_path}", capsys)["file"].endswith("sweep-2.csv")
    assert "exists" in command(f"export {tmp_path} --out {tmp_path}/sweep.csv", capsys, status=2)["error"]
    assert command(f"plot {tmp_path}", capsys)["pending"] == 0


def test_a_partial_store_plots_as_curves_and_heat_maps(tmp_path, monkeypatch):
    def interrupt(done, total):
        if done >= total / 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(_job, "_CHUNK_BYTES", 2000)
    grid = Grid(noise=[0.02, 0.04], coupling=np.linspace(2, 9, 8), drive=np.linspace(3, 9, 10))
    with pytest.raises(KeyboardInterrupt):
        sweep(SMALL, grid, tmp_path, theory="drift", progress=interrupt)
    data = open_store(tmp_path)
    assert int((data.status == -1).sum()) == int(data.f_net_hz.isnull().sum()) == 80
    maps = [ax.collections[0].get_array() for ax in plot.sweep(data).axes if ax.get_title()]
    np.testing.assert_array_equal([cells.filled(np.nan) for cells in maps], data.f_net_hz)
    curve = plot.sweep(data.isel(noise=0, coupling=1), measure="saturation").axes[0].lines[0]
    np.testing.assert_array_equal(curve.get_ydata(), data.saturation[0, 1])


def test_a_grid_too_large_to_store_is_refused_with_its_size_and_a_dry_run_writes_nothing(tmp_path, capsys):
    axes = " ".join(f"--vary {name}=1:2:10000" for name in ("drive", "coupling", "delay", "tau_m"))
    error = command(f"sweep --theory drift {axes} --out {tmp_path}/a", capsys, status=2)["error"]
    assert "10,000,000,000,000,000 points need about" in error
    guess = command(f"sweep --theory drift --vary drive=3:9:1000 --dry-run --out {tmp_path}/a", capsys)
    assert guess["points"] == 1000
    assert guess["seconds"] > 0
    assert 7 * 4 * 1000 <= guess["disk_bytes"] < 10**5
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "text",
    [
        "drive,noise\n4,0.04\n5.5,0.09\n",
        "My points\n\n Drive ; NOISE ;\n4;0,04;\n;;\n5,5;0,09;\n",
        "# comment\ndrive\tnoise\r\n4\t4e-2\r\n5.5\t.09",
        '"drive","noise"\n"4","0,04"\n"5,5","0,09"\n',
        "drive  noise\n4  0.04\n5.5  0.09\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_reads_the_same_however_it_was_saved(text, encoding, tmp_path):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    values = Table.from_csv(tmp_path / "a.csv")._values
    assert {name: column.tolist() for name, column in values.items()} == {
        "drive": [4, 5.5],
        "noise": [0.04, 0.09],
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no header"),
        ("drive,noise\n", "no rows"),
        ("drive,nose\n1,2", "did you mean 'noise'"),
        ("drive,noise\n4,0.04\n5", "line 3"),
        ("drive,noise\n4,5,0,04", "line 2"),
        ("drive,noise\n4,low", "line 2: noise = 'low'"),
        ("drive,noise\n#DIV/0!,0.04\n5,0.09", "line 2: drive = '#DIV/0!'"),
        ("drive;n_neurons\n4;1,000", "decimal or a thousands comma; give --decimal"),
        ("drive;n_neurons\n4,5;1.000", "use one of the two"),
    ],
)
def test_a_malformed_table_names_the_cause(text, cause, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        Table.from_csv(tmp_path / "a.csv")


@pytest.mark.parametrize(("decimal", "drive"), [("comma", 1.25), ("point", 1250)])
def test_the_decimal_mark_settles_an_ambiguous_table(decimal, drive, tmp_path):
    (tmp_path / "a.csv").write_text("drive;coupling\n1,250;4")
    assert Table.from_csv(tmp_path / "a.csv", decimal=decimal)._values["drive"].tolist() == [drive]
