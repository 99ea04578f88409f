"""`Conditional`: a kernel PDF p(x | y)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import zfit
from numpy.typing import ArrayLike
from zfit.pdf import BasePDF

from .._errors import InputError
from ..bridge.spaces import checked_space, frame_of, hull
from ..bridge.translation import Translator
from ..density.settings import Options
from ..model.conditioning import ConditionalTemplate
from ..model.node import Node
from ..model.templates.template import Move
from .base import Extended, Norm
from .given import check_given, with_marginal
from .projection import JointPDF, names_of
from .template_pdf import TemplateLike, TemplatePDF, Variations

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Conditional(TemplatePDF, JointPDF):
    """The shape of some observables at given values of the others, normalised for every such value.

    Where the sample has no events near y, p(x | y) tends to a flat density.

    Args:
        data: A sample of all the observables, or a finished estimate.
        obs: All the observables, x and y. Their limits are the bounds of the estimate.
        given: The name of y, or a list of names.
        weights: One for each event.
        extended: The yield. True takes the sample's sum of weights.
        norm: The normalisation range, if not `obs`.
        name: The PDF's name.
        label: Its label in plots.
        marginal: A PDF of y, which makes this the joint density p(x | y) p(y). Without it, sampling
            takes y from the estimate, and integrals over y are averages.
        variations: Its systematic uncertainties, each a `Variation`.
        **options: Passed to `estimate`.

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> x, y = zfit.Space("x", 0, 1), zfit.Space("y", 0, 1)
        >>> events = np.random.default_rng(1).random((2000, 2))
        >>> flat = zk.pdf.Conditional(events, x * y, given="y", bandwidth="fixed")
        >>> round(float(flat.pdf(np.array([[0.5, 0.5]]))[0]))
        1
    """

    def __init__(
        self,
        data: TemplateLike,
        obs: zfit.Space,
        given: str | Sequence[str],
        weights: ArrayLike | None = None,
        extended: Extended = None,
        norm: Norm = None,
        name: str = "Conditional",
        label: str | None = None,
        *,
        marginal: BasePDF | None = None,
        variations: Variations = None,
        **options: Unpack[Options],
    ) -> None:
        names = names_of(given)
        if not names or not np.isfinite(hull(checked_space(obs))).all():
            raise InputError("a conditional PDF needs at least one given observable, and finite limits")
        check_given(obs, names, marginal)
        self._given, self.marginal = frozenset(names), marginal
        self._take_sample(data, obs, weights, options)
        params = self._take_variations(variations, data, obs, weights, norm)
        extended = self._varied_yield(extended)
        parts = [] if marginal is None else [marginal]
        super().__init__(
            obs, params, {"given": names, "marginal": marginal}, parts, extended, norm, name, label
        )

    def arguments(self) -> dict[str, object]:
        return {"data": self.estimate, **super().arguments(), **self._variation_arguments()}

    def translated(self, translator: Translator) -> Node:
        template = self._template(translator, [Move()] * self.n_obs)
        conditional = ConditionalTemplate(frame=frame_of(self), parts=(template,), conditions=self._given)
        return with_marginal(conditional, self.marginal, translator)
