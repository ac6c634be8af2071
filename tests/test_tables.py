"""Tables of points with notes, and tables of a drive."""

import numpy as np
import pytest
from test_recording_files import saved

from jaxripple import InputError
from jaxripple.io.table import read_drive, read_table

KNOWN = ("coupling", "drive", "drive.peak")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "content",
    [
        'coupling,Drive.Peak,My Note\n4,1.5,"weak, é"\n5,2,\n6,3,007\n7,4,drive\n',
        "Of coupling, drive\n\nMy note;coupling;drive.peak\nweak, é;4;1,5\n;5;2\n007;6;3\ndrive;7;4\n",
        "coupling\tdrive.peak\tmy-note\n4\t1.5\tweak, é\n5\t2\n6\t3\t007\n7\t4\tdrive",
    ],
)
@pytest.mark.filterwarnings("ignore:.*read as Western text")
def test_a_column_of_notes_stays_text(content, encoding, tmp_path):
    table = read_table(saved(tmp_path, content, encoding=encoding), KNOWN)
    assert {name: column.tolist() for name, column in table.items()} == {
        "coupling": [4, 5, 6, 7],
        "drive.peak": [1.5, 2, 3, 4],
        "my_note": ["weak, é", "", "007", "drive"],
    }


def test_notes_in_a_code_page_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="not UTF-8"):
        read_table(saved(tmp_path, "drive,note\n1,слабый\n", encoding="cp1251"), KNOWN)


def test_a_note_may_have_several_lines_or_start_with_a_hash(tmp_path):
    table = read_table(saved(tmp_path, 'note,drive\n"first\n\nsecond",1\n"# 2",2\n'), KNOWN)
    assert (table["note"].tolist(), table["drive"].tolist()) == (["first\n\nsecond", "# 2"], [1, 2])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("couplng,drive,note\n4,1,a\n", "did you mean 'coupling'"),
        ("couplng,drive\n4,1\n5,2\nn/a,3\nsix,4\n", "did you mean 'coupling'"),
        ("couplng,drive\n4 mV,1\n", "did you mean 'coupling'"),
        ("drive,drive.peek\n4,1\n", "did you mean 'drive.peak'"),
        ("coupling,note\nstrong,a\n", "line 2: coupling = 'strong'"),
        ("coupling,note\n4,a, b\n", "line 2"),
    ],
)
def test_numbers_need_a_known_name_and_a_known_name_numbers(content, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_table(saved(tmp_path, content), KNOWN)


@pytest.mark.parametrize(
    "content",
    [
        "time,drive\n-10,0\n2.5,1.5\n100,4\n",
        "-10,0\n2.5,1.5\n100,4\n",
        "A slow ramp to 4\n-10 0\n2.5 1.5\n100 4\n",
        "-10;0\n2,5;1,5\n100;4\n",
        "Drive (pA);note;Time (s)\r\n0;a;-0,01\r\n1,5;;0,0025\r\n4;b;0,1\r\n",
        "# time (s) drive\n-0.01 0\n0.0025 1.5\n0.1 4\n",
        "time,drive\ns,nA\n-0.01,0\n0.0025,1.5\n0.1,4\n",
        "time (s),drive\ns,\n-0.01,0\n0.0025,1.5\n0.1,4\n",
        "time\uff08s\uff09,drive\n-0.01,0\n0.0025,\uff11\uff0e\uff15\n0.1,4\n",
        '"-10","0"\n"2.5","1.5"\n"100","4"\n',
        ",time_us,drive_pA,rate\n0,-1e4,0,7\n1,2500,1.5,7\n2,1e5,4,7\n",
    ],
)
def test_a_drive_reads_the_same_however_it_was_saved(content, tmp_path):
    np.testing.assert_allclose(
        read_drive(saved(tmp_path, content)), [[-10, 2.5, 100], [0, 1.5, 4]], rtol=1e-14
    )


def test_a_drive_of_whole_numbers_has_two_columns(tmp_path):
    np.testing.assert_array_equal(read_drive(saved(tmp_path, "0,0\n100,5\n")), [[0, 100], [0, 5]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows of numbers"),
        ("time,drive\n0,1\n", "line 2 is the only row"),
        ("time,drive\n0,1\n5,2\n5,3\n", "line 4: time = 5 does not come after 5"),
        ("time,drive\n0,1\n5,inf\n", "line 3: drive = inf is not finite"),
        ("time,drive\n0,1\n5,\n", "line 3: drive = ''"),
        ("time (samples),drive\n0,1\n5,2\n", "not in a unit of time"),
        ("current,time\n0,1\n5,2\n", "has the columns current, time"),
        ('time,drive\n0,1\n"1,300",2\n', "line 3.*thousands comma; write the numbers with a decimal point"),
        ("0,1,2\n1,2,3\n", "number of columns is 3"),
        ("0,#REF!\n1,2\n2,3\n", "line 1"),
    ],
)
def test_a_bad_drive_names_the_cause(content, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_drive(saved(tmp_path, content))
