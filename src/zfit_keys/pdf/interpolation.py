"""`Interpolation`: between templates simulated at several masses."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import zfit
from scipy.interpolate import CubicSpline

from .._errors import InputError, finite_number
from ..bridge.parameters import Number, parameter, present_value
from ..bridge.spaces import checked_space, ranges, span
from ..model.lattices.context import Context
from ..model.lattices.line_shape import Held, LineShape, Stretched, Sum
from ..model.lattices.refinement import LatticeInput
from .base import Extended, Norm
from .keys import Keys
from .lattice_pdf import LatticePDF
from .numerics import ops
from .numerics.tensors import Scalar, clipped, polynomial
from .template_pdf import TemplateLike

# From 0 to 1 with no slope or curvature at either end, so that derivatives are smooth at a template's mass.
_SMOOTH_STEP = (0, 0, 0, 10, -15, 6)
# Quantiles at which a template is searched for its peak.
_PEAK_SEARCH = np.linspace(1e-6, 1 - 1e-6, 20_001)


class Interpolation(LatticePDF):
    """A shape at any mass from templates at a few, with the peak moving rather than fading.

    The position and the width of the peak, at half its height, follow smooth curves through those of
    the templates. The two nearest templates are moved and stretched onto them, then mixed. Beyond the
    last template its shape goes on moving.

    Args:
        templates: Samples, estimates or `Keys`: at least two.
        masses: The value that each was simulated with. Any parameter that moves a peak will do.
        mass: The value wanted, a number or a zfit parameter.
        obs: The observable.
        extended: The yield.
        norm: The normalisation range, if not `obs`.
        name: The PDF's name.
        label: Its label in plots.
    """

    def __init__(
        self,
        templates: Sequence[TemplateLike | Keys],
        masses: Sequence[float],
        mass: Number,
        obs: zfit.Space,
        extended: Extended = None,
        norm: Norm = None,
        name: str = "Interpolation",
        label: str | None = None,
    ) -> None:
        checked_space(obs, 1)
        masses = [finite_number("each of the masses", value) for value in masses]
        if len(templates) != len(masses) or len(set(masses)) < max(len(masses), 2):
            raise InputError(
                f"{len(templates)} templates need as many different masses, at least two: {masses}"
            )
        order = np.argsort(masses)
        self._masses = np.array(masses)[order]
        parts = [
            shape if isinstance(shape, Keys) else Keys(shape, obs, label=f"{label or name} {at:g}")
            for shape, at in zip((templates[index] for index in order), self._masses, strict=True)
        ]
        params = {"mass": parameter("mass", mass)}
        arguments = {"templates": parts, "masses": self._masses.tolist(), **params}
        super().__init__(obs, params, arguments, parts, extended, norm, name, label)
        self._peaks = np.array([_peak(part) for part in parts])
        self._path = CubicSpline(self._masses, self._peaks, bc_type="natural")
        self._lay_out()

    def line_shape(self, context: Context) -> LineShape:
        return context.confined(self._formula(context), self._range)

    def lattice_inputs(self) -> list[LatticeInput]:
        return [
            LatticeInput(lambda: self._present_peak()[0], is_place=True, is_size=False),
            LatticeInput(lambda: np.exp(self._present_peak()[1]), is_place=False, is_size=True),
        ]

    def _formula(self, context: Context) -> LineShape:
        mass, present_log_width = self._value("mass"), self._present_peak()[1]
        centre, log_width = self._peak_at(mass)
        own_ranges = ranges(self.space)
        separate_ranges = own_ranges if len(own_ranges) > 1 else []
        parts = []
        for part, (own_centre, own_log_width) in zip(self.parts, self._peaks, strict=True):
            # A template moves, so it is continued past bounds that lie on the limits or beyond them.
            cuts = [span([self._range, part.estimate.bounds]), *separate_ranges]
            shape = part.line_shape(Context(cuts, context.reach, context.generous))
            factor, present_factor = (
                ops.exp(log_width - own_log_width),
                np.exp(present_log_width - own_log_width),
            )
            parts.append(Stretched(shape, centre - factor * own_centre, factor, present_factor))
        return Held(Sum(parts, self._shares(mass)))

    def _present_peak(self) -> list[float]:
        with np.errstate(all="ignore"):
            return self._peak_at(present_value(self.params["mass"]))

    def _peak_at(self, mass: Scalar) -> list[Scalar]:
        """The position and the logarithm of the width. Beyond the templates they go on in a straight line."""
        inner = clipped(mass, self._masses[0], self._masses[-1])
        index = ops.cell_of(self._masses, ops.reshape(inner, [1]))
        d, c, b, a = ops.columns(ops.gather(np.moveaxis(self._path.c, 0, -1), index)[0])
        t = inner - ops.gather(self._masses, index)
        slope = polynomial([b, 2 * c, 3 * d], t)
        return list(ops.columns(polynomial([a, b, c, d], t) + (mass - inner) * slope))

    def _shares(self, mass: Scalar) -> list[Scalar]:
        """Of each template; only the two nearest have any."""
        progress = clipped((mass - self._masses[:-1]) / np.diff(self._masses), 0.0, 1.0)
        passed = [1.0, *ops.columns(polynomial(_SMOOTH_STEP, progress)), 0.0]
        return [before - after for before, after in itertools.pairwise(passed)]


def _peak(template: Keys) -> tuple[float, float]:
    """The middle of the highest peak and the logarithm of its width, both at half its height."""
    x = template.estimate.ppf(_PEAK_SEARCH)
    height = template.estimate.pdf(x)
    top = height.argmax()
    low = np.flatnonzero(height < height.max() / 2)
    left = x[low[low < top].max(initial=0)]
    right = x[low[low > top].min(initial=len(x) - 1)]
    (move,) = template.present_moves()
    return float(move.moved((left + right) / 2)), np.log(move.scale * (right - left))
