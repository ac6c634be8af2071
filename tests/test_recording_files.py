"""Reading recordings: every way of saving the same samples gives the same `Recording`."""

import datetime
import io
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy.io import savemat

from jaxripple import InputError
from jaxripple.io.table import read_cycles
from jaxripple.recordings import read
from jaxripple.recordings.files import _matrix

RATE = 1250
TIME = np.arange(80) / RATE
LFP, EMG = np.random.default_rng(0).normal(size=(2, 80)).round(4)


def text(*columns, header="", delimiter=",", number="%.4f"):
    stream = io.StringIO()
    np.savetxt(stream, np.column_stack(columns), fmt=number, delimiter=delimiter, header=header, comments="")
    return stream.getvalue()


def saved(folder, content, name="a.csv", encoding="utf-8"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return folder / name


CLEAN = text(TIME, LFP, header="time,lfp")
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        f"Souris n°3 \N{EN DASH} été\n{CLEAN}".encode("cp1252"),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", " \n", ",\n", "\n\n", "\n,,\n")),
        *(CLEAN.replace(",", mark) for mark in ("\t", ";", "|", " ", "   ", " , ", ", ", ",\t")),
        *(SEMICOLONS.replace(";", mark) for mark in (";", "\t", " ")),
        '"' + SEMICOLONS.replace(";", '","').replace("\n", '"\n"')[:-1],
        CLEAN.upper(),
        CLEAN.replace("-", "\N{MINUS SIGN}"),
        f"Mouse 3, day 2\n2024\n\n{CLEAN}\n\n",
        f"sep=;\nMouse 3;;\n;;\n{SEMICOLONS}",
        f"# {CLEAN}",
        f"```csv\n{CLEAN}```\n",
        text(TIME, LFP),
        text(1000 * TIME, LFP),
        text(1000 * TIME, LFP, header="Time (ms),LFP [µV]"),
        text(1000 * TIME, LFP, header="t,lfp\nms,mV"),
        text(1000 * TIME, LFP, header="t (ms),lfp (mV)\nms,mV"),
        text(LFP, TIME, header="lfp,time_s"),
        text(np.arange(80), TIME, LFP, header=",time,lfp"),
        text(TIME, LFP, header="0,1"),
        text(LFP, header="Sampling rate: 1.25 kHz\nlfp").replace(".", ",").replace("1,25 ", "1.25 "),
        text(LFP, header="# fs = 1250"),
        CLEAN.replace("\n", ",awake\n"),
    ],
    ids=lambda content: repr(content[:30]),
)
@pytest.mark.filterwarnings("error")
def test_text_reads_the_same_however_it_was_saved(content, tmp_path):
    recording = read(saved(tmp_path, content))
    np.testing.assert_array_equal(recording.samples[:], LFP)
    assert (recording.rate, len(recording.stretches)) == (RATE, 1)


@pytest.mark.parametrize(
    "content",
    [
        text(*np.stack([LFP, EMG]).T),
        text(*np.stack([LFP, EMG]).T, delimiter=";").replace(".", ","),
        text(np.arange(2), *np.stack([LFP, EMG]).T, header="," + ",".join(map(str, range(80)))),
        text(*np.stack([TIME, LFP, EMG]).T),
        "Slice 4\n" + "".join(f"event {i},{text(*row)}" for i, row in enumerate((LFP, EMG))),
    ],
)
def test_events_in_rows_shed_their_labels_and_time_axis(content, tmp_path):
    recording = read(saved(tmp_path, content), rate=RATE, events_in_rows=True)
    np.testing.assert_array_equal(recording.samples[:], [LFP, EMG])


@pytest.mark.parametrize("channel", ["emg", " EMG", "EMG (mV)", 1, "1"])
def test_a_channel_goes_by_name_or_index(channel, tmp_path):
    file = saved(tmp_path, text(TIME, LFP, EMG, header="time,lfp,EMG (mV)"))
    recording = read(file, channel=channel)
    np.testing.assert_array_equal(recording.samples[:], EMG)
    assert (recording.name, recording.unit) == ("EMG", "mV")


@pytest.mark.parametrize(
    ("header", "name", "unit"),
    [
        ("CA1 (left),CA1 (right)", "CA1 (right)", ""),
        ("CA1 (left),CA3 (right)", "CA3 (right)", ""),
        ("LFP (1),LFP (2)", "LFP (2)", ""),
        ("lfp[0],lfp[1]", "lfp[1]", ""),
        ("T (1),T (2)", "T (2)", ""),
        ("LFP (B),LFP (A)", "LFP (A)", ""),
        ("ch_r,ch_s", "ch_s", ""),
        ("CA1 (left) [uV],CA1 (right) [uV]", "CA1 (right)", "uV"),
        ("LFP (mV),LFP (uV)", "LFP (uV)", "uV"),
        ("V (mV),I (A)", "I", "A"),
        ("CA1,NA", "NA", ""),
    ],
)
def test_only_a_unit_is_taken_off_a_title(header, name, unit, tmp_path):
    file = saved(tmp_path, text(LFP, EMG, header=header))
    for typed in (name, header.split(",")[1]):
        recording = read(file, rate=RATE, channel=typed)
        np.testing.assert_array_equal(recording.samples[:], EMG)
        assert (recording.name, recording.unit) == (name, unit)


def test_brackets_that_are_no_unit_must_match(tmp_path):
    file = saved(tmp_path, text(TIME, LFP, EMG, header="time (s),CA1 (left),CA3 (right)"))
    assert read(file, channel="ca1").name == "CA1 (left)"
    with pytest.raises(InputError, match=r"no channel 'CA1 \(right\)'"):
        read(file, channel="CA1 (right)")


def test_missing_values_and_jumps_of_the_clock_survive_chunking(tmp_path, monkeypatch):
    monkeypatch.setattr(_matrix, "_CHUNK", 100)
    lines = text(TIME + (TIME > 0.0481) * 2, LFP, header="time,lfp").split("\n")
    for row, word in zip((11, 12, 40), ("", "NaN", "#N/A"), strict=True):
        lines[row] = lines[row].split(",")[0] + "," + word
    recording = read(saved(tmp_path, "\n".join(lines)))
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(recording.samples[:])), [10, 11, 39])
    assert (recording.rate, recording.stretches) == (RATE, [(0, 0), (61, pytest.approx(2 + 61 / RATE))])


@pytest.mark.parametrize("decimals", [4, 5, 6])
def test_rounded_times_give_the_rate_and_no_gaps_but_the_real_one(decimals, tmp_path):
    time = np.delete(np.arange(6000) / 30_000, slice(3000, 3010))
    recording = read(saved(tmp_path, text(time, np.cos(1000 * time), number=f"%.{decimals}f")))
    assert recording.rate == pytest.approx(30_000, rel=1e-3)
    assert [index for index, _ in recording.stretches] == [0, 3000]


def test_single_precision_times_that_grow_coarse_are_no_gaps():
    time = (np.arange(3_000_000) / 5000 + 1700).astype(np.float32)
    recording = read(np.stack([time, np.cos(1000 * time)], axis=1))
    assert (recording.rate, len(recording.stretches)) == (pytest.approx(5000, rel=1e-5), 1)


def test_flags_settle_what_a_file_leaves_open(tmp_path):
    file = saved(tmp_path, "12,5\n13,25\n11,75\n")
    assert read(file, rate=RATE, decimal="comma").samples[:].tolist() == [12.5, 13.25, 11.75]
    assert read(file, rate=RATE, decimal="point", channel=1).samples[:].tolist() == [5, 25, 75]
    file = saved(tmp_path, "1,200;1\n1,300;2\n1,100;1\n")
    assert read(file, rate=RATE, decimal="point", channel=0).samples[:].tolist() == [1200, 1300, 1100]
    assert read(saved(tmp_path, text(TIME * 12.5, LFP)), time_unit="ms").rate == 100_000
    with pytest.warns(UserWarning, match="1250 Hz by its own account; using 2000"):
        assert read(saved(tmp_path, text(TIME, LFP, header="time_s,lfp")), rate=2000).rate == 2000
    with pytest.warns(UserWarning, match="1 blank or comment rows"):
        assert read(saved(tmp_path, "1.5\n\n2.5\n\n"), rate=RATE).samples.shape == (2,)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("\n \n", "is empty"),
        ("time,lfp\n", "no rows of numbers"),
        (text(LFP), "give --rate"),
        (text(np.arange(80), LFP), "give --rate"),
        (CLEAN[: CLEAN.rindex(",")], "line 81 has 1 values.*truncated"),
        (CLEAN.encode("utf-16")[:-1], "truncated"),
        (CLEAN.replace(f"{LFP[50]:.4f}", "#DIV/0!"), "line 52.*'#DIV/0!' is not a number"),
        ("about " + text(*np.stack([LFP, EMG, LFP]).T), "line 1.*not a number"),
        ("about " + text(TIME, LFP), "line 1.*not a number"),
        ("#REF!\n" + text(LFP), "line 1.*not a number"),
        (text(TIME, LFP, EMG, header="time,lfp,emg"), r"2 channels \(0 lfp, 1 emg\); give --channel"),
        (text(*np.stack([LFP, EMG]).T), r"2 channels \(0, 1\).*--events-in-rows"),
        ("12,5\n13,25\n11,75\n", "one number or two; give --decimal"),
        ("1,200;1\n1,300;2\n", "thousands comma; give --decimal"),
        (text(TIME * 12.5, LFP), "give --time-unit"),
        (text(np.cumsum(np.abs(EMG)) / 1000, LFP, header="time,lfp"), "not evenly sampled"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_a_bad_or_ambiguous_file_names_the_cause(content, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(saved(tmp_path, content))


def write_hdf5_mat(file, variables):
    h5py = pytest.importorskip("h5py")
    with h5py.File(file, "w", userblock_size=512) as hdf5:
        for name, value in variables.items():
            hdf5[name] = np.atleast_2d(value).T
    with file.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "a.npz": lambda file, variables: np.savez_compressed(file, **variables),
    "a.mat": savemat,
    "struct.mat": lambda file, variables: savemat(file, {"session": variables | {"animal": "rat"}}),
    "hdf5.mat": write_hdf5_mat,
}


@pytest.mark.parametrize("name", WRITERS)
def test_containers_give_their_rate_their_channels_and_their_events(name, tmp_path):
    file, both = tmp_path / name, np.stack([LFP, EMG])
    for variables, options, expected in [
        ({"lfp": LFP, "Fs": RATE}, {}, LFP),
        ({"lfp": LFP[:, None], "time_ms": 1000 * TIME}, {}, LFP),
        ({"lfp": both.T, "sampling_rate": RATE}, {"channel": 1}, EMG),
        ({"ripples": both, "t": TIME}, {"events_in_rows": True}, both),
    ]:
        file = file.with_stem(file.stem + "x")
        WRITERS[name](file, variables)
        recording = read(file, **options)
        np.testing.assert_array_equal(recording.samples[:], expected)
        assert recording.rate == RATE
    with pytest.raises(InputError, match="truncated"):
        read(saved(tmp_path, file.read_bytes()[:-300], name))


@pytest.mark.parametrize("array", [LFP, LFP[None], LFP[:, None], np.stack([TIME, LFP]).T, LFP.astype(">f8")])
def test_an_array_may_be_a_vector_a_row_or_a_column(array, tmp_path):
    np.save(tmp_path / "a.npy", array)
    for source in (array, tmp_path / "a.npy"):
        np.testing.assert_array_equal(read(source, rate=RATE).samples[5:70], LFP[5:70])
    with pytest.raises(InputError, match="truncated"):
        read(saved(tmp_path, (tmp_path / "a.npy").read_bytes()[:-8], "b.npy"), rate=RATE)


class Witness:
    """Leaves a file behind when it is unpickled."""

    def __init__(self, file):
        self.file = file

    def __reduce__(self):
        return type(self.file).touch, (self.file,)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.pkl", "raw.npy"])
def test_pickles_are_never_loaded(name, tmp_path):
    array = np.array([Witness(tmp_path / "loaded")] * 2)
    if name.startswith("a.np"):
        {"a.npy": np.save, "a.npz": np.savez}[name](tmp_path / name, array)
    else:
        saved(tmp_path, pickle.dumps(array), name)
    with pytest.raises(InputError, match="pickled objects, which are never loaded"):
        read(tmp_path / name, rate=RATE)
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "content",
    [
        "event,time,frequency\né 1,-2.5,200\n007,2.5,\n",
        "Cell 4\n\nFrequency (Hz) ; Amplitude; EVENT;Time [ms]\r\n200;1;é 1;-2,5\r\n;;;\r\nNA;;007;2,5\r\n",
    ],
)
def test_a_table_of_cycles_keeps_its_labels_as_text(content, encoding, tmp_path):
    table = read_cycles(saved(tmp_path, content, encoding=encoding))
    assert (table.event, table.time.tolist()) == (["é 1", "007"], [-2.5, 2.5])
    np.testing.assert_array_equal(table.frequency, [200, np.nan])


@pytest.mark.slow
def test_an_nwb_series_is_scaled_and_keeps_its_clock(tmp_path):
    pynwb = pytest.importorskip("pynwb")
    nwb = pynwb.NWBFile("session", "id", datetime.datetime.now(datetime.UTC))
    group = nwb.create_electrode_group("shank", "", "CA1", nwb.create_device("probe"))
    for _ in range(2):
        nwb.add_electrode(group=group, location="CA1")
    counts = (1e4 * np.stack([LFP, EMG], 1)).round().astype(np.int16)
    series = pynwb.ecephys.ElectricalSeries(
        name="LFP",
        data=counts,
        electrodes=nwb.create_electrode_table_region([0, 1], "both"),
        timestamps=5 + TIME + (TIME > 0.0481),
        conversion=1e-4,
        channel_conversion=[1.0, 2.0],
    )
    nwb.add_acquisition(series)
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as writer:
        writer.write(nwb)
    recording = read(tmp_path / "a.nwb", channel="lfp:1")
    np.testing.assert_allclose(recording.samples[:], 2 * EMG)
    assert (recording.rate, recording.unit) == (RATE, "volts")
    assert recording.stretches == [(0, 5), (61, pytest.approx(6 + 61 / RATE))]
    with pytest.raises(InputError, match="truncated"):
        read(saved(tmp_path, (tmp_path / "a.nwb").read_bytes()[:5000], "b.nwb"))


@pytest.mark.slow
def test_brainvision_from_its_header_and_an_unknown_format(tmp_path):
    pytest.importorskip("neo")
    np.stack([LFP, EMG], 1).astype("<f4").tofile(tmp_path / "a.eeg")
    saved(tmp_path, "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n", "a.vmrk")
    header = (
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=a.eeg\n"
        "MarkerFile=a.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=2\n"
        "SamplingInterval=800\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        "[Channel Infos]\nCh1=CA1,,1,mV\nCh2=EMG,,1,mV\n"
    )
    recording = read(saved(tmp_path, header, "a.vhdr"), channel="emg")
    np.testing.assert_allclose(recording.samples[7:80], EMG[7:], rtol=1e-6)
    assert (recording.rate, recording.unit) == (RATE, "mV")
    with pytest.raises(InputError, match="not a recording"):
        read(saved(tmp_path, bytes(range(256)), "b.raw"))


def test_a_missing_package_is_named_with_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pynwb", None)
    with pytest.raises(InputError, match=r"needs pynwb.*jaxripple\[recordings\]"):
        read(saved(tmp_path, b"\x89HDF", "a.nwb"))


@pytest.mark.slow
def test_a_text_file_needs_no_heavy_package(tmp_path):
    script = (
        "import sys; from jaxripple.cli import main; before = 'scipy.signal' in sys.modules; "
        f"main(['analyze', {str(saved(tmp_path, CLEAN))!r}]); "
        "print(before, [m for m in 'pynwb neo h5py optax xarray matplotlib'.split() if m in sys.modules])"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert printed.stdout.endswith("False []\n")
