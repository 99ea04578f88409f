"""`unit_constraints`: the usual constraints on the parameters of variations."""

from __future__ import annotations

from collections.abc import Sequence

import zfit
from zfit.interface import ZfitPDF

from .._errors import InputError
from ..bridge.translation import components
from ..model.templates.variations.reweighting import Reweighting


def unit_constraints(model: ZfitPDF | Sequence[ZfitPDF]) -> list[zfit.constraint.GaussianConstraint]:
    """A Gaussian constraint of 0 ± 1 for each parameter of a `Variation` in a model, or in a list of them.

    One that several templates or channels share gets one constraint. Those of a function get none.

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> luminosity = zk.pdf.Variation(zfit.Parameter("luminosity", 0), rate=(0.98, 1.02))
        >>> x = np.random.default_rng(1).random(500)
        >>> template = zk.pdf.Keys(x, zfit.Space("x", 0, 1), extended=100, variations=[luminosity])
        >>> len(zk.studies.unit_constraints(template))
        1
    """
    models = model if isinstance(model, list | tuple) else [model]
    if strangers := [entry for entry in models if not isinstance(entry, ZfitPDF)]:
        raise InputError(f"expected a zfit PDF or a list of them, not a {type(strangers[0]).__name__}")
    params = dict.fromkeys(
        variation.parameters[0]
        for entry in models
        for part in components(entry)
        for variation in getattr(part, "measured_variations", ())
        if not isinstance(variation.shape, Reweighting)
    )
    return [zfit.constraint.GaussianConstraint(param, 0.0, sigma=1.0) for param in params]
