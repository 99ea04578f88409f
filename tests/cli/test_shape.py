"""`zfit-keys shape`."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import uproot
from reference import DATA, needs_data

import zfit_keys as zk


def test_shape_agrees_with_the_library_and_writes_everything(command, table):
    outputs = ["--save", "m.keys", "--export", "m.cpp", "--export", "m.root", "--plot", "m.png", "--json"]
    status, out, err = command(
        "shape", "a.csv", "--column", "m", "--range", 0, 0.9, "--weight", "w", "--cut", "y > -1", *outputs
    )
    kept = table.query("y > -1 and m < 0.9")
    document, shape = json.loads(out), zk.estimate(kept.m, kept.w, (0, 0.9))
    assert status == 0 and "outside the bounds" in err and document["entries"] == len(kept)
    np.testing.assert_allclose(zk.load("m.keys").pdf(kept.m), shape.pdf(kept.m), rtol=1e-6)
    assert document["ks"]["statistic"] == pytest.approx(zk.ks_test(shape, kept.m, kept.w).statistic, rel=1e-4)
    assert 0.01 < document["ks"]["calibrated_pvalue"] <= 1
    assert all(Path(name).stat().st_size > 1000 for name in ("m.cpp", "m.root", "m.png"))
    assert command("shape", "m.keys", "--export", "again.py", "--points", 200, "--ks-toys", 0)[0] == 0
    assert json.loads(command("shape", "m.root:m", "--json", "--ks-toys", 0)[1])["bounds"] == [0, 0.9]


def test_shape_in_two_dimensions(command, table):
    arguments = ["--column", "m", "y", "--range", 0, 1, "-inf", "inf", "--bandwidth", "fixed", "--ks-toys", 5]
    status, out, _ = command("shape", "a.csv", *arguments, "--plot", "m.png", "--constraint", 1, 0.01, 2)
    assert status == 0 and "2-D" in out and "constraint" in out and Path("m.png").is_file()


def test_shape_does_not_load_tensorflow(table, tmp_path):
    program = "import sys; from zfit_keys.cli import main; sys.exit(main() or 'tensorflow' in sys.modules)"
    arguments = ["shape", "a.csv", "--column", "m", "--plot", "m.png", "--export", "m.c", "--ks-toys", "2"]
    assert (
        subprocess.run([sys.executable, "-c", program, *arguments], cwd=tmp_path, check=False).returncode == 0
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--column", "mm"], "Did you mean 'm'"),
        ([], "--column"),
        (["--column", "m", "--range", 1, 0], "reversed"),
        (["--column", "m", "--range", 1], "LO and HI"),
        (["--column", "m", "--export", "m.java"], "suffixes"),
        (["--column", "m", "--export", "a.csv"], "also an input"),
        (["--column", "m", "--save", "nowhere/m.keys"], "does not exist"),
        (["--column", "m", "--bandwidth", "adaptiv"], "Did you mean 'adaptive'"),
        (["--column", "__import__('os')"], "__import__"),
    ],
)
def test_bad_input_gets_one_line(command, table, arguments, message):
    status, out, err = command("shape", "a.csv", *arguments)
    assert (status, out) == (2, "") and message in err and err.count("\n") == 1


def test_a_toml_file_makes_many_shapes_and_a_bad_one_loses_no_other(command, table, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "shapes.toml").write_text(
        """column = "m"
range = [0, 1]
save = "{name}.keys"
ks_toys = 0
[shape.typo]
file = "../a.csv"
colum = "m"
[shape.merged]
luminosity = 10
input = [
    { file = "../a.csv", cut = "m < 0.4", cross_section = 3 },
    { file = "../a.csv", cut = "m > 0.4", weight = "w", cross_section = 1, generated = 500 },
]
[shape.missing]
file = "b.csv"
[shape.plain]
file = "../a*.csv"
export = "{name}.py"
"""
    )
    status, out, err = command("shape", "sub/shapes.toml", "--json")
    assert status == 2 and json.loads(out)["failed"] == ["typo", "missing"] and "Did you mean 'column'" in err
    expected = 30 * (table.m < 0.4).mean() + 10 * table.w[table.m > 0.4].sum() / 500
    assert zk.load("sub/merged.keys").sum_of_weights == pytest.approx(expected)
    assert zk.load("sub/plain.keys").entries == 1500 and Path("sub/plain.py").is_file()


@needs_data
@pytest.mark.parametrize(
    ("source", "column", "entries"),
    [
        ("Zmumu_Run2011A_masses.csv", "M", 10_851),
        ("peakdata4.csv", "M", 7915),
        ("uproot-Zmumu.root", "M", 2304),
        ("uproot-HZZ.root", "hypot(Muon_Px, Muon_Py)", 3825),
        ("Run2012BC_DoubleMuParked_Muons_1000evts_rntuple_v1-0-0-0.root", "Muon_eta", 2372),
        ("bfactory_roofit.root:control", "residual", 30_000),
    ],
)
def test_every_reference_file(command, source, column, entries):
    document = json.loads(command("shape", DATA / source, "--column", column, "--json", "--ks-toys", 0)[1])
    assert document["entries"] == entries and document["ks"]["pvalue"] > 0.5


def test_nothing_that_was_asked_for_is_ignored(command, table):
    out = command(
        "shape",
        "a.csv",
        "--column",
        "m",
        "--cut",
        "y > 0",
        "--cut",
        "w < 1",
        "--json",
        "--save",
        "m.keys",
        "--ks-toys",
        0,
    )[1]
    assert json.loads(out)["entries"] == len(table.query("y > 0 and w < 1"))
    assert "keeps its columns" in command("shape", "m.keys", "--column", "y")[2]
    assert "--bins" in command("shape", "m.keys", "--export", "m.root", "--points", 50)[2]
    pair = ["cut", "m.keys", "a.csv", "--n-signal", 1, "--n-background", 1, "--column"]
    assert "keeps its range" in command(*pair, "m", "--range", "-Inf", 1)[2]
    err = command(*pair, "y", "--rho", 2)[2]
    assert "keeps its own smoothing" in err and "paired by position" in err


def test_toml_cuts_add_up_and_inputs_are_safe(command, table):
    with uproot.recreate("h.root") as file:
        file["h"] = np.histogram(table.m)
    Path("s.toml").write_text(
        """ks_toys = 0
[shape.b]
column = "m"
cut = "y > 0"
input = [{ file = "a.csv", cut = "w < 1" }]
[shape.c]
column = "m"
file = "a.csv"
export = "h.root"
[shape.d]
file = "h.root:h"
"""
    )
    document = json.loads(command("shape", "s.toml", "--json")[1])
    assert document["failed"] == ["c"] and document["shapes"]["b"]["entries"] == len(
        table.query("y > 0 and w < 1")
    )


def test_named_columns_are_matched_by_name_everywhere(command, table):
    shape = zk.estimate(table[["m", "y"]], bandwidth="fixed")
    other = zk.estimate(table[["m", "y"]] + 0.1, bandwidth="fixed")
    right = table[["m", "y"]].to_numpy()
    for swapped in (zk.read("a.csv", ["y", "m"]), table[["y", "m"]].rename(columns=str.upper)):
        np.testing.assert_allclose(shape.pdf(swapped), shape.pdf(right))
        np.testing.assert_allclose(
            zk.Discriminant(shape, other)(swapped), zk.Discriminant(shape, other)(right)
        )
        assert zk.ks_test(shape, swapped).statistic == pytest.approx(zk.ks_test(shape, right).statistic)
    shape.save("plane.keys")
    assert (
        "different orders" in command("fit", "a.csv", "--column", "y", "m", "--template", "s=plane.keys")[2]
    )
