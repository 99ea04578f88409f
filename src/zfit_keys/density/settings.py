"""The checked options of an estimate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError, positive_number, unknown
from .domain import Axis, make_axes
from .kernels import UnitKernel, unit_kernel
from .rules import RULES
from .walls import Wall, make_walls

MOST_DIMENSIONS = 6


@dataclass(frozen=True)
class Settings:
    """Everything but the sample that decides an estimate."""

    axes: tuple[Axis, ...]
    bandwidth: Any
    rho: float
    kernel: UnitKernel
    exact: bool
    walls: tuple[Wall, ...] = ()
    decorrelate: bool = True
    d_prime: float | str | None = None

    @classmethod
    def checked(
        cls,
        ndim: int,
        bounds: Any,
        *,
        bandwidth: Any,
        rho: Any,
        boundary: Any,
        kernel: Any,
        exact: Any,
        constraints: Any,
        decorrelate: Any,
        d_prime: Any,
    ) -> Settings:
        if ndim > MOST_DIMENSIONS:
            raise InputError(
                f"the sample has {ndim} columns, but an estimate takes at most {MOST_DIMENSIONS}: "
                "events are rows, so the shape is (n, d)"
            )
        if ndim == 1 and (constraints is not None or d_prime is not None):
            raise InputError("constraints and d_prime are for two or more dimensions")
        bandwidth = _bandwidth(bandwidth, ndim)
        default = "slope" if bandwidth == "auto" else "reflect"
        axes = tuple(axis.replacing("auto", default) for axis in make_axes(bounds, boundary, ndim))
        if bandwidth != "auto" and any("slope" in axis.edges for axis in axes):
            raise InputError('boundary="slope" is part of the automatic estimate: it needs bandwidth="auto"')
        if d_prime is not None and bandwidth != "adaptive":
            raise InputError('d_prime is part of the adaptive rule: it needs bandwidth="adaptive"')
        if d_prime is not None and d_prime != "cv":
            d_prime = positive_number('d_prime, unless it is "cv",', d_prime)
        shared = isinstance(boundary, str) and boundary in ("none", "reflect")
        walls = make_walls(constraints, axes, boundary if shared else default)
        rho, kernel = positive_number("rho", rho), unit_kernel(kernel)
        return cls(axes, bandwidth, rho, kernel, bool(exact), walls, bool(decorrelate), d_prime)


def _bandwidth(given: Any, ndim: int) -> Any:
    """A rule's name, a width, or in more dimensions one width an axis."""
    if isinstance(given, str):
        if given not in RULES:
            raise unknown("bandwidth rule", given, RULES)
        if given == "roofit" and ndim > 1:
            raise InputError('bandwidth="roofit" is the rule of RooKeysPdf, which has one dimension')
        return given
    if ndim == 1:
        return positive_number("bandwidth", given)
    widths = list(given) if np.iterable(given) else [given] * ndim
    if len(widths) != ndim:
        raise InputError(f"bandwidth needs one width, or one for each of the {ndim} axes, not {given!r}")
    return tuple(positive_number("bandwidth", width) for width in widths)
