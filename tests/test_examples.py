"""The examples, and the code blocks of the README and the docs, run and give what they claim."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest
from reference import DATA, needs_data
from scipy import stats

import zfit_keys as zk

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if re.search("```(python|sh)", page.read_text())
]
REFERENCE_FILES = {
    "F.root": "bfactory_roofit.root",
    **dict.fromkeys(("dimuons.csv", "Zmumu_Run2011A_masses.csv"), "Zmumu_Run2011A_masses.csv"),
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run_example(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")

    return run_example


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_runs(page, command):
    """Its Python makes the files for its commands, but for the reference files."""
    Path("page.py").write_text("\n".join(blocks(page, "python")))
    Path("shapes.toml").write_text("".join(blocks(page, "toml")))
    runpy.run_path("page.py")
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    for line in (line for line in lines if line.startswith("zfit-keys")):
        needed = [name for name in REFERENCE_FILES if name in line and not Path(name).exists()]
        if needed and not DATA.is_dir():
            pytest.skip("the reference data files are not beside the checkout")
        for name in needed:
            Path(name).symlink_to(DATA / REFERENCE_FILES[name])
        status, _, err = command(*shlex.split(line)[1:])
        assert status == 0, err
    assert blocks(page, "python") or lines


def test_the_api_reference_is_up_to_date():
    built = runpy.run_path(str(ROOT / "docs" / "build_api.py"))["page"]()
    assert (ROOT / "docs" / "api.md").read_text(encoding="utf-8") == built, "run docs/build_api.py"


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        text = page.read_text(encoding="utf-8")
        targets = [page.parent / link for link in re.findall(r"\]\((?!https:)([^)#]+)", text)]
        targets += [ROOT / path for path in re.findall(r"`((?:examples|benchmarks|docs)/[\w.]+)`", text)]
        assert [target for target in targets if not target.exists()] == []


def test_every_example_has_a_test():
    tests = "".join(path.read_text() for path in Path(__file__).parent.glob("test_*.py"))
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
    shapes = found["signal"].estimate, found["background"].estimate
    ours = zk.confidence_levels(*shapes, 1, 1000, found["no_signal"])
    assert found["limit"]["expected"] == pytest.approx(ours.expected_limits()[2], rel=0.1)
    assert 5 < found["limit"]["cls"] < 50 and found["weights"].min() < 0
    assert stats.kstest(found["spectrum"].sample(100_000, 1), stats.gamma(5, scale=2).cdf).statistic < 0.03


def test_discriminant(run):
    found = run("discriminant.py")
    assert found["roc"].auc > 0.8 > 0.6 > found["fisher"]


def test_cut_stability(run):
    misses = run("cut_stability.py")["misses"]
    assert misses["estimates"] < 0.7 * misses["raw counts"]


def test_top_mass(run):
    found = run("top_mass.py")
    assert abs(found["bias"]) < 0.4 and 0.58 < found["coverage"] < 0.78
