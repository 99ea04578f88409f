"""Several files: each is read once, in one process or apart, as often as asked."""

import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import uproot

from zfit_keys import InputError, KeysWarning, read, read_chunks

pytestmark = pytest.mark.filterwarnings("error::zfit_keys.KeysWarning")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for run in (1, 2, 3):
        (tmp_path / f"run{run}.csv").write_text(f"x,w\n{run}.0,1\n{run}.5,2\n")


def firsts(chunks):
    return [chunk.values[0, 0] for chunk in chunks]


def test_it_is_an_iterator_that_can_start_again():
    chunks = read_chunks("run*.csv", "x")
    assert next(chunks).values[0, 0] == 1
    assert firsts(chunks.from_start()) == [1, 2, 3]
    assert firsts(pickle.loads(pickle.dumps(chunks))) == [1, 2, 3]
    assert firsts(chunks) == [2, 3]
    assert next(chunks, None) is None
    assert firsts(chunks) == [1, 2, 3]


def test_parts_give_what_one_process_does(tmp_path, monkeypatch):
    (tmp_path / "run4.csv").write_text("x,w\n4.0,1\n,2\n")
    chunks = read_chunks("run*.csv", "x", "w", "x > 2.2")
    parts = pickle.loads(pickle.dumps(chunks.parts()))
    monkeypatch.chdir(tmp_path.parent)
    assert [firsts(part) for part in parts] == [[], [2.5], [3], [4]]
    with pytest.warns(KeysWarning, match="1 of 8 rows .* line 3 of run4.csv"):
        chunks.report(part.tally for part in parts)
    assert np.concatenate([chunk.rows for chunk in chunks]).tolist() == [3, 4, 5, 6]


def test_a_file_that_changes_between_passes_is_refused(tmp_path):
    chunks = read_chunks("run*.csv", "x")
    list(chunks)
    (tmp_path / "run2.csv").write_text("x,w\n2.0,1\n")
    with pytest.raises(InputError, match="changed between two readings"):
        list(chunks)


def test_a_file_listed_twice_is_read_once(tmp_path):
    os.symlink("run1.csv", "soft.csv")
    os.link("run1.csv", "hard.csv")
    for again in (
        "run1.csv",
        "./run1.csv",
        tmp_path / "run1.csv",
        "*1.csv",
        "soft.csv",
        "hard.csv",
        (tmp_path / "run1.csv").as_uri(),
    ):
        with pytest.warns(KeysWarning, match="listed more than once"):
            assert read(["run*.csv", again], "x").values.ravel().tolist() == [1, 1.5, 2, 2.5, 3, 3.5]


def test_a_copy_of_a_file_is_named():
    body = "1\n" * 10_000
    for name, last in {"m1.csv": 2, "m2.csv": 3, "m3 (copy).csv": 2}.items():
        Path(name).write_text(f"x\n{body}{last}\n")
    with pytest.warns(KeysWarning, match=r"count twice: m1.csv and m3 \(copy\).csv$"):
        assert len(read("m*.csv", "x").values) == 30_003


def test_a_tree_listed_twice_is_read_once():
    with uproot.recreate("one.root") as one, uproot.recreate("two.root") as two:
        for file, name in ((one, "a"), (two, "a"), (two, "b")):
            file.mktree(name, {"x": np.ones(2)})
    assert len(read(["two.root:a", "two.root:b", "one.root"], "x").values) == 6
    with pytest.warns(KeysWarning, match="listed more than once"):
        assert len(read(["one.root", "one.root:a", "one.root:/a;1"], "x").values) == 2
