"""ROOT, Parquet, Feather and NumPy files, against what was written or what uproot reads."""

from pathlib import Path

import awkward as ak
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot
from reference import DATA, needs_data

from zfit_keys import InputError, KeysWarning, load
from zfit_keys.reading.reader import column_names, read, read_chunks, read_histogram

EVENTS = {
    "pt": ak.Array([[10.0, 20.0], [], [30.0], [40.0, 5.0, 60.0]]),
    "jet": ak.Array([[1.0], [2.0], [], [3.0]]),
    "w": np.array([1.0, 2.0, -3.0, 4.0]),
    "event": np.array([2**63 + 1, 2**63 + 2, 2**63 + 4, 2**63 + 7], dtype=np.uint64),
}


@pytest.fixture(scope="module", params=["TTree", "RNTuple", "Parquet", "Feather", "Arrow stream"])
def events(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("events") / "events"
    if request.param == "Parquet":
        ak.to_parquet(ak.Array(EVENTS), path, row_group_size=3)
    elif request.param in ("Feather", "Arrow stream"):
        table = ak.to_arrow_table(ak.Array(EVENTS), extensionarray=False)
        new = pa.ipc.new_file if request.param == "Feather" else pa.ipc.new_stream
        with new(str(path), table.schema, options=pa.ipc.IpcWriteOptions(compression="lz4")) as writer:
            writer.write_table(table, max_chunksize=3)
    else:
        with uproot.recreate(path) as file:
            (file.mktree if request.param == "TTree" else file.mkrntuple)("events", EVENTS)
    return path


@pytest.mark.parametrize(
    ("column", "cut", "values", "rows"),
    [
        ("pt", None, [10, 20, 30, 40, 5, 60], [0, 0, 2, 3, 3, 3]),
        ("pt", "w > 0 && pt > 15", [20, 40, 60], [0, 3, 3]),
        ("pt", "event % 2 == 0", [30], [2]),
        ("pt[1]", "len(pt) > 1", [20, 5], [0, 3]),
        ("pt[-1] - min(pt)", "any(pt > 25)", [0, 55], [2, 3]),
        ("sum(pt)", "all(pt > 7)", [30, 0, 30], [0, 1, 2]),
        ("pt / max(pt)", "w == 1", [0.5, 1], [0, 0]),
    ],
)
def test_lists_carry_their_event_weight(events, column, cut, values, rows):
    found = read(events, column, "w", cut)
    assert found.values.tolist() == [[value] for value in values]
    assert found.rows.tolist() == rows
    assert found.weights.tolist() == EVENTS["w"][rows].tolist()


def test_events_without_the_indexed_object_are_reported(events):
    with pytest.warns(KeysWarning, match="1 of 4 events"):
        assert read(events, "pt[0]").values.ravel().tolist() == [10, 30, 40]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["pt", "jet"],), "different lengths"),
        (("w", None, "pt > 1"), r"any\("),
        (("evnt",), "Did you mean 'event'"),
        (("w", None, "w > 9"), "none of the 4 rows passes the cut 'w > 9'"),
        (("log(w)",), "NaN or infinity in entry 2"),
        (("w", "1 / (w - 2)"), "NaN or infinity in entry 1"),
        (("w", None, "sqrt(w) > 1"), "NaN or infinity in entry 2"),
        ((3,), "must be a name"),
    ],
)
def test_refusals(events, arguments, message):
    with pytest.raises(InputError, match=message):
        read(events, *arguments)


def test_damaged_files_fail_on_one_line(events, tmp_path):
    content, damaged = events.read_bytes(), tmp_path / events.name
    for length in (0, 3, 60, len(content) // 2, len(content) - 5):
        damaged.write_bytes(content[:length])
        with pytest.raises(InputError, match=events.name) as caught:
            read(damaged, "pt")
        assert "\n" not in str(caught.value)


def test_globs_count_rows_over_all_files(tmp_path):
    for run in (2, 1):
        with uproot.recreate(tmp_path / f"run{run}.root") as file:
            file.mktree("dir/t", {"x": np.arange(3.0) + 10 * run})
    found = read(f"{tmp_path}/run*.root:dir/t", "x", cut="x % 10 > 0")
    assert found.values.ravel().tolist() == [11, 12, 21, 22]
    assert found.rows.tolist() == [1, 2, 4, 5]


def test_a_branch_name_is_never_run(tmp_path):
    with uproot.recreate(tmp_path / "a.root") as file:
        file.mktree("t", {"x + 1": np.array([7.0]), "x": np.array([1.0])})
    assert read(tmp_path / "a.root", "`x + 1`").values.tolist() == [[7]]


def test_histograms_and_missing_objects(tmp_path):
    path = tmp_path / "a.root"
    with uproot.recreate(path) as file:
        file["h"] = np.histogram([0.5, 1.5, 1.6], [0, 1, 2])
        file.mktree("signal", {"x": np.ones(2)})
        file.mktree("background", {"x": np.ones(2)})
    assert read_histogram(f"{path}:h").values().tolist() == [1, 2]
    assert read_histogram(f"{path}:signal") is None
    for source, message in [
        (path, "several trees"),
        (f"{path}:signl", "Did you mean 'signal'"),
        (f"{path}:h", "is a histogram"),
        (f"{tmp_path}/b.root:t", "there is no file .*b.root'"),
        (f"{tmp_path}/b*.root", "no file matches"),
        (tmp_path, "a folder"),
        ("file:///a.root:t", "there is no file"),
    ]:
        with pytest.raises(InputError, match=message):
            read(source, "x")


@pytest.mark.parametrize("suffix", ["npy", "root", "parquet"])
def test_large_files_come_in_pieces(tmp_path, suffix):
    x, path = np.arange(300_000.0), tmp_path / f"a.{suffix}"
    if suffix == "npy":
        np.save(path, x)
    elif suffix == "parquet":
        pq.write_table(pa.table({"col1": x}), path)
    else:
        with uproot.recreate(path, compression=None) as file:
            file.mktree("t", {"col1": x})
    chunks = list(read_chunks(path, "col1", cut="col1 % 3 == 0"))
    assert len(chunks) > 1
    np.testing.assert_array_equal(np.concatenate([chunk.rows for chunk in chunks]), x[::3])
    np.testing.assert_array_equal(np.concatenate([chunk.values[:, 0] for chunk in chunks]), x[::3])


def test_parquet_nulls_structs_and_text(tmp_path):
    table = {
        "x": [1, None, 3],
        "mu": [[{"pt": 1.0}, {"pt": 2.0}], None, [{"pt": 3.0}]],
        "kind": pa.array(["a", "b", "b"]).dictionary_encode(),
    }
    pq.write_table(pa.table(table), tmp_path / "a.parquet")
    with pytest.warns(KeysWarning, match="1 of 3 rows .* empty cell in 'x'"):
        assert read(tmp_path / "a.parquet", "x", cut="kind == 'b'").values.tolist() == [[3]]
    with pytest.warns(KeysWarning, match="1 of 3 rows .* empty cell in 'mu.pt'"):
        assert read(tmp_path / "a.parquet", "mu.pt").rows.tolist() == [0, 0, 2]


def test_numpy_files(tmp_path):
    matrix = np.array([[1.0, 2.0], [3.0, 4.0]])
    np.save(tmp_path / "matrix.npy", matrix)
    np.save(tmp_path / "records.npy", np.array([(1, 2), (3, 4)], dtype=[("a", ">f4"), ("b", "u1")]))
    np.savez_compressed(tmp_path / "named.npz", a=matrix[:, 0], b=matrix[:, 1], both=matrix, odd=np.ones(3))
    for source, names in [
        ("matrix.npy", ["col1", "col2"]),
        ("records.npy", ["a", "b"]),
        ("named.npz", ["a", "b"]),
        ("named.npz:both", ["col1", "col2"]),
    ]:
        assert column_names(tmp_path / source)[:2] == names
        np.testing.assert_array_equal(read(tmp_path / source, names).values, matrix)
    with pytest.raises(InputError, match="one row per event"):
        read(tmp_path / "named.npz", "a + odd")


def test_pickles_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}]))
    np.savez(tmp_path / "a.npz", col1=np.array([{}]))
    for name in ("a.npy", "a.npz"):
        with pytest.raises(InputError, match="pickled"):
            read(tmp_path / name, "col1")


def test_command_line_options(command):
    Path("a.txt").write_text("a\tb\n1,234\t2\n1,567\t2\n")
    status, _, _ = command(
        "shape", "a.txt", "--column", "a", "--delimiter", "tab", "--decimal", ",", "--save", "a.keys"
    )
    assert status == 0
    assert load("a.keys").ppf(0.5) == pytest.approx(1.4, abs=0.1)


@needs_data
@pytest.mark.parametrize(
    ("name", "tree", "column"),
    [
        ("uproot-HZZ.root", "events", "Muon_Px"),
        ("uproot-Zmumu.root", "events", "M"),
        ("bfactory_roofit.root", "control", "residual"),
        ("Run2012BC_DoubleMuParked_Muons_1000evts_rntuple_v1-0-0-0.root", "Events", "Muon_pt"),
    ],
)
def test_real_files(name, tree, column):
    with uproot.open(DATA / name) as file:
        expected = ak.ravel(file[tree][column].array()).to_numpy()
    np.testing.assert_array_equal(read(f"{DATA / name}:{tree}", column).values[:, 0], expected)


@needs_data
def test_a_cut_on_a_text_branch():
    with uproot.open(DATA / "uproot-Zmumu.root") as file:
        expected = np.flatnonzero(file["events"]["Type"].array(library="np") == "GG")
    np.testing.assert_array_equal(read(DATA / "uproot-Zmumu.root", "M", cut='Type == "GG"').rows, expected)


@pytest.mark.parametrize("new", [pa.ipc.new_file, pa.ipc.new_stream])
def test_an_arrow_file_that_lacks_its_end(tmp_path, new):
    path, table = tmp_path / "a.arrow", pa.table({"x": [1.0, 2.0]})
    with new(str(path), table.schema) as writer:
        writer.write_table(table)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match="cut short"):
        read(path, "x")
