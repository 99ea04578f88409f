"""HDF5 files that h5py and pandas wrote."""

import gzip
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest

from zfit_keys import InputError, read


def values(source, column, cut=None):
    return read(source, column, cut=cut).values.ravel().tolist()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


@pytest.fixture
def frames(path):
    path.write_bytes(gzip.decompress((Path(__file__).parents[1] / "data" / "pandas.h5.gz").read_bytes()))
    return path


def test_a_group_of_columns(path, monkeypatch):
    monkeypatch.setattr("zfit_keys.reading.formats.array_table.BLOCK_ROWS", 2)
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("run/x", data=np.array([1.5, 2.5, 3.5], ">f4"), compression="gzip")
        file["run/good"], file["run/label"] = [True, False, True], ["a", "é", "a"]
        file["run/pair"], file["run/version"] = [[1, 2], [3, 4], [5, 6]], 7
        lists = file.create_dataset("run/pt", (3,), h5py.vlen_dtype(float))
        lists[0], lists[2] = [10, 20], [30]
    assert values(path, "x", "good") == [1.5, 3.5]
    assert values(f"{path}:run", "pair[1]", 'label == "é"') == [4]
    assert values(f"{path}:/", "run.x") == values(f"{path}:run/x", "x") == [1.5, 2.5, 3.5]
    assert values(f"{path}:run/pair", "col2") == [2, 4, 6]
    found = read(path, "pt", weight="x")
    assert (found.values.ravel().tolist(), found.weights.tolist()) == ([10, 20, 30], [1.5, 1.5, 3.5])


def test_compound_datasets(path):
    jets = np.array(
        [(1, (2, 3), [4, 5]), (6, (7, 8), [9, 10])], [("n", "i4"), ("p", "f8,f8"), ("v", "f4", 2)]
    )
    with h5py.File(path, "w") as file:
        file["jets"] = jets
        file["tracks"] = np.array([[(1,), (2,)], [(3,), (4,)]], [("pt", "f4")])
    assert values(f"{path}:jets", "n + p.f1 + v[1]") == [9, 24]
    assert values(f"{path}:/", "sum(tracks.pt)", "jets.n > 1") == [7]
    with pytest.raises(InputError, match=r"several tables \(jets, tracks\)"):
        read(path, "n")
    with pytest.raises(InputError, match="Did you mean 'jets'"):
        read(f"{path}:jet", "n")


def test_a_lone_matrix(path):
    with h5py.File(path, "w") as file:
        file["m"] = [[1, 2], [3, 4]]
    assert values(path, "col2") == [2, 4]


def test_what_cannot_be_a_table(path):
    layout = h5py.VirtualLayout((2,), float)
    layout[:] = h5py.VirtualSource("missing.h5", "x", (2,))
    with h5py.File(path, "w") as file:
        file["x"], file["short"], file["link"] = [1, 2], [1], h5py.ExternalLink("missing.h5", "x")
        file.create_virtual_dataset("virtual", layout)
    for member, column, message in [
        ("", "x + short", "one row per event"),
        ("", "virtual", "lie in other files"),
        (":link", "x", "link to another file"),
    ]:
        with pytest.raises(InputError, match=message):
            read(f"{path}{member}", column)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="damaged or cut short"):
        read(path, "x")


@pytest.mark.parametrize("layout", ["fixed", "table"])
def test_frames_and_series_of_pandas(frames, layout):
    found = read(f"{frames}:{layout}", ["x", "μ (GeV)", "y"], "n", "good")
    assert (found.values.tolist(), found.weights.tolist()) == ([[1.5, 4, 7], [3.5, 6, 9]], [1, 3])
    assert values(f"{frames}:series/{layout}", "x") == [1.5, 2.5, 3.5]
    with pytest.raises(InputError, match="'when' holds times"):
        read(f"{frames}:{layout}", "when")


def test_categories_and_text_in_a_table_of_pandas(frames):
    assert values(f"{frames}:table", "run") == [30, 20, 30]
    assert values(f"{frames}:table", "x", 'label == "bb"') == [2.5]


@pytest.mark.parametrize(
    ("key", "cut", "message"),
    [
        (":fixed", 'label == "a"', "pickled column 'label'.*read_hdf"),
        (":levels", None, "only pandas reads.*read_hdf"),
        (":blosc", None, "compressed with blosc"),
        (":empty", None, "no rows|no events|empty"),
        ("", None, r"\(blosc, empty, fixed, levels, series/fixed, series/table, table\)"),
    ],
)
def test_what_pandas_alone_can_read(frames, key, cut, message):
    with pytest.raises(InputError, match=message):
        read(f"{frames}{key}", "x", cut=cut)


def test_pickled_names_are_not_loaded(frames):
    with h5py.File(frames, "r+") as file:
        file["table"].attrs["values_cols"] = np.bytes_(pickle.dumps([Path("n")], 0))
    with pytest.raises(InputError, match="pickled the names"):
        read(f"{frames}:table", "n")
