"""`Resolution`: a kernel estimate that is smoothed for use inside a convolution."""

from __future__ import annotations

from typing import TYPE_CHECKING

import zfit
from numpy.typing import ArrayLike

from .._errors import InputError
from ..bridge.parameters import Quantity
from ..bridge.spaces import checked_space
from ..density.settings import Options
from ..estimates.estimate import Estimate
from .base import Extended, Norm
from .keys import Keys
from .template_pdf import TemplateLike, Variations

if TYPE_CHECKING:
    from typing_extensions import Unpack

_LIGHT_SMOOTHING: Options = {"bandwidth": "robust", "rho": 0.25}


class Resolution(Keys):
    """The density of reconstructed minus true values, from a sample of such residuals.

    Smoothing widens a resolution, which biases the fit, and the convolution smooths anyway. So unless
    `bandwidth` is given, this uses the "robust" rule with a quarter of the usual width. That rule takes
    its scale from the core of the residuals, so tails and outliers do not widen it.

    Args:
        residuals: Reconstructed minus true, or a finished estimate of them.
        obs: The range of the residuals. Its name and limits are independent of the fit's observable.
        weights: One for each residual.
        bias: A residual r becomes bias + scale · r. A number or a zfit parameter.
        scale: A number or a zfit parameter. Inside a convolution, the limits move and stretch with r.
        extended: The yield.
        norm: The normalisation range, if not `obs`.
        name: The PDF's name.
        label: Its label in plots.
        variations: Its systematic uncertainties, each a `Variation`.
        **options: Passed to `estimate`.

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> residuals = np.random.default_rng(1).normal(0, 0.5, 10_000)
        >>> resolution = zk.pdf.Resolution(residuals, zfit.Space("residual", -3, 3))
        >>> round(float(zk.pdf.Decay(zfit.Space("t", -3, 20), 1.5, resolution).integrate((-3, 0))[0]), 2)
        0.11
    """

    _SHIFT = "bias"

    def __init__(
        self,
        residuals: TemplateLike,
        obs: zfit.Space,
        weights: ArrayLike | None = None,
        bias: Quantity = 0,
        scale: Quantity = 1,
        extended: Extended = None,
        norm: Norm = None,
        name: str = "Resolution",
        label: str | None = None,
        *,
        variations: Variations = None,
        **options: Unpack[Options],
    ) -> None:
        if "shift" in options:
            raise InputError("a Resolution is shifted by its argument `bias`, and takes no `shift`")
        if not isinstance(residuals, Estimate) and "bandwidth" not in options:
            options = {**_LIGHT_SMOOTHING, **options}
        obs = checked_space(obs, 1)
        super().__init__(
            residuals,
            obs,
            weights,
            bias,
            scale,
            extended,
            norm,
            name,
            label,
            pivot=0,
            variations=variations,
            **options,
        )

    def arguments(self) -> dict[str, object]:
        arguments = super().arguments()
        del arguments["pivot"]
        return {"residuals": arguments.pop("data"), **arguments}
