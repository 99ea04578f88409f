"""The other packages, and the stopwatch."""

import contextlib
import io
import logging
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

for variable, value in {"ZFIT_DISABLE_TF_WARNINGS": "1", "TF_CPP_MIN_LOG_LEVEL": "3"}.items():
    os.environ.setdefault(variable, value)


def seconds(work, repeats: int = 7) -> float:
    """The median of several runs, after one that is not timed."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def roofit(task: str, **arrays) -> dict:
    return _in_root("roofit_peer.py", task, arrays)


def roostats(task: str, **arrays) -> dict:
    return _in_root("roostats_peer.py", task, arrays)


def _in_root(file: str, task: str, arrays: dict) -> dict:
    """Run a function of that file in $ROOT_PYTHON: ROOT and TensorFlow share a process badly."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.npz"), Path(folder, "out.npz")
        np.savez(source, **arrays)
        script = Path(__file__).with_name(file)
        python = os.environ.get("ROOT_PYTHON", sys.executable)
        run = subprocess.run(
            [python, script, task, source, target], capture_output=True, text=True, check=False
        )
        if run.returncode:
            sys.exit(f"RooFit failed. Set ROOT_PYTHON to a Python that has ROOT.\n{run.stderr[-800:]}")
        return dict(np.load(target))


def getdist(sample: np.ndarray, bounds: tuple[float, float]):
    from getdist import MCSamples

    logging.disable(logging.WARNING)
    with contextlib.redirect_stdout(io.StringIO()):
        density = MCSamples(samples=sample, names=["x"], ranges={"x": bounds}).get1DDensity("x")
    density.normalize(in_place=True)
    return density.Prob


def report(work: str, ours: float, peer: str, theirs: float) -> None:
    print(f"| {work} | {ours:.3g} s | {peer} | {theirs:.3g} s | {theirs / ours:,.4g} |", flush=True)
