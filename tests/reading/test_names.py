"""Every column has a name that reaches it, and no name stands silently for one of several."""

import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from zfit_keys import InputError, KeysWarning, read

pytestmark = pytest.mark.filterwarnings("error::zfit_keys.KeysWarning")

OBJECTS = Path(__file__).parents[1] / "data" / "objects.root"


def values(source, column, **options):
    return read(source, column, **options).values.ravel().tolist()


@pytest.mark.parametrize(
    ("column", "first"),
    [
        ("first.fX", 10),
        ("first/fX", 10),
        ("second.fX", 20),
        ("whole.fX", 30),
        ("dotted.fP.fX", 40),
        ("dotted.fE", 50),
        ("muon.fP.fX", 60),
        ("hypot(muon.fE, muon.fP.fY)", 70),
        ("hits.fCoordinates.fX[-1]", 80),
        ("pair.b", 90),
        ("b", 90),
        ("x#1", 100),
        ("x#2 + 0", 110),
    ],
)
def test_members_of_split_and_unsplit_objects(column, first):
    assert values(OBJECTS, column) == [first, first + 1, first + 2]


@pytest.mark.parametrize(
    ("column", "choices"),
    [
        ("fX", "first.fX, second.fX, whole.fX, dotted"),
        ("2 * fE", "dotted.fE or muon.fE"),
        ("x", "x#1 or x#2"),
        ("pair", "pair.a or"),
    ],
)
def test_a_shared_name_is_refused_with_the_choices(column, choices):
    with pytest.raises(InputError, match=f"several columns .* {choices}"):
        read(OBJECTS, column)


def test_parquet_columns_of_one_name(tmp_path):
    path = tmp_path / "a.parquet"
    pq.write_table(pa.table([[1.0], [2.0], [3.0], [{"b": 4.0}]], names=["x", "x", "a.b", "a"]), path)
    for column in ("x", "a.b"):
        with pytest.raises(InputError, match="several columns"):
            read(path, column)
    assert [values(path, column) for column in ("x#1", "x#2", "a.b#1", "a.b#2")] == [[1], [2], [3], [4]]


@pytest.mark.parametrize("kind", [pa.string_view(), pa.large_string(), pa.binary(), pa.binary_view()])
def test_parquet_text_of_every_type(tmp_path, kind):
    lists = pa.array([[1.0], [2.0], [3.0, 4.0]], pa.list_view(pa.float64()))
    table = pa.table({"x": lists, "type": pa.array(["GG", "GT", "GG"], kind)})
    try:
        pq.write_table(table, tmp_path / "a.parquet")
    except pa.ArrowNotImplementedError:
        pytest.skip("this pyarrow cannot write views to Parquet")
    assert values(tmp_path / "a.parquet", "x", cut='type == "GG"') == [1, 3, 4]


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_arrays_of_one_name(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        for value in (1.0, 2.0):
            with archive.open("x.npy", "w") as packed:
                np.save(packed, [value])
    for source, column in (("a.npz", "x"), ("a.npz:x", "col1")):
        with pytest.raises(InputError, match="x#1 or x#2"):
            read(tmp_path / source, column)
    assert values(tmp_path / "a.npz", "x#1") == [1]


def test_sheets_that_differ_by_a_space(tmp_path):
    book = openpyxl.Workbook()
    for value, title in enumerate(("Data", "Data ")):
        sheet = book.create_sheet(title)
        sheet.append(["x"])
        sheet.append([value])
    book.save(tmp_path / "a.xlsx")
    assert values(f"{tmp_path}/a.xlsx:Data ", "x") == [1]
    with pytest.raises(InputError, match="several sheets"):
        read(f"{tmp_path}/a.xlsx:data", "x")


def test_headers(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("m,m,col1,A,B,a-b\n1,2,3,10,4,100\n")
    with pytest.raises(InputError, match="choose m#1 or col2"):
        read(path, "m")
    assert [values(path, name) for name in ("m#1", "col2", "col1", "`a-b`", "`a` - `b`")] == [
        [1],
        [2],
        [3],
        [100],
        [6],
    ]
    with pytest.warns(KeysWarning, match="taken as the column"):
        assert values(path, "a-b") == [100]
    with pytest.warns(KeysWarning, match="taken as arithmetic"):
        assert values(path, "2 * (a-b)") == [12]
