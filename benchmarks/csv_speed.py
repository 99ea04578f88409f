"""The CPU time to read one column of a clean CSV file of a million rows, as a ratio to pandas'."""

import csv
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import pandas as pd

import zfit_keys as zk

ROWS = 10**6
# The number of columns, and how pandas writes and reads the file.
TABLES = {
    "one column, all digits": (1, {}, {}),
    "one column, three decimals": (1, {"float_format": "%.3f"}, {}),
    "five columns": (5, {"float_format": "%.6g"}, {}),
    "quoted cells": (2, {"float_format": "%.6g", "quoting": csv.QUOTE_ALL}, {}),
    "semicolons and decimal commas": (2, {"float_format": "%.6g"}, {"sep": ";", "decimal": ","}),
}


def compare(path, dialect):
    """The best of five turns each."""
    calls = (lambda: zk.read(path, "c0"), lambda: pd.read_csv(path, usecols=["c0"], **dialect))
    return np.min(
        [[timeit.timeit(call, number=1, timer=time.process_time) for call in calls] for _ in range(5)], axis=0
    )


def main():
    rng = np.random.default_rng(1)
    print("| Table | zk.read | pandas | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, (width, style, dialect) in TABLES.items():
            table = pd.DataFrame(rng.normal(91, 3, (ROWS, width))).add_prefix("c")
            table.to_csv(path, index=False, **style, **dialect)
            ours, theirs = compare(path, dialect)
            print(f"| {name} | {ours:.3f} s | {theirs:.3f} s | {ours / theirs:.2f} |")


if __name__ == "__main__":
    main()
