"""Exported source is compiled, loaded and called; exported histograms are read back."""

import json
import os
import subprocess

import numpy as np
import pandas as pd
import pytest
import uproot
from compiling import SUFFIXES, compiled
from reference import assert_close_to_peak

import zfit_keys as zk

BIWEIGHT = zk.Kernel(lambda u: (1 - u**2) ** 2)
CASES = {
    "table": (1, {"bounds": (-1, 1)}),
    "open": (1, {"bandwidth": "adaptive"}),
    "exact auto": (1, {"bounds": (-1, 1), "exact": True}),
    "exact signed": (1, {"bandwidth": "fixed", "kernel": "triangular", "exact": True, "signed": True}),
    "exact own kernel": (1, {"bounds": (-1, None), "bandwidth": "fixed", "kernel": BIWEIGHT, "exact": True}),
    "2-D": (
        2,
        {"bandwidth": "adaptive", "rho": 0.5, "constraints": [((1, 1), 2)], "bounds": [(-1, 1), (-1, None)]},
    ),
    "2-D exact": (2, {"bandwidth": "fixed", "kernel": "epanechnikov", "exact": True}),
    "3-D": (3, {"bandwidth": "fixed", "bounds": [(-1, 1)] * 3}),
    "4-D": (4, {"bandwidth": "adaptive", "signed": True}),
}


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("case", list(CASES))
def test_source_code_gives_the_density(rng, tmp_path, case, suffix):
    ndim, options = CASES[case][0], dict(CASES[case][1])
    events = 2 * rng.beta(2, 3, (600, ndim)) - 1
    weights = np.where(rng.random(600) < 0.15, -1, 1) if options.pop("signed", False) else None
    shape = zk.estimate(events, weights, **options)
    assert shape.export(tmp_path / f"m{suffix}") == "m"
    x = np.vstack(
        [events[:60], rng.uniform(-1.3, 1.3, (60, ndim)), np.ones((4, ndim)) * [[-1], [1], [4], [np.inf]]]
    )
    values, expected = compiled(tmp_path / f"m{suffix}")(x), shape.pdf(x[:, 0] if ndim == 1 else x)
    assert_close_to_peak(values, expected, 1e-6)
    np.testing.assert_allclose(values, expected, rtol=1e-3, atol=1e-7 * (weights is not None) + 1e-200)


def test_the_exact_sum_and_the_keys_table_on_request(rng, tmp_path):
    events, x = rng.normal(size=500), np.linspace(-4, 4, 599)
    shape = zk.estimate(events, bounds=(-4, 4), bandwidth="adaptive")
    shape.export(tmp_path / "a.py", "exact")
    exact = zk.estimate(events, bounds=(-4, 4), bandwidth="adaptive", exact=True)
    assert_close_to_peak(compiled(tmp_path / "a.py")(x[:, None]), exact.pdf(x), 1e-12)
    shape.export(tmp_path / "b.f", "linear")
    assert_close_to_peak(
        compiled(tmp_path / "b.f")(x[:, None]), np.interp(x, x[::2], shape.pdf(x[::2])), 1e-12
    )
    with pytest.warns(zk.KeysWarning, match="between 8 points misses"):
        shape.export(tmp_path / "c.c", "linear", points=8)


def test_cpp_links_under_both_names(rng, tmp_path):
    shape = zk.estimate(rng.normal(size=300))
    shape.export(tmp_path / "m.cpp")
    (tmp_path / "main.cpp").write_text(
        '#include <cstdio>\ndouble m(double);\nint main() { printf("%.17g", m(0.5)); }'
    )
    subprocess.run(["g++", "main.cpp", "m.cpp", "-o", "main"], cwd=tmp_path, check=True)
    assert float(subprocess.check_output(tmp_path / "main")) == pytest.approx(shape.pdf(0.5), rel=1e-12)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("stem", ["z-mass 2", "2016", "gamma", "x", "é"])
def test_users_text_stays_text(rng, tmp_path, stem, suffix):
    label = '*/ coding: utf-7 \\\nraise SystemExit """ ??/\r#error'
    shape = zk.estimate(pd.DataFrame({label: rng.normal(size=100)}), bandwidth="fixed")
    with pytest.warns(zk.KeysWarning, match="so it is called"):
        name = shape.export(tmp_path / f"{stem}{suffix}")
    assert compiled(tmp_path / f"{stem}{suffix}", name)([[0.1]])[0] == pytest.approx(shape.pdf(0.1))


def test_a_c_function_never_replaces_the_librarys(rng, tmp_path):
    shape = zk.estimate(rng.normal(size=100))
    with pytest.warns(zk.KeysWarning, match="shape_signal"):
        shape.export(tmp_path / "signal.c")
    assert shape.export(tmp_path / "signal.cpp") == "signal"
    assert 'extern "C"' not in (tmp_path / "signal.cpp").read_text()


@pytest.mark.parametrize("ndim", [1, 2])
def test_root_histogram(rng, tmp_path, ndim):
    shape = zk.estimate(rng.beta(2, 3, (2000, ndim)), bounds=[(0, 1)] * ndim, bandwidth="fixed")
    shape.export(tmp_path / "m.root", bins=10, total=50)
    histogram = uproot.open(tmp_path / "m.root")["m"]
    assert histogram.classname == f"TH{ndim}D" and histogram.values().sum() == pytest.approx(50, rel=1e-5)
    assert histogram.values()[:4].sum() == pytest.approx(50 * shape.cdf([0.4, 1][:ndim]), rel=1e-5)


@pytest.mark.skipif("ROOT_PYTHON" not in os.environ, reason="an optional cross-check: set ROOT_PYTHON")
def test_roohistpdf_reads_it_and_root_runs_the_source(rng, tmp_path):
    shape = zk.estimate(rng.normal(size=2000), bounds=(-5, 5))
    shape.export(tmp_path / "m.root"), shape.export(tmp_path / "m.C")
    script = """import ROOT
file, x = ROOT.TFile("m.root"), ROOT.RooRealVar("x", "", 0.7, -5, 5)
data = ROOT.RooDataHist("data", "", [x], file.Get("m"))
ROOT.gInterpreter.LoadFile("m.C")
print(ROOT.RooHistPdf("pdf", "", {x}, data, 2).getVal({x}), ROOT.m(0.7))"""
    printed = subprocess.check_output([os.environ["ROOT_PYTHON"], "-c", script], cwd=tmp_path).split()
    np.testing.assert_allclose([float(word) for word in printed[-2:]], shape.pdf(0.7), rtol=1e-3)


def test_pyhf_takes_the_templates(rng, tmp_path):
    import pyhf

    signal, background = (zk.estimate(x, bounds=(0, 1)) for x in (rng.beta(4, 2, 1000), rng.random(4000)))
    background.export(tmp_path / "background.json", bins=4, total=400)
    samples = [signal.to_pyhf(4, 30, "signal"), json.loads((tmp_path / "background.json").read_text())]
    np.testing.assert_allclose(samples[1]["modifiers"][0]["data"], 100 / 1000**0.5, rtol=0.05)
    samples[0]["modifiers"].append({"name": "mu", "type": "normfactor", "data": None})
    model = pyhf.Model({"channels": [{"name": "channel", "samples": samples}]}, poi_name="mu")
    assert sum(model.expected_actualdata(model.config.suggested_init())) == pytest.approx(430)


def test_a_refused_export_leaves_the_old_file(rng, tmp_path):
    shape, path = zk.estimate(rng.normal(size=(100, 2)), bandwidth="fixed"), tmp_path / "m.c"
    path.write_text("old")
    with pytest.raises(zk.InputError, match="one dimension"):
        shape.export(path, "linear")
    with pytest.raises(zk.InputError, match="suffixes"):
        shape.export(tmp_path / "m.java")
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
