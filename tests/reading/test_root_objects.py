"""Packed numbers and RooFit's objects, in files that ROOT wrote (see data/make_packed.py)."""

import itertools
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from zfit_keys import InputError, read
from zfit_keys.reading.reader import read_histogram

PACKED = Path(__file__).parents[1] / "data" / "packed.root"
ROOFIT = PACKED.with_name("roofit.root")
WRITTEN = 1.25 + 0.5 * np.arange(3)[:, None] + 0.125 * np.arange(3)
SHAPES = {"scalar": WRITTEN[:, 0], "fixed": WRITTEN.ravel(), "list": WRITTEN[np.tril_indices(3)]}


@pytest.mark.parametrize("shape", SHAPES)
def test_packed_leaves(shape):
    for letter, packing in itertools.product("df", ["bare", "range", "wide", "angle", "cut", "uncut"]):
        name = f"{letter}_{shape}_{packing}"
        np.testing.assert_allclose(read(PACKED, name).values[:, 0], SHAPES[shape], atol=1e-4, err_msg=name)


def test_packed_members_of_split_objects():
    members = {"scalar": "split.scalar split.angle", "fixed": "split.fixed split.cut"}
    members["list"] = "objects.scalar objects.half objects.bare objects.plain"
    for shape, names in members.items():
        for column in read(PACKED, names.split()).values.T:
            np.testing.assert_allclose(column, SHAPES[shape], atol=1e-4)


@pytest.mark.parametrize(
    "name", ["pair.b", "split.list", "whole.plain", "whole_bare.bare", "whole_objects.half"]
)
def test_what_uproot_would_misread_is_refused(name):
    with pytest.raises(InputError, match=f"column '{name}' .* packed .* save it as a plain double"):
        read(PACKED, name)


@pytest.mark.parametrize(
    ("member", "kind"),
    [
        ("", "RooDataSet"),
        (":binned", "RooDataHist"),
        (":workspace", "RooWorkspace"),
        (":workspace/data", "RooWorkspace"),
    ],
)
def test_objects_of_roofit_are_named(member, kind):
    with pytest.raises(InputError, match=f"is a {kind}, which only ROOT can read.* Convert"):
        read(f"{ROOFIT}{member}", "x")


@pytest.mark.skipif("ROOT_PYTHON" not in os.environ, reason="$ROOT_PYTHON names no Python with ROOT")
@pytest.mark.parametrize("members", [["data", "binned"], ["workspace"]])
def test_the_lines_that_convert_them_keep_the_weights(tmp_path, members):
    for member in members:
        with pytest.raises(InputError) as refusal:
            read(f"{ROOFIT}:{member}", "x")
        lines = str(refusal.value).partition("in Python: ")[2]
        subprocess.run([os.environ["ROOT_PYTHON"], "-c", lines], cwd=tmp_path, check=True)
    assert read(tmp_path / "data.npz", ["x", "w"]).values.tolist() == [[0.5, 1], [1.5, 3], [1.75, 3.5]]
    assert read_histogram(tmp_path / "binned_histogram.root").values().tolist() == [1, 6.5, 0, 0]
