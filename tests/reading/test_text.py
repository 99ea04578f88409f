"""Text tables and workbooks as people save them."""

import gzip
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import DATA, needs_data

from zfit_keys import InputError, KeysWarning
from zfit_keys.reading.formats.excel import locate_table
from zfit_keys.reading.reader import column_names, read, read_chunks

pytestmark = pytest.mark.filterwarnings("error::zfit_keys.KeysWarning")

CLEAN = "mass,µ\n1.5,-2\n1234.25,4\n"
VALUES = [[1.5, -2], [1234.25, 4]]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "a.csv"

    return save


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        "mass;µ\n1,5;-2\n1.234,25;4",
        "sep=|\nmass|µ\n1.5|−2\n1 234.25|4\n",
        'mass,µ\n"1,5",-2\n"1234,25",4\n',
        'mass,µ\n1.5,-2\n"1,234.25",4\n',
        "Dimuons, 2011\nRun:,165617\n\nmass,µ\n\n1.5,-2\n,\n1234.25,4\n\n",
        " MASS , µ ,\n 1.5 ,\u00a0-2,\n1234.25 , 4 ,\n",
        "mass,µ\n[GeV],[1/ps]\n1.5,-2\n1234.25,4\n",
        "# made today\n# mass µ\n1.5   -2\n# a remark\n1.23425D+03 \t 4\n",
        "mass µ\n1,5 -2\n1234,25 4\n",
        ',note,mass,µ\n0,"two\nlines; 1,2",1.5,-2\n1,,1234.25,4\n',
    ],
    ids=range(18),
)
def test_every_spelling_gives_the_same_table(saved, content):
    found = read(saved(content), ["mass", "µ"])
    assert (found.values.tolist(), found.rows.tolist(), found.skipped) == (VALUES, [0, 1], 0)


@pytest.mark.parametrize("content", ["1.5,-2\n1234.25,4\n", "A title\n1,5;-2\n1234,25;4\n", CLEAN])
def test_columns_by_position(saved, content):
    assert read(saved(content), ["col1", "col2"]).values.tolist() == VALUES


def test_remarks_with_numbers_are_not_data(saved):
    path = saved("Date:,2024-01-02\nEvents:,2\n\nname,mass\na,1.5\nb,2.5\n")
    assert read(path, "mass").values.tolist() == [[1.5], [2.5]]


def test_a_single_column(saved):
    assert read(saved("mass (GeV)\n1,5\n2\n3,25\n"), "mass (GeV)").values.tolist() == [[1.5], [2], [3.25]]
    assert read(saved("1,5\n2,5\n"), "col1", decimal=",").values.tolist() == [[1.5], [2.5]]
    assert read(saved("1,5\n2,5\n"), "col1", delimiter=",").values.tolist() == [[1], [2]]
    with pytest.warns(KeysWarning, match="2 of 4 rows"):
        assert read(saved("x\n\n1.5\n\n2.5\n\n"), "x").rows.tolist() == [1, 3]


def test_a_code_page_can_be_named(saved):
    path = saved("масса,b\n1.5,2\n".encode("cp1251"))
    with pytest.raises(InputError, match="--encoding"):
        read(path, "масса")
    assert read(path, "масса", encoding="cp1251").values.tolist() == [[1.5]]


def test_empty_cells_are_counted(saved):
    path = saved("x,w,other\n1,1,\n,1,5\n3,n/a,5\n4,2,5\n")
    with pytest.warns(KeysWarning, match=r"2 of 4 rows .* 'x', 'w' \(the first is line 3"):
        found = read(path, "x", cut="w > 0")
    assert (found.values.tolist(), found.rows.tolist(), found.skipped) == ([[1], [4]], [0, 3], 2)


def test_what_is_left_out_or_reinterpreted_is_reported(saved):
    with pytest.warns(KeysWarning, match="labelled 'Total'"):
        assert read(saved("name,x\na,1\nb,2\nTotal,3\n"), "x").values.tolist() == [[1], [2]]
    with pytest.warns(KeysWarning, match="'g' does not count as 'G'"):
        assert read(saved("kind,x\nG,1\ng,2\n"), "x", cut="kind == 'G'").values.tolist() == [[1]]
    with pytest.warns(KeysWarning, match="'G.' does not count as 'G'"):
        assert read(saved("kind,x\nG,1\nG.,2\n"), "x", cut="kind == 'G'").values.tolist() == [[1]]
    with pytest.warns(KeysWarning, match="'pi' in '2 . pi' is taken as the column"):
        assert read(saved("pi,x\n5,1\n"), "2 * pi").values.item() == 10
    assert read(saved("pi,x\n5,1\n"), "`pi` * pi()").values.item() == pytest.approx(15.70796)
    with pytest.warns(KeysWarning, match="taken as the header"):
        assert read(saved("0,1\n1.5,2.5\n"), "col2").values.tolist() == [[2.5]]


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        ("x;y\n1,234;2\n", "x", "line 2 has '1,234' .* ambiguous"),
        ("x;y\n1.234;2,5\n", "x", "line 2 has '1.234' .* ambiguous"),
        ("x;y\n1,5;2\n2.5;3\n", "x", "line 3 has '2.5'"),
        ("1,5\n2,5\n", "col1", "one number or two"),
        ("x,y\n1,2\n1,5,2\n3,4\n", "x", "line 3 has 3 cell"),
        ("x,y\n1,2\n3,4\n5", "x", "line 4 has 1 cell"),
        ("x,y\n1,2\n1_0,2\n", "x", "line 3 has '1_0' .* not a number"),
        ("x,y\n#DIV/0!,2\n1,2\n", "x", "line 2 has '#DIV/0!'"),
        ("x,y\n1,2\nnan,2\n", "x", "NaN or infinity in line 3"),
        ('x,y\n1,a\n2,"b\n3,c\n', "x", "line 3 is never closed"),
        ("x,x\n1,2\n", "x", "col1 or col2"),
        ("x,y\n1,2\n", "1", "col1, col2"),
        ("x,y\n", "x", "no rows"),
        ("x,y\n,1\n", "x", "empty cell"),
        ("x\n" + "1" * 2**21, "x", "longer than"),
        (bytes(range(256)), "x", "binary"),
        (gzip.compress(CLEAN.encode())[:-9], "mass", "cut short"),
    ],
    ids=range(17),
)
def test_what_is_ambiguous_or_broken_is_named(saved, content, column, message):
    with pytest.raises(InputError, match=message) as caught:
        read(saved(content), column)
    assert "a.csv" in str(caught.value)


def test_long_tables_stream_and_keep_event_numbers_exact(saved):
    path = saved("event,x\n" + "".join(f"{2**60 + i},{i}\n" for i in range(40_000)) + f"{2**60},\n")
    with pytest.warns(KeysWarning, match="1 of 40001"):
        chunks = list(read_chunks(path, "x", cut="event % 2 == 0"))
    assert len(chunks) > 1
    assert sum(chunk.skipped for chunk in chunks) == 1
    np.testing.assert_array_equal(np.concatenate([c.values[:, 0] for c in chunks]), np.arange(0, 40_000, 2))


@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=5),
    st.sampled_from([",.", ";,", "\t,", "\t.", " .", "|."]),
)
def test_doubles_survive_any_dialect(tmp_path_factory, rows, dialect):
    path = tmp_path_factory.getbasetemp() / "doubles.csv"
    text = "a b\n" + "".join(f"{a:.17e} {b:.17e}\n" for a, b in rows)
    path.write_text(text.translate(str.maketrans(" .", dialect)))
    assert read(path, ["a", "b"]).values.tolist() == [list(row) for row in rows]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_sheet_with_a_title_gaps_and_numbers_as_text(tmp_path):
    rows = [["Dimuons"], [], [None, "Mass ", "n"], [None, 1.5, 1], [], [None, None, 2], [None, " 2,5", 3]]
    path = workbook(tmp_path / "a.xlsx", Notes=[["About"]], Data=rows)
    with pytest.warns(KeysWarning, match="row 6"):
        found = read(path, "mass", "n")
    assert (found.values.tolist(), found.weights.tolist()) == ([[1.5], [2.5]], [1, 3])
    assert found.rows.tolist() == [0, 2]
    assert locate_table(path) == ("Data", 3, [4, 6, 7], 3)


def test_choosing_a_sheet(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Signal=[["x"], [1]], Background=[[2, 3], [4, 5]])
    assert read(f"{path}:signal", "x").values.tolist() == [[1]]
    assert column_names(f"{path}:Background") == ["col1", "col2"]
    assert locate_table(f"{path}:Background") == ("Background", None, [1, 2], 2)
    with pytest.raises(InputError, match="several sheets"):
        read(path, "x")
    with pytest.raises(InputError, match="Did you mean 'Signal'"):
        read(f"{path}:Signl", "x")


def test_damaged_and_inflated_workbooks(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Data=[["x"], [1]])
    (tmp_path / "b.xlsx").write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path / "b.xlsx", "x")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(20 * 2**20))
    with pytest.raises(InputError, match="would unpack to 20 MiB"):
        read(path, "x")


def test_a_csv_needs_no_slow_import(saved):
    script = (
        "import sys; from zfit_keys.reading.reader import read; read(sys.argv[1], 'mass');"
        "assert not {'pandas', 'uproot', 'awkward', 'pyarrow', 'openpyxl'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, saved(CLEAN)], check=True)


@needs_data
@pytest.mark.parametrize("name", ["Zmumu_Run2011A_masses.csv", "peakdata4.csv"])
def test_real_tables(name):
    event, mass = np.loadtxt(DATA / name, delimiter=",", skiprows=1, usecols=(1, 20), unpack=True)
    np.testing.assert_array_equal(
        read(DATA / name, "M", cut="Event % 2 == 1").values[:, 0], mass[event % 2 == 1]
    )
