"""The examples run and give what they claim."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import run_pages
import uproot
from reference import DATA, needs_data

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run_example(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")

    return run_example


def test_every_example_has_a_test():
    tests = "".join(path.read_text() for path in Path(__file__).parent.rglob("test_*.py"))
    assert [path.name for path in ROOT.glob("examples/*.py") if f'"{path.name}"' not in tests] == []


def test_sin2beta(run):
    found = run("sin2beta.py")
    assert found["result"].valid
    for name, truth in {"S": 0.7, "tau": 1.517, "n_signal": 12_000}.items():
        fitted = found["result"].params[found[name]]
        assert abs(fitted["value"] - truth) < 3 * fitted["hesse"]["error"]


@needs_data
def test_z_closure(run):
    found = run("z_closure.py", DATA / "Zmumu_Run2011A_masses.csv")
    assert found["counted"] == {"barrel": 2076, "forward": 3237}
    for name, counted in found["counted"].items():
        assert abs(found["result"].values[name] - counted) < 1.5 * found["result"].errors[name]


@needs_data
def test_d0_lifetime_gives_the_reference_and_what_its_page_shows(run, capsys):
    found = run("d0_lifetime.py", DATA / "lhcb_D0_Kpi.root")
    # These come from NumPy and iminuit alone, with a histogram of the sidebands.
    mass, window, weighted = (found[f"{name}_fit"] for name in ("mass", "window", "weighted"))
    assert len(found["m"]) == 58_585
    assert mass.values["signal"] == pytest.approx(20_540, abs=20)
    assert (mass.values["mean"], mass.errors["mean"]) == pytest.approx((1864.503, 0.088), abs=1e-3)
    assert window.values["tau"] == pytest.approx(0.4215, abs=1e-3)
    assert window.data_errors["tau"] == pytest.approx(0.0034, abs=1e-4)
    assert (weighted.values["tau"], weighted.errors["tau"]) == pytest.approx((0.42214, 0.00406), abs=5e-5)
    page = (ROOT / "docs" / "tutorial" / "d0_lifetime.md").read_text(encoding="utf-8")
    assert run_pages.agree(
        "".join(re.findall(r"```text\n(.*?)```", page, re.DOTALL)), capsys.readouterr().out
    )


def test_d0_lifetime_finds_what_it_simulates(run, rng):
    found = run("d0_lifetime.py")
    for result in (found["window_fit"], found["weighted_fit"]):
        assert abs(result.values["tau"] - 0.4103) < 2 * result.errors["tau"]
    prompt = rng.exponential(0.4103, 1_600_000) + rng.normal(0, 0.05, 1_600_000)
    from_b = rng.exponential(0.4103, 60_000) + rng.exponential(1.5, 60_000)
    counts = [np.histogram(own, found["edges"])[0] for own in (from_b, prompt)]
    for result, share in zip(found["ip_fits"]["auto"], counts[0] / sum(counts), strict=True):
        assert abs(result.values["from_b"] - share) < 3 * result.errors["from_b"]
    miss = from_b**2 * rng.exponential(rng.lognormal(4, 0.8, len(from_b)))
    passing = [
        prompt[2 * rng.chisquare(2, len(prompt)) < 13],
        from_b[2 * rng.noncentral_chisquare(2, miss) < 13],
    ]
    pure, mixed = (t[(t > 0.15) & (t < 4)].mean() for t in (passing[0], np.concatenate(passing)))
    assert found["from_b"]["adaptive"] < pure - mixed < found["from_b"]["auto"] < 0
    public = {"D0_MM": [1860.0, 1870.0], "D0_TAU": [5e-4, -100], "D0_MINIPCHI2": [2.0, 3.0]}
    with uproot.recreate("public.root") as file:
        file["DecayTree"] = {name: np.array(column) for name, column in public.items()}
    assert found["read"]("public.root").tolist() == [[1860], [0.5], [2]]


def test_binning(run):
    found = run("binning.py")
    assert found["x"][found["kernel"].argmax()] == pytest.approx(4, abs=0.15)
    assert Path("binning.png").is_file()


def test_resolution_models(run):
    bias = run("resolution_models.py", 30)["bias"]
    assert abs(bias["kernel"]) < 0.007
    assert bias["single Gaussian"] > 0.02


def test_template_coverage(run):
    statistical, total = run("template_coverage.py", 4)["pulls"].T
    assert 1.15 < (statistical / total).mean() < 1.6


def test_punzi_bias(run):
    found = run("punzi_bias.py")
    biased, cured = ((r.values["fraction"] - 0.3) / r.errors["fraction"] for r in found["results"].values())
    assert abs(biased) > 8 and abs(cured) < 3


def test_correlated_background(run):
    found = run("correlated_background.py")
    biased, cured = ((r.values["signal"] - 500) / r.errors["signal"] for r in found["results"].values())
    assert biased > 5 and abs(cured) < 3


def test_higgs_limit(run):
    found = run("higgs_limit.py")
    assert found["expected"][0] < found["limit"] < found["expected"][-1] and Path("higgs_limit.png").is_file()


def test_with_hepstats(run):
    found = run("with_hepstats.py")
    result, ours = found["result"], found["ours"]
    assert 1 < found["significance"] == pytest.approx(result.significance("n_signal"), abs=0.01)
    assert list(found["limit"].values()) == pytest.approx([ours.observed, ours.expected[2]], rel=0.01)
    assert found["weights"] == pytest.approx(result.sweights()["n_signal"], abs=1e-6)


def test_tag_and_probe(run):
    found = run("tag_and_probe.py")
    error, binomial = (found["high"] - found["low"]) / 2, (0.93 * 0.07 / 5000) ** 0.5
    assert binomial < error < 3 * binomial and abs(found["result"].values["efficiency"] - 0.93) < 3 * error
    assert Path("tag_and_probe.png").is_file()


def test_search(run):
    exact, profiled = run("search.py")["limits"].values()
    # A control sample as large as the data doubles the variance.
    assert profiled.expected[2] / exact.expected[2] == pytest.approx(2**0.5, rel=0.12)
    assert profiled.observed > 40 and Path("search_fit.png").is_file() and Path("search_limit.png").is_file()


def test_discriminant(run):
    found = run("discriminant.py")
    assert found["roc"].auc > 0.8 > 0.6 > found["fisher"]


def test_cut_stability(run):
    misses = run("cut_stability.py")["misses"]
    assert misses["estimates"] < 0.7 * misses["raw counts"]


def test_top_mass(run):
    found = run("top_mass.py")
    assert abs(found["bias"]) < 0.4 and 0.58 < found["coverage"] < 0.78
