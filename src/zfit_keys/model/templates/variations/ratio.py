"""The logarithm of varied samples' ratios to the nominal one, as far as it stands out from their noise."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ....density.arrays import Array
from ....density.training import Training
from .ratio_basis import RatioBasis
from .shared_events import covariance_of_sums

# The prior's size for the cosines, relative to that for the polynomials. The sample chooses among these.
_COSINE_SIZES = (0.0, 0.03, 0.3, 3.0)
_PRIOR_VARIANCES = np.logspace(-14, 2, 65)
# Twice the log of the factor by which a change must be likelier than none. Noise does that once in fifty.
_EVIDENCE = 6.0
# A direction with a larger pull may have a prior of its own, which must earn that evidence too.
_CLEAR = 2.5
# No ratio is known better than this share of the error that independent samples would give.
_LEAST_NOISE = 1e-4
# Steps end when they change the log ratio by less than this share of its size.
_CONVERGED, _MOST_STEPS = 3e-3, 12
# What remains uncertain gets parameters in a profiled fit, if it adds this share to the template's variance.
_NOTICEABLE, _MOST_NOISE_FUNCTIONS = 0.05, 5


class RatioPart(NamedTuple):
    """The part of the log ratio that is odd in the parameter, or the even one.

    Attributes:
        mean: The coefficients of the functions; zero if the part is no more than noise.
        noise: Shape (functions, n): independent changes of them by one standard deviation.
    """

    mean: Array
    noise: Array


def log_ratio(
    basis: RatioBasis, samples: Sequence[Training], numbers: Sequence[Array], mixing: Array
) -> list[RatioPart]:
    """A logistic regression of each varied sample against the first, which is shrunk at every step.

    Args:
        basis: The functions.
        samples: Inside its grid.
        numbers: Those of their events.
        mixing: Shape (varied samples, parts): the multiple of each part in each sample's log ratio.
    """
    cells = [basis.grid.cells_of(sample.values) for sample in samples]
    totals = np.array([sample.weights.sum() for sample in samples])
    nominal, *sums = (
        basis.in_cells(found, sample.weights) / total
        for found, sample, total in zip(cells, samples, totals, strict=True)
    )
    covariance = covariance_of_sums(samples, numbers, cells, len(nominal))
    unmixing, positions = np.linalg.inv(mixing), np.zeros((len(sums), basis.directions.shape[1]))
    for _ in range(_MOST_STEPS):
        raw, influences = positions.copy(), np.zeros((len(sums), len(samples), *basis.directions.shape))
        for side, varied in enumerate(sums):
            chances, gradient, curvature = basis.expansion(positions[side], nominal, varied)
            inverse = np.linalg.inv(curvature)
            raw[side] += inverse @ gradient
            # How the solution follows the sum of weights in each cell.
            response = basis.directions @ inverse
            influences[side, 0] = -chances[:, None] * response / totals[0]
            influences[side, side + 1] = (1 - chances[:, None]) * response / totals[side + 1]
        parts = []
        for shares in unmixing:
            influence = np.tensordot(shares, influences, 1).reshape(-1, raw.shape[1])[:, 1:]
            parts.append(_shrunk(basis, shares @ raw[:, 1:], influence.T @ (covariance @ influence)))
        raw[:, 1:] = mixing @ [basis.components @ part.mean for part in parts]
        step, positions = np.linalg.norm(raw - positions), raw
        if step <= _CONVERGED * np.linalg.norm(positions) or not positions[:, 1:].any():
            break
    return parts


def _shrunk(basis: RatioBasis, measured: Array, covariance: Array) -> RatioPart:
    """The posterior under the prior that makes the measurement likeliest: empirical Bayes."""
    count = len(basis.is_polynomial)
    best, part = _EVIDENCE, RatioPart(np.zeros(count), np.zeros((count, 0)))
    variances, axes = np.linalg.eigh(covariance)
    # A change that is exactly zero in most places has no noise there, which no smooth prior finds likely.
    least = max(variances.mean(), _LEAST_NOISE**2 / basis.size)
    whitening = (axes / np.sqrt(np.maximum(variances, least))).T
    for cosine_size in _COSINE_SIZES:
        sizes = np.where(basis.is_polynomial, 1.0, cosine_size)
        left, gains, right = linalg.svd(whitening @ basis.components * sizes, full_matrices=False)
        pulls = left.T @ whitening @ measured
        # A change that is clearly there keeps its size, even if the prior finds it too large.
        is_clear = (np.abs(pulls) > _CLEAR) & (gains > 1e-6 * gains[0])
        priors = np.maximum(_PRIOR_VARIANCES[:, None], (pulls**2 - 1) / np.where(is_clear, gains**2, np.inf))
        signals, exceptions = priors * gains**2, (priors > _PRIOR_VARIANCES[:, None]).sum(axis=1)
        evidence = (pulls**2 * signals / (1 + signals) - np.log1p(signals)).sum(
            axis=1
        ) - _EVIDENCE * exceptions
        if evidence.max() > best:
            best, prior = evidence.max(), priors[evidence.argmax()]
            remaining, modes = prior / (1 + prior * gains**2), sizes[:, None] * right.T
            part = RatioPart(modes @ (remaining * gains * pulls), _largest(basis, modes * np.sqrt(remaining)))
    return part


def _largest(basis: RatioBasis, noise: Array) -> Array:
    _, sizes, right = linalg.svd(basis.components @ noise, full_matrices=False)
    return noise @ right[sizes**2 * basis.size > _NOTICEABLE][:_MOST_NOISE_FUNCTIONS].T
