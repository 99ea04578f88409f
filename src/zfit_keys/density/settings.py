"""The checked options of an estimate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from .._errors import InputError, number_between, unknown
from .arrays import HUGE, Array
from .constraints import Constraint, contains, make_constraints
from .domain import Axis, make_axes
from .geometry.region import MOST_REGION_DIMENSIONS, CurvedRegion
from .kernels import GAUSSIAN, Kernel, UnitKernel, unit_kernel
from .typing import BandwidthLike, BoundaryLike, BoundsLike, ConstraintsLike, Interval, RegionLike

MOST_DIMENSIONS = 6
RULES = ("auto", "fixed", "adaptive", "roofit", "robust")
# Beyond these factors an estimate is a row of spikes, or flat.
_RHO_LIMITS = (1e-9, 1e6)
# Widths go as the density to the power −1/d′. With a smaller d′ they span dozens of orders of magnitude.
_LEAST_D_PRIME = 0.2

# A rule's name, a width, or in more dimensions one width per axis.
Bandwidth = str | float | tuple[float, ...]


class Options(TypedDict, total=False):
    """The options of `estimate`, for the functions that pass them on."""

    bounds: BoundsLike
    bandwidth: BandwidthLike
    rho: float
    boundary: BoundaryLike
    kernel: str | Kernel
    exact: bool
    constraints: ConstraintsLike
    decorrelate: bool
    d_prime: float | str | None
    region: RegionLike


@dataclass(frozen=True)
class Settings:
    """Everything but the sample that decides an estimate."""

    axes: tuple[Axis, ...]
    bandwidth: Bandwidth
    rho: float
    kernel: UnitKernel
    exact: bool
    constraints: tuple[Constraint, ...] = ()
    decorrelate: bool = True
    d_prime: float | str | None = None
    region: CurvedRegion | None = None

    @classmethod
    def checked(cls, ndim: int, options: Options, container_bounds: BoundsLike = None) -> Settings:
        """From all of a user's options. The `container_bounds` count if the options have none."""
        if ndim > MOST_DIMENSIONS:
            raise InputError(
                f"the sample has {ndim} columns, but an estimate takes at most {MOST_DIMENSIONS}: "
                "events are rows, so the shape is (n, d)"
            )
        if ndim == 1 and (options["constraints"] is not None or options["d_prime"] is not None):
            raise InputError("constraints and d_prime are for two or more dimensions")
        bandwidth = _bandwidth(options["bandwidth"], ndim)
        bounds = container_bounds if options["bounds"] is None else options["bounds"]
        region = options.get("region")
        if bounds is None:
            bounds = getattr(region, "bounds", None)
        boundary = options["boundary"]
        default_edge = _default_edge(bandwidth)
        axes = tuple(axis.replacing("auto", default_edge) for axis in make_axes(bounds, boundary, ndim))
        if bandwidth != "auto" and any("slope" in axis.edges for axis in axes):
            raise InputError('boundary="slope" is part of the automatic estimate: it needs bandwidth="auto"')
        constraint_edge = default_edge
        if isinstance(boundary, str) and boundary in ("none", "reflect"):
            constraint_edge = boundary
        settings = cls(
            axes=axes,
            bandwidth=bandwidth,
            rho=number_between("rho", options["rho"], *_RHO_LIMITS),
            kernel=unit_kernel(options["kernel"]),
            exact=flag("exact", options["exact"]),
            constraints=make_constraints(options["constraints"], axes, constraint_edge),
            decorrelate=flag("decorrelate", options["decorrelate"]),
            d_prime=_d_prime(options["d_prime"], bandwidth),
        )
        if region is None:
            return settings
        check_suits_spline(settings)
        return replace(settings, region=CurvedRegion.traced(region, axes, settings.constraints))

    def narrowed(self, box: Sequence[Interval]) -> Settings:
        """With the bounds drawn in to one interval per axis."""
        edge = _default_edge(self.bandwidth)
        axes = tuple(axis.narrowed(*pair, edge) for axis, pair in zip(self.axes, box, strict=True))
        region = None if self.region is None else self.region.narrowed(axes, self.constraints)
        return replace(self, axes=axes, region=region)

    def contains(self, x: Array) -> Array:
        """True for the rows of x, of shape (n, d), that lie in the domain."""
        inside = contains(self.axes, self.constraints, x)
        if self.region is not None:
            inside[inside] = self.region.contains(x[inside])
        return inside


def normal_reference(effective_size: float, ndim: int = 1) -> float:
    """The best width for normal data, in units of their standard deviation."""
    return (4 / ((ndim + 2) * effective_size)) ** (1 / (ndim + 4))


def flag(name: str, given: object) -> bool:
    """A switch. Text is refused, because "False" would count as true."""
    is_number = isinstance(given, int | float | np.bool_ | np.number)
    if given is not None and not (is_number and given in (0, 1)):
        raise InputError(f"{name} must be True or False, not {given!r}")
    return bool(given)


def check_suits_spline(settings: Settings) -> None:
    if len(settings.axes) > MOST_REGION_DIMENSIONS:
        raise InputError(f"a region can have at most three dimensions, not {len(settings.axes)}")
    edges = {edge for axis in settings.axes for edge in axis.edges}
    for_kernels = {
        "bandwidth": settings.bandwidth != "auto",
        "kernel": settings.kernel is not GAUSSIAN,
        "exact": settings.exact,
        "decorrelate": not settings.decorrelate,
        "boundary": bool(edges & {"reflect", "none"}),
    }
    for name, is_given in for_kernels.items():
        if is_given:
            raise InputError(
                f"that choice of `{name}` is for a sum of kernels, but a region or an efficiency is a "
                'spline: `rho` changes its smoothness, and `boundary` may be "periodic"'
            )


def _default_edge(bandwidth: Bandwidth) -> str:
    return "slope" if bandwidth == "auto" else "reflect"


def _bandwidth(given: BandwidthLike, ndim: int) -> Bandwidth:
    if isinstance(given, str):
        if given not in RULES:
            raise unknown("bandwidth rule", given, RULES)
        if given == "roofit" and ndim > 1:
            raise InputError('bandwidth="roofit" is the rule of RooKeysPdf, which has one dimension')
        if given == "robust" and ndim > 1:
            raise InputError('bandwidth="robust" is a rule for one dimension')
        return given
    if ndim == 1:
        return number_between("bandwidth", given, 1 / HUGE, HUGE)
    widths = list(given) if np.iterable(given) else [given] * ndim
    if len(widths) != ndim:
        raise InputError(f"bandwidth needs one width, or one for each of the {ndim} axes, not {given!r}")
    return tuple(number_between("bandwidth", width, 1 / HUGE, HUGE) for width in widths)


def _d_prime(given: float | str | None, bandwidth: Bandwidth) -> float | str | None:
    if given is None:
        return None
    if bandwidth != "adaptive":
        raise InputError('d_prime is part of the adaptive rule: it needs bandwidth="adaptive"')
    if isinstance(given, str) and given == "cv":
        return given
    return number_between('d_prime, unless it is "cv",', given, _LEAST_D_PRIME, HUGE)
