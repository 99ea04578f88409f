"""Slow, plain implementations that share no code with the package."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

DATA = Path(__file__).parents[2] / "shared" / "data"
needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason="the reference data files are not beside the checkout"
)


def gaussian_sum(x, centres, widths, weights=None, images=lambda t: [t]):
    weights = np.ones(len(centres)) if weights is None else weights
    terms = sum(stats.norm.pdf(np.asarray(x)[:, None], image, widths) for image in images(centres))
    return terms @ weights / weights.sum()


def mirrored(lo, hi):
    return lambda t: [s + 2 * k * (hi - lo) for k in range(-3, 4) for s in (t, 2 * lo - t)]


def quadrature(function, edges, order=12):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    edges = np.asarray(edges, dtype=float)
    half = np.diff(edges)[:, None] / 2
    x = edges[:-1, None] + half * (1 + nodes)
    return float((np.asarray(function(x.ravel())).reshape(x.shape) * half * weights).sum())


def assert_close_to_peak(values, expected, tolerance):
    assert np.abs(np.asarray(values) - expected).max() < tolerance * np.abs(expected).max()


def box_quadrature(function, box, panels, order=6):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    unit = ((np.arange(panels)[:, None] + (1 + nodes) / 2) / panels).ravel()
    points = np.stack(np.meshgrid(*(lo + (hi - lo) * unit for lo, hi in box), indexing="ij"), axis=-1)
    values = np.asarray(function(points.reshape(-1, len(box)))).reshape(points.shape[:-1])
    for lo, hi in box:
        values = np.tensordot(np.tile(weights, panels) * (hi - lo) / (2 * panels), values, 1)
    return float(values)
