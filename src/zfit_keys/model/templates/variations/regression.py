"""The smooth part of a log ratio, as far as it stands out from the samples' noise."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ....density.arrays import Array
from .comparison import Comparison, covariance_of_sums
from .ratio_basis import RatioBasis

# The prior's size for the cosines, relative to that for the polynomials. The samples weigh these.
_COSINE_SIZES = np.array([0.0, 0.03, 0.3, 3.0])
_PRIOR_VARIANCES = np.logspace(-14, 2, 65)
_LEAST_CHANCE = 1e-4
# Twice the log of the factor by which a change must be likelier than none. Noise does that once in fifty.
_EVIDENCE = 6.0
# A direction with a larger pull may have a prior of its own, which must earn that evidence too.
_CLEAR = 2.5
# No ratio is known better than this share of the error that independent samples would give.
LEAST_NOISE = 1e-4
# If events are displaced, the noise is mostly in the fine directions, and the coarse ones are known better.
_FLOOR_IF_DISPLACED = 0.01
# Steps end when they change the log ratio by less than this share of its size.
_CONVERGED, _MOST_STEPS = 3e-3, 12
# In the root mean square of the log ratio. A longer step may overshoot where a sample is empty.
_LONGEST_STEP = 1.0
# What remains uncertain gets parameters in a profiled fit, if it adds this share to the template's variance.
NOTICEABLE, _MOST_NOISE_FUNCTIONS = 0.05, 8


class LogRatio(NamedTuple):
    """It has a part that is odd in the parameter, and with two varied samples also an even one.

    Attributes:
        basis: The smooth functions, and the cells.
        mean: Shape (*grid.shape, parts). It is zero for a part that is no more than noise.
        detail: The share of that which the basis lacks.
        noise: For each part, of shape (*grid.shape, n): independent changes by one standard deviation.
        levels: For each varied sample, the constant that normalises it.
        cost: The χ² that it must gain to be as likely as no change, for the freedom that it uses.
    """

    basis: RatioBasis
    mean: Array
    detail: Array
    noise: Sequence[Array]
    levels: Array
    cost: float

    @classmethod
    def none(cls, basis: RatioBasis, parts: int) -> LogRatio:
        zeros = np.zeros((*basis.grid.shape, parts))
        return cls(basis, zeros, zeros, [zeros[..., :0]] * parts, np.zeros(parts), 0.0)


class _Posterior(NamedTuple):
    """One part of a `LogRatio`, in the coefficients of the functions."""

    mean: Array
    noise: Array
    cost: float = 0.0


def regression(basis: RatioBasis, comparison: Comparison, detail: Array | None = None) -> LogRatio:
    """A logistic regression of each varied sample against the nominal one, which is shrunk at every step.

    Args:
        basis: The functions.
        comparison: Inside its grid.
        detail: What is known already, beside the functions.
    """
    floor = 1.0
    if comparison.is_displaced:
        comparison, floor = comparison.shared_among(basis.grid), _FLOOR_IF_DISPLACED
    samples, mixing = comparison.samples, comparison.mixing
    cells = comparison.at_events(basis.grid.cells_of)
    totals = np.array([sample.weights.sum() for sample in samples])
    nominal, *sums = (
        basis.in_cells(found, sample.weights) / total
        for found, sample, total in zip(cells, samples, totals, strict=True)
    )
    covariance = covariance_of_sums(comparison, cells, len(nominal))
    detail = LogRatio.none(basis, len(mixing)).detail if detail is None else detail
    offsets = mixing @ basis.at_means(detail).T
    unmixing, positions = np.linalg.inv(mixing), np.zeros((len(sums), basis.directions.shape[1]))
    for _ in range(_MOST_STEPS):
        raw, influences = positions.copy(), np.zeros((len(sums), len(samples), *basis.directions.shape))
        for side, varied in enumerate(sums):
            chances, gradient, curvature = basis.expansion(positions[side], nominal, varied, offsets[side])
            inverse = np.linalg.inv(curvature)
            raw[side] += inverse @ gradient
            # How the solution follows the sum of weights in each cell.
            response = basis.directions @ inverse
            influences[side, 0] = -chances[:, None] * response / totals[0]
            influences[side, side + 1] = (1 - chances[:, None]) * response / totals[side + 1]
        parts = []
        for shares in unmixing:
            influence = np.tensordot(shares, influences, 1).reshape(-1, raw.shape[1])[:, 1:]
            parts.append(_shrunk(basis, shares @ raw[:, 1:], influence.T @ (covariance @ influence), floor))
        raw[:, 1:] = mixing @ [basis.components @ part.mean for part in parts]
        move = raw[:, 1:] - positions[:, 1:]
        step = float(np.linalg.norm(move))
        positions[:, 1:] += move * _LONGEST_STEP / max(step, _LONGEST_STEP)
        for side, varied in enumerate(sums):
            positions[side, 0] = basis.level(positions[side], nominal, varied, offsets[side])
        if step <= _CONVERGED * np.linalg.norm(positions):
            break
    mean = detail + basis.values @ np.transpose([part.mean for part in parts])
    noise = [basis.values @ _largest(basis, part.noise) for part in parts]
    return LogRatio(basis, mean, detail, noise, positions[:, 0], sum(part.cost for part in parts))


def _shrunk(basis: RatioBasis, measured: Array, covariance: Array, floor: float) -> _Posterior:
    """The posteriors under many priors, each weighted by how likely it makes the measurement."""
    variances, axes = np.linalg.eigh(covariance)
    # Where a sample is empty or unchanged it shows no noise, so `floor` times the mean variance is the least.
    least = max(floor * variances.mean(), LEAST_NOISE**2 / basis.size)
    whitening = (axes / np.sqrt(np.maximum(variances, least))).T
    # From here on, the first axis is for the size of the cosines, and the second for that of the prior.
    sizes = np.where(basis.is_polynomial, 1.0, _COSINE_SIZES[:, None, None])
    left, gains, right = np.linalg.svd(whitening @ basis.components * sizes, full_matrices=False)
    gains, pulls = gains[:, None], (whitening @ measured @ left)[:, None]
    # A change that is clearly there keeps its size, even if the prior finds it too large.
    is_clear = (np.abs(pulls) > _CLEAR) & (gains > 1e-6 * gains[..., :1])
    priors = np.maximum(_PRIOR_VARIANCES[:, None], (pulls**2 - 1) / np.where(is_clear, gains**2, np.inf))
    signals, is_exception = priors * gains**2, priors > _PRIOR_VARIANCES[:, None]
    evidence = (pulls**2 * signals / (1 + signals) - np.log1p(signals) - _EVIDENCE * is_exception).sum(axis=2)
    if not evidence.max() > _EVIDENCE:
        return _Posterior(np.zeros(sizes.shape[2]), np.zeros((sizes.shape[2], 0)))
    chances = softmax(evidence / 2)[:, :, None]
    remaining, modes = priors / (1 + signals), sizes * right
    means = remaining * gains * pulls @ modes
    mean = (chances * means).sum(axis=(0, 1))
    within = np.sqrt((chances * remaining).sum(axis=1))[:, :, None] * modes
    between = (np.sqrt(chances) * (means - mean))[chances[:, :, 0] > _LEAST_CHANCE]
    gained = (chances * pulls**2 * (1 - (1 + signals) ** -2)).sum()
    return _Posterior(mean, np.vstack([*within, between]).T, gained - evidence.max())


def _largest(basis: RatioBasis, noise: Array) -> Array:
    _, sizes, right = np.linalg.svd(basis.components @ noise, full_matrices=False)
    return noise @ right[sizes**2 * basis.size > NOTICEABLE][:_MOST_NOISE_FUNCTIONS].T
