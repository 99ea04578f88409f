"""The kinematic region of a three-body decay."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import InputError, finite_number, positive_number
from ..arrays import Array, query
from ..typing import Interval


@dataclass(frozen=True)
class DalitzRegion:
    """What `dalitz_region` returns. `masses` are the parent's and the three daughters'."""

    masses: tuple[float, float, float, float]

    @property
    def bounds(self) -> tuple[Interval, Interval]:
        """The least and the largest m₁₂² and m₁₃²."""
        parent, m1, m2, m3 = self.masses
        return ((m1 + m2) ** 2, (parent - m3) ** 2), ((m1 + m3) ** 2, (parent - m2) ** 2)

    def __call__(self, points: ArrayLike) -> Array:
        x = query(points, "points")
        if x.shape[-1:] != (2,):
            raise InputError(f"a Dalitz plot has two axes, so points must have shape (..., 2), not {x.shape}")
        lower, upper = np.transpose(self.bounds)
        in_box = ((x >= lower) & (x <= upper)).all(axis=-1)
        m12, m13 = np.moveaxis(np.clip(x, lower, upper), -1, 0)
        parent, s1, s2, s3 = np.square(self.masses)
        m23 = parent + s1 + s2 + s3 - m12 - m13
        # Twice the products of the daughters' four-momenta, whose Gram determinant cannot be negative.
        p12, p13, p23 = m12 - s1 - s2, m13 - s1 - s3, m23 - s2 - s3
        gram = p12 * p13 * p23 - s1 * p23**2 - s2 * p13**2 - s3 * p12**2 + 4 * s1 * s2 * s3
        return in_box & (gram >= 0) & (p23 >= 0)


def dalitz_region(M: float, m1: float, m2: float, m3: float) -> DalitzRegion:
    """The region of the decay M → 1 2 3 in the squared masses (m₁₂², m₁₃²), for `estimate` and `efficiency`.

    The result is a function that is true for the points inside. Its `bounds` are the box around it.

    Example:
        >>> import zfit_keys as zk
        >>> inside = zk.dalitz_region(1.86484, 0.49761, 0.13957, 0.13957)  # D⁰ → K_S π⁺ π⁻
        >>> inside([[1.0, 2.0], [2.5, 2.5]]).tolist()
        [True, False]
        >>> [round(end, 3) for end in inside.bounds[0]]
        [0.406, 2.977]
    """
    parent = positive_number("M", M)
    daughters = finite_number("m1", m1), finite_number("m2", m2), finite_number("m3", m3)
    if min(daughters) < 0:
        raise InputError(f"a mass cannot be negative, but the daughters have {daughters}")
    if sum(daughters) >= parent:
        raise InputError(
            f"M = {parent:g} cannot decay to daughters whose masses add up to {sum(daughters):g}"
        )
    return DalitzRegion((parent, *daughters))
