"""Mean integrated squared error and the bias of a fitted yield, beside the peers on the same samples."""

import numpy as np
import peers
from scipy import optimize, stats
from shapes import FURTHER, SHAPES, STANDARD, Shape

import zfit_keys as zk

REPEATS = {1000: 60, 10_000: 16}
# Signal and background; the data have 200 and 800 events of them.
MIXTURES = {
    "narrow peak on a slope": ((5000, 5600), stats.norm(5280, 6), stats.expon(5000, 400)),
    "Crystal Ball on a slope": ((-12, 4), stats.crystalball(1.2, 3), stats.expon(-12, 8)),
    "classifier output": ((0, 1), stats.beta(3, 1), stats.beta(1, 3)),
    "peak on a wider peak": ((60, 120), stats.cauchy(91, 1.5), stats.cauchy(90, 5)),
}


def curves(truth: Shape, samples: list) -> dict[str, list]:
    """Each estimator's density on the grid, for each sample."""
    grid = truth.grid()
    found = {
        "auto": [zk.estimate(x, bounds=truth.bounds).pdf(grid) for x in samples],
        "GetDist": [peers.getdist(x, truth.bounds)(grid) for x in samples],
    }
    for mirror in ("none", "both"):
        found[mirror] = peers.roofit("keys", samples=samples, bounds=truth.bounds, grid=grid, mirror=mirror)[
            "values"
        ]
    return found


def squared_errors(rng: np.random.Generator) -> None:
    print("| Shape | over GetDist, 10³ | 10⁴ | over RooKeysPdf, 10³ | 10⁴ |\n|---|---|---|---|---|")
    ratios = {}
    for name, truth in SHAPES.items():
        pairs = []
        for n, repeats in REPEATS.items():
            found = curves(truth, [truth.sample(n, rng) for _ in range(repeats)])
            error = {key: np.mean([truth.squared_error(c) for c in rows]) for key, rows in found.items()}
            pairs.append(
                [error["auto"] / error["GetDist"], error["auto"] / min(error["none"], error["both"])]
            )
        ratios[name] = np.transpose(pairs).ravel()
        print(f"| {name} |", " | ".join(f"{ratio:.2f}" for ratio in ratios[name]), "|", flush=True)
    for label, names in (("first six", STANDARD), ("other ten", FURTHER)):
        mean = stats.gmean([ratios[name] for name in names])
        print(f"| geometric mean, {label} |", " | ".join(f"{ratio:.2f}" for ratio in mean), "|")


def fitted_fraction(data: np.ndarray, signal: np.ndarray, background: np.ndarray) -> float:
    def cost(share: float) -> float:
        return -data @ np.log(np.maximum(share * signal + (1 - share) * background, 1e-300))

    return optimize.minimize_scalar(cost, bounds=(0, 1), options={"xatol": 1e-7}).x


def yield_bias(rng: np.random.Generator) -> None:
    print("| Mixture | zfit-keys | GetDist | RooKeysPdf |\n|---|---|---|---|")
    for name, (bounds, *parts) in MIXTURES.items():
        truths = [Shape(bounds, ((1, part),)) for part in parts]
        s, b = (truth.pdf(truth.grid()) for truth in truths)
        data = (200 * s + 800 * b) / np.sum(s)
        information = [
            [np.sum(u * v / data) for u in (s / s.sum(), b / b.sum())] for v in (s / s.sum(), b / b.sum())
        ]
        error = np.linalg.inv(information)[0, 0] ** 0.5
        signals, backgrounds = (curves(t, [t.sample(10_000, rng) for _ in range(16)]) for t in truths)
        pulls = {
            key: [
                (1000 * fitted_fraction(data, *pair) - 200) / error
                for pair in zip(signals[key], backgrounds[key], strict=True)
            ]
            for key in signals
        }
        best = min(("none", "both"), key=lambda key: abs(np.mean(pulls[key])))
        cells = [
            f"{np.mean(pulls[key]):+.2f} ± {stats.sem(pulls[key]):.2f}" for key in ("auto", "GetDist", best)
        ]
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


def main() -> None:
    squared_errors(np.random.default_rng(2001))
    yield_bias(np.random.default_rng(2002))


if __name__ == "__main__":
    main()
