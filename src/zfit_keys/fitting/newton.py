"""Newton's method inside limits, for a batch of fits at once."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..density.arrays import Array
from ..model.blocks import Hessian
from ..model.likelihood import Evaluation, Order
from .function import Function, Minimum, Point, rounding
from .steps import newton_step, scales_from

# The gain below which a fit has converged. For the errors, the Hessian must be that of the minimum itself: a
# weak signal's likelihood bends so fast that a hundredth of an error changes it by some per cent.
FOR_ERRORS, _FOR_COSTLY_ERRORS = 1e-8, 2e-6
# For the value alone, the last step need not be checked.
FOR_VALUES = 1e-4
# Where a minimum is only the start of another search, half an error is near enough.
FOR_A_START = 0.125
_MOST_STEPS, _MOST_HALVINGS = 150, 30
# The share of the fall along the tangent that a step must achieve (Armijo's condition).
_SUFFICIENT_FALL = 0.02
# A rough Hessian gives way to the exact one if, after so many steps, the gain falls by less than this.
_ROUGH_STEPS, _SLOW = 4, 0.2

NOT_FINITE = "the likelihood or its gradient is not finite"


@dataclass
class Minima:
    """The attributes of `Minimum` for each member of a batch."""

    x: Array
    value: Array
    gradient: Array
    scales: Array
    pinned: Array
    problems: Array
    hessians: dict[int, tuple[Hessian, int]] = field(default_factory=dict)

    def __getitem__(self, member: int) -> Minimum:
        point = Point(self.x[member], float(self.value[member]), self.gradient[member])
        if self.problems[member]:
            return Minimum.failed(point, self.scales[member], self.problems[member])
        hessian, index = self.hessians[member]
        return Minimum(point, hessian.members([index]), self.scales[member], self.pinned[member])

    def __setitem__(self, member: int, minimum: Minimum) -> None:
        self.x[member], self.value[member], self.gradient[member] = minimum.point
        self.scales[member], self.pinned[member] = minimum.scales, minimum.pinned
        self.problems[member] = minimum.problem
        if minimum.hessian is not None:
            self.hessians[member] = minimum.hessian, 0

    def update(self, members: Array, other: Minima) -> None:
        for name in ("x", "value", "gradient", "scales", "pinned", "problems"):
            getattr(self, name)[members] = getattr(other, name)
        self.hessians |= {int(members[index]): entry for index, entry in other.hessians.items()}

    @classmethod
    def unsolved(cls, start: Array, scales: Array) -> Minima:
        nothing, problems = np.full(start.shape, np.nan), np.full(len(start), NOT_FINITE, object)
        sizes = np.broadcast_to(scales, start.shape).copy()
        return cls(
            start.copy(), np.full(len(start), np.nan), nothing, sizes, np.zeros(start.shape, bool), problems
        )


def newton(function: Function, start: Array, scales: Array, tolerance: float = FOR_ERRORS) -> Minima:
    """Minimise from each row of `start`, given guesses of the errors."""
    search = _Search(function, start, scales, tolerance)
    with np.errstate(all="ignore"):
        for number in range(_MOST_STEPS):
            if not search.advance(number):
                break
    search.found.problems[search.members[search.is_active]] = "the search reached its limit of steps"
    return search.found


class _Search:
    """Each round tries one point for every member. Those that have ended are dropped from time to time."""

    def __init__(self, function: Function, start: Array, scales: Array, tolerance: float) -> None:
        self._function, self.found = function, Minima.unsolved(start, scales)
        self._needs_errors = tolerance < FOR_VALUES
        self._tolerance = max(tolerance, _FOR_COSTLY_ERRORS) if function.is_costly else tolerance
        self._order = Order.ROUGH if function.is_costly else Order.EXACT
        count = len(start)
        self.members, self.is_active = np.arange(count), np.ones(count, bool)
        self._target, self._length, self._gain = start.copy(), np.ones(count), np.full(count, np.inf)
        self._halvings = np.zeros(count, int)
        self._is_first, self._repeats = True, False

    def advance(self, number: int) -> bool:
        """False once all have ended."""
        function, found, members = self._function, self.found, self.members
        x = found.x[members]
        trial = np.where(
            self._length[:, None] == 1, self._target, x + self._length[:, None] * (self._target - x)
        )
        if self._repeats:
            trial = x
        is_step = not (self._is_first or self._repeats)
        there = function(trial, Order.VALUE) if function.is_costly and is_step else None
        if there is None or self._falls(there, trial).any():
            there = function(trial, self._order)
            accepted = self._falls(there, trial) if is_step else self.is_active & np.isfinite(there.value)
            accepted &= np.isfinite(there.gradient).all(axis=1) & there.hessian.are_finite()
        else:
            accepted = np.zeros(len(members), bool)
        rejected, self._repeats = self.is_active & ~accepted, False
        if not is_step:
            found.value[members[rejected]] = there.value[rejected]
            self.is_active &= accepted
        elif rejected.any():
            self._shorten(rejected, there, trial)
        if accepted.any():
            self._accept(np.flatnonzero(accepted), there, trial, number)
        self._is_first = False
        self._drop_ended()
        return bool(self.is_active.any())

    def _slopes(self, trial: Array) -> Array:
        return (self.found.gradient[self.members] * (trial - self.found.x[self.members])).sum(axis=1)

    def _falls(self, there: Evaluation, trial: Array) -> Array:
        here = self.found.value[self.members]
        allowed = _SUFFICIENT_FALL * self._slopes(trial) + rounding(here)
        return self.is_active & np.isfinite(there.value) & (there.value - here <= allowed)

    def _shorten(self, rejected: Array, there: Evaluation, trial: Array) -> None:
        slope, rise = self._slopes(trial), there.value - self.found.value[self.members]
        lowest_of_parabola = np.nan_to_num(-slope / (2 * (rise - slope)), nan=1 / 3)
        self._length[rejected] *= np.clip(lowest_of_parabola[rejected], 0.1, 0.5)
        self._halvings[rejected] += 1
        # So near a minimum, a step fails only on the noise of the function.
        is_noise = rejected & (self._gain < FOR_VALUES / 5)
        stuck = is_noise | (rejected & (self._halvings >= _MOST_HALVINGS))
        if stuck.any() and self._order == Order.ROUGH:
            self._order, self._repeats = Order.EXACT, True
            return
        self.found.problems[self.members[stuck & ~is_noise]] = "the search stopped away from a minimum"
        self.is_active &= ~stuck

    def _accept(self, chosen: Array, there: Evaluation, trial: Array, number: int) -> None:
        function, found, members = self._function, self.found, self.members[chosen]
        hessian = there.hessian if len(chosen) == len(trial) else there.hessian.members(chosen)
        x, gradient, value = trial[chosen], there.gradient[chosen], there.value[chosen]
        limits = function.lower[chosen], function.upper[chosen]
        step = newton_step(x, gradient, hessian, limits, found.scales[members], function.unit)
        found.x[members], found.value[members], found.gradient[members] = x, value, gradient
        found.scales[members] = scales_from(hessian.diagonal(), found.scales[members], function.unit)
        found.pinned[members], found.problems[members] = step.pinned, ""
        ended = step.gain < np.maximum(self._tolerance, rounding(value) / function.unit)
        if self._needs_errors:
            # The errors are those at the limit itself.
            ended &= ~(step.pinned & (step.target != x)).any(axis=1)
        if self._order == Order.ROUGH:
            is_slow = number >= _ROUGH_STEPS and (step.gain > _SLOW * self._gain[chosen]).any()
            if self._needs_errors and ended.any():
                self._order, self._repeats, ended = Order.EXACT, True, np.zeros(len(chosen), bool)
            elif is_slow:
                self._order = Order.EXACT
        if not self._needs_errors:
            found.x[members[ended]] = step.target[ended]
            found.value[members[ended]] -= step.gain[ended] * function.unit
        for index in np.flatnonzero(ended | (step.gain < FOR_VALUES)).tolist():
            found.hessians[members[index]] = hessian, index
        self._target[chosen], self._gain[chosen], self._length[chosen], self._halvings[chosen] = (
            step.target,
            step.gain,
            1,
            0,
        )
        self.is_active[chosen[ended]] = False

    def _drop_ended(self) -> None:
        """Members with data of their own must be prepared again, which pays only for half of them."""
        kept, count = np.flatnonzero(self.is_active), len(self.members)
        if not 0 < len(kept) <= (count // 2 if self._function.likelihood.is_batch else count - 1):
            return
        self._function, self.members, self.is_active = (
            self._function.members(kept),
            self.members[kept],
            self.is_active[kept],
        )
        self._target, self._length = self._target[kept], self._length[kept]
        self._gain, self._halvings = self._gain[kept], self._halvings[kept]
