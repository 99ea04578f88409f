"""The code in the README and the manual runs, and prints what the pages show."""

import re

import pytest
import run_pages
from run_pages import PAGES, ROOT

import zfit_keys as zk


def has_code(page):
    return run_pages.BLOCK.search(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", list(filter(has_code, PAGES)), ids=lambda page: page.name)
def test_page_runs_and_prints_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    try:
        for block, printed in run_pages.outputs(page):
            if block["shown"] is not None:
                advice = f"if that is right, run: python docs/run_pages.py {page.relative_to(ROOT)}"
                assert run_pages.agree(block["shown"], printed), f"the code prints\n{printed}{advice}"
    except run_pages.MissingReferenceData:
        pytest.skip("the reference data files are not beside the checkout")


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("yield  301 ± 19.3, p = 1.1e-05", True),
        ("yield 330 ± 19.0, p = 1.0e-05", False),
        ("yield -300 ± 19.0, p = 1.0e-05", False),
        ("yield 300 ± 19.0, p = 2.0e-05", False),
        ("shift 300 ± 19.0, p = 1.0e-05", False),
        ("yield 300 ± nan, p = 1.0e-05", False),
    ],
)
def test_outputs_are_compared_with_a_tolerance(printed, agrees):
    assert run_pages.agree("yield 300 ± 19.0, p = 1.0e-05", printed) == agrees


def test_the_api_reference_lists_every_public_name_once():
    modules = zk, zk.pdf, zk.studies, zk.report
    public = [f"{module.__name__}.{name}" for module in modules for name in module.__all__]
    # The first needs scikit-learn, so `import *` must not load it. The second is what `read` returns.
    public += ["zfit_keys.KeysClassifier", "zfit_keys.reading.selection.Columns"]
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: (\S+)", text, re.MULTILINE)) == sorted(public)


def test_the_readme_leads_to_every_page():
    linked = re.findall(r"\]\((docs/[^)#]+\.md)", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert {ROOT / link for link in linked} == set(PAGES) - {ROOT / "README.md"}


def test_links_and_paths_lead_somewhere():
    for page in (*PAGES, ROOT / "CONTRIBUTING.md"):
        text = page.read_text(encoding="utf-8")
        targets = [page.parent / link for link in re.findall(r"\]\((?!https:)([^)#]+)", text)]
        paths = re.findall(r"`((?:examples|benchmarks|docs|tests)/[\w./]+)`", text)
        assert [target for target in (*targets, *map(ROOT.joinpath, paths)) if not target.exists()] == []


def test_the_map_of_the_code_is_true():
    package = ROOT / "src" / "zfit_keys"
    text = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`(\w[\w/]*(?:/|\.py))`", text))
    assert [path for path in named if not (package / path).exists() and not (ROOT / path).exists()] == []
    assert {f"{path.parent.name}/" for path in package.glob("*/__init__.py")} <= named
