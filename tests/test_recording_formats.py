"""The formats of acquisition systems and toolboxes give the right rate, unit, scale, channel and samples."""

import datetime
import json
import runpy
import warnings
from pathlib import Path

import _lab_files as lab
import numpy as np
import pytest
from scipy.io import savemat
from test_recording_files import saved, write_hdf5_mat

from jaxripple import InputError
from jaxripple.recordings import analyze, read
from jaxripple.recordings.files import _containers, _records, read_all
from jaxripple.recordings.files._neo import neo_channels
from jaxripple.recordings.files._timing import timing

RATE = lab.RATE
COUNTS = np.random.default_rng(0).integers(-30_000, 30_000, (2500, 2)).astype(np.int16)
TRACE = COUNTS[:, 1]


def bare(file, counts):
    counts.tofile(file)
    return file


def mat(file, variables):
    savemat(file, variables)
    return file


def buzcode(file, counts):
    fields = {"data": counts, "timestamps": np.arange(len(counts))[:, None] / RATE, "samplingRate": RATE}
    return mat(file, {"lfp": fields | {"channels": [4, 9], "interval": [0, np.inf], "Filename": "s.lfp"}})


def two_structs(file, counts):
    return mat(file, {"lfp": {"data": counts[:, 1], "fs": RATE}, "emg": {"data": counts[:, 0], "fs": 1000}})


def with_neighbour(file, counts):
    lab.neuralynx(file.with_stem("CSC1"), counts[:, 0], pause_after=700)
    return lab.neuralynx(file, counts[:, 1])


# The writer, the file, the options that pick the second column, and the name, unit, step and offset of that.
FORMATS = {
    "neuroscope lfp": (lab.neuroscope, "s.lfp", {"channel": 1}, ("ch1grp0", "mV", 20 / 2**16, 0)),
    "neuroscope eeg": (lab.neuroscope, "s.eeg", {"channel": "ch1grp0"}, ("ch1grp0", "mV", 20 / 2**16, 0)),
    "mat structs": (two_structs, "s.mat", {"channel": "lfp.data"}, ("lfp.data", "", 1, 0)),
    "buzcode": (buzcode, "s.lfp.mat", {"channel": 1}, ("lfp.data:1", "", 1, 0)),
    "neuralynx": (with_neighbour, "CSC2.ncs", {"channel": 0}, ("CSC2", "uV", -0.25, 0)),
    "edf": (lab.edf, "s.edf", {"channel": "lfp 1"}, ("LFP 1", "uV", 0.5, 100)),
    "bdf": (lambda *a: lab.edf(*a, bits=24), "s.bdf", {"channel": 2}, ("LFP 1", "uV", 0.5, 100)),
    "hdf5": (lab.hdf5, "s.h5", {"channel": "/session/lfp:1"}, ("session.lfp:1", "mV", 0.5, 0)),
    "bare": (bare, "s.dat", {"channel": 1, "dtype": "int16", "channels": 2, "rate": RATE}, ("1", "", 1, 0)),
    "open ephys": (lab.open_ephys, "session", {"channel": "CH2"}, ("CH2", "uV", 0.195, 0)),
    "brainvision": (lab.brainvision, "s.eeg", {"channel": "E1"}, ("E1", "uV", 0.5, 0)),
    "brainvision floats": (
        lambda *a: lab.brainvision(*a, "IEEE_FLOAT_32", "VECTORIZED"),
        "s.dat",
        {"channel": 1},
        ("E1", "uV", 0.5, 0),
    ),
    "spikeglx 1.0": (lab.spikeglx, "s.imec0.lf.bin", {"channel": "LF3"}, ("LF3", "uV", 2.34375, 0)),
    "spikeglx 2.0": (
        lambda *a: lab.spikeglx(*a, 24),
        "s.imec0.ap.bin",
        {"channel": 1},
        ("AP3", "uV", 0.762939453125, 0),
    ),
}


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.filterwarnings("error")
def test_a_format_gives_its_rate_unit_scale_and_channel(kind, tmp_path):
    write, name, options, (channel, unit, step, offset) = FORMATS[kind]
    file = write(tmp_path / name, COUNTS)
    recording = read(file, **options)
    assert (recording.rate, recording.name, recording.unit) == (RATE, channel, unit)
    assert list(recording.stretches) == [(0, 0)] and recording.clock_origin
    for span in (slice(None), slice(511, 1251), slice(2499, 9999), slice(7, 7)):
        np.testing.assert_allclose(recording.samples[span], float(step) * TRACE[span] + offset, rtol=1e-12)
    everything = read_all(file, **{key: value for key, value in options.items() if key != "channel"})
    (same,) = (other for other in everything if other.name == channel)
    np.testing.assert_array_equal(same.samples[:], recording.samples[:])

    del recording, everything, same  # HDF5 would reuse the open file
    file.write_bytes(file.read_bytes()[: 1001 if kind != "neuralynx" else 17_001])
    with pytest.raises(InputError, match="truncated") as error, warnings.catch_warnings(action="ignore"):
        read(file, **options)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("kind", "header"),
    [("neuroscope lfp", "s.xml"), ("brainvision", "s.vhdr"), ("spikeglx 1.0", "s.imec0.lf.meta")],
)
def test_a_header_or_its_folder_leads_to_the_data(kind, header, tmp_path):
    write, name, options, _ = FORMATS[kind]
    file = write(tmp_path / name, COUNTS)
    for source in (tmp_path / header, tmp_path):
        recording = read(source, **options)
        np.testing.assert_array_equal(recording.samples[:], read(file, **options).samples[:])
        assert recording.rate == RATE
    with pytest.raises(InputError, match="drop --dtype and --channels"):
        read(file, channels=5)
    file.rename(tmp_path / "elsewhere")
    with pytest.raises(InputError, match=r"put (it|the data) there"):
        read(tmp_path / header)


def test_neuroscope_never_lends_the_raw_rate_to_the_lfp(tmp_path):
    assert read(lab.neuroscope(tmp_path / "s.dat", COUNTS), channel=0).rate == 20_000
    with pytest.raises(InputError, match="give --rate"):
        read(lab.neuroscope(tmp_path / "s.lfp", COUNTS, lfp_rate=""), channel=0)


@pytest.mark.parametrize("first", [-257, 640, 0x4141])
def test_samples_that_begin_like_text_or_a_pickle_are_samples(first, tmp_path):
    trace = np.r_[first, TRACE | 0x0101].astype("<i2")
    file = bare(tmp_path / "s.dat", trace)
    np.testing.assert_array_equal(read(file, dtype="int16", rate=RATE).samples[:], trace)
    with pytest.raises(InputError, match="give --dtype"):
        read(file, rate=RATE)


def test_a_bare_file_is_not_read_on_a_guess(tmp_path):
    walks = np.random.default_rng(0).normal(size=(3000, 4)).cumsum(axis=0)
    file = bare(tmp_path / "s.bin", (10 * walks).astype("<i2"))
    for options, cause in [
        ({"dtype": "int16"}, "looks like 4 interleaved channels"),
        ({"dtype": "int16", "channels": 7}, "check --dtype and --channels"),
        ({"dtype": "int"}, "no type of number with a size"),
        ({"dtype": "O"}, "no type of number"),
        ({"channels": 4}, "give --dtype"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(file, rate=RATE, **options)
    with pytest.raises(InputError, match="no bare binary file"):
        read(buzcode(tmp_path / "s.mat", COUNTS), channels=1)


def test_open_ephys_keeps_its_streams_and_its_clock(tmp_path):
    numbers = 2500 + np.arange(2500) + 125 * (np.arange(2500) >= 1000)
    assert read(lab.open_ephys(tmp_path, COUNTS, numbers), channel=0).stretches == [(0, 2), (1000, 2.9)]
    assert [(channel.name, channel.rate) for channel in read_all(tmp_path)[1:3]] == [
        ("Probe-100.AP/CH2", 30_000),
        ("Probe-100.LFP/CH1", RATE),
    ]


def test_open_ephys_recordings_are_joined_and_experiments_named(tmp_path):
    for number, first in ((1, 1250), (2, 5000), (10, 12_500)):
        lab.open_ephys(
            tmp_path, COUNTS, first + np.arange(2500), f"Record Node 1/experiment1/recording{number}"
        )
    recording = read(tmp_path, channel="Probe-100.LFP/CH2")
    assert recording.stretches == [(0, 1), (2500, 4), (5000, 10)]
    np.testing.assert_allclose(recording.samples[:], 0.195 * np.tile(TRACE, 3))
    file = lab.open_ephys(tmp_path, COUNTS, place="Record Node 2/experiment1/recording1")
    assert read(tmp_path, channel="Record Node 2/Probe-100.LFP/CH2").samples.shape == (2500,)
    assert [len(read_all(folder)) for folder in file.parents[:3]] == [2, 4, 4]
    lab.open_ephys(tmp_path, COUNTS, place="Record Node 2/experiment2/recording1")
    for folder in (tmp_path, tmp_path / "Record Node 2"):
        with pytest.raises(InputError, match=r"2 recordings that share no clock.*experiment1, .*experiment2"):
            read(folder, channel=0)


@pytest.mark.filterwarnings("error")
def test_open_ephys_takes_the_best_clock_that_is_left(tmp_path):
    numbers = 2500 + np.arange(2500) + 125 * (np.arange(2500) >= 1000)
    file = lab.open_ephys(tmp_path, COUNTS, numbers)
    counted, timed = file.with_name("sample_numbers.npy"), file.with_name("timestamps.npy")

    def clock():
        recording = read(file, channel=0)
        return recording.rate, *np.ravel(recording.stretches)

    counted.write_bytes(counted.read_bytes().replace(b"(2500,)", b"(0,)   "))  # as a crash leaves it
    np.save(timed, np.full(2500, -1.0))
    assert clock() == (RATE, 0, 2, 1000, 2.9)
    np.save(timed, numbers / RATE % 1)
    with pytest.warns(UserWarning, match="uneven, so time 0 is the start of acquisition"):
        assert clock() == (RATE, 0, 2, 1000, 2.9)
    np.save(timed, 7 + numbers / 1250.2)
    synchronised = pytest.approx((1250.2, 0, 7 + 2500 / 1250.2, 1000, 7 + 3625 / 1250.2), rel=1e-9)
    assert clock() == synchronised
    counted.unlink()
    assert clock() == synchronised
    assert "synchronised" in read(file, channel=0).clock_origin
    timed.unlink()
    with pytest.warns(UserWarning, match="no usable sample_numbers.npy"):
        assert clock() == (RATE, 0, 0)


@pytest.mark.parametrize(
    ("name", "step", "unit"),
    [("AI0", 3e-4, "V"), ("ADC1", 1.5e-4, "V"), ("AUX1", 3.7e-5, "V"), ("CH1", 0.195, "uV")],
)
def test_open_ephys_channels_without_a_unit(name, step, unit, tmp_path):
    header = (file := lab.open_ephys(tmp_path, COUNTS)).parents[2] / "structure.oebin"
    structure = json.loads(header.read_text())
    structure["continuous"][1]["channels"][0] = {"channel_name": name, "bit_volts": step, "units": ""}
    header.write_text(json.dumps(structure))
    assert read(file, channel=name).unit == unit


def test_spikeglx_has_one_clock_by_file_and_by_folder(tmp_path):
    (probe := tmp_path / "rat_g0_imec0").mkdir()
    file = lab.spikeglx(probe / "rat_g0_t0.imec0.lf.bin", COUNTS, more="firstSample=5000")
    lab.spikeglx(probe / "rat_g0_t0.imec0.ap.bin", COUNTS, 24, more="firstSample=5001")
    for source in (file, probe, tmp_path):
        recording = read(source, channel="LF3")
        assert (recording.stretches, recording.clock_offset_s, recording.unit) == ([(0, 0)], 4, "uV")
        np.testing.assert_array_equal(recording.samples[:], 2.34375 * TRACE)
    lab.spikeglx(probe / "rat_g0_t1.imec0.lf.bin", COUNTS, more="firstSample=12500")
    (probe / "rat_g0_t0.imec0.ap.bin").unlink()
    with pytest.warns(UserWarning, match=r"left out.*ap\.bin"):
        assert read(tmp_path, channel="LF3").stretches == [(0, 0), (2500, 6)]
    lab.spikeglx(probe / "mouse_g0_t0.imec0.lf.bin", COUNTS)
    with pytest.raises(InputError, match=r"share no clock \(mouse, rat\)"):
        read(tmp_path, channel="LF3")


def test_channels_and_times_that_are_marked_as_bad(tmp_path):
    file = lab.neuroscope(tmp_path / "a.lfp", COUNTS, skip=[1])
    assert [channel.marked_bad for channel in read_all(file)] == [False, True]
    file = lab.spikeglx(tmp_path / "b.bin", COUNTS, more="~snsGeomMap=(NP1000,1,0,70)(0:27:0:0)(0:59:0:1)")
    assert [channel.marked_bad for channel in read_all(file)] == [True, False, False]
    file = lab.brainvision(tmp_path / "c.eeg", COUNTS)
    file.with_suffix(".vmrk").write_text(
        "Mk1=Bad Interval,,101,50,0\nMk2=Bad Interval,Userdefined,126,100,2\n"
    )
    for channel, stop in zip(read_all(file), (150, 225), strict=True):
        assert np.flatnonzero(np.isnan(channel.samples[:])).tolist() == list(range(100, stop))
        assert channel.invalid_seconds == (stop - 100) / RATE


def test_neuralynx_files_that_continue_a_channel_are_that_channel(tmp_path):
    for name, start in (("CSC1", 7), ("CSC1_0001", 9), ("CSC1_0002", 20), ("CSC2", 7)):
        lab.neuralynx(tmp_path / f"{name}.ncs", TRACE, start=1.6e9 + start + 1e-6)
    assert [channel.name for channel in read_all(tmp_path)] == ["CSC1", "CSC2"]
    recording = read(tmp_path, channel="CSC1")
    np.testing.assert_array_equal(recording.samples[:], -0.25 * np.tile(TRACE, 3))
    assert (recording.stretches, recording.clock_offset_s) == ([(0, 0), (5000, 13)], 1_600_000_007.000001)
    assert "1600000007000001 us" in recording.clock_origin
    with pytest.warns(UserWarning, match="name its folder to add CSC1_0001.ncs, CSC1_0002.ncs"):
        assert read(tmp_path / "CSC1.ncs").samples.shape == (2500,)
    lab.neuralynx(tmp_path / "CSC2_filtered.ncs", TRACE, start=1.6e9 + 7)
    assert [channel.name for channel in read_all(tmp_path)] == ["CSC1", "CSC2", "CSC2_filtered"]


@pytest.mark.parametrize("form", [b"EDF+C", b"EDF+D"])
def test_edf_counts_from_its_first_sample_and_survives_a_cut(form, tmp_path):
    file = lab.edf(tmp_path / "s.edf", COUNTS, start=datetime.time(10, 0, 0, 400_000))
    file.write_bytes(file.read_bytes().replace(b"EDF+C", form))
    recording = read(file, channel=2)
    assert (recording.stretches, recording.clock_offset_s) == ([(0, 0)], 0.4)
    file.write_bytes(file.read_bytes()[:-100])
    with pytest.warns(UserWarning, match="of 2 records, only the 1 whole"):
        np.testing.assert_array_equal(read(file, channel=2).samples[:], 0.5 * TRACE[:RATE] + 100)


@pytest.mark.parametrize(("mode", "onsets"), [(5, None), (3, None), (5, [0.5, 2.5, 4.5, 6.5])])
def test_axon_sweeps_and_channels_are_those_of_pyabf(mode, onsets, tmp_path):
    sweeps = np.random.default_rng(0).integers(-30_000, 30_000, (4, 500, 3))
    file = lab.abf(tmp_path / "s.abf", sweeps, (3, 0, 5), (b"mV", b"pA", b"mV"), mode, onsets)
    theirs = pytest.importorskip("pyabf").ABF(file)
    for index in range(3):
        trace, rows = (read(file, channel=index, events_in_rows=flag) for flag in (False, True))
        assert (trace.name, trace.unit, trace.rate) == (
            theirs.adcNames[index],
            theirs.adcUnits[index],
            10_000,
        )
        assert len(trace.stretches) == rows.samples.shape[0] == theirs.sweepCount
        for sweep, (_, onset) in enumerate(trace.stretches):
            theirs.setSweep(sweep, index, absoluteTime=True)
            np.testing.assert_allclose(rows.samples[:][sweep], theirs.sweepY, rtol=1e-6)
            assert onset == pytest.approx(onsets[sweep] if onsets else theirs.sweepX[0])


def test_neo_keeps_the_order_of_channels_with_mixed_units(tmp_path):
    """Version 2 of ABF goes this way, for which there is no writer."""
    pytest.importorskip("neo")
    sweeps = np.random.default_rng(0).integers(-30_000, 30_000, (1, 2000, 3))
    file = lab.abf(tmp_path / "s.abf", sweeps, (3, 0, 5), (b"mV", b"pA", b"mV"))
    for theirs, ours in zip(neo_channels(file, False), read_all(tmp_path), strict=True):
        assert (theirs.name.replace(" ", ""), theirs.unit) == (ours.name.replace(" ", ""), ours.unit)
        np.testing.assert_allclose(theirs.samples[:], ours.samples[:], rtol=1e-6)


def test_nwb_electrodes_go_by_their_ids_and_invalid_times_are_gaps(tmp_path):
    def mark(session):
        raw, lfp = (
            session.acquisition["ElectricalSeries"],
            session.processing["ecephys"]["LFP"]["ElectricalSeries"],
        )
        for start, stop, series in (
            (5.2, 5.4, [lfp]),
            (5.3, 5.6, [raw, lfp]),
            (6.0, 6.5, [raw]),
            (6.9, 9.0, [lfp]),
        ):
            session.add_invalid_time_interval(start, stop, timeseries=series)

    counts = np.c_[COUNTS, COUNTS // 2]
    file = lab.nwb(tmp_path / "s.nwb", counts, 5 + np.arange(2500) / RATE, [2, 3, 8, 9], mark)
    expected = 1e-6 * counts[:, 2]
    expected[250:750] = expected[2375:] = np.nan
    for name in ("LFP/ElectricalSeries:electrode 8", "LFP/ElectricalSeries:2"):
        recording = read(file, channel=name)
        np.testing.assert_allclose(recording.samples[200:], expected[200:])
    assert recording.name.endswith("LFP/ElectricalSeries:2 (electrode 8)")
    assert (recording.invalid_seconds, recording.stretches) == (0.5, [(0, 5)])
    assert [channel.marked_bad for channel in read_all(file)[4:]] == [False, False, False, True]
    with pytest.raises(InputError, match=r"\(electrode 3\).*'electrode ID'"):
        read(file, channel="electrode 4")


def test_neuralynx_pauses_are_gaps_and_a_folder_has_every_file(tmp_path, monkeypatch):
    monkeypatch.setattr(_records, "_AT_ONCE", 2500)
    recording = read(lab.neuralynx(tmp_path / "CSC10.ncs", TRACE, pause_after=700))
    np.testing.assert_array_equal(recording.samples[600:1300], -0.25 * TRACE[600:1300])
    assert (recording.rate, recording.stretches) == (RATE, [(0, 0), (700, 2.56)])
    lab.neuralynx(tmp_path / "CSC2.ncs", TRACE, start=8)
    lab.neuralynx(tmp_path / "CSC3.ncs", TRACE[:0])
    assert [(c.name, c.stretches[0]) for c in read_all(tmp_path)] == [("CSC2", (0, 1)), ("CSC10", (0, 0))]


def test_neuralynx_runs_at_the_rate_of_its_timestamps(tmp_path):
    recording = read(lab.neuralynx(tmp_path / "a.ncs", np.tile(TRACE, 20), true_rate=1262, jitter=200))
    assert (recording.rate, len(recording.stretches)) == (pytest.approx(1262, rel=1e-4), 1)


def test_edf_signals_have_their_own_rates_and_pauses(tmp_path):
    file = lab.edf(tmp_path / "s.edf", COUNTS)
    assert [channel.rate for channel in read_all(file)] == [250, RATE, RATE]
    file.write_bytes(file.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+1\x14\x14", b"+4\x14\x14"))
    assert [channel.stretches for channel in read_all(file)[:2]] == [[(0, 0), (n, 4)] for n in (250, RATE)]


@pytest.mark.parametrize("write", [savemat, write_hdf5_mat])
@pytest.mark.parametrize(
    ("variables", "rates"),
    [
        (
            {"lfp/data": TRACE, "lfp/fs": RATE, "emg/data": TRACE, "emg/fs": 1000},
            {"lfp.data": RATE, "emg.data": 1000},
        ),
        ({"lfp/data": TRACE, "emg/data": TRACE, "emg/fs": 1000}, {"lfp.data": None, "emg.data": 1000}),
        ({"lfp": TRACE, "emg/data": TRACE, "emg/t": np.arange(2500) / 1000}, {"lfp": None, "emg.data": 1000}),
        ({"lfp": TRACE, "emg": TRACE, "fs_lfp": RATE, "emgFs": 1000}, {"lfp": RATE, "emg": 1000}),
        ({"lfp": TRACE, "emg": TRACE, "fs": RATE, "emg_rate": 1000}, {"lfp": RATE, "emg": 1000}),
        ({"lfp": TRACE, "emg": TRACE, "t_emg": np.arange(2500) / 1000}, {"lfp": None, "emg": 1000}),
        ({"lfp": TRACE, "fs": RATE, "emg/data": TRACE[:2000]}, {"lfp": RATE, "emg.data": None}),
        ({"lfp": TRACE, "fs": RATE, "SampleRate": 30_000}, {"lfp": None}),
        ({"lfp": TRACE, "params/fs_kHz": 1.25}, {"lfp": RATE}),
        ({"lfp": TRACE, "hdr/Fs": RATE, "hdr/gains": [1, 2]}, {"lfp": RATE}),
        ({"rec/lfp": TRACE, "fs": RATE}, {"rec.lfp": RATE}),
    ],
)
def test_no_variable_takes_the_rate_of_another(variables, rates, write, tmp_path):
    nested = {}
    for name, value in variables.items():
        struct, _, field = name.rpartition("/")
        (nested.setdefault(struct, {}) if struct else nested)[field] = value
    write(file := tmp_path / "s.mat", nested if write is savemat else variables)
    for name, rate in rates.items():
        if rate:
            assert read(file, channel=name).rate == rate
        else:
            with pytest.raises(InputError, match="give --rate"):
                read(file, channel=name)


def test_a_rate_in_doubt_or_missing_is_reported(tmp_path):
    with pytest.warns(UserWarning, match="may be the rate of either"):
        read(mat(tmp_path / "a.mat", {"lfp": TRACE, "emg": TRACE[:2000], "fs": RATE}), channel="lfp")
    with pytest.warns(UserWarning, match="no rate of its own, so video.rate = 30 Hz"):
        read(mat(tmp_path / "c.mat", {"lfp": TRACE, "video": {"rate": 30}}))
    with pytest.warns(UserWarning, match="left out emg"):
        found = read_all(mat(tmp_path / "b.mat", {"lfp": TRACE, "emg": TRACE, "lfp_fs": RATE}))
    assert [channel.name for channel in found] == ["lfp"]


@pytest.mark.parametrize("wide", [False, True])
def test_a_compressed_matrix_is_the_same_after_it_is_unpacked(wide, tmp_path, monkeypatch):
    monkeypatch.setattr(_containers, "_AT_ONCE", 1000)
    counts = COUNTS.reshape(-1, 8)
    with pytest.importorskip("h5py").File(tmp_path / "s.h5", "w") as file:
        file.create_dataset("lfp", data=counts.T if wide else counts, chunks=(8, 8), compression="gzip")
    found = [channel.samples[3:] for channel in read_all(tmp_path / "s.h5", rate=RATE)]
    np.testing.assert_array_equal(found, counts[3:].T)


@pytest.mark.parametrize("jitter", [20e-6, 100e-6, 200e-6, 400e-6])
@pytest.mark.parametrize("missing", [0, 2, 2500])
def test_jitter_is_no_gap_and_hides_none(jitter, missing):
    numbers = np.arange(75_000) + missing * (np.arange(75_000) >= 40_000)
    times = numbers / RATE + np.random.default_rng(1).normal(0, jitter, 75_000)
    rate, stretches = timing("a", times, "s", None)
    assert rate == pytest.approx(RATE, rel=1e-4)
    assert [index for index, _ in stretches] == pytest.approx([0, 40_000] if missing else [0], abs=1)


@pytest.mark.slow
def test_nwb_series_of_one_name_go_by_their_path(tmp_path):
    times = np.arange(2500) / RATE + np.random.default_rng(0).uniform(-2e-4, 2e-4, 2500)
    file = lab.nwb(tmp_path / "s.nwb", COUNTS, times)
    recording = read(file, channel="LFP/ElectricalSeries:1", rate=RATE)
    np.testing.assert_allclose(recording.samples[:], 1e-6 * TRACE)
    assert (recording.name, len(recording.stretches)) == ("processing/ecephys/LFP/ElectricalSeries:1", 1)
    with pytest.raises(InputError, match=r"0 acquisition/ElectricalSeries:0.*2 processing/ecephys/LFP"):
        read(file, channel="ElectricalSeries:0")


def test_axon_files_from_an_independent_writer(tmp_path):
    writer = pytest.importorskip("pyabf.abfWriter")
    writer.writeABF1(np.tile(TRACE, 2)[None] / 4000, str(tmp_path / "s.abf"), 20_000, units="mV")
    recording = read(tmp_path / "s.abf")
    assert (recording.rate, recording.unit) == (pytest.approx(20_000), "mV")
    np.testing.assert_allclose(recording.samples[100:2500], TRACE[100:] / 4000, atol=10 / 2**15)
    with pytest.raises(InputError, match="truncated"):
        read(saved(tmp_path, (tmp_path / "s.abf").read_bytes()[:7000], "cut.abf"))


@pytest.mark.slow
@pytest.mark.brief
def test_every_format_gives_the_ripples_of_the_clean_trace(tmp_path):
    synthetic = runpy.run_path(str(Path(__file__).parents[1] / "experiments" / "_synthetic.py"))
    trace = synthetic["ripples"](50, RATE)[0]
    trace = np.r_[trace, np.pad(trace[-300:], (0, 625), "reflect")[300:]]  # EDF needs whole seconds
    counts = (100 * np.stack([trace[::-1], trace], axis=1)).round().astype(np.int16)
    times = np.arange(len(trace)) / RATE + np.random.default_rng(0).normal(0, 2e-4, len(trace))
    more = {
        "pause": (lambda file, _: lab.neuralynx(file, counts[:, 1], pause_after=12_812), "s.ncs", {}),
        "jitter": (lambda *a: lab.nwb(*a, times), "s.nwb", {"channel": 3, "rate": RATE}),
    }
    clean = analyze(counts[:, 1], rate=RATE)
    assert (clean.events, clean.mean_frequency_hz) == (50, pytest.approx(180, rel=0.01))
    for kind, (write, name, options, *_) in (FORMATS | more).items():
        (tmp_path / kind).mkdir()
        found = analyze(write(tmp_path / kind / name, counts), **options)
        assert found.events == 50, kind
        assert found.mean_frequency_hz == pytest.approx(clean.mean_frequency_hz, rel=0.01), kind
        assert found.ifa_slope_hz_per_ms == pytest.approx(clean.ifa_slope_hz_per_ms, rel=0.15), kind
