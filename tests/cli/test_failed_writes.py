"""A write that fails midway is reported, and leaves the old file and nothing else."""

import os

import pandas as pd
import pytest

resource = pytest.importorskip("resource")

LINE = "--column x --range 0 1 --bandwidth fixed"
SHAPE = f"shape a.csv {LINE} --ks-toys 0"
PAIR = f"a.csv b.csv {LINE} --n-signal 3 --n-background 5"
OUTPUTS = [
    *((f"{SHAPE} --plot", suffix) for suffix in ("png", "pdf", "svg", "eps", "jpg")),
    *((f"{SHAPE} --export", suffix) for suffix in ("root", "json", "cpp", "c", "py", "f90")),
    (f"{SHAPE} --save", "keys"),
    (f"cut {PAIR} --plot", "pdf"),
    (f"limit a.csv b.csv none {LINE} --n-signal 3 --n-background 5 --plot", "pdf"),
    ("posterior a.csv b.csv --column x --parameter y --bandwidth fixed --plot", "pdf"),
    (f"discriminant a.csv b.csv {LINE} --html", "html"),
    (f"discriminant a.csv b.csv {LINE} --save", "keys"),
    (f"discriminant a.csv b.csv {LINE} --export", "cpp"),
    (f"discriminant a.csv b.csv a.csv {LINE} --output", "csv"),
    (f"discriminant a.csv b.csv a.xlsx {LINE} --output", "xlsx"),
]


@pytest.mark.parametrize(("words", "suffix"), OUTPUTS)
def test_a_file_that_outgrows_its_limit(command, rng, tmp_path, words, suffix):
    for name in "ba":
        table = pd.DataFrame(rng.random((60, 2)), columns=["x", "y"])
        table.to_csv(f"{name}.csv", index=False)
    table.to_excel("a.xlsx", index=False)
    output = tmp_path / f"out.{suffix}"
    assert command(*words.split(), output.name)[0] == 0
    content, files = output.read_bytes(), sorted(os.listdir())
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(content) // 2, limits[1]))
    try:
        status, _, errors = command(*words.split(), output.name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 2 and f"cannot write {output.name}: File too large" in errors
    assert output.read_bytes() == content and sorted(os.listdir()) == files
