"""`Keys`, `Resolution` and `Conditional` with a tilt, whose coefficients are among their parameters."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NoReturn

import numpy as np
import zfit

from ..._errors import InputError
from ...density.arrays import Array
from ...estimates.estimate import Estimate
from ...fitting.parameters import values_of
from ...fitting.typing import Expansion
from ...pdf.base import KeysPDF
from ...pdf.conditional import Conditional
from ...pdf.keys import Keys
from ...pdf.resolution import Resolution
from ...pdf.template_pdf import TemplatePDF
from ..templates.one_d import Template
from ..templates.pieces import Pieces
from .tilt import Tilt
from .tilted_templates import TiltedCurve, TiltedJointTemplate


class Tilted(TemplatePDF, KeysPDF):
    """What the three have in common.

    Args:
        tilt: Shared by all PDFs of the template.
        **arguments: Those of the plain class.
    """

    plain_class: type[KeysPDF]

    def __init__(self, tilt: Tilt, **arguments: object) -> None:
        self.tilt, self._further_params = tilt, tilt.coefficients
        super().__init__(**arguments)  # type: ignore[arg-type]

    def arguments(self) -> dict[str, object]:
        return {"tilt": self.tilt, **super().arguments()}

    @classmethod
    def get_repr(cls) -> NoReturn:
        raise InputError(
            "HS3 cannot hold a profiled template: save the model that was given to profile_templates, "
            "or use zfit.dill"
        )

    def load(self, shape: Estimate) -> None:
        super().load(shape)
        self.tilt.source.load(shape)

    @property
    def draws_directly(self) -> bool:
        return bool(self.n_obs == 1)

    def _new_line(self, pieces: Pieces) -> Template:
        return Template(pieces, [TiltedCurve(self.tilt, index) for index in range(len(pieces.models))])

    def _new_joint(self, pieces: Pieces, pivot: Sequence[float]) -> TiltedJointTemplate:
        return TiltedJointTemplate(pieces, pivot, self.tilt)


class TiltedKeys(Tilted, Keys):
    """While it is neither shifted nor scaled, it is an exponential family, which NumPy can fit."""

    plain_class: type[KeysPDF] = Keys

    @property
    def coefficients(self) -> Sequence[zfit.Parameter]:
        return self.tilt.coefficients

    def is_exponential_family(self) -> bool:
        return self._is_still

    @functools.cached_property
    def _is_still(self) -> bool:
        return not self.can_move and all(move[:2] == (0, 1) for move in self.present_moves())

    def base_and_features(self, x: Array) -> tuple[Array, Array]:
        family, z = self.tilt.family, x[:, np.argsort(self.axis_order)]
        return family.base(z), family.features(z)

    def log_norm(self, a: Array) -> Expansion:
        return self.tilt.family.quadrature(self._norm_boxes[:, np.argsort(self.axis_order)]).log_norm(a)

    def numpy_density(self, x: Array) -> Array | None:
        if not self.is_exponential_family():
            return None
        a = values_of(self.coefficients)
        base, features = self.base_and_features(x)
        return base * np.exp(features @ a - self.log_norm(a)[0])


class TiltedResolution(TiltedKeys, Resolution):
    plain_class = Resolution


class TiltedConditional(Tilted, Conditional):
    plain_class = Conditional


TILTED_CLASSES: dict[type, type[Tilted]] = {
    own.plain_class: own for own in (TiltedKeys, TiltedResolution, TiltedConditional)
}
