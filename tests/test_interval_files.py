"""Intervals of time from the files that labs keep, and to NWB."""

import _lab_files as lab
import numpy as np
import pytest
from scipy.io import savemat
from test_recording_files import saved, write_hdf5_mat

from jaxripple import InputError
from jaxripple.recordings import read
from jaxripple.recordings.files import read_intervals, write_intervals

TIMES = np.array([[1.5, 1.75], [12.25, 12.5], [30.0, 30.125]])
PEAKS = TIMES.mean(axis=1)


def table(header, row):
    return header + "\n" + "".join(row(start, stop) + "\n" for start, stop in TIMES.tolist())


PLAIN = table("start,stop", lambda a, b: f"{a},{b}")


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-16"),
        PLAIN.partition("\n")[2],
        "# " + PLAIN.replace(",", " "),
        "Rat 3, day 2\n\n" + PLAIN.replace(",", ";").replace(".", ","),
        table("Sleep epochs of rat 3", lambda a, b: f"{a}\t{b}"),
        table("", lambda a, b: f"{a};{b}".replace(".", ",")),
        table("", lambda a, b: f"{a}\t{b}\tnon REM"),
        table("", lambda a, b: f"{a},{b},0.5"),
        table("End Time (ms),Onset [ms],note", lambda a, b: f'{1000 * b},{1000 * a},"a, b"'),
        table("start (ms) stop (ms)", lambda a, b: f"{1000 * a} {1000 * b}"),
        table("start,stop\nms,ms", lambda a, b: f"{1000 * a},{1000 * b}"),
        table("start_min,stop_min", lambda a, b: f"{a / 60},{b / 60}"),
        table(",start_time,peak_time,end_time,duration", lambda a, b: f"7,{a},{a},{b},99"),
        table(
            "event,start_s,peak_s,duration_ms,format_version", lambda a, b: f"0,{a},{b},{1000 * (b - a)},1"
        ),
        table("onset\tduration\ttrial_type", lambda a, b: f"{a}\t{b - a}\tn/a"),
        "2024\n" + PLAIN,
        table("", lambda a, b: f'"{a}","{b}"'),
        table("0,1", lambda a, b: f"{a},{b}"),
        table("rippleStart,rippleEnd", lambda a, b: f"{a},{b}"),
    ],
    ids=lambda content: repr(content[:30]),
)
def test_a_table_gives_the_same_intervals_however_it_was_saved(content, tmp_path):
    np.testing.assert_allclose(read_intervals(saved(tmp_path, content)), TIMES, rtol=1e-12)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1.5\n2.5\n", [[1.5, 1.5], [2.5, 2.5]]),
        ("ripples\n1.5\n", [[1.5, 1.5]]),
        ("peak_ms,peak amplitude\n1500,80\n", [[1.5, 1.5]]),
        ("time\n12,05\n13,5\n", [[12.05, 12.05], [13.5, 13.5]]),
        ("0,30\n40,50\n", [[0, 30], [40, 50]]),
        ("0,30\n", [[0, 30]]),
        ("start,stop\n", np.empty((0, 2))),
    ],
)
def test_instants_whole_seconds_and_no_events(content, expected, tmp_path):
    np.testing.assert_array_equal(read_intervals(saved(tmp_path, content)), expected, strict=False)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("1.5,0.05\n2.5,0.04\n", "line 1.*before its start"),
        ("start,stop\n1,2\n3,\n", "line 3.*not a number"),
        ("start,stop\n1,2\n3,nan\n", "line 3.*not finite"),
        ("start_sample,stop_sample\n100,200\n", "name the columns start and stop"),
        ("start (samples),stop (samples)\n100,200\n", "not in a unit of time"),
        ("start,stop_sample\n1.5,2000\n", "stop_sample"),
        ("1.0,1.1,1.2\n2.0,2.1,2.2\n", "second or its third"),
        ("about 1.5,1.75\n2.5,2.75\n", "line 1"),
        pytest.param(
            "time,lfp\n" + "".join(f"{i / 1250},1\n" for i in range(99)), "as samples do", id="trace"
        ),
        ("12,5\n13,25\n", "give --decimal"),
    ],
)
def test_a_doubtful_table_names_the_cause(content, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_intervals(saved(tmp_path, content))


@pytest.mark.parametrize("count", [0, 1, 2, 3])
@pytest.mark.parametrize("version", ["5", "7.3"])
def test_buzcode_events_are_intervals_and_no_trace(version, count, tmp_path):
    file = tmp_path / "rat.ripples.events.mat"
    fields = {
        "timestamps": TIMES[:count],
        "peaks": PEAKS[:count, None],
        "peakNormedPower": PEAKS[:count, None],
    }
    noise = {"times": TIMES + 100, "peaks": PEAKS + 100}
    if version == "5":
        savemat(
            file, {"ripples": fields | {"noise": noise, "detectorinfo": {"lfp": np.ones(99), "fs": 1250}}}
        )
    else:
        flat = fields | {f"noise/{name}": value for name, value in noise.items()}
        write_hdf5_mat(file, {f"ripples/{name}": value for name, value in flat.items()})
    np.testing.assert_array_equal(read_intervals(file), TIMES[:count])
    np.testing.assert_array_equal(read_intervals(f"{file}:noise"), TIMES + 100)
    with pytest.raises(InputError, match="--events"):
        read(file, rate=1250)


def test_sleep_states_are_chosen_by_name_from_the_scoring_that_holds(tmp_path):
    file, rem = tmp_path / "rat.SleepState.states.mat", [[40.0, 50.0]]
    scorings = {"AutoScoreInts": {"NREMstate": TIMES + 1}, "ints": {"NREMstate": TIMES, "REMstate": rem}}
    savemat(file, {"SleepState": scorings})
    assert read_intervals(file, table="remstate").tolist() == rem
    for name, expected in {
        "NREMstate": TIMES,
        "NREM,REM": [*TIMES, *rem],
        "AutoScoreInts.NREMstate": TIMES + 1,
    }.items():
        np.testing.assert_array_equal(read_intervals(f"{file}:{name}"), expected)
    with pytest.raises(InputError, match=r"several.*NREMstate"):
        read_intervals(file)


@pytest.mark.parametrize(
    ("header", "row", "labels"),
    [
        ("start,stop,state", "{},{},{}", ("NREM", "REM", "\N{FULLWIDTH LATIN SMALL LETTER N}rem. ")),
        ("Schlaf;start;stop;note", "{2};{0};{1};REM", ("non: REM", "wach", "non: REM")),
        ("start\tstop\tstage\tpower", "{}\t{}\t{}\t5", ("3", "5", "3.0")),
        ("start,stop,stage", "{},{},{}", ("N2", "", "N2")),
        ("", "{}\t{}\t{}", ("NREM", "wake", "NREM")),
        ("", "{2},{0},{1}", ("NREM", "wake", "NREM")),
        ("", "{} {} {}", ("1", "0", "1")),
    ],
)
def test_a_label_chooses_rows_and_several_need_a_choice(header, row, labels, tmp_path):
    file = saved(
        tmp_path, "\n".join([header, *(row.format(*t, n) for t, n in zip(TIMES, labels, strict=True))])
    )
    np.testing.assert_array_equal(read_intervals(f"{file}:{labels[0].lower()}"), TIMES[::2])
    np.testing.assert_array_equal(read_intervals(f"{file}:all"), TIMES)
    if labels[1]:
        np.testing.assert_array_equal(read_intervals(f"{file}:{labels[1]}"), TIMES[1:2])
        np.testing.assert_array_equal(read_intervals(f"{file}:{labels[0]},{labels[1]}"), TIMES)
    with pytest.raises(InputError, match="different labels"):
        read_intervals(file)
    with pytest.raises(InputError, match="no rows labelled 'run'; choose from"):
        read_intervals(f"{file}:run")


def test_remarks_measures_and_the_names_of_rows_are_no_labels(tmp_path):
    rows = table(
        "event,start,stop,comment,cycles,state_score", lambda a, b: f"r{a:.0f},{a},{b},at {a},{a:.0f},{a}"
    )
    np.testing.assert_array_equal(read_intervals(saved(tmp_path, rows)), TIMES)


def test_nwb_rows_go_by_a_column_of_labels_or_by_their_tags(tmp_path):
    def score(session):
        states = session.create_time_intervals("states", "")
        states.add_column("label", "")
        for (start, stop), label, tags in zip(
            TIMES, ("NREM", "REM", "NREM"), (["pre"], [], ["post", "REM"]), strict=True
        ):
            states.add_interval(start, stop, label=label)
            session.add_epoch(start, stop, tags=tags)

    file = lab.nwb(tmp_path / "s.nwb", np.zeros((99, 2)), np.arange(99) / 1250, edit=score)
    for name, rows in {"NREM": [0, 2], "states:REM": [1], "epochs:REM": [2], "states:all": [0, 1, 2]}.items():
        np.testing.assert_array_equal(read_intervals(f"{file}:{name}"), TIMES[rows])
    for name, cause in {
        "states": r"different labels \(NREM, REM\)",
        "REM": "all have",
        "run": "no table or label",
    }.items():
        with pytest.raises(InputError, match=cause):
            read_intervals(f"{file}:{name}")


def neuroscope_events(words=("Ripple start 23", "Ripple peak 23", "Ripple stop 23"), times=TIMES):
    marks = [(time, word) for a, b in times for time, word in zip((a, (a + b) / 2, b), words, strict=True)]
    return "".join(f"{1000 * time:.3f}\t{word}\n" for time, word in marks if word)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (neuroscope_events(), "rat.rip.evt"),
        (neuroscope_events(("start23", "peak23", "stop23")), "rat.evt.rip"),
        (neuroscope_events(("beginning of sleep", "", "end of sleep")), "rat.cat.EVT"),
        (neuroscope_events().replace("\t", " ").replace(".", ",").replace("\n", "\r\n"), "a.evt"),
        ("Rat 3\ntime (ms)\tevent\n" + neuroscope_events(), "a.evt"),
        (PLAIN, "a.evt"),
    ],
)
def test_neuroscope_lines_in_ms_make_one_event_each(content, name, tmp_path):
    np.testing.assert_array_equal(read_intervals(file := saved(tmp_path, content, name)), TIMES)
    with pytest.raises(InputError, match="--events"):
        read(file)


def test_neuroscope_kinds_are_chosen_and_lost_lines_reported(tmp_path):
    other = neuroscope_events(("Ripple start 7", "", "Ripple stop 7"), TIMES + 0.125)
    file = saved(tmp_path, neuroscope_events() + other + "500\tStimulus\n", "a.evt")
    for label, expected in {"Ripple 23": TIMES, "7": TIMES + 0.125, "stimulus": [[0.5, 0.5]]}.items():
        np.testing.assert_array_equal(read_intervals(f"{file}:{label}"), expected)
    with pytest.raises(InputError, match=r"different labels \(Ripple 23, Ripple 7, Stimulus\)"):
        read_intervals(file)
    lines = neuroscope_events().splitlines(keepends=True)
    for lost in ([8], [2], [3], [2, 6]):
        with pytest.raises(InputError, match="do not pair up"):
            read_intervals(saved(tmp_path, "".join(np.delete(lines, lost)), "b.evt"))
    with pytest.raises(InputError, match=r"line 1.*no time in ms"):
        read_intervals(saved(tmp_path, "time (s)\tevent\n" + neuroscope_events(), "c.evt"))
    with pytest.raises(InputError, match=r"end the file's name in \.evt"):
        read_intervals(saved(tmp_path, neuroscope_events(), "a.txt"))


@pytest.mark.parametrize("count", [0, 3])
def test_intervals_are_written_as_neuroscope_events(count, tmp_path):
    columns = {"start_s": TIMES[:count, 0], "stop_s": TIMES[:count, 1], "peak_s": PEAKS[:count]}
    write_intervals(file := tmp_path / "rat.rip.evt", columns, channel="ch23grp2")
    assert file.read_text() == neuroscope_events(times=TIMES[:count])
    np.testing.assert_array_equal(read_intervals(file), TIMES[:count])
    with pytest.raises(InputError, match="never overwritten"):
        write_intervals(file, columns)


def test_plain_variables_are_intervals_in_the_unit_of_their_name(tmp_path):
    for variables in ({"events_ms": 1000 * TIMES}, {"starts": TIMES[:, 0], "ends": TIMES[:, 1], "n": 3}):
        savemat(tmp_path / "a.mat", variables)
        np.testing.assert_allclose(read_intervals(tmp_path / "a.mat"), TIMES, rtol=1e-12)
    savemat(tmp_path / "a.mat", {"ripple_times": [1.5, 2.5]})
    with pytest.raises(InputError, match="one interval or two instants"):
        read_intervals(tmp_path / "a.mat")


@pytest.mark.parametrize("content", [PLAIN, "".join(f"{i * i}.5,{i * i}.6\n" for i in range(20))])
def test_a_table_of_events_is_no_trace(content, tmp_path):
    with pytest.raises(InputError, match="--events"):
        read(saved(tmp_path, content), rate=1250)


@pytest.mark.slow
@pytest.mark.parametrize("count", [0, 3])
def test_written_intervals_are_valid_nwb_and_come_back(count, tmp_path):
    pynwb = pytest.importorskip("pynwb")
    file, names = tmp_path / "events.nwb", np.array(["é", "", "CA1"])[:count]
    columns = {
        "start_s": TIMES[:count, 0],
        "stop_s": TIMES[:count, 1],
        "channel": names,
        "peak_s": PEAKS[:count],
    }
    write_intervals(file, columns, source=tmp_path, band=(100, 300))
    assert not pynwb.validate(path=file)
    np.testing.assert_array_equal(read_intervals(file), TIMES[:count])
    with pytest.raises(InputError, match="never overwritten"):
        write_intervals(file, columns)
    with pytest.raises(InputError, match="--events"):
        read(file)
    with pynwb.NWBHDF5IO(file, "a") as editor:
        nwb = editor.read()
        assert list(nwb.intervals["ripples"]["channel"][:]) == names.tolist()
        assert nwb.notes.startswith("format_version = 1\n") and "band = [100, 300]" in nwb.notes
        nwb.add_epoch(0.0, 60.0)
        editor.write(nwb)
    assert read_intervals(f"{file}:epochs").tolist() == [[0, 60]]
    with pytest.raises(InputError, match=r"several.*epochs, ripples"):
        read_intervals(file)
