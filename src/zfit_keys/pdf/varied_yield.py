"""The yield of a template whose variations change its rate, as a zfit parameter."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import tensorflow as tf
import zfit
from zfit.interface import ZfitParameter

from ..bridge.parameters import ListedOnce
from ..bridge.translation import Translator
from ..bridge.wrapping import Wrapped
from ..density.arrays import Array
from ..model.jets import Jet
from ..model.numbers import Number, Parameter, Vector
from ..model.templates.variations.varied import Varied, varied_yield
from ..model.values import Values
from .measured_variation import MeasuredVariation

# zfit wants the names in a model to differ, also where two templates share their nominal yield.
_numbers = itertools.count(1)


class VariedYield(ListedOnce, zfit.ComposedParameter):
    """`nominal` is the yield that the user gave, by whose name it goes in results."""

    def __init__(self, nominal: ZfitParameter, variations: Sequence[MeasuredVariation]) -> None:
        self.nominal, self.variations = nominal, tuple(variations)
        params = [nominal, *(param for variation in variations for param in variation.parameters)]
        name = f"{nominal.name}_varied_{next(_numbers)}"
        super().__init__(name, _Formula(variations), params=params, unpack_params=True, label=nominal.label)

    def translated(self, translator: Translator) -> Number:
        variations = [variation.translated(translator) for variation in self.variations]
        return varied_yield(translator.number(self.nominal), variations)


class _Formula:
    """The same number for TensorFlow, from the nominal yield and each variation's parameters."""

    def __init__(self, variations: Sequence[MeasuredVariation]) -> None:
        places = map(Parameter, itertools.count(1))
        varied = [
            Varied("", Vector([next(places) for _ in entry.parameters]), entry.shape, entry.log_rate)
            for entry in variations
        ]
        self._number = varied_yield(Parameter(0), varied)

    def __call__(self, *params: ZfitParameter) -> tf.Tensor:
        row = tf.stack([tf.cast(param.value(), tf.float64) for param in params])
        return Wrapped(self._jet)(row, tf.zeros([1, 0], tf.float64))[0]

    def _jet(self, row: Array, table: Array, with_derivatives: bool) -> Jet:
        varying = frozenset(self._number.places if with_derivatives else ())
        with np.errstate(all="ignore"):
            return self._number.jet(Values(row[None], Values.at(row).limits, varying))
