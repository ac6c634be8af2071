"""Crashes, damage, rivals and other hardware all end in the same store."""

import errno
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr
import zarr

import jaxripple as jr
from jaxripple import InputError
from jaxripple.cli import main
from jaxripple.io import store as stores
from jaxripple.io._shards import Shard
from jaxripple.io.chunks import even_block
from jaxripple.sweep import Grid, _job, open_store, sweep

GRID = Grid(coupling=np.linspace(2, 9, 12), drive=np.linspace(3, 9, 20))
DRIFT = "sweep --theory drift --vary coupling=2:9:12 --vary drive=3:9:20"
SPIKING = "sweep --set n_neurons=1000 --duration 150 --vary coupling=3:8:12 --vary drive=3:8:8"
# The command line with small chunks, so that there are many moments at which to stop it.
LAUNCH = """
import os, sys, jaxripple.cli, jaxripple.sweep
jaxripple.sweep._job._CHUNK_SECONDS = 0.05
jaxripple.io.store._FILES_PER_VARIABLE = int(os.environ.get("FILES", 256))
sys.exit(jaxripple.cli.main())
"""


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def quick(monkeypatch):
    """A drift-theory sweep of 12 chunks."""
    monkeypatch.setattr(_job, "_CHUNK_BYTES", 1000)
    return lambda out, **options: sweep(jr.Reduced(), GRID, out, theory="drift", **options)


@pytest.mark.parametrize("damage", ["truncated", "flipped", "emptied", "missing", "no status"])
def test_a_torn_chunk_is_recomputed(damage, quick, tmp_path):
    store = quick(tmp_path).store
    whole, file = contents(store), store / ("status" if damage == "no status" else "mu_min") / "c" / "5" / "0"
    data = file.read_bytes()
    file.unlink()
    if torn := {
        "truncated": [data[:-9]],
        "flipped": [data[:12] + bytes([data[12] ^ 1]) + data[13:]],
        "emptied": [b""],
    }.get(damage):
        file.write_bytes(*torn)
    file.with_suffix(".0a1b.partial").write_bytes(data[:9])
    result = quick(tmp_path)
    assert (result.computed, result.resumed) == (20, 220)
    assert contents(store) == whole


@pytest.fixture
def sharded(monkeypatch):
    """The same sweep in 24 chunks of 1 by 10 points, and 2 shards."""
    monkeypatch.setattr(_job, "_CHUNK_BYTES", 500)
    monkeypatch.setattr(stores, "_FILES_PER_VARIABLE", 2)
    return lambda out, **options: sweep(jr.Reduced(), GRID, out, theory="drift", **options)


def test_zarr_reads_shards_as_it_reads_single_files_at_every_moment(tmp_path, monkeypatch):
    sizes, chunk = {"a": 5, "b": 7}, (2, 3)  # neither chunks nor shards divide the sizes
    rate = np.random.default_rng(0).normal(size=(5, 7, 4)).astype(np.float32)
    status = np.arange(35, dtype=np.int32).reshape(5, 7)
    variables = {
        "trace": stores.Variable({"step": 4}, rate.dtype, "Hz"),
        "status": stores.Variable({}, status.dtype, ""),
    }
    request = {"seed": 0, "protocol": "constant", "parameters": {}}
    layout = stores.Layout(
        sizes=sizes, chunk=chunk, coordinates={}, notes={}, variables=variables, request=request
    )
    with stores.writing(tmp_path / "single", layout) as single:
        monkeypatch.setattr(stores, "_FILES_PER_VARIABLE", 2)
        with stores.writing(tmp_path / "sharded", layout) as shards:
            regions = list(shards.regions())
            for number in (8, 0, 5, 3):
                results = {"trace": rate[regions[number]].reshape(-1, 4), "status": status[regions[number]]}
                for store in (single, shards):
                    store.write(regions[number], results | {"status": results["status"].ravel()})
                xr.testing.assert_identical(xr.open_zarr(shards.path), xr.open_zarr(single.path))
            found = {number: values.tolist() for number, values in shards.recover()}
    assert found == {number: status[regions[number]].tolist() for number in (0, 3, 5, 8)}
    assert [len(contents(store.path / "trace" / "c")) for store in (single, shards)] == [4, 3]  # a row each


@pytest.mark.parametrize(
    ("damage", "lost"),
    [
        (lambda data: data[:-9], 1),
        (lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:], 1),
        (lambda data: b"\xff" * 16 + data[16:], 1),  # appended, but not yet in the index
        (lambda data: bytes(16) + data[16:], 1),
        (lambda data: data[16:32] + data[16:], 2),  # two entries point at one chunk
        (lambda data: data[: 12 * 16], 12),
        (lambda data: data[:100], 12),
        (lambda data: data + b"half a chunk", 0),
    ],
)
def test_a_torn_shard_loses_only_its_torn_chunks(damage, lost, sharded, tmp_path):
    store = sharded(tmp_path).store
    whole, file = open_store(store).load(), store / "mu_min" / "c" / "1" / "0"
    file.write_bytes(damage(file.read_bytes()))
    assert sharded(tmp_path).computed == 10 * lost
    xr.testing.assert_identical(open_store(store), whole)
    assert sharded(tmp_path).resumed == 240


def test_a_disk_that_fills_within_a_shard_keeps_every_finished_chunk(sharded, tmp_path, monkeypatch):
    add, room = Shard.add, iter(range(5 * 7 + 3))  # five chunks of seven variables, and part of a sixth

    def add_until_full(*arguments):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        add(*arguments)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="is full; finished points are kept"):
        patch.setattr(Shard, "add", add_until_full)
        sharded(tmp_path / "a")
    assert sharded(tmp_path / "a").resumed == 50
    xr.testing.assert_identical(open_store(tmp_path / "a"), open_store(sharded(tmp_path / "b").store))


def test_a_large_store_without_shards_resumes_as_it_is(quick, tmp_path, monkeypatch):
    store = quick(tmp_path).store
    whole = contents(store)
    (store / "status" / "c" / "5" / "0").unlink()
    monkeypatch.setattr(stores, "_FILES_PER_VARIABLE", 2)
    assert quick(tmp_path).computed == 20
    assert contents(store) == whole


@pytest.mark.parametrize("sizes", [(10**6,), (1000, 1000), (100, 100, 100), (4, 250_000), (10,) * 6])
@pytest.mark.parametrize("points_per_chunk", [1, 18, 1000])
def test_a_million_points_take_a_few_hundred_files_per_measure(sizes, points_per_chunk):
    chunk = even_block(sizes, points_per_chunk)
    layout = stores.Layout(
        sizes=dict(enumerate(sizes)), chunk=chunk, coordinates={}, notes={}, variables={}, request={}
    )
    assert 100 <= np.prod(np.ceil(np.divide(sizes, layout.shard))) <= 512


@pytest.mark.parametrize("files_that_fit", [3, 60])
def test_a_full_disk_stops_with_a_message_and_a_store_that_resumes(
    files_that_fit, quick, tmp_path, monkeypatch, capsys
):
    write, room = zarr.storage.LocalStore.set, iter(range(files_that_fit))

    async def write_until_full(*arguments, **options):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        await write(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(zarr.storage.LocalStore, "set", write_until_full)
        text = f"{DRIFT} --out {tmp_path}/a"
        assert main(text.split()) == 3
    assert "is full; finished points are kept" in capsys.readouterr().err
    result = quick(tmp_path / "a")
    assert (result.resumed > 0) == (files_that_fit == 60)
    assert contents(result.store) == contents(quick(tmp_path / "b").store)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("--set noise=0.05", "noise = 0.04, not 0.05"),
        ("--vary delay=1,2", "other points"),
        ("--no-reset", "reset = True"),
    ],
)
def test_a_different_sweep_changes_nothing(change, cause, quick, tmp_path, capsys):
    quick(tmp_path)
    before = contents(tmp_path)
    assert main(f"{DRIFT} {change} --out {tmp_path}".split()) == 2
    assert cause in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_a_second_writer_and_a_foreign_folder_are_refused(quick, tmp_path):
    refusals = []

    def intrude(done, total):
        if done == 100:
            before = contents(tmp_path)
            with pytest.raises(InputError, match="another process is writing") as refusal:
                quick(tmp_path / "a")
            refusals.append(refusal)
            assert contents(tmp_path) == before

    assert quick(tmp_path / "a", progress=intrude).computed == 240
    assert refusals
    with pytest.raises(InputError, match="holds no sweep"):
        quick(tmp_path)


def launch(out, cache, **environment):
    arguments = [sys.executable, "-c", LAUNCH, *SPIKING.split(), "--out", out]
    return subprocess.Popen(
        arguments, env=os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)} | environment
    )


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    assert launch(folder / "out", folder / "cache").wait() == 0
    return folder


@pytest.mark.slow
@pytest.mark.long
def test_sigkill_at_several_moments_then_resume_gives_an_identical_store(reference, tmp_path):
    def written(name):
        return len(list(tmp_path.glob(f"sweep.zarr/{name}/c/*/?")))

    moments = [
        lambda: any(tmp_path.glob("sweep.zarr*")),
        lambda: written("cv_isi") >= 3,
        lambda: written("saturation") >= 9,
        lambda: written("status") >= 15,
    ]
    for moment in moments:
        process = launch(tmp_path, reference / "cache")
        while not moment() and process.poll() is None:
            time.sleep(0.001)
        process.kill()
        assert process.wait() == -signal.SIGKILL
    assert written("status") < 24
    assert launch(tmp_path, reference / "cache").wait() == 0
    assert contents(tmp_path / "sweep.zarr") == contents(reference / "out" / "sweep.zarr")


@pytest.mark.slow
def test_sigkill_within_a_shard_keeps_what_was_finished_and_resumes_to_the_same_values(reference, tmp_path):
    def written(name):
        return sum(len(Shard(file, 12).check()[0]) for file in tmp_path.glob(f"sweep.zarr/{name}/c/*/?"))

    expected = open_store(reference / "out")
    for name, chunks in (("cv_isi", 5), ("status", 15)):
        process = launch(tmp_path, reference / "cache", FILES="2")
        while written(name) < chunks and process.poll() is None:
            time.sleep(0.001)
        process.kill()
        assert process.wait() == -signal.SIGKILL
        done = (partial := open_store(tmp_path)).status != -1
        assert 4 * (chunks - 1) <= done.sum() < 96
        xr.testing.assert_equal(partial.where(done), expected.where(done))
    assert launch(tmp_path, reference / "cache").wait() == 0
    xr.testing.assert_identical(open_store(tmp_path), expected)


@pytest.mark.slow
def test_four_devices_give_the_same_values(reference, tmp_path):
    assert (
        launch(tmp_path, reference / "cache", XLA_FLAGS="--xla_force_host_platform_device_count=4").wait()
        == 0
    )
    sharded, single = open_store(tmp_path), open_store(reference / "out")
    xr.testing.assert_allclose(sharded, single, rtol=1e-6, atol=0)


@pytest.mark.slow
@pytest.mark.long
def test_a_dask_cluster_gives_the_same_values_although_a_worker_is_killed(reference, tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr(_job, "_CHUNK_SECONDS", 0.05)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill_midway(done, total):
            if done >= total / 4 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        grid = Grid(coupling=np.linspace(3, 8, 12), drive=np.linspace(3, 8, 8))
        model = jr.Reduced(n_neurons=1000)
        result = sweep(
            model, grid, tmp_path, duration=150, scheduler=cluster.scheduler_address, progress=kill_midway
        )
    assert not victims
    assert result.computed == 96
    assert contents(result.store) == contents(reference / "out" / "sweep.zarr")


@pytest.mark.slow
@pytest.mark.brief
def test_a_lost_scheduler_stops_with_a_message_and_a_store_that_resumes(tmp_path, monkeypatch):
    import dask
    from distributed import LocalCluster

    monkeypatch.setattr(_job, "_CHUNK_SECONDS", 1e-6)
    monkeypatch.setattr("jaxripple.sweep._cluster._CONNECT_SECONDS", 3)
    arguments = jr.Reduced(), Grid(drive=np.linspace(3, 8, 200)), tmp_path
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    options |= {
        "processes": False,
        "protocol": "tcp",
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with dask.config.set({"distributed.comm.timeouts.connect": "3s"}), LocalCluster(**options) as cluster:

        def close_midway(done, total):
            if done >= 5:
                cluster.sync(cluster.scheduler.close)

        with pytest.raises(OSError, match="the cluster failed"):
            sweep(*arguments, theory="drift", scheduler=cluster.scheduler_address, progress=close_midway)
    result = sweep(*arguments, theory="drift")
    assert result.resumed >= 5
    assert result.resumed + result.computed == 200
