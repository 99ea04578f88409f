"""The checked options of an estimate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._errors import InputError, positive_number, unknown
from .domain import Axis, make_axes
from .kernels import UnitKernel, unit_kernel
from .rules import RULES


@dataclass(frozen=True)
class Settings:
    """Everything but the sample that decides an estimate."""

    axes: tuple[Axis, ...]
    bandwidth: str | float
    rho: float
    kernel: UnitKernel
    exact: bool

    @classmethod
    def checked(
        cls, ndim: int, bounds: Any, bandwidth: Any, rho: Any, boundary: Any, kernel: Any, exact: Any
    ) -> Settings:
        if not isinstance(bandwidth, str):
            bandwidth = positive_number("bandwidth", bandwidth)
        elif bandwidth not in RULES:
            raise unknown("bandwidth rule", bandwidth, RULES)
        default = "slope" if bandwidth == "auto" else "reflect"
        axes = tuple(axis.replacing("auto", default) for axis in make_axes(bounds, boundary, ndim))
        if bandwidth != "auto" and any("slope" in axis.edges for axis in axes):
            raise InputError('boundary="slope" is part of the automatic estimate: it needs bandwidth="auto"')
        return cls(axes, bandwidth, positive_number("rho", rho), unit_kernel(kernel), bool(exact))
