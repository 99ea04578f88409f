"""Events from a zfit model, with every random number from one NumPy generator.

zfit's own sampling draws on TensorFlow's global state, so it cannot give toy number k the same events
whichever process runs it.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
import tensorflow as tf
import zfit

from .._errors import InputError
from ..density.arrays import Array
from ..pdf.base import KeysPDF, boxes
from ..pdf.conditioning import ConditionedPDF
from .structure import conditioned_on, is_plain_product, is_plain_sum

_PROBES = 2**18
_MOST_AT_ONCE = 2**21


class Sampler:
    """Draws from a model at its parameters' present values, inside its normalisation range."""

    def __init__(self, pdf: Any) -> None:
        self._pdf, self._boxes = pdf, boxes(pdf.norm)
        self._is_sum = is_plain_sum(pdf)
        if isinstance(pdf, zfit.pdf.SumPDF) and (given := conditioned_on(pdf)):
            raise InputError(
                f"to generate from {pdf.name}, give its terms a `marginal` for {', '.join(sorted(given))}"
            )
        self._parts = [Sampler(part) for part in pdf.pdfs] if self._is_sum or is_plain_product(pdf) else []
        has_marginal = isinstance(pdf, ConditionedPDF) and pdf._marginal is not None
        self._marginal = Sampler(pdf._marginal) if has_marginal else None

    def __reduce__(self) -> tuple:
        return type(self), (self._pdf,)

    def __call__(self, n: int, rng: np.random.Generator) -> Array:
        pdf = self._pdf
        if n == 0:
            return np.empty((0, pdf.n_obs))
        if self._is_sum:
            shares = np.array([float(np.squeeze(share.value())) for share in pdf.fracs])
            if shares.min() < 0:
                raise InputError(f"cannot generate from {pdf.name}: it has a negative yield or fraction")
            pieces = zip(self._parts, rng.multinomial(n, shares / shares.sum()), strict=True)
            return np.concatenate(
                [_reordered(part(count, rng), part._pdf.obs, pdf.obs) for part, count in pieces]
            )
        if self._parts:
            names = [name for part in pdf.pdfs for name in part.obs]
            return _reordered(np.hstack([part(n, rng) for part in self._parts]), names, pdf.obs)
        if isinstance(pdf, KeysPDF) and pdf._draws_directly and len(self._boxes) == 1:
            if self._marginal is not None:
                names = [pdf.obs[axis] for axis in pdf._given]
                given = _reordered(self._marginal(n, rng), pdf._marginal.obs, names)
                return self._given_inverse(rng.random((n, pdf._uniforms_per_event)), given).numpy()
            return self._inverse(rng.random((n, pdf._uniforms_per_event))).numpy()
        return self._accept_reject(n, rng)

    @functools.cached_property
    def _inverse(self) -> Any:
        signature = [tf.TensorSpec([None, self._pdf._uniforms_per_event], tf.float64)]
        return tf.function(lambda u: self._pdf._draw(u, *self._boxes[0].T), signature, autograph=False)

    @functools.cached_property
    def _given_inverse(self) -> Any:
        sizes = (self._pdf._uniforms_per_event, len(self._pdf._given))
        signature = [tf.TensorSpec([None, size], tf.float64) for size in sizes]
        return tf.function(self._pdf._draw_given, signature, autograph=False)

    @functools.cached_property
    def _density(self) -> Any:
        def density(x: Any) -> Any:
            return self._pdf.pdf(zfit.Data.from_tensor(obs=self._pdf.obs, tensor=x, guarantee_limits=True))

        return tf.function(density, [tf.TensorSpec([None, self._pdf.n_obs], tf.float64)], autograph=False)

    def _proposals(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Uniform points, and the density there in units of its mean."""
        volumes = np.ptp(self._boxes, axis=2).prod(axis=1)
        box = self._boxes[rng.choice(len(volumes), n, p=volumes / volumes.sum())]
        x = rng.uniform(box[..., 0], box[..., 1])
        return x, self._density(x).numpy() * volumes.sum()

    @functools.cached_property
    def _ceiling(self) -> float:
        height = self._proposals(_PROBES, np.random.default_rng(0))[1]
        if not abs(height.mean() - 1) < 0.2:
            raise InputError(
                f"cannot generate from {self._pdf.name}: it is too narrow for its range, or not finite. "
                "Pass a function as the generator instead"
            )
        return 1.1 * height.max()

    def _accept_reject(self, n: int, rng: np.random.Generator) -> Array:
        ceiling, kept = self._ceiling, np.empty((0, self._pdf.n_obs))
        while len(kept) < n:
            x, height = self._proposals(
                min(math.ceil(1.1 * ceiling * (n - len(kept))) + 16, _MOST_AT_ONCE), rng
            )
            if height.max() > ceiling:
                ceiling, kept = 1.2 * height.max(), kept[:0]
            else:
                kept = np.concatenate([kept, x[ceiling * rng.random(len(x)) < height]])
        return kept[:n]


def _reordered(values: Array, names: Any, wanted: Any) -> Array:
    return values[:, [list(names).index(name) for name in wanted]]
