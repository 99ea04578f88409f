"""How much of a weak bump the default estimate keeps, against the bump's significance in the sample."""

import numpy as np
from scipy import stats
from shapes import Shape

import zfit_keys as zk

BOUNDS = (100, 160)
PEAK = stats.norm(125, 1.7)
SLOPE = stats.expon(100, 30)
EVENTS = 10_000
SAMPLES = 40


def main() -> None:
    rng = np.random.default_rng(2004)
    background = Shape(BOUNDS, ((1, SLOPE),))
    grid = background.grid()
    # The significance of the bump's yield, if its place and width and the background were known.
    information = np.mean(PEAK.pdf(grid) ** 2 / background.pdf(grid)) * np.ptp(BOUNDS) - 1
    print("| Significance | Events in the bump | Height kept, ρ = 1 | ρ = 0.3 |\n|---|---|---|---|")
    for significance in (2, 3, 5, 7, 10, 20):
        share = significance / np.sqrt(EVENTS * information)
        truth = Shape(BOUNDS, ((share, PEAK), (1 - share, SLOPE)))
        base = (1 - share) * background.pdf(PEAK.mean())
        samples = [truth.sample(EVENTS, rng) for _ in range(SAMPLES)]
        cells = []
        for rho in (1, 0.3):
            tops = np.array([zk.estimate(x, bounds=BOUNDS, rho=rho).pdf(PEAK.mean()) for x in samples])
            kept = (tops - base) / (truth.pdf(PEAK.mean()) - base)
            cells.append(f"{kept.mean():.2f} ± {stats.sem(kept):.2f}")
        print(f"| {significance}σ | {share * EVENTS:.0f} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
