"""The likelihood of sums and products of fixed shapes, in NumPy and with exact second derivatives."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import zfit

from ...density.arrays import Array
from ...model.data.events import Nodes
from ..channel import Channel
from .composed import Formula, inputs_of
from .fixed_shape import FixedShape
from .jets import Jet, total
from .mixture_terms import Factor, NoMixture, Parameter, Term, extended_terms, terms_of, yield_of
from .numpy_constraints import Arguments, numpy_constraint
from .objective import DENSITY_FLOOR, Evaluation, Objective


class Mixture:
    """The back end for fits of yields and fractions, in which templates may be exponential families.

    Raises:
        NoMixture: If the loss has another form.
    """

    def __init__(
        self,
        channels: Sequence[Channel],
        extended: bool,
        constraints: Sequence[zfit.interface.ZfitConstraint],
        params: Sequence[zfit.Parameter],
    ) -> None:
        if not all(channel.has_own_norm for channel in channels):
            raise NoMixture
        self.params = params
        self._models = [_Model(channel.model, extended, params) for channel in channels]
        self._constraints = [numpy_constraint(constraint) for constraint in constraints]
        # A density that is linear in the parameters has a convex likelihood.
        self.is_convex = all(model.is_linear for model in self._models)

    def objective(self, nodes: Sequence[Nodes]) -> Objective:
        channels = [_Channel(model, own, self.params) for model, own in zip(self._models, nodes, strict=True)]
        constraints = [make() for make in self._constraints]
        pairs = [(constraint, Arguments(constraint.arguments, self.params)) for constraint in constraints]

        def constraint_sum(x: Array) -> Jet:
            jets = [Jet.of(own.expansion(arguments.at(x)), arguments.selection) for own, arguments in pairs]
            return total([Jet.constant(0, len(x)), *jets])

        return _MixtureObjective(channels, constraint_sum, [own.variances for own in nodes])


class _Model:
    """What does not depend on the events."""

    def __init__(self, pdf: zfit.pdf.BasePDF, extended: bool, params: Sequence[zfit.Parameter]) -> None:
        self.names = list(pdf.obs)
        self.terms: list[Term] = extended_terms(pdf) if extended else terms_of(pdf)
        self.expected = yield_of(pdf) if extended else None
        self.factors = list(dict.fromkeys(factor for term in self.terms for factor in term.factors))
        self.shapes = {shape: FixedShape(shape, pdf.obs) for term in self.terms for shape in term.shapes}
        self.families = list(dict.fromkeys(family for term in self.terms for family in term.families))
        used = dict.fromkeys(param for factor in self.factors for param in factor.params)
        used |= dict.fromkeys(self.expected.params if self.expected else ())
        self.formulas = {param: Formula(param, params) for param in used if inputs_of(param, params)}
        self.is_linear = (
            all(len(term.factors) <= 1 for term in self.terms)
            and not any(factor.inverse for factor in self.factors)
            and all(formula.is_linear for formula in self.formulas.values())
        )


class _State(NamedTuple):
    """A channel at one point: the density is Σ coefficient · shape over the terms."""

    coefficients: list[Jet]
    shapes: Array
    density: Array
    expected: Jet


class _Channel:
    """A model on given nodes."""

    def __init__(self, model: _Model, nodes: Nodes, params: Sequence[zfit.Parameter]) -> None:
        self._model, self.nodes = model, nodes
        factors = [*model.factors, *filter(None, [model.expected])]
        self._factors = {
            factor: Arguments([own for own in factor.params if own not in model.formulas], params)
            for factor in factors
        }
        self._families = {family: Arguments(family.coefficients, params) for family in model.families}
        bases = {pdf: shape(nodes.values) for pdf, shape in model.shapes.items()}
        self._features = {}
        for family in model.families:
            columns = [model.names.index(name) for name in family.obs]
            bases[family], self._features[family] = family.base_and_features(nodes.values[:, columns])
        self._bases = np.array(
            [math.prod(bases[pdf] for pdf in (*term.shapes, *term.families)) for term in model.terms]
        )
        # Where every shape vanishes, the density is zfit's floor whatever the parameters are.
        self._floored = np.flatnonzero(~self._bases.any(axis=0))

    def state(self, x: Array) -> _State:
        formulas = {param: formula(x) for param, formula in self._model.formulas.items()}
        factors = {factor: _factor(factor, own, formulas, x) for factor, own in self._factors.items()}
        normalisations, tilts = {}, {}
        for family, arguments in self._families.items():
            a = arguments.at(x)
            normalisations[family] = Jet.of(family.log_norm(a), arguments.selection).negated().exp()
            tilts[family] = np.exp(self._features[family] @ a)
        coefficients, shapes = [], self._bases.copy() if tilts else self._bases
        for row, term in zip(shapes, self._model.terms, strict=True):
            jets = [factors[own] for own in term.factors] + [normalisations[own] for own in term.families]
            coefficients.append(functools.reduce(Jet.times, jets or [Jet.constant(1, len(x))]))
            for family in term.families:
                row *= tilts[family]
        density = np.array([jet.value for jet in coefficients]) @ shapes
        expected = Jet.constant(1, len(x)) if self._model.expected is None else factors[self._model.expected]
        density[self._floored] = expected.value
        return _State(coefficients, shapes, density, expected)

    def evaluate(self, state: _State) -> tuple[float, Array, Array, float]:
        """The value, the gradient, the log densities and the log yield."""
        weights, expected = self.nodes.weights, state.expected
        logs = np.log(np.maximum(state.density, 0))
        logs[self._floored] += math.log(DENSITY_FLOOR)
        value, gradient = -float(weights @ logs), -self._slopes(state) @ (weights / state.density)
        if self._model.expected is not None:
            value, gradient = value + expected.value, gradient + expected.gradient
        if expected.value < 0:
            value = math.nan
        log_yield = np.log(expected.value)
        return value, gradient, logs - log_yield, log_yield

    def scores(self, state: _State) -> Array:
        return self._slopes(state) / state.density

    def hessian(self, state: _State) -> Array:
        """−Σ w ∇∇ ln D = Σ w (∇D ∇D / D² − ∇∇D / D), and the yield's own curvature."""
        scores, ratio = self.scores(state), self.nodes.weights / state.density
        hessian = (scores * self.nodes.weights) @ scores.T
        hessian += (1 - ratio[self._floored].sum()) * state.expected.hessian
        for term, jet, shape in zip(self._model.terms, state.coefficients, state.shapes, strict=True):
            share = ratio * shape
            hessian -= share.sum() * jet.hessian
            if term.families:
                features, selection = self._tilt(term)
                cross = np.outer(jet.gradient, (share @ features) @ selection)
                hessian -= cross + cross.T
                hessian -= jet.value * selection.T @ ((features.T * share) @ features) @ selection
        return hessian

    def _slopes(self, state: _State) -> Array:
        """∇D, with a row for each parameter."""
        slopes = np.array([jet.gradient for jet in state.coefficients]).T @ state.shapes
        for term, jet, shape in zip(self._model.terms, state.coefficients, state.shapes, strict=True):
            for family in term.families:
                arguments = self._families[family]
                slopes[arguments.places] += self._features[family].T[arguments.floating] * (jet.value * shape)
        slopes[:, self._floored] = state.expected.gradient[:, None]
        return slopes

    def _tilt(self, term: Term) -> tuple[Array, Array]:
        features = np.hstack([self._features[family] for family in term.families])
        return features, np.vstack([self._families[family].selection for family in term.families])


def _factor(factor: Factor, arguments: Arguments, formulas: Mapping[Parameter, Jet], x: Array) -> Jet:
    """`arguments` are those of its parameters that are no formulas."""
    jet = Jet(arguments.at(x).sum(), arguments.selection.sum(axis=0), np.zeros((len(x), len(x))))
    jet = total([jet, *(formulas[own] for own in factor.params if own in formulas)])
    if factor.complement:
        jet = jet.negated()._replace(value=1 - jet.value)
    return jet.inverse() if factor.inverse else jet


class _MixtureObjective(Objective):
    def __init__(
        self, channels: Sequence[_Channel], constraints: Callable[[Array], Jet], variances: Sequence[Array]
    ) -> None:
        super().__init__(variances)
        self._channels, self._constraints = channels, constraints
        self._point: bytes | None = None

    def _move_to(self, x: Array) -> None:
        if self._point != x.tobytes():
            self._states = [(channel, channel.state(x)) for channel in self._channels]
            self._constraint, self._point = self._constraints(x), x.tobytes()

    def compute(self, x: Array) -> Evaluation:
        with np.errstate(all="ignore"):
            self._move_to(x)
            values, gradients, logs, log_yields = zip(*(c.evaluate(s) for c, s in self._states), strict=True)
            constraint = self._constraint
            value, gradient = sum(values, constraint.value), sum(gradients, constraint.gradient)
        return Evaluation(float(value), gradient, constraint.gradient, logs, np.array(log_yields))

    def exact_hessian(self, x: Array) -> Array:
        self._move_to(x)
        return sum((channel.hessian(state) for channel, state in self._states), self._constraint.hessian)

    def score_variance(self, x: Array, steps: Array) -> Array:
        self._move_to(x)
        variance = self._constraint.hessian
        for channel, state in self._states:
            scores = channel.scores(state)
            variance = variance + (scores * channel.nodes.variances) @ scores.T
        return variance
