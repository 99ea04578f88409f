"""Rules for the source as a whole that the linters cannot express."""

import ast
import importlib.metadata
import re
import sys
from pathlib import Path

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS_FOR_DEVELOPERS = {"test", "lint", "bench"}
# tomllib is standard from Python 3.11. The RooFit peers run in ROOT's own Python.
# griffe is a part of mkdocstrings, which alone loads the file that imports it.
NOT_TO_DECLARE = {*sys.stdlib_module_names, "tomllib", "zfit_keys", "ROOT", "griffe"}


def nodes(*folders):
    for folder in folders:
        for path in (ROOT / folder).rglob("*.py"):
            yield from ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def normalised(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def undeclared(folders, extras):
    imported = set()
    for node in nodes(*folders):
        if isinstance(node, ast.Import):
            imported |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            imported.add(node.module.partition(".")[0])
    optional = [requirement for extra in extras for requirement in PROJECT["optional-dependencies"][extra]]
    declared = set(map(normalised, PROJECT["dependencies"] + optional))
    # Python 3.10 does not find out where sklearn comes from.
    providers = {"sklearn": ["scikit-learn"], **importlib.metadata.packages_distributions()}
    return {
        name
        for name in imported - NOT_TO_DECLARE
        if not declared & set(map(normalised, [name, *providers.get(name, [])]))
    }


def test_the_package_declares_everything_that_it_imports():
    assert undeclared(["src"], PROJECT["optional-dependencies"].keys() - EXTRAS_FOR_DEVELOPERS) == set()


def test_the_extras_declare_what_tests_and_benchmarks_import():
    folders = ["tests", "docs", "examples", "benchmarks"]
    local = {path.stem for folder in folders for path in (ROOT / folder).rglob("*.py")}
    assert undeclared(folders[:3], ["test"]) - local == set()
    assert undeclared(["benchmarks"], PROJECT["optional-dependencies"]) - local == set()
