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
NOT_TO_DECLARE = {*sys.stdlib_module_names, "tomllib", "zfit_keys", "ROOT"}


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
    providers = importlib.metadata.packages_distributions()
    return {
        name
        for name in imported - NOT_TO_DECLARE
        if not declared & set(map(normalised, [name, *providers.get(name, [])]))
    }


def test_the_package_declares_everything_that_it_imports():
    assert undeclared(["src"], PROJECT["optional-dependencies"].keys() - EXTRAS_FOR_DEVELOPERS) == set()


def test_the_extras_declare_what_tests_and_benchmarks_import():
    folders = ["tests", "docs", "examples", "benchmarks"]
    own = {path.stem for folder in folders for path in (ROOT / folder).rglob("*.py")}
    assert undeclared(folders[:3], ["test"]) - own == set()
    assert undeclared(["benchmarks"], PROJECT["optional-dependencies"]) - own == set()


def test_few_private_members_of_other_objects_are_used():
    """ruff finds them all, so each one carries an exemption."""
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "src").rglob("*.py"))
    assert "ruff: noqa" not in source
    assert len(re.findall("noqa:.*SLF001", source)) <= 20


def mentions(node, names):
    return any(isinstance(part, ast.Name) and part.id in names for part in ast.walk(node))


def test_few_annotations_say_any():
    """An alias of a type that holds `Any` counts as saying it."""
    source = list(nodes("src"))
    vague = {"Any"}
    for node in source:
        is_type = isinstance(getattr(node, "value", None), ast.Name | ast.Subscript | ast.BinOp)
        if isinstance(node, ast.Assign | ast.AnnAssign) and is_type and mentions(node.value, {"Any"}):
            vague.add(ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target))
    annotations = [getattr(node, "annotation", None) or getattr(node, "returns", None) for node in source]
    says_any = [mentions(annotation, vague) for annotation in annotations if annotation]
    assert sum(says_any) / len(says_any) < 0.08
