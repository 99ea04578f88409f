import gc
import os
import sys
from pathlib import Path

# Before NumPy and TensorFlow load: test processes run side by side, so each keeps to one core.
for variable in ("OPENBLAS_NUM_THREADS", "TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("ZFIT_DISABLE_TF_WARNINGS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import numpy as np  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


# TensorFlow's graphs are millions of objects, and searching them for cycles would take much of the run.
gc.set_threshold(100_000, 20, 100)

# `pytest -m quick` runs the tests under these paths: something of every folder, in about a minute.
QUICK = (
    "analysis/test_confidence_levels.py",
    "density/one_d",
    "estimates",
    "inference/test_memory.py",
    "fitting/test_minimiser.py",
    "pdf/test_keys.py",
    "reading",
    "storage/test_keys_format.py",
    "test_project.py",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    quick = [Path(__file__).parent / name for name in QUICK]
    for item in items:
        if any(item.path.is_relative_to(path) for path in quick):
            item.add_marker("quick")


@pytest.fixture(autouse=True)
def forget_old_graphs():
    """zfit revisits every graph that it has ever traced whenever a model changes."""
    yield
    if zfit := sys.modules.get("zfit"):
        zfit.run.clear_graph_cache()


@pytest.fixture(autouse=True)
def close_figures():
    """pyplot keeps every figure, and warns from the twenty-first on."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def rng():
    return np.random.default_rng(20010515)


@pytest.fixture
def traces(monkeypatch):
    """The zfit objects that the package has had TensorFlow trace, once for each time."""
    from zfit_keys.bridge.programs import Program

    found, original = [], Program.__init__

    def counted(self, code):
        found.append(code.owner)
        original(self, code)

    monkeypatch.setattr(Program, "__init__", counted)
    return found


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run `zfit-keys` in an empty folder; gives (status, standard output, standard error)."""
    from zfit_keys.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
