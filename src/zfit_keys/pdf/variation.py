"""`Variation`: a systematic uncertainty of a template, as the user states it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

from numpy.typing import ArrayLike
from zfit.interface import ZfitParameter

from .._errors import InputError, positive_number
from ..density.typing import SampleLike
from ..estimates.estimate import Estimate

VariedSample: TypeAlias = SampleLike | Estimate | tuple[SampleLike, ArrayLike]
_Side = TypeVar("_Side")


class Variation:
    """A change of a template's shape and rate with a parameter, for the `variations` of a template.

    The ratio to the nominal shape is estimated, and only as far as it stands out from the samples' noise.
    The shape is smooth in the parameter, positive and normalised, also beyond ±1. In each pair below, the
    first entry holds at −1 and the second at +1. One that is None mirrors the other.

    Args:
        parameter: A zfit parameter, which any number of templates may share. For a function, a list of them.
        weights: A pair of arrays, with the whole weight of each of the template's events. Or a function
            that takes the parameters' values, one by one, and returns those weights.
        samples: A pair of other samples. Each is in any form that `estimate` takes, a pair of events and
            weights, or a finished estimate.
        rate: True lets the yield follow the sum of weights, and False keeps it. A pair states its factors.

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> x, alpha = np.random.default_rng(1).random(5000), zfit.Parameter("alpha", 1)
        >>> slope = zk.pdf.Variation(alpha, weights=(None, 1 + x))
        >>> template = zk.pdf.Keys(x, zfit.Space("x", 0, 1), extended=100, variations=[slope])
        >>> round(float(template.get_yield().value())), round(float(template.integrate((0.5, 1))[0]), 2)
        (150, 0.58)
    """

    def __init__(
        self,
        parameter: ZfitParameter | Sequence[ZfitParameter],
        *,
        weights: tuple[ArrayLike | None, ArrayLike | None] | Callable[..., ArrayLike] | None = None,
        samples: tuple[VariedSample | None, VariedSample | None] | None = None,
        rate: bool | tuple[float | None, float | None] = True,
    ) -> None:
        self.parameters: list[ZfitParameter] = (
            list(parameter) if isinstance(parameter, list | tuple) else [parameter]
        )
        if not (self.parameters and all(isinstance(entry, ZfitParameter) for entry in self.parameters)):
            raise InputError(f"a variation needs a zfit parameter, or a list of them, not {parameter!r:.60}")
        if weights is not None and samples is not None:
            raise InputError(
                "a variation takes `weights` or `samples`, not both: a sample may hold its own weights"
            )
        self.function = weights if callable(weights) else None
        self.weights = {} if weights is None or callable(weights) else _sides("weights", weights)
        self.samples = {} if samples is None else _sides("samples", samples)
        self.follows_weights = rate is True
        factors = {} if isinstance(rate, bool) else _sides("rate", rate)
        self.log_rates = {
            side: math.log(positive_number("a rate", factor)) for side, factor in factors.items()
        }
        if self.function is None and len(self.parameters) > 1:
            raise InputError("a variation of several parameters needs a function of them as its `weights`")
        if self.function is not None and factors:
            raise InputError("with a function as its `weights`, a variation's `rate` is True or False")
        if weights is None and samples is None and not factors:
            raise InputError("a variation needs `weights`, `samples`, or a `rate` such as (0.95, 1.05)")

    def __repr__(self) -> str:
        return f"Variation({', '.join(param.name for param in self.parameters)})"


def _sides(name: str, pair: Sequence[_Side | None]) -> dict[int, _Side]:
    """The entries that are given, by the value of the parameter."""
    if not (isinstance(pair, list | tuple) and len(pair) == 2) or (pair[0] is None and pair[1] is None):
        raise InputError(f"a variation's `{name}` must be a pair (down, up), of which one may be None")
    return {side: entry for side, entry in zip((-1, 1), pair, strict=True) if entry is not None}
