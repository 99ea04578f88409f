"""Choosing a width for every cell from cross-validation losses."""

from __future__ import annotations

import numpy as np

from ..arrays import Array

# How readily the width moves to the next rung, per width travelled along the axis.
_MOBILITY = 0.6
_JUMP = 1e-3


def rung_probabilities(loss: Array, widths: Array, positions: Array) -> Array:
    """For each cell, the probability of each rung of the ladder of widths.

    The rung is a Markov chain along the axis, and exp(−loss) its likelihood. So a long, plain stretch
    shares one width, and a narrow feature gets its own only if it gains more than the change costs.

    Args:
        loss: Shape (cells, rungs); infinite where a rung is ruled out.
        widths: The ladder, increasing.
        positions: The cells' centres.
    """
    evidence = np.exp(np.maximum(loss.min(axis=1, keepdims=True) - loss, -200)) * np.isfinite(loss)
    rungs = np.arange(len(widths))
    apart = np.abs(rungs[:, None] - rungs)
    rates = np.where(apart == 1, _MOBILITY, _JUMP) * (apart > 0) / np.maximum(widths[:, None], widths)
    generator = rates - np.diag(rates.sum(axis=1))
    distances, kind = np.unique(np.round(np.log2(np.diff(positions) / widths[-1]), 3), return_inverse=True)
    moves = np.linalg.inv(np.eye(len(widths)) - widths[-1] * 2 ** distances[:, None, None] * generator)
    moves = np.maximum(moves, 1e-60)

    def sweep(seen: Array, steps: Array) -> Array:
        belief = np.ones_like(seen)
        for cell, step in enumerate(steps):
            ahead = moves[step] @ (belief[cell] * seen[cell])
            belief[cell + 1] = ahead / ahead.sum()
        return belief

    posterior = sweep(evidence, kind) * sweep(evidence[::-1], kind[::-1])[::-1] * evidence
    return posterior / posterior.sum(axis=1, keepdims=True)
