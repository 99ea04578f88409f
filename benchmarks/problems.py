"""Classification problems whose best discriminant is known."""

import numpy as np
from scipy import stats


class Mixture:
    """Equal parts of Gaussians."""

    def __init__(self, *parts):
        self.parts = [stats.multivariate_normal(mean, covariance) for mean, covariance in parts]

    def sample(self, n, rng):
        return rng.permutation(np.vstack([part.rvs(n // len(self.parts), rng) for part in self.parts]))

    def pdf(self, x):
        return np.mean([part.pdf(x) for part in self.parts], axis=0)


def problems(d: int) -> dict[str, tuple[Mixture, Mixture]]:
    zero, unit, one = np.zeros(d), np.eye(d), np.ones(d) / d**0.5
    across = one * (-1) ** np.arange(d)
    return {
        "shifted": (Mixture((1.5 * one, unit)), Mixture((zero, unit))),
        "narrow, correlated": (Mixture((0.5 * one, 0.3 * unit + 0.3)), Mixture((zero, 1.5 * unit))),
        "crossed pairs": tuple(
            Mixture((1.5 * own, 0.7 * unit), (-1.5 * own, 0.7 * unit)) for own in (one, across)
        ),
    }


def area(signal_scores, background_scores) -> float:
    return (
        stats.mannwhitneyu(signal_scores, background_scores).statistic
        / len(signal_scores)
        / len(background_scores)
    )
