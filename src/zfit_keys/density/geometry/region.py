"""A user's region in its own coordinates: the function that defines it, and its outline."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import InputError, warn
from ..arrays import Array
from ..constraints import Constraint, contains
from ..domain import Axis
from .dalitz import DalitzRegion, dalitz_region
from .outline import CELLS, OUTSIDE, Outline

MOST_REGION_DIMENSIONS = max(CELLS)
# A region that spans less of an axis than this is traced again, in a box that fits it.
_SNUG = 0.8
_MOST_TRACINGS = 3
# A tip may reach so many cells beyond the last one in which it was seen.
_TIP_CELLS = 4
_POINTS_AT_ONCE = 2**18
# Sharp ridges alone lose fewer of the events than this.
_MOST_MISSED = 2e-3
_MOST_DOUBT = 0.02


@dataclass(frozen=True, eq=False)
class CurvedRegion:
    """The part of a box in which a function is true.

    Attributes:
        lower: The corner of the frame, which the outline sees as the unit cube.
        upper: Its other corner.
        outline: Gives every integral, and stands in for a function that could not be saved.
        function: Decides which points are inside, as long as it is at hand.
    """

    lower: Array
    upper: Array
    outline: Outline
    function: Callable[[Array], ArrayLike] | None

    @classmethod
    def traced(
        cls, function: object, axes: Sequence[Axis], constraints: Sequence[Constraint]
    ) -> CurvedRegion:
        if not callable(function):
            raise InputError(
                f"region must be a function that maps an array of points to booleans, not {function!r:.60}"
            )
        lower, upper = np.array([(axis.lo, axis.hi) for axis in axes]).T
        if not np.isfinite(upper - lower).all():
            raise InputError("a region needs finite bounds on every axis: give a box around it as `bounds`")
        for tracing in range(1, _MOST_TRACINGS + 1):
            outline = _outline(function, axes, constraints, lower, upper)
            start, end = _extent(outline, axes)
            if (end - start).min() > _SNUG or tracing == _MOST_TRACINGS:
                break
            lower, upper = lower + start * (upper - lower), upper - (1 - end) * (upper - lower)
        return cls(lower, upper, outline, function)

    @classmethod
    def whole_box(cls, axes: Sequence[Axis]) -> CurvedRegion:
        return replace(cls.traced(lambda x: np.ones(len(x), dtype=bool), axes, ()), function=None)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> CurvedRegion:
        lower, upper = arrays["region_frame"]
        function = dalitz_region(*arrays["region_masses"]) if "region_masses" in arrays else None
        return cls(lower, upper, Outline.from_arrays(arrays), function)

    def arrays(self) -> dict[str, Array]:
        """Under the names that they have in the `.keys` format."""
        arrays = {"region_frame": np.array([self.lower, self.upper]), **self.outline.arrays()}
        if isinstance(self.function, DalitzRegion):
            arrays["region_masses"] = np.array(self.function.masses)
        return arrays

    def __reduce__(self) -> tuple[object, ...]:
        return CurvedRegion.from_arrays, (self.arrays(),)

    @property
    def lengths(self) -> Array:
        return self.upper - self.lower

    @property
    def volume(self) -> float:
        return float(self.outline.shares.mean() * self.lengths.prod())

    def in_cube(self, x: Array, axes: Sequence[int] | None = None) -> Array:
        """Values of all the axes, or of some, as coordinates of the unit cube."""
        chosen = slice(None) if axes is None else list(axes)
        return (x - self.lower[chosen]) / self.lengths[chosen]

    def contains(self, x: Array) -> Array:
        """For finite rows of points."""
        if self.function is None:
            return self.outline.contains(self.in_cube(x))
        return _asked(self.function, x) & ((x >= self.lower) & (x <= self.upper)).all(axis=1)

    def narrowed(self, axes: Sequence[Axis], constraints: Sequence[Constraint]) -> CurvedRegion:
        """Within other bounds."""
        if self.function is not None:
            return CurvedRegion.traced(self.function, axes, constraints)
        return replace(CurvedRegion.traced(self._contains_any_shape, axes, constraints), function=None)

    def check_resolves(self, events: Array) -> None:
        """Warn if the outline is rough, or misses parts in which the function accepts events."""
        missed = np.count_nonzero(~self.outline.contains(self.in_cube(events)))
        if missed > _MOST_MISSED * len(events) + 1 or self.outline.doubt > _MOST_DOUBT:
            warn(
                f"parts of the region are thinner than 1/{self.outline.cells} of an axis, so the result is "
                "wrong there: use coordinates in which they are wider"
            )

    def _contains_any_shape(self, x: Array) -> Array:
        return self.contains(x.reshape(len(x), -1))


def _outline(
    function: Callable[[Array], ArrayLike],
    axes: Sequence[Axis],
    constraints: Sequence[Constraint],
    lower: Array,
    upper: Array,
) -> Outline:
    def inside(u: Array) -> Array:
        x = lower + u * (upper - lower)
        return _asked(function, x) & contains(axes, constraints, x)

    outline = Outline.traced(inside, len(axes))
    if not outline.shares.any():
        raise InputError("the region is empty: its function is false everywhere inside the bounds")
    return outline


def _extent(outline: Outline, axes: Sequence[Axis]) -> tuple[Array, Array]:
    """The corners of a box around the region, in the cube. A periodic axis stays whole."""
    used, ends = outline.states != OUTSIDE, []
    for index, axis in enumerate(axes):
        cells = np.flatnonzero(np.moveaxis(used, index, 0).reshape(outline.cells, -1).any(axis=1))
        ends.append(
            (0, outline.cells) if axis.periodic else (cells[0] - _TIP_CELLS, cells[-1] + 1 + _TIP_CELLS)
        )
    start, end = np.clip(np.transpose(ends) / outline.cells, 0, 1)
    return start, end


def _asked(function: Callable[[Array], ArrayLike], x: Array) -> Array:
    """The user's function at rows of points. In one dimension it gets plain values."""
    answers = np.empty(len(x), dtype=bool)
    for start in range(0, len(x), _POINTS_AT_ONCE):
        # A copy, which the function may change.
        points = x[start : start + _POINTS_AT_ONCE].copy()
        points = points[:, 0] if x.shape[1] == 1 else points
        rule = f"region must map points of shape {points.shape} to booleans of shape ({len(points)},)"
        try:
            # Outside a kinematic limit, a formula often takes the root of a negative number.
            with np.errstate(invalid="ignore", divide="ignore"):
                answer = np.asarray(function(points))
        except (TypeError, ValueError, IndexError, KeyError, AttributeError) as error:
            raise InputError(f"{rule}, but it raised {type(error).__name__}: {error}") from error
        if answer.dtype != bool or answer.shape != (len(points),):
            raise InputError(f"{rule}, but it returned {answer.dtype} of shape {answer.shape}")
        answers[start : start + _POINTS_AT_ONCE] = answer
    return answers
