"""The templates' samples as a part of a fit's objective, in NumPy whatever the back end is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import zfit

from ...density.arrays import Array
from ...fitting.objectives.jets import Jet, total
from ...fitting.objectives.numpy_constraints import Arguments
from ...fitting.objectives.objective import Evaluation, Objective
from ..data.datasets import Dataset
from .fitted_template import FittedTemplate
from .sample_term import SampleTerm


class PlacedTerm:
    """A sample's term in one problem. Every vector and matrix is in the order of its parameters.

    Args:
        term: The term.
        params: The parameters.
        unit: Takes the place of the term's own, which suits only the loss's own data.
    """

    def __init__(self, term: SampleTerm, params: Sequence[zfit.Parameter], unit: float) -> None:
        self.name, self._term, self._unit = term.tilt.name, term, unit
        self._arguments = Arguments(term.arguments, params)

    def jet(self, values: Array) -> Jet:
        jet = Jet.of(self._term.expansion(self._arguments.at(values)), self._arguments.selection)
        factor = self._unit / self._term.unit
        return Jet(factor * jet.value, factor * jet.gradient, factor * jet.hessian)

    def score_variance(self, values: Array) -> Array:
        """The variance of the term's gradient from one sample to another."""
        return self._unit * self.jet(values).hessian

    def fitted(self, values: Array, covariance: Array) -> FittedTemplate:
        tilt, places = self._term.tilt, np.asarray(self._arguments.places, np.intp)
        own = self._arguments.selection[:, places]
        own_covariance = own @ covariance[np.ix_(places, places)] @ own.T
        coefficients = self._arguments.at(values)
        return FittedTemplate(self.name, tilt.observables, tilt.family, coefficients, own_covariance)


def placed_terms(
    terms: Sequence[SampleTerm], params: Sequence[zfit.Parameter], datasets: Sequence[Dataset]
) -> list[PlacedTerm]:
    """For these events; without any, for the data that the loss holds."""
    if not terms or not datasets:
        return [PlacedTerm(term, params, term.unit) for term in terms]
    unit = 1.0
    if any(own.totals.is_weighted for own in datasets):
        nodes = [own.nodes(len(own.levels) - own.is_stream) for own in datasets]
        net = sum(own.weights.sum() for own in nodes)
        unit = sum(own.variances.sum() for own in nodes) / net if net > 0 else 1.0
    return [PlacedTerm(term, params, unit) for term in terms]


class WithSamples(Objective):
    """Another objective, plus the terms."""

    def __init__(self, rest: Objective, terms: Sequence[PlacedTerm]) -> None:
        super().__init__([])
        self._rest, self._terms = rest, terms
        self._known: tuple[bytes, Jet] | None = None

    def _sum(self, x: Array) -> Jet:
        if self._known is None or self._known[0] != x.tobytes():
            with np.errstate(all="ignore"):
                self._known = x.tobytes(), total([term.jet(x) for term in self._terms])
        return self._known[1]

    def compute(self, x: Array) -> Evaluation:
        rest, own = self._rest(x), self._sum(x)
        return rest._replace(
            value=rest.value + own.value,
            gradient=rest.gradient + own.gradient,
            constraint_gradient=rest.constraint_gradient + own.gradient,
        )

    def exact_hessian(self, x: Array) -> Array | None:
        rest = self._rest.exact_hessian(x)
        return None if rest is None else rest + self._sum(x).hessian

    def score_variance(self, x: Array, steps: Array) -> Array:
        return sum((term.score_variance(x) for term in self._terms), self._rest.score_variance(x, steps))
