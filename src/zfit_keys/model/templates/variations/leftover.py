"""What a log ratio leaves unexplained of its samples, and the detail and the finer cells that follow."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, expit

from ....density.arrays import Array
from ..cosines import quantile_edges
from ..grid import CellSpline, Grid, divided
from .bumps import Bumps, Residuals, bumps_in
from .comparison import Comparison, variance_of_sums
from .ratio_basis import fading
from .regression import LEAST_NOISE, NOTICEABLE, LogRatio

# By dimension: the parts into which each cell is cut to look for detail along one axis, and the most further
# cells that such detail gets.
_PARTS, _FURTHER_CELLS = (3, 8, 16), (160, 40, 24)
# As shares of the χ² of the whole change: the gain that is worth a bump, and that which is worth any detail.
_LEAST_BUMP, _LEAST_DETAIL = 1e-4, 3e-3
# The test of what is still left has so many bins along each axis, and this p-value.
_TESTED_BINS, _TEST_LEVEL = 32, 1e-5


class Leftover:
    """It is kept entry by entry, through all the samples, so that it can be summed in any cells.

    Attributes:
        ratio: The one that leaves it.
        misfit: Minus twice the logistic log-likelihood, for samples that are normalised to one.
    """

    def __init__(self, ratio: LogRatio, comparison: Comparison) -> None:
        assert comparison.grains is not None
        self.ratio, self._comparison, self._grains = ratio, comparison, comparison.grains
        samples, mixing = comparison.samples, comparison.mixing
        logs = [found @ mixing.T for found in comparison.at_events(CellSpline(ratio.basis.grid, ratio.mean))]
        self._weights = np.concatenate([sample.weights for sample in samples])
        owners = np.arange(len(samples)).repeat(list(map(len, samples)))[:, None]
        # Shape (entries, sides): the chance that an entry is of the varied sample, and whether it is.
        is_varied = owners == np.arange(1, len(samples))
        per_weight = ((owners == 0) | is_varied) / np.bincount(owners[:, 0], self._weights)[owners]
        logs = np.vstack(logs) + ratio.levels
        chances = expit(logs)
        per_weight = per_weight * fading(self._weights[:, None], np.where(is_varied, chances, 1 - chances))
        self._factors = (per_weight * (is_varied - chances) @ mixing).T
        spread = per_weight * np.abs(self._weights)[:, None] * chances * (1 - chances)
        self._curvatures = (spread @ mixing**2).T
        # A small sample may have a hole by chance, where its own events would claim no noise at all.
        nominal, varied = comparison.unshared_weights()
        of_nominal = np.outer(spread * chances @ nominal, mixing.sum(axis=0) ** 2 / len(mixing))
        self._least_variances = (spread * (1 - chances) * varied @ mixing**2 + of_nominal).T
        self.misfit = (
            2 * (per_weight * self._weights[:, None] * np.logaddexp(0, logs * (1 - 2 * is_varied))).sum()
        )
        change = (spread * logs**2).sum() + comparison.taken_out * spread.sum()
        self._change = max(change, LEAST_NOISE**2 / ratio.basis.size / _LEAST_BUMP)

    def gain_over(self, other: Leftover) -> float:
        """In χ², with the typical noise of the samples."""
        residuals = self._residuals(self.ratio.basis.grid, range(self.ratio.basis.grid.ndim))
        variance = sum(max(map(np.sum, part.variances())) for part in residuals)
        return (other.misfit - self.misfit) * self._curvatures.sum() / variance

    def bumps(self, grid: Grid, axes: Sequence[int]) -> Bumps:
        """On a grid along some axes, of shape (*grid.shape, parts). Zero unless they are worth having."""
        residuals, grains = self._residuals(grid, axes), self._grains[list(axes)]
        found = [bumps_in(part, grid, grains, _LEAST_BUMP * self._change) for part in residuals]
        heights = np.stack([bumps.heights for bumps in found], axis=-1)
        gain = (np.stack([part.curvatures for part in residuals], axis=-1) * heights**2).sum()
        return Bumps(heights * (gain > _LEAST_DETAIL * self._change), sum(bumps.cost for bumps in found))

    def finer_grid(self) -> Grid:
        """With further cells wherever the detail along one axis is steep. The same grid if there is none."""
        grid, found = self.ratio.basis.grid, []
        parts, further = _PARTS[grid.ndim - 1], _FURTHER_CELLS[grid.ndim - 1]
        for axis, edges in enumerate(grid.edges):
            fine = divided(edges, parts * (len(edges) - 1))
            bumps = self.bumps(Grid((fine,), grid.periodic[axis : axis + 1]), [axis]).heights
            if (slopes := np.abs(np.gradient(bumps, axis=0)).sum(axis=1)).any():
                cells = np.clip(further * slopes / slopes.sum(), 1 / parts, 1)
                edges = quantile_edges(fine, cells, math.ceil(cells.sum()), 0)
            found.append(edges)
        is_same = all(new is old for new, old in zip(found, grid.edges, strict=True))
        return grid if is_same else Grid(tuple(found), grid.periodic)

    def with_detail_fitted(self) -> LogRatio:
        """The size of each part's detail is fitted once more, and its error joins the noise."""
        ratio, grid = self.ratio, self.ratio.basis.grid
        changes, noise = np.zeros(len(self._factors)), list(ratio.noise)
        for index, part in enumerate(self._residuals(grid, range(grid.ndim))):
            detail = ratio.detail[..., index]
            detail = detail - np.average(detail, weights=part.curvatures)
            curvature = (part.curvatures * detail**2).sum()
            variance = max((cells * detail**2).sum() for cells in part.variances())
            if curvature > 0:
                changes[index] = (part.scores * detail).sum() / curvature
            if variance * ratio.basis.size > NOTICEABLE * curvature * part.curvatures.sum():
                error = detail[..., None] * math.sqrt(variance) / curvature
                noise[index] = np.concatenate([noise[index], error], axis=-1)
        return ratio._replace(mean=ratio.mean + changes * ratio.detail, noise=noise)

    def missed_share(self) -> float:
        """Of the χ² of the whole change, from bins along each axis. Zero if what is left may be noise."""
        grid = self.ratio.basis.grid
        missed = np.zeros(grid.ndim)
        for axis, edges in enumerate(grid.edges):
            bins = Grid((divided(edges, _TESTED_BINS),), (False,))
            for scores, curvatures, variances in self._residuals(bins, [axis]):
                # Noise only adds to this, so its variances are often not needed.
                if (scores**2 / (curvatures + 1e-300)).sum() < _LEAST_DETAIL * self._change:
                    continue
                noise = variances().max(axis=0)
                used = (noise > 0) & (curvatures > 0) & (np.diff(bins.edges[0]) > 2 * self._grains[axis])
                if used.any() and chdtrc(used.sum(), (scores[used] ** 2 / noise[used]).sum()) < _TEST_LEVEL:
                    missed[axis] += max(((scores**2 - noise)[used] / curvatures[used]).sum(), 0)
        return missed.max() / (missed.max() + self._change)

    def _residuals(self, grid: Grid, axes: Sequence[int]) -> list[Residuals]:
        comparison, count = self._comparison, math.prod(grid.shape)
        cells = np.concatenate(comparison.at_events(lambda values: grid.cells_of(values[:, list(axes)])))

        def in_cells(entries: Array) -> Array:
            return np.bincount(cells, entries, count).reshape(grid.shape)

        def of_part(factors: Array, curvatures: Array, least: Array) -> Residuals:
            def variances() -> Array:
                seen = variance_of_sums(comparison, factors, cells, count).reshape(grid.shape)
                return np.stack([seen, in_cells(least)])

            return Residuals(in_cells(factors * self._weights), in_cells(curvatures), variances)

        return list(map(of_part, self._factors, self._curvatures, self._least_variances))
