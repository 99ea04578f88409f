"""One template's exponential family, f(z; a) ∝ estimate(z) · exp(a · features(z))."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ..._errors import InputError
from ...density.arrays import Array
from ...density.models.interface import DensityModel
from ...density.training import Training
from ..templates.base_density import BaseDensity, BroadTails
from ..templates.cosines import mixture_of, normalised
from ..templates.grid import CellSpline, Grid
from .basis import FLEXIBLE, Freedom, basis_values
from .sample_likelihood import Quadrature, SampleLikelihood, events_per_weight, feature_sums

# No factor can raise a tail that the estimate lacks, so a template on its own gets so many events of one.
_TAIL_EVENTS = 2
# A new sample has at most so many times the events of the sample where its weights are very small.
_MOST_OVERSAMPLING = 30
# Candidates are drawn until so many times the wanted events would be accepted, or are so many times as many.
_SPARE_CANDIDATES, _MOST_CANDIDATES = 1.1, 100


class Family:
    """The features are combined so that the sample alone gives each coefficient an error of about one.

    Args:
        model: The template's estimate.
        base: Its density.
        grid: The cells of the basis. Events of the sample outside them are not used.
        others: The masses in those cells of the components that the template is summed with.
        freedom: The prior.

    Attributes:
        base: The density at a = 0.
        features: As functions of the estimate's own coordinates.
        likelihood: That of the sample, with the prior.
        sample: Its events on the grid.
    """

    def __init__(
        self, model: DensityModel, base: BaseDensity, grid: Grid, others: Sequence[Array], freedom: Freedom
    ) -> None:
        self.model, self.base, self.grid = model, base, grid
        training = model.required_training()
        self.sample = sample = training[grid.contains(training.values)]
        if not sample.weights.sum() > 0:
            raise InputError("its sample has no events inside the fit range")
        self._size = size = sample.weights.sum() ** 2 / sample.variances.sum()
        others = list(map(normalised, others))
        partners = others
        if freedom.orders == FLEXIBLE.orders and not others and grid.periodic == (False,):
            tails = BroadTails.around(model)
            self.base, partners = base.with_tails(tails, grid, _TAIL_EVENTS / size), [tails.masses(grid)]
        masses = normalised(self.base.masses(grid))
        mixture = mixture_of([masses, *map(normalised, partners)], grid)
        self._events_per_weight = events_per_weight(grid, sample, mixture)
        self.nodes, self._masses = self.base.rule(grid, grid.box)

        values = basis_values(grid, masses, others, mixture, size, freedom).reshape(masses.size, -1)
        whitening = self._set_features(values, masses)
        self.likelihood = self._likelihood(precision=whitening.T @ whitening)

    def _set_features(self, values: Array, masses: Array) -> Array:
        """From functions with a unit prior, of shape (cells, functions). Gives the matrix that mixes them."""
        # A constant changes nothing, and without it the exponents stay small where the template is.
        values = values - masses.ravel() @ values
        counts = masses.ravel() * self._events_per_weight * self.sample.weights.sum()
        information = (values.T * counts) @ values + np.eye(values.shape[1])
        whitening = np.linalg.inv(np.linalg.cholesky(information)).T
        self.features = CellSpline(self.grid, (values @ whitening).reshape(*self.grid.shape, -1))
        return whitening

    @functools.cached_property
    def shown_total(self) -> float:
        """The sum of weights that the density stands for on the grid."""
        return self.sample.weights.sum()

    @functools.cached_property
    def _drawn_total(self) -> float:
        return self.model.info.sum_of_weights

    @functools.cached_property
    def whole(self) -> Quadrature:
        """Over the whole grid, at `nodes`."""
        return Quadrature(self._masses, self.features(self.nodes))

    def redrawn_sample(self, a: Array, rng: np.random.Generator) -> Training:
        """Other events from the template at `a`, with weights that give them the sample's precision."""
        typical = self._size / self.sample.weights.sum()
        factors = np.minimum(self._events_per_weight, _MOST_OVERSAMPLING * typical)
        values = self._events(max(round(self._drawn_total * factors.max()), 2), a, rng)
        local = factors[self.grid.cells_of(values)]
        kept = rng.random(len(values)) * factors.max() < local
        return Training.of_events(values[kept], 1 / local[kept])

    def _events(self, n: int, a: Array, rng: np.random.Generator) -> Array:
        """By acceptance and rejection, under the highest factor among the candidates."""
        tilt = self.features.combined(a)
        candidates, exponents = np.empty((0, self.grid.ndim)), np.empty(0)
        while not len(exponents) or np.exp(exponents - exponents.max()).sum() < _SPARE_CANDIDATES * n:
            if len(candidates) > _MOST_CANDIDATES * n:
                break
            candidates = np.vstack([candidates, self.base.sample(max(len(candidates), 2 * n), rng)])
            exponents = np.append(exponents, tilt(candidates[len(exponents) :])[:, 0])
        # The n that are the furthest below their factor: the ceiling is raised until just n are accepted.
        return candidates[np.argsort(np.log(rng.random(len(exponents))) - exponents)[:n]]

    def _likelihood(self, precision: Array) -> SampleLikelihood:
        factors, cells_of = self._events_per_weight, self.grid.cells_of
        weights = self.sample.weights * factors[cells_of(self.sample.values)]
        quadrature = Quadrature(self._masses * factors[cells_of(self.nodes)], self.whole.features)
        sums = feature_sums(self.features, self.sample.values, weights)
        return SampleLikelihood(max(weights.sum(), 0), sums, quadrature, precision)
