"""A toy with a new resolution beside RooFit on one core, memory over many toys, and Dask's overhead."""

import os
import resource
import subprocess
import sys
import time

import numpy as np
import peers
from speed import decay_loss

import zfit_keys as zk


def on_one_core() -> None:
    from zfit_keys.cli.sin2beta import simulation

    rng = np.random.default_rng(1)
    events, residuals = (
        [simulation.decays(10**4, rng) for _ in range(5)],
        [simulation.residuals(20_000, rng) for _ in range(5)],
    )
    loss = decay_loss(events[0], residuals[0])
    for count in (100, 1000):
        start = time.perf_counter()
        zk.studies.toys(loss, count, templates="resample", progress=False)
        each = (time.perf_counter() - start) / count
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"Peak memory after {count} toys: {peak:.0f} MB")
    theirs = peers.roofit("decay_fits", events=events, residuals=residuals, rebuild=True)
    work = "a toy of 10⁴ decays with a new resolution, one core"
    peers.report(work, each, "RooFit, without generating", np.median(theirs["build"] + theirs["fit"]))


class EmptyJob:
    def __call__(self, index: int) -> dict:
        return {}


def dask_overhead() -> None:
    from distributed import Client, LocalCluster

    from zfit_keys.inference.toys.running import Running, run_once

    with (
        LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        running = Running(client=client, progress=False)
        each = peers.seconds(lambda: run_once(EmptyJob(), 10_000, "", running, dict), 2) / 1000
    print(f"Dask: {1e3 * each:.2f} ms a task of ten toys, so a scheduler feeds {10 / each:.0f} toys a second")


def main() -> None:
    subprocess.run(
        [sys.executable, __file__, "pinned"], check=True, preexec_fn=lambda: os.sched_setaffinity(0, {0})
    )
    dask_overhead()


if __name__ == "__main__":
    on_one_core() if sys.argv[1:] else main()
