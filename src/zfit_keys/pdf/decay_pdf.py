"""What `Decay` and `CPDecay` share: the roles of the observables, and the detector."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import zfit
from zfit.pdf import BasePDF

from .._errors import InputError, warn
from ..bridge.spaces import frame_of, hull
from ..bridge.translation import Translator
from ..model.decay.decay import Decay
from ..model.decay.tagging import Tagging
from ..model.lattices.resolution_range import ResolutionRange
from ..model.node import Node
from ..model.numbers import Number
from ..model.ranges import Range, span
from ..model.response.folded_decay import FoldedDecay
from .acceptances import AcceptanceLike, acceptance_pdf
from .base import checked_resolution
from .given import check_given, with_marginal
from .projection import JointPDF
from .response import Response

# The widths that a pull may well have.
_PULL_WIDTHS = (0.25, 4)


class DecayPDF(JointPDF):
    """A PDF of a decay time."""

    def _find_axes(self, obs: zfit.Space, per_event: dict[str, str | None], marginal: BasePDF | None) -> None:
        """The time is the first observable that is not given, and the tag the second."""
        named = {role: name for role, name in per_event.items() if name is not None}
        check_given(obs, list(named.values()), marginal)
        self._given, self.marginal = frozenset(named.values()), marginal
        others = [name for name in obs.obs if name not in self._given]
        self._axes = named | dict(zip(("time", "tag"), others, strict=False))
        if not np.isfinite(hull(obs)[obs.obs.index(others[0])]).all():
            raise InputError("the decay time needs finite limits")

    def _checked_parts(
        self, obs: zfit.Space, resolution: BasePDF | None, acceptance: AcceptanceLike | None
    ) -> dict[str, BasePDF | None]:
        """The PDFs that this one is made from, by the name of their argument."""
        if isinstance(resolution, Response):
            if "error" in self._axes:
                raise InputError("a per-event error needs the resolution of the pull, not a Response")
        elif resolution is not None:
            checked_resolution(resolution)
            if error_limits := self._limits_of(obs, "error"):
                _check_pull(resolution, error_limits)
        elif "error" in self._axes:
            raise InputError("a per-event error needs the resolution of the pull")
        if acceptance is not None:
            acceptance = acceptance_pdf(
                acceptance, zfit.Space(self._axes["time"], self._limits_of(obs, "time"))
            )
        self._detector = {
            role: pdf
            for role, pdf in (("resolution", resolution), ("acceptance", acceptance))
            if pdf is not None
        }
        return {"resolution": resolution, "acceptance": acceptance, "marginal": self.marginal}

    def _limits_of(self, obs: zfit.Space, role: str) -> Range | None:
        return hull(obs)[obs.obs.index(self._axes[role])] if role in self._axes else None

    def _check_node(self) -> None:
        """What cannot be computed is refused by the constructor, not in the middle of a fit."""
        if "acceptance" in self._detector:
            (known,), limits = (
                hull(self._detector["acceptance"].space),  # type: ignore[union-attr]
                hull(self.space, self.norm)[self.obs.index(self._axes["time"])],
            )
            if span([limits, known]) != known:
                raise InputError(
                    f"the acceptance is known for {known}, which does not cover the fit range {limits}"
                )
        self.standalone()

    def _node(
        self,
        translator: Translator,
        physics: Mapping[str, Number],
        one_sided: bool,
        tagging: Tagging | None = None,
    ) -> Node:
        kind = FoldedDecay if isinstance(self._detector.get("resolution"), Response) else Decay
        decay = kind(
            frame=frame_of(self),
            parts=tuple(map(translator.line, self._detector.values())),
            numbers=(*physics.values(), *(() if tagging is None else tagging.numbers)),
            conditions=self._given,
            axes=self._axes,
            physics=physics,
            roles=tuple(self._detector),
            one_sided=one_sided,
            tagging=tagging,
        )
        return with_marginal(decay, self.marginal, translator)


def _check_pull(resolution: BasePDF, error_limits: Range) -> None:
    """Errors around one may be mere factors, and then the resolution has the unit of the time."""
    translator = Translator()
    node = translator.line(resolution)
    with np.errstate(all="ignore"):
        width = ResolutionRange(node, node.frame.ranges, translator.row()).width
    if not (_PULL_WIDTHS[0] < width < _PULL_WIDTHS[1] or error_limits[0] < 1 < error_limits[1]):
        warn(
            "with per-event errors the resolution must be that of the pull, the residual over its error, "
            f"but it has a width of {width:.2g}"
        )
