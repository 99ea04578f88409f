"""Events from a zfit model, with every random number from one NumPy generator.

zfit's own sampling draws on TensorFlow's global state, so it cannot give toy number k the same events
whichever process runs it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
import tensorflow as tf
import zfit

from ..._errors import InputError
from ...bridge.spaces import boxes
from ...density.arrays import Array
from ...fitting.objectives.graph import density_at, traced
from ...fitting.objectives.mixture_terms import sums_yields
from ...fitting.parameters import values_of
from ...fitting.structure import conditioned_on, is_plain_product, is_plain_sum
from ...pdf.base import KeysPDF
from ...pdf.conditioning import ConditionedPDF

# Acceptance and rejection finds the highest density among this many points.
_PROBES = 2**18
_MOST_AT_ONCE = 2**21


class Sampler:
    """Draws from a model at its parameters' present values, inside its normalisation range."""

    def __init__(self, pdf: zfit.pdf.BasePDF) -> None:
        self.pdf, self._boxes = pdf, boxes(pdf.norm)
        self._is_sum = is_plain_sum(pdf)
        if isinstance(pdf, zfit.pdf.SumPDF) and (given := conditioned_on(pdf)):
            raise InputError(
                f"to generate from {pdf.name}, give its terms a `marginal` for {', '.join(sorted(given))}"
            )
        self._parts = [Sampler(part) for part in pdf.pdfs] if self._is_sum or is_plain_product(pdf) else []
        if self._is_sum:
            # zfit takes longer to work out fractions from yields than a small toy takes to fit.
            self._shares = [part.get_yield() for part in pdf.pdfs] if sums_yields(pdf) else pdf.fracs
        has_marginal = isinstance(pdf, ConditionedPDF) and pdf.marginal is not None
        self._marginal = Sampler(pdf.marginal) if has_marginal else None

    def __reduce__(self) -> tuple[type, tuple[zfit.pdf.BasePDF]]:
        return type(self), (self.pdf,)

    def __call__(self, n: int, rng: np.random.Generator) -> Array:
        pdf = self.pdf
        if n == 0:
            return np.empty((0, pdf.n_obs))
        if self._is_sum:
            shares = values_of(self._shares)
            if shares.min() < 0:
                raise InputError(f"cannot generate from {pdf.name}: it has a negative yield or fraction")
            pieces = zip(self._parts, rng.multinomial(n, shares / shares.sum()), strict=True)
            return np.concatenate(
                [_reordered(part(count, rng), part.pdf.obs, pdf.obs) for part, count in pieces]
            )
        if self._parts:
            names = [name for part in pdf.pdfs for name in part.obs]
            return _reordered(np.hstack([part(n, rng) for part in self._parts]), names, pdf.obs)
        if isinstance(pdf, KeysPDF) and pdf.draws_directly and len(self._boxes) == 1:
            if self._marginal is not None:
                names = [pdf.obs[axis] for axis in pdf.given_axes]
                given = _reordered(self._marginal(n, rng), pdf.marginal.obs, names)
                return self._given_inverse(rng.random((n, pdf.uniforms_per_event)), given).numpy()
            return self._inverse(rng.random((n, pdf.uniforms_per_event))).numpy()
        return self._accept_reject(n, rng)

    @functools.cached_property
    def _inverse(self) -> Callable[..., tf.Tensor]:
        signature = [tf.TensorSpec([None, self.pdf.uniforms_per_event], tf.float64)]
        return tf.function(lambda u: self.pdf.draw(u, *self._boxes[0].T), signature, autograph=False)

    @functools.cached_property
    def _given_inverse(self) -> Callable[..., tf.Tensor]:
        sizes = (self.pdf.uniforms_per_event, len(self.pdf.given_axes))
        signature = [tf.TensorSpec([None, size], tf.float64) for size in sizes]
        return tf.function(self.pdf.draw_given, signature, autograph=False)

    @functools.cached_property
    def _density(self) -> Callable[..., tf.Tensor]:
        density = functools.partial(density_at, self.pdf, self.pdf.obs, norm=None)
        return traced(density, [tf.TensorSpec([None, self.pdf.n_obs], tf.float64)])

    def _proposals(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Uniform points, and the density there in units of its mean."""
        volumes = np.ptp(self._boxes, axis=2).prod(axis=1)
        box = self._boxes[rng.choice(len(volumes), n, p=volumes / volumes.sum())]
        x = rng.uniform(box[..., 0], box[..., 1])
        return x, self._density(tf.constant(x)).numpy() * volumes.sum()

    @functools.cached_property
    def _ceiling(self) -> float:
        height = self._proposals(_PROBES, np.random.default_rng(0))[1]
        if not abs(height.mean() - 1) < 0.2:
            raise InputError(
                f"cannot generate from {self.pdf.name}: it is too narrow for its range, or not finite. "
                "Pass a function as the generator instead"
            )
        return 1.1 * height.max()

    def _accept_reject(self, n: int, rng: np.random.Generator) -> Array:
        ceiling, kept = self._ceiling, np.empty((0, self.pdf.n_obs))
        while len(kept) < n:
            x, height = self._proposals(
                min(math.ceil(1.1 * ceiling * (n - len(kept))) + 16, _MOST_AT_ONCE), rng
            )
            if height.max() > ceiling:
                ceiling, kept = 1.2 * height.max(), kept[:0]
            else:
                kept = np.concatenate([kept, x[ceiling * rng.random(len(x)) < height]])
        return kept[:n]


def _reordered(values: Array, names: Sequence[str], wanted: Sequence[str]) -> Array:
    return values[:, [list(names).index(name) for name in wanted]]
