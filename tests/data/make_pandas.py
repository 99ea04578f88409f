"""Writes pandas.h5.gz, with each layout of `to_hdf`. It needs PyTables."""

import gzip
from pathlib import Path

import pandas as pd

path = Path(__file__).with_name("pandas.h5")
path.unlink(missing_ok=True)
frame = pd.DataFrame(
    {
        "x": [1.5, 2.5, 3.5],
        "n": [1, 2, 3],
        "μ (GeV)": [4.0, 5.0, 6.0],
        "y": [7.0, 8.0, 9.0],
        "good": [True, False, True],
        "label": ["a", "bb", "a"],
        "when": pd.to_datetime(["2020-01-01"] * 3),
    }
)
frame.to_hdf(path, key="fixed")
table = {"format": "table", "index": False, "complevel": 1}
frame.assign(run=pd.Categorical([30, 20, 30])).to_hdf(path, key="table", data_columns=["n"], **table)
frame["x"].to_hdf(path, key="series/fixed")
frame["x"].to_hdf(path, key="series/table", **table)
frame[["x"]].to_hdf(path, key="blosc", complib="blosc", **table)
frame[["x"]].iloc[:0].to_hdf(path, key="empty")
pd.concat({"muon": frame[["x"]]}, axis=1).to_hdf(path, key="levels")
path.with_suffix(".h5.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
path.unlink()
