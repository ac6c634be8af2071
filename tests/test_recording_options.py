"""Given times, a reference, the best channel, several files, and what `analyze` writes about them."""

import csv
import json
import runpy
from pathlib import Path

import _lab_files as lab
import jax
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

import jaxripple as jr
from jaxripple import InputError, plot, recordings
from jaxripple.cli import main
from jaxripple.io import results
from jaxripple.io.config import read_config
from jaxripple.recordings import Detector, Recording, analyze
from jaxripple.recordings._times import selection_of
from jaxripple.recordings.detection import _ranking
from jaxripple.recordings.files import read_intervals
from jaxripple.recordings.saved import load

SYNTHETIC = runpy.run_path(str(Path(__file__).parents[1] / "experiments" / "_synthetic.py"))
ripples = SYNTHETIC["ripples"]
EVENTS = 20  # are left in every test
TRACE, CENTRES = ripples(EVENTS + 4, 1250)


def noise(seed, level=0.1):
    return SYNTHETIC["background"](len(TRACE) / 1250, 1250, level, np.random.default_rng(seed))


def rejected(found):
    return {cause: count for cause, count in found.rejected.items() if count}


@pytest.fixture
def call(capsys):
    def call(*words):
        assert main([*map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return call


@pytest.mark.slow
@pytest.mark.brief
def test_the_ripple_measures_are_those_of_the_chirp():
    found = analyze(ripples(EVENTS, 1250, noise=0.03)[0], rate=1250)
    assert found.ripple_frequency_hz == pytest.approx(180, rel=0.005)
    assert (found.ripple_slope_hz_per_ms, found.ripple_duration_ms) == pytest.approx(
        (-1, 12 * 2.355), rel=0.05
    )
    assert found.ripple_slope_ci95[0] < found.ripple_slope_hz_per_ms < found.ripple_slope_ci95[1]
    np.testing.assert_allclose(found.event_table["ripple_frequency_hz"], np.full(EVENTS, 180), rtol=0.02)


@pytest.mark.parametrize("form", ["times", "intervals"])
def test_given_events_are_measured_in_place_of_a_search(form):
    times = np.array([99.0, *CENTRES[:EVENTS][::-1] + 0.008, CENTRES[0] + 0.01])
    events = times if form == "times" else times[:, None] + [-0.03, 0.02]
    found = analyze(TRACE, Detector(noise_level=10), rate=1250, events=events)
    np.testing.assert_allclose(found.event_table["peak_s"], CENTRES[:EVENTS], atol=0.003)
    assert found.event_table["event"].tolist() == list(range(EVENTS, 0, -1))
    assert rejected(found) == {"not_recorded": 1, "repeated": 1}


def test_intervals_include_and_exclude_on_the_recordings_clock():
    recording = Recording(samples=TRACE, rate=1250, stretches=((0, 100.0),))
    found = analyze(recording, include=[[101.25, 106], [105, 200]], exclude=[104.75, 105.75])
    np.testing.assert_allclose(
        found.event_table["peak_s"], 100 + np.delete(CENTRES, [0, 1, 9, 10]), atol=0.003
    )
    assert rejected(found) == {"excluded": 4}
    assert (found.left_out_seconds["excluded"], found.analysed_seconds) == pytest.approx(
        (2.25, 10.25), abs=0.02
    )


def test_single_times_are_padded_and_epochs_beside_them_are_not(tmp_path):
    (states := tmp_path / "states.csv").write_text("start,stop,state\n0,3,wake\n3,9,NREM\n9,12,REM\n")
    (stimuli := tmp_path / "stimuli.txt").write_text("4.0\n6.0\n")
    times = {"include": [f"{states}:NREM", f"{states}:REM"], "exclude": stimuli}
    wanted = selection_of(times, None, (10, 200)).wants
    assert wanted(np.array([3.01, 3.98, 4.21, 11.99])).all()
    assert not wanted(np.array([2.995, 3.995, 4.19, 6.1, 12.1])).any()
    assert selection_of({"include": [[1.0], [2.0]]}, None, 100).wants(np.array([0.95, 1.5])).tolist() == [
        True,
        False,
    ]


@pytest.mark.slow
@pytest.mark.brief
def test_marks_labels_and_neuroscope_events_from_the_command_line(tmp_path, call):
    counts = (1000 * np.stack([TRACE, TRACE + noise(1, 0.03)], axis=1)).round()
    file = lab.neuroscope(tmp_path / "rat.lfp", counts, skip=[0])
    (states := tmp_path / "states.csv").write_text("start,stop,state\n0,1.25,wake\n1.25,13,NREM\n")
    np.savetxt(stimuli := tmp_path / "stimuli.txt", CENTRES[[5, 9]] - 0.05)
    times, evt = (
        ("--include", f"{states}:NREM", "--exclude", stimuli, "--pad-ms", "0:100"),
        tmp_path / "a.rip.evt",
    )
    found = call("analyze", file, "--channel", "best", *times, "--evt", evt, "--out", tmp_path / "out")
    assert (found["name"], found["clock_origin"], found["first_sample_s"]) == (
        "ch1grp0",
        "the first sample",
        0,
    )
    assert "marks it as bad" in found["channels"][1]["remark"] and "1 of 2" in found["notes"][0]
    np.testing.assert_allclose(read_intervals(evt).mean(1), np.delete(CENTRES, [0, 1, 5, 9]), atol=0.006)
    assert call("analyze", file, "--config", tmp_path / "out" / "config.toml") == found
    assert call("analyze", file, "--channel", 1, "--events", evt)["events"] == EVENTS

    file = lab.brainvision(tmp_path / "b.eeg", counts)
    file.with_suffix(".vmrk").write_text("Mk1=Bad Interval,,313,2500,0\n")
    found = call("analyze", file, "--channel", 0)
    assert (found["events"], found["left_out_seconds"]["invalid"], found["analysed_seconds"]) == (
        EVENTS,
        2,
        10.5,
    )


@pytest.mark.parametrize("names", [["NA", "nan"], ["007", "1"], ["", ""], ['=a "b", c', ""], ["True", ":"]])
def test_names_stay_text_when_a_result_is_loaded(names, tmp_path):
    folder = results.ResultFolder(tmp_path)
    folder.write_result("analyze", {"name": names[0]})
    folder.write_table("channels.csv", {"channel": np.array(names), "score": np.array([1.5, np.nan])})
    data = jr.load(tmp_path)
    assert (data.attrs["name"], data.channel.values.tolist()) == (names[0], names)
    np.testing.assert_array_equal(data.score_per_channel, [1.5, np.nan])


@pytest.mark.parametrize("subtract", [False, True])
def test_what_the_reference_shares_is_no_ripple(subtract):
    shared = np.arange(len(TRACE)) / 1250 > CENTRES[EVENTS] - 0.25
    reference = noise(1, 0.03) + shared * ripples(EVENTS + 4, 1250, noise=0)[0]
    both = np.stack([reference, TRACE], axis=1)
    found = analyze(both, rate=1250, channel=1, reference=0, subtract_reference=subtract)
    np.testing.assert_allclose(found.event_table["peak_s"], CENTRES[:EVENTS], atol=0.003)
    assert found.rejected["on_reference"] == (0 if subtract else 4)


def test_the_best_channel_is_the_one_with_ripples_and_not_the_loudest(monkeypatch):
    monkeypatch.setattr(_ranking, "_EXCERPT", 2.0)
    monkeypatch.setattr(_ranking, "_EXCERPTS", 3)
    good, faint = (ripples(EVENTS, 1250, noise=level)[0] for level in (0.08, 0.16))
    time = np.arange(len(good)) / 1250
    bursts = SYNTHETIC["band_noise"](len(good), 1250, 60, 600, np.random.default_rng(0))
    chewing = noise(1)[: len(good)] + 3 * bursts * np.sin(2 * np.pi * 2.5 * time) ** 20
    humming = noise(2)[: len(good)] + 5 * np.sin(2 * np.pi * 180 * time)
    columns = [0 * good, 100 * faint, chewing, good, humming, SYNTHETIC["spikes"](EVENTS, 1250)]
    found = analyze(np.stack(columns, axis=1), rate=1250, channel="best")
    order = [row["index"] for row in found.channels]
    assert (order[:2], order[-1], found.events) == ([3, 1], 0, EVENTS)
    assert "constant" in found.channels[-1]["remark"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"include": [[5000, 9000]]}, "leave nothing of the recording, which runs from 0 to 12.49"),
        ({"include": [1.0, 2.0, 3.0]}, "single times.*--pad-ms"),
        ({"exclude": [1.0, 2.0], "pad_ms": 50}, "one interval or two single times"),
        ({"exclude": [[1.0]], "pad_ms": (-5, 50)}, "give a positive time"),
        ({"include": [[1.0, 2.0]], "pad_ms": 50}, "give one, or drop it"),
        ({"exclude": [[3, 2]]}, "from 3 to 2 s"),
        ({"events": [1.0, np.nan]}, "from nan to nan"),
        ({"events": np.ones((2, 5))}, "a start and a stop"),
        ({"events": ["a.csv", "b.csv"]}, "given 2 times for 1"),
        ({"subtract_reference": True}, "no reference to subtract"),
        ({"reference": 0}, "the reference itself"),
        ({"reference": 7}, "give one to --reference"),
        ({"reference": Recording(samples=noise(1), rate=1000), "subtract_reference": True}, "sampling rate"),
    ],
)
def test_unusable_times_and_references_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        analyze(TRACE, rate=1250, **options)


def test_rows_have_no_times_and_no_file_counts_twice():
    with pytest.raises(InputError, match="pre-cut events have no times"):
        analyze(TRACE[:1000].reshape(4, -1), rate=1250, events_in_rows=True, exclude=[0, 1])
    with pytest.raises(InputError, match="given twice"):
        analyze(["a.npy", Path("a.npy").resolve()])


def test_a_configuration_keeps_the_letter_case_of_paths(tmp_path):
    (file := tmp_path / "a.toml").write_text(
        '[analyze]\nevents = "Day1/A.csv"\nexclude = ["B.nwb"]\nmains = 50'
    )
    assert read_config(file)["analyze"] == {"events": "Day1/A.csv", "exclude": ["B.nwb"], "mains": 50}


@pytest.mark.parametrize("version", range(1, results.FORMAT_VERSION + 2))
def test_results_load_up_to_the_current_format_version(version, tmp_path):
    saved = json.loads((Path(__file__).parent / "version_1/analyze/result.json").read_text())
    (file := tmp_path / "a.json").write_text(json.dumps(saved | {"format_version": version}))
    if version <= results.FORMAT_VERSION:
        assert (load(file).events, np.isnan(load(file).ripple_frequency_hz)) == (3, True)
    else:
        with pytest.raises(InputError, match="upgrade jaxripple"):
            load(file)


@pytest.mark.slow
@pytest.mark.brief
def test_events_go_from_buzcode_to_nwb_and_the_saved_configuration_repeats(tmp_path, call):
    pytest.importorskip("pynwb")
    np.stack([noise(1), TRACE], axis=1).astype("float32").tofile(file := tmp_path / "a.dat")
    spans = CENTRES[:, None] + [-0.02, 0.02]
    savemat(events := tmp_path / "A.ripples.events.mat", {"ripples": {"timestamps": spans, "peaks": CENTRES}})
    (running := tmp_path / "Running.csv").write_text("start,stop\n0,2.25\n")
    out, nwb = tmp_path / "out", tmp_path / "events.nwb"
    flags = "--rate", 1250, "--dtype", "float32", "--channels", 2, "--channel", "best"
    found = call(
        "analyze", file, *flags, "--events", events, "--exclude", running, "--out", out, "--nwb", nwb
    )
    assert (next(iter(found)), found["events"], found["channels"][0]["index"]) == (
        "ripple_frequency_hz",
        EVENTS,
        1,
    )
    np.testing.assert_allclose(read_intervals(nwb).mean(1), CENTRES[4:], atol=0.006)
    assert call("analyze", file, "--config", out / "config.toml") == found
    assert load(out / "result.json").ripple_slope_ci95 == tuple(found["ripple_slope_ci95"])
    with (out / "rejected.csv").open() as table:
        assert [row["cause"] for row in csv.DictReader(table)] == ["excluded"] * 4
    assert (out / "check.png").stat().st_size
    data = jr.load(out)
    assert data.index_per_channel.values.tolist() == [1, 0]
    assert (data.sizes["event"], data["left_out_seconds.excluded"].units) == (EVENTS, "s")
    xr.testing.assert_allclose(
        load(out / "result.json").to_xarray().time_ms_per_cycle, data.time_ms_per_cycle
    )


@pytest.mark.slow
@pytest.mark.brief
def test_files_of_different_rates_are_pooled_with_a_row_each(tmp_path, call):
    for name, count, rate, frequency in (("a", 5, 1250, 150), ("b", 15, 20_000, 190)):
        np.savez(tmp_path / name, lfp=ripples(count, rate, frequency=frequency, noise=0.03)[0], fs=rate)
    np.savez(tmp_path / "c", lfp=noise(1), fs=1250)
    files = [tmp_path / f"{name}.npz" for name in "cab"]
    found = call("analyze", *files, "--out", tmp_path / "out")
    assert [(row["events"], row["rate_hz"]) for row in found["files"]] == [(0, 1250), (5, 1250), (15, 20_000)]
    frequencies = [row["ripple_frequency_hz"] for row in (*found["files"][1:], found)]
    assert frequencies == pytest.approx([150, 190, 180], rel=0.01)
    with (tmp_path / "out" / "events.csv").open() as table:
        assert [row["file"] for row in csv.DictReader(table)] == [str(files[1])] * 5 + [str(files[2])] * 15
    pooled = load(tmp_path / "out" / "result.json")
    assert (pooled.events, len(pooled.event_cycles.weight), len(pooled.files)) == (EVENTS, EVENTS, 3)
    for data in (jr.load(tmp_path / "out"), pooled.to_xarray()):
        assert data.events_per_file.sel(file=str(files[2])) == 15
        assert data.ripple_frequency_hz.units == data.ripple_frequency_hz_per_file.units == "Hz"
    assert repr(pooled).startswith(f"Analysis(events={EVENTS}, ripple_frequency_hz=1")
    with pytest.raises(InputError, match="share a clock"):
        recordings.write_events(pooled, tmp_path / "a.nwb")
    with pytest.raises(InputError, match="no trace to check"):
        plot.recording_check(pooled)


@pytest.mark.slow
def test_a_simulated_field_in_noise_gives_the_simulations_own_ripple():
    model = jr.Reduced(n_neurons=1000)
    keys = jax.random.split(jax.random.key(5), EVENTS)
    trials = jax.vmap(lambda key: jr.simulate(model, key, drive=model.ramp))(keys)
    field = jr.analysis.field_proxy(trials.rate, trials.dt)
    own = jr.analysis.ripple(field, trials.dt, window=model.ramp.window)
    trace, rate = SYNTHETIC["as_recorded"](np.asarray(field), trials.dt)
    for found in (
        analyze(trace, rate=rate),
        analyze(np.asarray(trials.rate), rate=10_000, events_in_rows=True),
    ):
        assert found.events == EVENTS
        assert found.ripple_frequency_hz == pytest.approx(float(own.ripple_frequency_hz), rel=0.01)
        assert found.ripple_slope_hz_per_ms == pytest.approx(float(own.ripple_slope_hz_per_ms), abs=0.1)
