"""The shape command's time, the KS calibration, CLs beside toys, and the discriminant beside its peers."""

import subprocess
import sys
import tempfile
import time

import numpy as np
import peers
from problems import area, problems
from shapes import SHAPES

import zfit_keys as zk


def shape_command(rng: np.random.Generator) -> None:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/a.csv", SHAPES["breit_wigner"].sample(10_000, rng), header="m", comments="")

        def run(*arguments: str) -> float:
            return peers.seconds(
                lambda: subprocess.run(
                    [sys.executable, *arguments], cwd=folder, check=True, capture_output=True
                ),
                3,
            )

        ours = run("-m", "zfit_keys", "shape", "a.csv", "--column", "m", "--plot", "m.png")
        peers.report(
            "zfit-keys shape on 10⁴ events, with its plot", ours, "import zfit", run("-c", "import zfit")
        )


def limit_speed(rng: np.random.Generator) -> None:
    bounds, b = (0, 1), 50
    signal, background = (
        zk.estimate(rng.normal(0.5, 0.05, 10_000), bounds=bounds),
        zk.estimate(rng.beta(1, 2, 10_000), bounds=bounds),
    )
    observed = background.ppf((np.arange(b) + 0.5) / b)
    s = zk.confidence_levels(signal, background, 1, b, observed).upper_limit()
    levels = zk.confidence_levels(signal, background, s, b, observed)

    def weight(x):
        return np.log1p(s * signal.pdf(x) / (b * background.pdf(x)))

    # The fastest toys we know: weights drawn from a table, and as few as give 1 % on CLs.
    tables = [weight(shape.ppf((np.arange(2**14) + 0.5) / 2**14)) for shape in (signal, background)]
    odds = np.sqrt([1 / levels.clsb - 1, 1 / levels.clb - 1])
    counts = np.ceil(odds * odds.sum() / 0.01**2).astype(int)

    def by_toys() -> float:
        shares = []
        for toys, means in zip(counts, ((s, b), (0, b)), strict=True):
            sums = np.zeros(toys)
            for table, mean in zip(tables, means, strict=True):
                ends = np.cumsum(rng.poisson(mean, toys))
                running = np.append(
                    0, np.cumsum(table[rng.integers(len(table), size=ends[-1], dtype=np.int16)])
                )
                sums += np.diff(running[ends], prepend=0)
            shares.append(np.mean(sums <= weight(observed).sum()))
        return shares[0] / shares[1]

    def by_transform() -> float:
        return zk.confidence_levels(signal, background, s, b, observed).cls

    # In turns, so that a slow spell of the machine hits both.
    turns = [(peers.seconds(by_transform, 21), peers.seconds(by_toys, 1)) for _ in range(9)]
    ours, theirs = np.median(turns, axis=0)
    peers.report("CLs = 0.05 with 50 background events", ours, f"{counts.sum():,} toys", theirs)
    print(f"CLs: {levels.cls:.5f}; by ten such runs of toys {np.mean([by_toys() for _ in range(10)]):.5f}")


def ks_calibration(rng: np.random.Generator, repeats: int = 100) -> None:
    print(
        "| Shape | plain p below 0.5 | calibrated below 0.5 | below 0.2 | below 0.05 |\n|---|---|---|---|---|"
    )
    for name in ("gauss", "falling", "peak_on_slope", "crystal_ball"):
        truth = SHAPES[name]
        tests = [
            zk.ks_test(zk.estimate(truth.sample(1000, rng), bounds=truth.bounds), rng=rng)
            for _ in range(repeats)
        ]
        calibrated = np.array([test.calibrated_pvalue for test in tests])
        shares = [
            np.mean([test.pvalue <= 0.5 for test in tests]),
            *(np.mean(calibrated <= p) for p in (0.5, 0.2, 0.05)),
        ]
        print(f"| {name} |", " | ".join(f"{share:.2f}" for share in shares), "|", flush=True)


def discriminants(rng: np.random.Generator) -> None:
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.ensemble import HistGradientBoostingClassifier

    print(
        "| Problem | d | optimum | zfit-keys | Fisher | gradient boosting | our time |\n" + "|---" * 7 + "|"
    )
    for d in (2, 3, 4, 5):
        for name, truths in problems(d).items():
            training, tests = ([truth.sample(10_000, rng) for truth in truths] for _ in range(2))
            start = time.perf_counter()
            scorers = [lambda x, t=truths: t[0].pdf(x) / t[1].pdf(x), zk.Discriminant(*training).log_odds]
            seconds = time.perf_counter() - start
            for peer in (LinearDiscriminantAnalysis(), HistGradientBoostingClassifier(random_state=0)):
                scorers.append(peer.fit(np.vstack(training), np.repeat([1, 0], 10_000)).decision_function)
            areas = [area(*map(scorer, tests)) for scorer in scorers]
            print(
                f"| {name} | {d} |",
                " | ".join(f"{own:.3f}" for own in areas),
                f"| {seconds:.0f} s |",
                flush=True,
            )


if __name__ == "__main__":
    for number, part in enumerate((shape_command, limit_speed, ks_calibration, discriminants)):
        part(np.random.default_rng(number))
