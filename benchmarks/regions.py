"""Estimates and efficiencies on curved regions, beside Meerkat's method at the width that is best in truth.

That method (arXiv:1411.5528) divides the smoothed sample by the equally smoothed region.
"""

import time

import numpy as np
from region_cases import CASES, Case
from scipy import ndimage, signal

import zfit_keys as zk

EXPERIMENTS = {"dalitz": 30, "resonances": 5, "ring": 20, "ball": 5}
# By dimension: the cells of the peer's grid along each axis, and the points for the share of each inside.
GRIDS = {2: (300, 3), 3: (50, 2)}
# In shares of an axis.
RADII = np.geomspace(0.02, 0.5, 18)


def meerkat(case: Case, events: np.ndarray, points: np.ndarray) -> list[np.ndarray]:
    """At the points, for each radius of its Epanechnikov kernel."""
    ndim = len(case.bounds)
    cells, parts = GRIDS[ndim]
    lower, upper = np.transpose(case.bounds)
    fine = (np.indices((cells * parts,) * ndim).reshape(ndim, -1).T + 0.5) / (cells * parts)
    fine = lower + fine * (upper - lower)
    counts, region = (np.histogramdd(x, cells, case.bounds)[0] for x in (events, fine[case.inside(fine)]))
    places = ((points - lower) / (upper - lower) * cells - 0.5).T
    estimates = []
    for radius in RADII * cells:
        offsets = np.indices((2 * int(radius) + 1,) * ndim) - int(radius)
        kernel = np.maximum(1 - (offsets**2).sum(axis=0) / radius**2, 0)
        above, below = (
            ndimage.map_coordinates(signal.fftconvolve(grid, kernel, "same"), places, order=1, mode="nearest")
            for grid in (counts, region)
        )
        estimates.append(above / np.maximum(below, 1e-9))
    return estimates


def error(values: np.ndarray, truth: np.ndarray) -> float:
    """The rms relative error of a shape, from points that are flat in the region."""
    return float(np.sqrt(np.mean((values / values.mean() / (truth / truth.mean()) - 1) ** 2)))


def compare(name: str) -> None:
    case, rows, peers = CASES[name], [], []
    for seed in range(EXPERIMENTS[name]):
        rng = np.random.default_rng([1, seed])
        (passed, generated), points = case.simulated(rng), case.flat(40_000, rng)
        truth, start = case.efficiency(points), time.process_time()
        shape = zk.estimate(passed, bounds=case.bounds, region=case.inside)
        seconds = time.process_time() - start
        found = zk.efficiency(passed, generated, bounds=case.bounds, region=case.inside)
        lower, upper = found.band(points)
        covered = np.mean((lower < truth) & (truth < upper))
        rows.append([error(shape.pdf(points), truth), error(found(points), truth), covered, seconds])
        peers.append([error(values, truth) for values in meerkat(case, passed, points)])
    ours, efficiency, covered, seconds = np.mean(rows, axis=0)
    # The peer gets its best width anew in each experiment.
    best = np.min(peers, axis=1)
    ratios = np.array(rows)[:, 0] / best
    print(
        f"{name}, {len(rows)} samples: estimate {ours:.1%} in {seconds:.1f} s, Meerkat {best.mean():.1%}, "
        f"ratio {ours / best.mean():.2f} (under 0.8 in {np.sum(ratios < 0.8)}, worst {ratios.max():.2f}); "
        f"efficiency {efficiency:.1%}, whose band covers {covered:.0%}",
        flush=True,
    )


if __name__ == "__main__":
    for case_name in CASES:
        compare(case_name)
