"""The functions along which a template's logarithm may move, each as large as its prior allows.

docs/methods.md gives the reasons. The constants were chosen on the cases of benchmarks/profiled_templates.py.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...density.arrays import Array
from ..quadrature import outer
from ..templates.cosines import cosine_orders, quantiles_of, wave
from ..templates.grid import Grid

# A share can turn a background into one that peaks under the signal, so its prior is hardly felt.
_SHARE_PRIOR = 2.0
# Where a template has fewer events than this for the whole of the mixture, its logarithm is uncertain by one.
_SPARSE_EVENTS = 25
# Beyond this, the template is too faint for any change to matter.
_MOST_SPARSENESS = 10.0


@dataclass(frozen=True)
class Freedom:
    """How far a template may move.

    Attributes:
        orders: By dimension, the largest Π (k + 1) over the orders k of a product of cosines.
        size: The prior's standard deviation for the first cosine.
        fall: The power of the order with which it falls.
        sparse: The prior's standard deviation for the function that acts where the sample is thin.
        most_shares: The most functions for the shares of other components. Earlier releases had no limit.
    """

    orders: tuple[int, int, int]
    size: float
    fall: float
    sparse: float
    most_shares: int = sys.maxsize


# Only the template's share is measured, and the smoothness of the estimate can be trusted.
RIGID = Freedom(orders=(9, 7, 6), size=0.75, fall=2, sparse=1.0, most_shares=8)
# Its position, width or tails are measured against the data, so only its sample may hold them.
FLEXIBLE = Freedom(orders=(15, 7, 6), size=2.0, fall=1, sparse=2.0, most_shares=8)


def basis_values(
    grid: Grid, template: Array, others: Sequence[Array], mixture: Array, size: float, freedom: Freedom
) -> Array:
    """The functions in each cell, of shape (*grid.shape, functions). Their coefficients have a unit prior.

    Args:
        grid: The cells.
        template: The template's mass in each.
        others: That of each component that it is summed with.
        mixture: That of the mixture whose quantiles the cosines follow.
        size: The effective size of the template's sample.
        freedom: The prior.
    """
    quantiles, functions = quantiles_of(mixture), []
    for orders in cosine_orders(freedom.orders[grid.ndim - 1], grid.ndim):
        waves = list(map(wave, orders, quantiles, grid.periodic))
        roughness = math.prod(max(order, 1) for order in orders)
        functions.append(outer(waves) * freedom.size / roughness**freedom.fall)
    # Where every component is next to nothing, a share would only follow rounding errors.
    total = template + sum(others) + 1e-6 * mixture
    functions += _leading([_SHARE_PRIOR * other / total for other in others], template, freedom.most_shares)
    events = size * template / mixture + _SPARSE_EVENTS * math.exp(-_MOST_SPARSENESS)
    functions.append(freedom.sparse * np.log1p(_SPARSE_EVENTS / events))
    return np.stack(functions, axis=-1)


def _leading(functions: list[Array], template: Array, count: int) -> list[Array]:
    """Of many components, few overlap the template. These are the combinations that change it most."""
    if len(functions) <= count:
        return functions
    table, masses = np.reshape(functions, (len(functions), -1)), template.ravel()
    centred = table - (table @ masses)[:, None]
    _, vectors = np.linalg.eigh((centred * masses) @ centred.T)
    return list((vectors[:, -count:].T @ table).reshape(count, *template.shape))


def basis_size(ndim: int, others: int, freedom: Freedom) -> int:
    return len(cosine_orders(freedom.orders[ndim - 1], ndim)) + min(others, freedom.most_shares) + 1
