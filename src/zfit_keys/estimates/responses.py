"""From a user's simulated pairs to the model of a response."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, about
from ..density.arrays import Array
from ..density.models.response import ResponseModel
from ..density.response.pairs import Pairs
from ..density.response.reweighting import Reweighted
from ..density.sample import as_sample, check_content, checked_weights
from ..density.typing import EventsLike, Interval
from .efficiencies import efficiency, efficiency_model_of


def response_model(
    true: EventsLike,
    reconstructed: EventsLike,
    bounds: Interval,
    weights: ArrayLike | None,
    generated: EventsLike | float | None,
    generated_weights: ArrayLike | None,
    varied: Sequence[Mapping[int, ArrayLike]] = (),
) -> ResponseModel:
    """See `Response`. `varied` holds each variation's weights, by the value of its parameter."""
    if not np.isfinite(bounds).all():
        raise InputError("true_obs needs finite limits")
    z, w = _column("the true values", true, weights)
    x, _ = _column("the reconstructed values", reconstructed, None)
    if len(z) != len(x):
        raise InputError(
            f"there are {len(z)} true values but {len(x)} reconstructed ones: they must be pairs"
        )
    inside = (z >= bounds[0]) & (z <= bounds[1])
    with about("the pairs"):
        check_content(inside.sum(), (~inside).sum(), w[inside].sum(), w[inside] @ w[inside], "true_obs")
    order = np.flatnonzero(inside & (w != 0))
    order = order[np.argsort(z[order], kind="stable")]
    pairs = Pairs(z[order], x[order], w[order])
    passing = None
    if generated is not None:
        found = efficiency(
            pairs.true, generated, weights=pairs.weights, generated_weights=generated_weights, bounds=bounds
        )
        passing = efficiency_model_of(found)
    elif generated_weights is not None:
        raise InputError("generated_weights need the generated events")
    model = ResponseModel.fitted(bounds, pairs, passing)

    def side(given: ArrayLike | None) -> Reweighted | None:
        with about("a variation"):
            if (other := checked_weights(given, len(z))) is None:
                return None
            if other[inside & (w == 0)].any() or not other[order].sum() > 0:
                raise InputError("its weights must have a positive sum, and be zero where the pairs' are")
            return Reweighted.fitted(pairs, other[order].astype(float), model.shape)

    return dataclasses.replace(
        model, variations=tuple((side(entry.get(-1)), side(entry.get(1))) for entry in varied)
    )


def _column(name: str, values: EventsLike, weights: ArrayLike | None) -> tuple[Array, Array]:
    with about(name):
        sample = as_sample(values, weights)
    if sample.ndim != 1:
        raise InputError(f"{name} must be one column, not {sample.ndim}")
    found = np.array(sample.values[:, 0], float)
    return found, np.ones(len(found)) if sample.weights is None else np.array(sample.weights, float)
