"""`Interpolation`: between templates simulated at several masses."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf
from scipy.interpolate import CubicSpline

from .._errors import InputError, finite_number
from .base import checked_space, hull, parameter
from .keys import Keys
from .spline import EvenSpline, clipped, double, polynomial
from .tabulated import Cells, TabulatedPDF


class Interpolation(TabulatedPDF):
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
        templates: Sequence[Any],
        masses: Sequence[float],
        mass: Any,
        obs: Any,
        extended: Any = None,
        norm: Any = None,
        name: str = "Interpolation",
        label: str | None = None,
    ) -> None:
        checked_space(obs, [1])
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
        common = {"extended": extended, "norm": norm, "name": name, "label": label}
        arguments = {"templates": parts, "masses": self._masses.tolist()}
        super().__init__(obs, {"mass": parameter("mass", mass)}, arguments, parts, **common)
        (self._range,) = hull(self.space, self.norm)
        self._cells = Cells(self._range, parts)
        self._peaks = np.array([_peak(part) for part in parts])
        self._path = CubicSpline(self._masses, self._peaks, bc_type="natural").c[::-1]

    def _spline(self) -> EvenSpline:
        mass, masses = self._value("mass"), self._masses
        inner = clipped(mass, masses[0], masses[-1])
        index = tf.reduce_sum(tf.cast(inner >= masses[1:-1], tf.int32))
        a, b, c, d = tf.unstack(tf.gather(self._path, index, axis=1))
        t = inner - tf.gather(masses, index)
        centre, log_width = tf.unstack(
            polynomial([a, b, c, d], t) + (mass - inner) * polynomial([b, 2 * c, 3 * d], t)
        )
        passed = clipped((inner - masses[:-1]) / np.diff(masses), 0, 1)
        passed = tf.concat([double([1]), passed**3 * (10 + passed * (6 * passed - 15)), double([0])], axis=0)
        terms = []
        for part, (own_centre, own_log_width), share in zip(
            self._parts, self._peaks, tf.unstack(passed[:-1] - passed[1:]), strict=True
        ):
            stretch = tf.exp(own_log_width - log_width)
            terms.append(
                share * stretch * part._continued(own_centre + (self._cells.points - centre) * stretch)
            )
        return self._cells.spline(tf.add_n(terms))


def _peak(template: Keys) -> tuple[float, float]:
    """The middle of the highest peak and the logarithm of its width, both at half its height."""
    x = template.estimate.ppf(np.linspace(1e-6, 1 - 1e-6, 20_001))
    height = template.estimate.pdf(x)
    top, low = height.argmax(), np.flatnonzero(height < height.max() / 2)
    left, right = x[low[low < top].max(initial=0)], x[low[low > top].min(initial=len(x) - 1)]
    shift, scale = float(template._value(template._SHIFT)), float(template._value("scale"))
    centre = template._pivot + shift + scale * ((left + right) / 2 - template._pivot)
    return centre, np.log(scale * (right - left))
