"""Compressed text tables."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from zfit_keys import InputError, read


def zipped(content, names=("a.csv", "__MACOSX/._a.csv")):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return stream.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zip": zipped,
    "zst": lambda content: pa.compress(content, "zstd", asbytes=True),
}


@pytest.mark.parametrize("rows", [20, 20_000])
@pytest.mark.parametrize("suffix", PACKERS)
def test_a_whole_table_and_a_cut_one(tmp_path, rng, suffix, rows):
    table = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["x", "y"])
    path = tmp_path / f"a.csv.{suffix}"
    path.write_bytes(PACKERS[suffix](table.to_csv(index=False, sep=";", decimal=",").encode()))
    np.testing.assert_array_equal(read(path, ["x", "y"]).values, table)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(InputError, match="cannot read"):
        read(path, "x")


def test_the_members_of_a_zip_archive(tmp_path):
    path = tmp_path / "tables.zip"
    path.write_bytes(zipped("x\n1\n", ["a.csv", "in/b.csv"]))
    assert read([f"{path}:a.csv", f"{path}:in/b.csv"], "x").values.tolist() == [[1], [1]]
    with pytest.raises(InputError, match=r"2 files \(a.csv, in/b.csv\)"):
        read(path, "x")
    with pytest.raises(InputError, match="no file 'c"):
        read(f"{path}:c.csv", "x")


def test_what_is_no_text_is_named(tmp_path):
    table = pd.DataFrame({"x": [1.0]})
    table.to_csv(tmp_path / "a.tar.gz")
    table.to_pickle(tmp_path / "a.pkl")
    (tmp_path / "a.zip").write_bytes(zipped(table.to_parquet()))
    for name, message in {
        "tar.gz": "tar archive: unpack",
        "pkl": "pickle.*convert",
        "zip": "Parquet",
    }.items():
        with pytest.raises(InputError, match=message):
            read(tmp_path / f"a.{name}", "x")
