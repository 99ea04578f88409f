"""`Resolution`: a kernel estimate that is smoothed for use inside a convolution."""

from __future__ import annotations

from typing import Any

from ..density.base import Estimate
from .base import checked_space
from .keys import Keys

_LIGHT_SMOOTHING = {"bandwidth": "adaptive", "rho": 0.25}


class Resolution(Keys):
    """The density of reconstructed minus true values, from a sample of such residuals.

    Smoothing widens a resolution, which biases the fit, and the convolution smooths anyway. So unless
    `bandwidth` is given, this uses the adaptive rule with a quarter of the usual width.

    Args:
        residuals: Reconstructed minus true, or a finished estimate of them.
        obs: The range of the residuals. Its name and limits are independent of the fit's observable.
        weights: One a residual.
        bias: A residual r becomes bias + scale · r. A number or a zfit parameter.
        scale: A number or a zfit parameter.
        extended: The yield.
        norm: The normalisation range, if not `obs`.
        name: The PDF's name.
        label: Its label in plots.
        **options: Passed to `estimate`.
    """

    _SHIFT = "bias"

    def __init__(
        self,
        residuals: Any,
        obs: Any,
        weights: Any = None,
        bias: Any = 0,
        scale: Any = 1,
        extended: Any = None,
        norm: Any = None,
        name: str = "Resolution",
        label: str | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(residuals, Estimate) and "bandwidth" not in options:
            options = {**_LIGHT_SMOOTHING, **options}
        obs = checked_space(obs, [1])
        super().__init__(
            residuals, obs, weights, bias, scale, extended, norm, name, label, pivot=0, **options
        )

    def _arguments(self) -> dict[str, Any]:
        arguments = super()._arguments()
        del arguments["pivot"]
        return {"residuals": arguments.pop("data"), **arguments}
