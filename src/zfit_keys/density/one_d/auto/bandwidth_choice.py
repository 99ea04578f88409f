"""Where the automatic bandwidth is chosen: from cross-validation losses, for every cell of the mesh."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from .cells import MeshContent

# Plain leave-one-out cross-validation has a penalty of 1. It too often picks a narrow window for a chance
# cluster, which costs more than a somewhat wide one does.
_LEAVE_ONE_OUT_PENALTY = 1.3
# The rates, per width travelled along the axis, at which the bandwidth moves to the next candidate, and to
# any other. The second lets it drop at once beside a narrow peak, at a price of about 7 in log likelihood.
_STEP_RATE = 0.6
_JUMP_RATE = 1e-3
# These floors keep products of probabilities from underflowing.
_LEAST_LOG_EVIDENCE = -200
_LEAST_TRANSITION = 1e-60
# Distances that agree to so many digits of their logarithm share a transition matrix.
_DISTANCE_DIGITS = 3


def cross_validation_loss(cells: MeshContent, density: Array, left_out_share: Array) -> Array:
    """Minus the Poisson log likelihood of each cell's events, each predicted without itself.

    The arguments and the result have shape (cells, candidates), and are in units of the weights.
    """
    fitted = np.log(density + cells.floor)
    left_out = np.log(density * left_out_share + cells.floor)
    penalty = cells.absolute[:, None] * (fitted - left_out)
    return density * cells.size[:, None] - cells.weight[:, None] * fitted + _LEAVE_ONE_OUT_PENALTY * penalty


def candidate_probabilities(loss: Array, widths: Array, positions: Array) -> Array:
    """For each cell, the probability of each candidate bandwidth.

    The candidate is a Markov chain along the axis, and exp(−loss) its likelihood. So a long, plain stretch
    shares one width, and a narrow feature gets its own only if it gains more than the change costs.

    Args:
        loss: Shape (cells, candidates); infinite where a candidate is ruled out.
        widths: The candidates, increasing.
        positions: The cells' centres.
    """
    gain = np.maximum(loss.min(axis=1, keepdims=True) - loss, _LEAST_LOG_EVIDENCE)
    evidence = np.where(np.isfinite(loss), np.exp(gain), 0)
    matrices, kind = _transitions(widths, np.diff(positions))
    from_left = _filtered(evidence, matrices, kind)
    from_right = _filtered(evidence[::-1], matrices, kind[::-1])[::-1]
    posterior = from_left * from_right * evidence
    return posterior / posterior.sum(axis=1, keepdims=True)


def _transitions(widths: Array, distances: Array) -> tuple[list[Array], list[int]]:
    """The chain's transition matrices, and which of them belongs to each distance."""
    candidates = np.arange(len(widths))
    apart = np.abs(candidates[:, None] - candidates)
    rates = np.where(apart == 1, _STEP_RATE, _JUMP_RATE) / np.maximum(widths[:, None], widths)
    np.fill_diagonal(rates, 0)
    generator = rates - np.diag(rates.sum(axis=1))
    logs, kind = np.unique(np.round(np.log2(distances / widths[-1]), _DISTANCE_DIGITS), return_inverse=True)
    # An implicit step, which unlike an explicit one is a matrix of probabilities over any distance.
    matrices = np.linalg.inv(np.eye(len(widths)) - widths[-1] * 2 ** logs[:, None, None] * generator)
    return list(np.maximum(matrices, _LEAST_TRANSITION)), kind.tolist()


def _filtered(evidence: Array, matrices: list[Array], kind: list[int]) -> Array:
    """For each cell, the probability of each candidate given the cells before it."""
    ones = np.ones(evidence.shape[1])
    beliefs = [ones]
    for seen, step in zip(evidence[:-1], kind, strict=True):
        ahead = matrices[step].dot(beliefs[-1] * seen)
        beliefs.append(ahead / ahead.dot(ones))
    return np.array(beliefs)
