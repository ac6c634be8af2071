"""A study: its table, its statistics, what it keeps, and its folder."""

import json
import math
import os
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxripple as jr
from jaxripple.cli import main
from jaxripple.recordings.files import parts_of
from jaxripple.study import _statistics as statistics
from jaxripple.study import kept, study
from jaxripple.study._table import read_rows

SYNTHETIC = runpy.run_path(str(Path(__file__).parents[1] / "experiments" / "_synthetic.py"))
KEY = "mean_frequency_hz"


def write_cycles(file, frequency, events=4):
    """A table of measured cycles, which is the cheapest recording to analyse."""
    rows = [f"{event},{5 * cycle},{frequency + 1 - cycle}" for event in range(events) for cycle in range(3)]
    file.write_text("\n".join(["event,time_ms,frequency", *rows]))


def write_study(folder, rows):
    """Each row is a subject, a condition, a frequency and perhaps a number of events."""
    lines = ["file,subject,condition"]
    for index, (subject, condition, *recording) in enumerate(rows):
        if not (file := folder / f"{index}.csv").exists():
            write_cycles(file, *recording)
        lines.append(f"{file.name},{subject},{condition}")
    (table := folder / "study.csv").write_text("\n".join(lines), "utf-8")
    return table


PAIRED = [
    *[("a", "control", 150), ("b", "control", 180), ("c", "control", 210)],
    *[("a", "drug", 141), ("b", "drug", 170), ("c", "drug", 199)],
]


def rows_of(tmp_path, text, encoding="utf-8"):
    (table := tmp_path / "table.csv").write_bytes(text.encode(encoding))
    return read_rows(table)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("file,subject,condition,rate,band\nd/a.npy,007,0.5 µM,1250.5,90:250\n", "utf-8"),
        (
            "My study;;\r\n;;\r\nFile;Animal;Group;Rate (Hz);Band\r\nd\\a.npy;007;0.5 µM;1250,5;90-250",
            "cp1252",
        ),
        (
            '"file"\tsubject\tcondition\tfs\t--band\n d/a.npy \t007\t0.5\xa0µM\t1250.5\t90:250\n\t\t\n',
            "utf-16",
        ),
        (",condition,subject,file,rate,band,channel\n0,0.5 µM,007,d/a.npy,1250.5,90:250,\n", "utf-8-sig"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "d").mkdir()
    (tmp_path / "d" / "a.npy").touch()
    (row,), _ = rows_of(tmp_path, text, encoding)
    assert (row.path, row.subject, row.condition) == (tmp_path / "d" / "a.npy", "007", "0.5 µM")
    assert row.options == {"rate": 1250.5, "band": [90, 250]}


def test_every_flag_of_analyze_can_be_a_column(tmp_path):
    from jaxripple.cli._analyze import RECORDING
    from jaxripple.io.config import ANALYZE_KEYS

    assert vars(RECORDING).keys() == ANALYZE_KEYS.keys()
    (tmp_path / "rig.toml").write_text("[analyze]\nrate = 1000\nthreshold = 5")
    (row,), notes = rows_of(
        tmp_path,
        "file,subject,condition,include,channel,keep-broadband,pad (ms),rate,config,seed,weight\n"
        "a.npy,NA,none,states.csv:NREM,3.0,TRUE,10:200,1.250,rig.toml,4,31.5",
    )
    assert (row.subject, row.condition, row.remarks) == ("NA", "none", {"weight": "31.5"})
    assert row.options == {
        "include": f"{tmp_path / 'states.csv'}:NREM",
        **{"channel": "3", "keep_broadband": True, "pad_ms": [10, 200]},
        **{"rate": 1250, "threshold": 5, "seed": 4},
    }
    assert "weight" in notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,subject\na,1", "no header"),
        ("file,subject,condition\na,1,x\nb,,y", "line 3 has no subject"),
        ("file,subject,condition\na,1,Drug\nb,2,drug", "'Drug' in line 2 and 'drug' in line 3"),
        ("file,subject,condition\na,1,x\n./a,2,y", "lines 2 and 3 name the same recording"),
        ("file,subject,condition,treshold\na,1,x,4", "nearly the flag threshold"),
        ("file,subject,condition,rate (kHz)\na,1,x,30", "must be in Hz"),
        ("file,subject,condition,rate_kHz\na,1,x,30", "must be in Hz"),
        ('file,subject,condition,noise_level\na,1,x,"1,250"', "thousands"),
        ("file,subject,condition\na,1,x\nb,1.0,y", "'1' in line 2 and '1.0' in line 3"),
        ("file,subject,condition,exclude\na,1,x,yes", "takes a file"),
        ("file,subject,condition\na,1,0,5 mM", "line 2"),
    ],
)
def test_a_table_in_doubt_is_refused(tmp_path, text, message):
    with pytest.raises(jr.InputError, match=message):
        rows_of(tmp_path, text)


def test_contrasts_match_their_closed_forms():
    control = dict(zip("abc", (150.0, 180.0, 210.0), strict=True))
    paired = statistics.contrast_of({"a": 141, "b": 170, "c": 199, "d": 0, "e": math.nan}, control)
    # With 2 degrees of freedom, Student's distribution is t / sqrt(2 + t^2) between -t and t.
    half, t = 0.95 * math.sqrt(2 / (1 - 0.95**2)) / math.sqrt(3), 10 * math.sqrt(3)
    assert (paired.test, paired.subjects, paired.mean) == ("paired", 3, -10)
    assert paired.ci95 == pytest.approx((-10 - half, -10 + half))
    assert paired.p == pytest.approx(1 - t / math.sqrt(2 + t**2))
    unpaired = statistics.contrast_of({"d": 140, "e": 170, "f": 200}, control)
    half = 2.776445 * 30 * math.sqrt(2 / 3)  # equal variances leave Welch 4 degrees of freedom
    assert (unpaired.test, unpaired.subjects) == ("unpaired", 6)
    assert unpaired.ci95 == pytest.approx((-10 - half, -10 + half))
    np.testing.assert_allclose(statistics.holm([0.04, math.nan, 0.01, 0.03]), [0.06, math.nan, 0.03, 0.06])
    spreads = [statistics.Reading(3, 9), statistics.Reading(5, 7), statistics.Reading(math.nan, 4)]
    assert statistics.pooled(spreads, is_spread=True) == pytest.approx(4)


@pytest.mark.parametrize("paired", [True, False])
def test_intervals_hold_when_subjects_differ(paired):
    random, held = np.random.default_rng(0), []
    for _ in range(200):
        control, drug = (
            {
                subject: statistics.pooled(
                    [statistics.Reading(each.mean(), len(each)) for each in recordings]
                )
                for subject, recordings in condition.items()
            }
            for condition in SYNTHETIC["drawn_study"](random, -5.0, paired)
        )
        low, high = statistics.contrast_of(drug, control).ci95
        held.append(low < -5 < high)
    assert np.mean(held) >= 0.92


def test_the_subject_is_the_unit(tmp_path):
    rows = [*PAIRED, ("a", "control", 160, 12), ("d", "drug", 100)]
    result = study(write_study(tmp_path, rows), checks=False)
    assert result.subjects[KEY][0] == pytest.approx((4 * 150 + 12 * 160) / 16)
    assert result.conditions["control"][KEY]["mean"] == pytest.approx((157.5 + 180 + 210) / 3)
    assert result.contrasts["drug"][KEY]["mean"] == pytest.approx((-16.5 - 10 - 11) / 3)
    assert any("leaves out the unpaired d" in note for note in result.notes)
    assert "paired t-tests" in result.method
    assert f"contrasts was {result.contrasts_made}" in result.method
    assert len(result.events["subject"]) == 7 * 4 + 12


def test_two_subjects_get_no_interval(tmp_path):
    result = study(write_study(tmp_path, [row for row in PAIRED if row[0] != "c"]), checks=False)
    contrast = result.summary()["contrasts"]["drug"][KEY]
    assert (contrast["mean"], contrast["ci95"], result.contrasts_made) == (-9.5, [None, None], 0)
    assert "too few subjects" in contrast["reason"]
    assert any("too few subjects" in note for note in result.notes)


def test_only_what_has_changed_is_analysed_again(tmp_path, monkeypatch):
    monkeypatch.setattr(jr.plot, "study", lambda _: plt.figure(figsize=(1, 1)))
    monkeypatch.setattr(kept, "source_is_as_imported", lambda: True)
    table, out = write_study(tmp_path, PAIRED), tmp_path / "out"

    def computed(**options):
        return study(table, out=out, checks=False, **options).computed

    assert [computed(), computed()] == [6, 0]
    assert not (out / "earlier").exists()
    before = (out / "result.json").read_text()
    write_study(tmp_path, [*PAIRED, ("d", "drug", 100)])
    assert computed() == 1
    assert (out / "earlier" / "1" / "result.json").read_text() == before

    # The same size and the same time of modification, as after a copy that keeps the times.
    state = (file := tmp_path / "0.csv").stat()
    write_cycles(file, 160)
    os.utime(file, ns=(state.st_atime_ns, state.st_mtime_ns))
    if os.name == "nt":  # which keeps no time of the last change
        file.touch()
    assert computed() == 1
    assert jr.load(out)[f"{KEY}_per_subject"].sel(subject="a", condition="control") == pytest.approx(160)

    table.write_text(
        table.read_text().replace("condition", "condition,time_unit").replace("a,drug", "a,drug,ms")
    )
    assert [computed(), computed(seed=1)] == [1, 7]
    for damaged in (out / "kept-recordings").glob("*.npz"):
        damaged.write_bytes(damaged.read_bytes()[:-30])
    assert computed() == 7
    monkeypatch.setattr(kept, "toolchain", lambda: "another release")
    assert computed() == 7
    with pytest.raises(jr.InputError, match="never overwritten"):
        study(table, out=tmp_path)


def test_a_kept_result_depends_on_headers_and_epochs_but_not_on_other_recordings(tmp_path):
    for name in ("rat.lfp", "rat.xml", "rat2.lfp", "states.csv"):
        (tmp_path / name).write_text("<acquisitionSystem/>")
    assert [file.name for file in parts_of(tmp_path / "rat.lfp")] == ["rat.lfp", "rat.xml"]

    def name_after_editing(edited):
        with (tmp_path / edited).open("a") as file:
            file.write(" ")
        return kept.name_of(tmp_path / "rat.lfp", {"include": f"{tmp_path / 'states.csv'}:NREM"}, "")

    names = [name_after_editing(edited) for edited in ("rat.lfp", "rat.xml", "states.csv", "rat2.lfp")]
    assert len({*names[:3]}) == 3
    assert names[3] == names[2]


def test_the_command_reports_a_bad_file_and_keeps_names_as_text(tmp_path, capsys):
    subjects, drug = {"a": "007", "b": "NA", "c": "=1+1"}, "$0.5^$ µM"
    rows = [(subjects[subject], "1" if name == "control" else drug, hz) for subject, name, hz in PAIRED]
    table = write_study(tmp_path, [*rows, ("7", "1", 150)])
    (tmp_path / "6.csv").write_bytes(b"\0\1\2")
    assert main(["study", str(table), "--control", "1", "--json"]) == 3
    printed = capsys.readouterr()
    found = json.loads(printed.out)
    assert found["contrasts"][drug][KEY]["mean"] == pytest.approx(-10)
    assert [row["line"] for row in found["failed"]] == [8]
    assert "line 8 (6.csv) was left out" in printed.err
    assert main(["study", str(table)]) == 3
    assert f"{drug} less 1: paired, 3 subjects" in capsys.readouterr().out
    assert main(["study", str(table), "--control", "2"]) == 2

    with pytest.warns(UserWarning, match="line 8"):
        result = study(table, "1", checks=False)
    result.save(out := tmp_path / "out")
    data = jr.load(out)
    assert data["subject"].values.tolist() == list(subjects.values())
    assert data["condition"].values.tolist() == ["1", drug]
    assert {*data["subject_per_event"].values} == {*subjects.values()}
    assert data[f"{KEY}_contrast"].attrs["units"] == "Hz"
    xr.testing.assert_allclose(data, result.to_xarray())
    assert "'=1+1" in (out / "events.csv").read_text("utf-8")
    assert len(pd.read_csv(out / "contrasts.csv")) == len(result.units)


@pytest.mark.slow
@pytest.mark.brief
def test_the_epochs_of_traces_are_measured_as_analyze_measures_them(tmp_path):
    halves = [SYNTHETIC["ripples"](20, 1250, seed=hz, frequency=hz)[0] for hz in (180, 160)]
    np.save(tmp_path / "rat.npy", np.concatenate(halves))
    (tmp_path / "states.csv").write_text("start,stop,label\n0,10.5,before\n10.5,21,after")
    (table := tmp_path / "study.csv").write_text(
        "file,subject,condition,include\nrat.npy,r,control,states.csv:before\nrat.npy,r,drug,states.csv:after"
    )
    result = study(table, rate=1250)
    alone = jr.recordings.analyze(tmp_path / "rat.npy", rate=1250, include=f"{tmp_path / 'states.csv'}:after")
    means = {key: each["mean"] for key, each in result.conditions["drug"].items()}
    assert means["events_per_minute"] == pytest.approx(20 / 10.5 * 60, rel=0.01)
    assert means["sharp_wave_amplitude"] == pytest.approx(5, rel=0.05)
    assert means["slope_less_null_hz_per_ms"] == pytest.approx(
        alone.ripple_slope_hz_per_ms - alone.null_slope_hz_per_ms
    )
    assert means["ripple_frequency_sd_hz"] == pytest.approx(
        np.std(alone.event_table["ripple_frequency_hz"], ddof=1), rel=1e-4
    )
    assert np.isfinite(list(means.values())).all()
    assert result.contrasts["drug"]["ripple_frequency_hz"]["mean"] == pytest.approx(-20, abs=1.5)
    assert all(kept.figure_in(file).startswith(b"\x89PNG") for file in result._kept.values())


def test_recordings_of_other_kinds_or_without_ripples_share_the_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(jr.plot, "study", lambda _: plt.figure(figsize=(1, 1)))
    np.save(tmp_path / "rat.npy", SYNTHETIC["ripples"](20, 1250)[0])
    np.save(tmp_path / "flat.npy", SYNTHETIC["background"](10.5, 1250, 0.1, np.random.default_rng(0)))
    write_cycles(tmp_path / "cycles.csv", 150)
    (table := tmp_path / "study.csv").write_text(
        "file,subject,condition,rate,threshold\nflat.npy,a,drug,1250,6\nrat.npy,a,control,1250\ncycles.csv,b,control"
    )
    result = study(table, out=tmp_path / "out", checks=False)
    data = jr.load(tmp_path / "out")
    assert data["events_per_recording"].values.tolist() == [0, 20, 4]
    assert data["events_per_minute"].sel(condition="drug") == 0
    assert np.isnan(data["ripple_frequency_hz"].sel(condition="drug"))
    assert np.isfinite(data["ripple_frequency_hz_per_event"]).values.tolist() == [True] * 20 + [False] * 4
    assert all(words in " ".join(result.notes) for words in ("No ripple stands out", "differ in threshold"))


def test_pooling_files_points_to_a_study(tmp_path):
    write_study(tmp_path, PAIRED[:2])
    files = [tmp_path / "0.csv", tmp_path / "1.csv"]
    assert "jaxripple study" in " ".join(jr.recordings.analyze(files).notes)
    assert "jaxripple study" not in " ".join(jr.recordings.analyze(files[0]).notes)
