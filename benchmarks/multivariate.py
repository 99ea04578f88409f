"""Speed and accuracy in two to four dimensions, beside RooNDKeysPdf and SciPy."""

import numpy as np
import peers
from joint_shapes import JOINT_SHAPES
from scipy import stats

import zfit_keys as zk


def correlated(n: int, ndim: int, rng: np.random.Generator) -> np.ndarray:
    events = rng.multivariate_normal(np.zeros(ndim), (np.eye(ndim) + 1) / 2, n + 100)
    return events[(np.abs(events) < 5).all(axis=1)][:n]


def speed(ndim: int, rng: np.random.Generator) -> None:
    events, points = correlated(10_000, ndim, rng), correlated(10_000, ndim, rng)
    box = [(-5, 5)] * ndim
    for bounds, options in ((None, "a"), (box, "am")):
        what = f"{ndim}-D adaptive, 10⁴ events, {'mirrored' if bounds else 'open'}"
        shape = zk.estimate(events, bounds=bounds, bandwidth="adaptive")
        theirs = peers.roofit("nd_keys", samples=[events], bounds=box, points=points[:1000], options=options)
        build = peers.seconds(lambda b=bounds: zk.estimate(events, bounds=b, bandwidth="adaptive"))
        value = peers.seconds(lambda shape=shape: shape.pdf(points)) / len(points)
        peers.report(f"{what}: build", build, "RooNDKeysPdf", float(theirs["build"]))
        peers.report(f"{what}: one value", value, "RooNDKeysPdf", float(theirs["value"]))
        exact = zk.estimate(events, bounds=bounds, bandwidth="adaptive", exact=True).pdf(points[:1000])
        miss = np.abs(shape.pdf(points[:1000]) - exact).max() / exact.max()
        print(f"Largest difference from the exact sum: {miss:.1g} of the peak")
    scipy = stats.gaussian_kde(events.T)
    peers.report(
        f"{what}: one value",
        value,
        "SciPy, fixed width",
        peers.seconds(lambda: scipy(points[:1000].T), 1) / 1000,
    )


def squared_errors(rng: np.random.Generator, repeats: int = 3) -> None:
    print("| Shape | over RooNDKeysPdf | over SciPy |\n|---|---|---|")
    for name, truth in JOINT_SHAPES.items():
        samples, grid = [truth.sample(10_000, rng) for _ in range(repeats)], truth.grid()
        found = {
            "auto": [zk.estimate(x, bounds=truth.bounds).pdf(grid) for x in samples],
            "SciPy": [stats.gaussian_kde(x.T)(grid.T) for x in samples],
        }
        for options in ("a", "am"):
            found[options] = peers.roofit(
                "nd_keys", samples=samples, bounds=truth.bounds, points=grid, options=options
            )["values"]
        error = {
            key: np.mean([truth.squared_error(values) for values in rows]) for key, rows in found.items()
        }
        ratios = error["auto"] / min(error["a"], error["am"]), error["auto"] / error["SciPy"]
        print(f"| {name} |", " | ".join(f"{ratio:.2f}" for ratio in ratios), "|", flush=True)


if __name__ == "__main__":
    for ndim in (2, 4):
        speed(ndim, np.random.default_rng(ndim))
    squared_errors(np.random.default_rng(2003))
