"""Constraints as functions of a vector of parameters, in NumPy."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np
import zfit
from zfit.interface import ZfitParameter

from ...density.arrays import Array
from ..parameters import value_of
from ..typing import Expansion, QuickConstraint
from .mixture_terms import NoMixture, Parameter, is_simple


class Arguments:
    """Some parameters: those in the vector are read from it, and the rest keep their present values.

    Attributes:
        floating: The places, among the arguments, of those in the vector.
        places: Their places in the vector.
        selection: For each argument, its gradient in the vector.
    """

    def __init__(self, arguments: Sequence[Parameter], params: Sequence[zfit.Parameter]) -> None:
        place_of = {param: place for place, param in enumerate(params)}
        self.floating = np.flatnonzero([argument in place_of for argument in arguments])
        self.places = np.array([place_of[own] for own in arguments if own in place_of], dtype=np.intp)
        self.selection = np.zeros((len(arguments), len(params)))
        self.selection[self.floating, self.places] = 1
        self._fixed = np.array(
            [0.0 if argument in place_of else value_of(argument) for argument in arguments]
        )

    def at(self, x: Array) -> Array:
        values = self._fixed.copy()
        values[self.floating] = x[self.places]
        return values


class _Gaussian:
    """zfit's Gaussian constraint, with the observation and the covariance that it has now."""

    def __init__(self, constraint: zfit.constraint.GaussianConstraint) -> None:
        self.arguments = list(constraint.params.values())
        self._observed = np.array([_number(own) for own in constraint.observation])
        covariance = np.asarray(constraint.covariance)
        self._precision = np.linalg.inv(covariance)
        self._constant = np.linalg.slogdet(2 * np.pi * covariance)[1] / 2

    def expansion(self, values: Array) -> Expansion:
        residual = values - self._observed
        gradient = self._precision @ residual
        return self._constant + residual @ gradient / 2, gradient, self._precision


def _number(observed: Parameter | float) -> float:
    return value_of(observed) if isinstance(observed, ZfitParameter) else float(observed)


def numpy_constraint(constraint: zfit.interface.ZfitConstraint) -> Callable[[], QuickConstraint]:
    """A function that gives the constraint as it is at the time of the call.

    Raises:
        NoMixture: If only TensorFlow can evaluate it.
    """
    if isinstance(constraint, QuickConstraint) and all(map(is_simple, constraint.arguments)):
        return lambda: constraint
    if type(constraint) is zfit.constraint.GaussianConstraint:
        # An observation may be a parameter of the fit too, and then has a gradient of its own.
        moves = any(isinstance(own, ZfitParameter) and own.get_params() for own in constraint.observation)
        if not moves and all(map(is_simple, constraint.params.values())):
            return functools.partial(_Gaussian, constraint)
    raise NoMixture
