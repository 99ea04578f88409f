"""CPU time, accuracy and memory of large estimates in two to six dimensions.

`--against FOLDER` compares with the version of the package in that folder, such as the `src` of a release.
"""

import argparse
import importlib
import json
import os
import resource
import subprocess
import sys
import time

import numpy as np
from joint_shapes import JOINT_SHAPES, SOLID_SHAPES, correlated_gaussian
from scipy import stats

import zfit_keys as zk

SHAPES = {**JOINT_SHAPES, **SOLID_SHAPES}


def timed(events: np.ndarray, **options) -> tuple[zk.Estimate, float]:
    start = time.process_time()
    shape = zk.estimate(events, **options)
    return shape, time.process_time() - start


def default_estimate(name: str, n: int, repeats: int = 2) -> list[float]:
    """The mean CPU time, and the mean integrated squared error."""
    truth, found = SHAPES[name], []
    for seed in range(repeats):
        shape, seconds = timed(truth.sample(n, np.random.default_rng([seed, n])), bounds=truth.bounds)
        found.append((seconds, truth.squared_error(shape.pdf(truth.grid()))))
    return np.mean(found, axis=0).tolist()


def stream(ndim: int, n: int) -> list[float]:
    """The CPU time, and the megabytes beyond the imports."""
    truth, rng = correlated_gaussian(ndim), np.random.default_rng(1)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    chunks = (rng.normal(size=(10**5, ndim)).clip(-5, 5) for _ in range(n // 10**5))
    seconds = timed(chunks, bounds=truth.bounds)[1]
    return [seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024]


def in_a_process(job: list, folder: str | None = None) -> list[float]:
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    if folder:
        environment["PYTHONPATH"] = folder
    command = [sys.executable, __file__, "--job", json.dumps(job)]
    return json.loads(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)


def compare(folder: str | None, n: int) -> None:
    print(f"| Shape, {n:,} events | CPU time | Times as fast | Squared error, over the other's |")
    ratios = []
    for name in SHAPES:
        seconds, error = in_a_process(["default_estimate", name, n])
        if folder is None:
            print(f"| {name} | {seconds:.2g} s |", flush=True)
            continue
        other_seconds, other_error = in_a_process(["default_estimate", name, n], folder)
        ratios.append((other_seconds / seconds, error / other_error))
        print(f"| {name} | {seconds:.2g} s | {ratios[-1][0]:.1f} | {ratios[-1][1]:.2f} |", flush=True)
    if ratios:
        print("| geometric mean | | {:.1f} | {:.2f} |".format(*stats.gmean(ratios)))


def growth(ndim: int, rule: str, skewed: bool) -> list[float]:
    """The CPU times for 10⁴ and 10⁵ events. The default has least to do for a Gaussian."""
    events = correlated_gaussian(ndim).sample(10**5, np.random.default_rng(1))
    if skewed:
        events = np.exp(events / 2)
    return [timed(events[:n], bandwidth=rule)[1] for n in (10**4, 10**5)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="FOLDER")
    parser.add_argument("--job", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.job:
        # The package imports this on first use, which is not the estimate's time.
        importlib.import_module("scipy.spatial")
        name, *rest = json.loads(arguments.job)
        print(json.dumps({own.__name__: own for own in (default_estimate, stream, growth)}[name](*rest)))
        return
    compare(arguments.against, 10**5)
    for job in ([4, "adaptive", False], [6, "adaptive", False], [4, "auto", True]):
        few, many = in_a_process(["growth", *job])
        print(f"{job[0]}-D {job[1]}: {few:.2g} s for 10⁴ events, {many / few:.1f} times that for 10⁵")
    for n in (5 * 10**6, 10**7):
        print("3-D, {:,} events in chunks: {:.2g} s, {:.0f} MB".format(n, *in_a_process(["stream", 3, n])))


if __name__ == "__main__":
    main()
