"""Measuring recorded ripples against chirps whose truth is known, and the way from there to a fit."""

import csv
import json
import runpy
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxripple as jr
from jaxripple import InputError, plot, recordings
from jaxripple.cli import main
from jaxripple.fit import Target
from jaxripple.recordings import Detector, Recording, analyze
from jaxripple.recordings.detection import _pieces
from jaxripple.recordings.saved import load

SYNTHETIC = runpy.run_path(str(Path(__file__).parents[1] / "experiments" / "_synthetic.py"))
ripples = SYNTHETIC["ripples"]
EVENTS = 20


@pytest.fixture
def call(capsys):
    def call(*words, status=0):
        assert main([*map(str, words), "--json"]) == status
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return call


@pytest.mark.parametrize(
    "rate",
    [1000, 1250, 30_000, *(pytest.param(rate, marks=pytest.mark.slow) for rate in (1500, 24_414.0625))],
)
@pytest.mark.brief
def test_a_chirp_on_a_sharp_wave_is_measured_at_every_rate(rate):
    trace, centres = ripples(EVENTS, rate, frequency=180, slope=-1.5, noise=0.05)
    found = analyze(trace, rate=rate)
    np.testing.assert_allclose(found.event_table["peak_s"], centres, atol=0.003)
    assert (found.mean_frequency_hz, found.wavelet_frequency_hz) == pytest.approx((180, 180), rel=0.015)
    assert (found.ifa_slope_hz_per_ms, found.event_slope_hz_per_ms) == pytest.approx((-1.5, -1.5), rel=0.1)
    assert (found.share_slowing, found.signal) == (1, "field")


def test_bursts_of_constant_frequency_have_no_slope():
    found = analyze(ripples(EVENTS, 1250, frequency=150, slope=0)[0], rate=1250)
    assert found.mean_frequency_hz == pytest.approx(150, rel=0.015)
    assert found.ifa_slope_ci95[0] < 0 < found.ifa_slope_ci95[1] < 0.3
    assert found.share_slowing_ci95[0] < 0.5 < found.share_slowing_ci95[1]


def test_a_burst_of_three_cycles_keeps_its_frequency_and_carries_a_warning():
    found = analyze(ripples(EVENTS, 1250, frequency=200, slope=0, width=4, noise=0.02)[0], rate=1250)
    assert (found.events, found.mean_frequency_hz) == (EVENTS, pytest.approx(200, rel=0.015))
    assert "rests on few cycles" in found.notes[-1]


def test_neither_blocks_nor_scale_nor_offset_change_the_result(monkeypatch):
    trace = ripples(EVENTS, 1250)[0]
    whole = analyze(trace, rate=1250)
    monkeypatch.setattr(_pieces, "_BLOCK", 4 * 1873)
    cut = analyze(1e-12 * (trace + 1000), rate=1250)
    np.testing.assert_allclose(cut.event_table["peak_s"], whole.event_table["peak_s"], atol=3e-4)
    assert cut.ifa_slope_hz_per_ms == pytest.approx(whole.ifa_slope_hz_per_ms, rel=0.01)


@pytest.mark.parametrize("kind", ["nan", "clock"])
def test_a_gap_is_counted_and_nothing_is_filtered_across_it(kind):
    trace, centres = ripples(EVENTS + 1, 1250)
    time, start = np.arange(len(trace)) / 1250, round(centres[3] * 1250)
    trace[start:] += 1000  # a filter would ring for long after this step
    if kind == "nan":
        trace[start : start + 2] = np.nan
        found = analyze(trace, rate=1250)
    else:
        found = analyze(np.delete(np.stack([time, trace], 1), [start, start + 1], axis=0))
    np.testing.assert_allclose(found.event_table["peak_s"], np.delete(centres, 3), atol=0.003)
    assert (found.gaps, found.skipped_samples) == (1, 2 if kind == "nan" else 0)
    assert found.rejected["at_gap"] > 0
    assert found.analysed_seconds == pytest.approx((len(trace) - 2) / 1250)


def test_noise_and_sharp_spikes_are_no_ripples():
    noise = SYNTHETIC["background"](30, 1250, 0.1, np.random.default_rng(0))
    assert analyze(noise, rate=1250).events == 0
    found = analyze(SYNTHETIC["spikes"](EVENTS, 5000, noise=0.01), rate=5000)
    assert found.events == 0
    assert sum(found.rejected.values()) >= EVENTS / 2
    assert "No ripple was found" in found.notes[-1]
    with pytest.raises(InputError, match="no IFA slope to fit"):
        recordings.to_target(found)


def test_the_thresholds_act():
    recording = Recording(samples=ripples(3, 1250)[0], rate=1250)
    assert analyze(recording, Detector(threshold=20)).events == 0
    assert analyze(recording, Detector(min_cycles=12)).rejected["too_few_cycles"] == 3


@pytest.mark.slow
@pytest.mark.brief
def test_rescaled_events_in_rows_and_the_result_folder(tmp_path, call):
    trace, centres = ripples(EVENTS + 1, 20_000, noise=0.05)
    rows = np.stack([trace[round(20_000 * centre) - 1000 :][:2001] for centre in centres])
    rows = (rows - rows.min(1, keepdims=True)) / np.ptp(rows, axis=1, keepdims=True)
    rows[2, 900] = np.nan
    np.savetxt(file := tmp_path / "events.csv", rows, delimiter=",", fmt="%.5f")
    found = call("analyze", file, "--rate", 20_000, "--events-in-rows", "--out", out := tmp_path / "out")
    assert (found["events"], found["gaps"]) == (EVENTS, 1)
    assert found["mean_frequency_hz"] == pytest.approx(180, rel=0.015)
    assert found["ifa_slope_hz_per_ms"] == pytest.approx(-1, rel=0.1)
    table = np.genfromtxt(out / "events.csv", delimiter=",", names=True)
    assert table["event"].tolist() == [0, 1, *range(3, EVENTS + 1)]
    assert (out / "events.png").stat().st_size
    assert call("analyze", file, "--config", out / "config.toml") == found
    again = call("analyze", out / "cycles.csv")
    loaded = load(out / "result.json")
    assert recordings.to_target(loaded).measures == {
        key: found[key] for key in Target(ifa_slope=0, frequency=1).measures
    }
    assert loaded.event_cycles.weight.sum() == found["cycles"]
    assert again["ifa_slope_ci95"] == pytest.approx(found["ifa_slope_ci95"], rel=1e-4)


def cycle_table(file, scale=1.0, spacing=0.0, label="e{}"):
    random = np.random.default_rng(0)
    time = np.tile(5.0 * np.arange(-3, 4), (EVENTS, 1))
    frequency = 200 - 1.2 * time + random.normal(0, 5, time.shape)
    rows = (
        f"{label.format(event)},{scale * (t + spacing * event)},{f}\n"
        for event in range(EVENTS)
        for t, f in zip(time[event], frequency[event], strict=True)
    )
    file.write_text("event,time,frequency\n" + "".join(rows))
    return time, frequency


@pytest.mark.parametrize("options", [{}, {"scale": 1e-3}, {"spacing": 1e6}])
def test_measured_cycles_give_the_least_squares_slope_in_any_unit_and_origin(options, tmp_path):
    time, frequency = cycle_table(tmp_path / "a.csv", **options)
    found = analyze(tmp_path / "a.csv")
    own = np.polyfit(time[0], frequency.T, 1)[0]
    assert found.ifa_slope_hz_per_ms == pytest.approx(
        np.polyfit(time.ravel(), frequency.ravel(), 1)[0], rel=1e-4
    )
    np.testing.assert_allclose(found.event_table["ifa_slope_hz_per_ms"], own, rtol=1e-4)
    student = 2 * 2.093 * own.std(ddof=1) / np.sqrt(EVENTS)
    assert np.ptp(found.ifa_slope_ci95) == pytest.approx(student, rel=0.1)
    assert recordings.to_target(found).uncertainty["ifa_slope"] == pytest.approx(student / 2, rel=0.1)


@pytest.mark.slow
@pytest.mark.brief
def test_text_from_a_file_stays_text(tmp_path, call):
    cycle_table(tmp_path / "a.csv", label="=1+{}")
    call("analyze", tmp_path / "a.csv", "--out", tmp_path / "out")
    with (tmp_path / "out" / "events.csv").open() as file:
        assert next(csv.DictReader(file))["event"] == "'=1+0"
    assert analyze(tmp_path / "out" / "cycles.csv").event_table["event"][0] == "=1+0"
    name = r"$\nonsense$ 5%"
    figure = plot.recorded_events(analyze(Recording(samples=ripples(EVENTS, 1000)[0], rate=1000, name=name)))
    label = figure.axes[0].yaxis.label
    assert (label.get_text(), label.get_window_extent().height > 0) == (name, True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("analyze FILE", "give --rate"),
        ("analyze FILE --rate 500", "too low for the band 100-300 Hz"),
        ("analyze FILE --rate 1e6", "less than the 20 ms"),
        ("analyze FILE --rate 1000", "constant or missing throughout"),
        ("analyze FILE --rate 1000 --band 300:100", "rising pair"),
        ("analyze FILE --rate 1000 --signal lfp", "unknown signal"),
        ("analyze nowhere.csv", "cannot read"),
        ("fit --from FILE --frequency 180", "drop --frequency"),
        ("fit --frequency 180 --rate 1000", "name one with --from"),
        ("fit --from JSON", "no result of `jaxripple analyze`"),
        ("fit --config TOML --frequency 180 --theory drift", "describes Reduced"),
    ],
)
def test_bad_input_exits_2_with_the_cause(words, cause, tmp_path, call):
    files = {
        "FILE": ("a.txt", "0.5\n" * 100),
        "JSON": ("a.json", "{}"),
        "TOML": ("a.toml", 'model = "detailed"'),
    }
    for name, content in files.values():
        (tmp_path / name).write_text(content)
    words = [tmp_path / files[word][0] if word in files else word for word in words.split()]
    assert cause in call(*words, status=2)["error"]


def test_uncertainty_widens_a_tolerance_and_never_narrows_it():
    target = Target(frequency=200, ifa_slope=-2, uncertainty={"frequency": 1, "ifa_slope": 0.5})
    assert target.tolerances == {"mean_frequency_hz": 4, "ifa_slope_hz_per_ms": 0.5}
    with pytest.raises(InputError, match="uncertainty but no value"):
        Target(frequency=200, uncertainty={"ifa_slope": 0.5})


@pytest.fixture(scope="module")
def simulated():
    model = jr.Reduced(n_neurons=1000, delay=1.35, slope=0.35)
    record, keys = jr.Record(spikes=3), jax.random.split(jax.random.key(5), EVENTS)
    return model, jax.vmap(lambda key: jr.simulate(model, key, drive=model.ramp, record=record))(keys)


@pytest.mark.slow
def test_nwb_and_neo_read_back_every_population(simulated, tmp_path):
    pynwb, neo = pytest.importorskip("pynwb"), pytest.importorskip("neo")
    trials = simulated[1]
    halved = jr.Trial(**vars(trials) | {"rate": trials.rate / 2, "spikes": None})
    both = jr.Trial(**vars(trials) | {"populations": {"E": halved, "I": trials}})
    spike_times = np.asarray(trials.time)[np.asarray(trials.spikes[1, :, 2])]

    recordings.write_nwb(both, tmp_path / "a.nwb")
    assert not pynwb.validate(path=tmp_path / "a.nwb")
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb") as reader:
        nwb = reader.read()
        np.testing.assert_array_equal(nwb.processing["simulation"]["rate_E"].data, halved.rate.ravel())
        start, stop = nwb.trials["start_time"][1], nwb.trials["stop_time"][1]
        times = nwb.units["spike_times"][2]
        np.testing.assert_allclose(
            1000 * (times[(times > start) & (times < stop)] - start), spike_times, rtol=1e-6
        )
        assert list(nwb.units["population"][:]) == ["I"] * 3
    with pytest.raises(InputError, match="never overwritten"):
        recordings.write_nwb(both, tmp_path / "a.nwb")

    neo.io.NeoMatlabIO(tmp_path / "a.mat").write_block(recordings.to_neo(both))
    segment = neo.io.NeoMatlabIO(tmp_path / "a.mat").read_block().segments[1]
    assert [signal.name for signal in segment.analogsignals] == ["rate_E", "rate_I"]
    np.testing.assert_array_equal(segment.analogsignals[1].rescale("Hz").magnitude[:, 0], trials.rate[1])
    np.testing.assert_allclose(segment.analogsignals[1].times.rescale("ms").magnitude, trials.time, rtol=1e-6)
    np.testing.assert_allclose(segment.spiketrains[2].rescale("ms").magnitude, spike_times, rtol=1e-6)


@pytest.mark.slow
def test_an_exported_simulation_gives_its_own_measures(simulated, tmp_path, call):
    pytest.importorskip("pynwb")
    model, trials = simulated
    cycles = jr.analysis.cycles(trials.rate, trials.dt, window=model.ramp.window)
    recordings.write_nwb(trials, tmp_path / "a.nwb")
    found = call("analyze", tmp_path / "a.nwb")
    assert found["gaps"] == EVENTS - 1
    unlabelled = analyze(np.asarray(trials.rate), rate=10_000, events_in_rows=True)
    for measures in (found, vars(unlabelled)):
        assert (measures["events"], measures["signal"]) == (EVENTS, "rate")
        assert measures["mean_frequency_hz"] == pytest.approx(
            float(jr.analysis.mean_frequency(cycles)), rel=0.015
        )
        assert measures["ifa_slope_hz_per_ms"] == pytest.approx(float(jr.analysis.ifa_slope(cycles)), rel=0.1)
