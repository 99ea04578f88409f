"""Newton's method inside limits, with BFGS updates where a Hessian is dear."""

from __future__ import annotations

import numpy as np

from ..density.arrays import Array
from .differences import UnreliableGradient, hessian_from_gradients, scales_from
from .function import Function, Minimum, Point
from .steps import Step, least_eigenvalue, newton_step

# The gain below which a fit has converged: the point is then 0.006 errors from the minimum, before a last
# step. An updated Hessian must meet a stricter bound, so that the true one need be computed only once more.
_CONVERGED, _CONVERGED_BY_UPDATES = 2e-5, 5e-6
# The same two bounds where a minimum is only the start of another search: 0.5 errors are near enough.
_ROUGHLY_CONVERGED, _ROUGHLY_CONVERGED_BY_UPDATES = 0.125, 0.03
_MOST_STEPS = 150
# BFGS learns slowly where the curvature itself changes, so the Hessian is computed anew this often.
_MOST_UPDATES = 12
_MOST_HALVINGS = 30
# The share of the fall along the tangent that a step must achieve (Armijo's condition).
_SUFFICIENT_FALL = 0.02
# Below this least eigenvalue, the error of a one-sided difference would show in the covariance.
_ILL_CONDITIONED = 5e-3
# A least eigenvalue below this is a saddle, and not the rounding of a degenerate valley.
SADDLE = -1e-5
# The length, in errors, of the step that tests the final Hessian, and the share by which it may be off.
_PROBE, _PROBE_TOLERANCE = 0.1, 0.3
# The share by which the function's rise over that step may differ from the one that its gradients imply.
_RISE_TOLERANCE = 0.05
# The share by which the curvature along the last step may differ from the Hessian's. A weak signal's
# likelihood bends so fast that even that short step changes its errors by some per cent.
_BEND_TOLERANCE = 2e-3
# Over a step that gains less than this, the change of the gradient is rounding.
_NEGLIGIBLE_GAIN = 1e-10


def newton(
    function: Function, start: Array, scales: Array, guess: Array | None = None, rough: bool = False
) -> Minimum:
    """Minimise from `start`, given guesses of the errors and perhaps of the Hessian.

    A `rough` minimum is good only as the start of another search.
    """
    search = _Search(function, function(start), scales)
    if not search.point.is_finite:
        return Minimum.failed(search.point, scales, "the likelihood or its gradient is not finite")
    try:
        return search.run(guess, rough)
    except UnreliableGradient:
        return search.failed("the gradient does not match the likelihood")


class _Search:
    def __init__(self, function: Function, point: Point, scales: Array) -> None:
        self.function, self.point, self.scales = function, point, scales
        self.is_exact = False

    def failed(self, problem: str) -> Minimum:
        return Minimum.failed(self.point, self.scales, problem)

    def hessian(self, central: bool = False) -> Array:
        hessian = self.function.exact_hessian(self.point.x)
        self.is_exact = hessian is not None
        if hessian is None:
            hessian = hessian_from_gradients(self.function, self.point, self.scales, central)
        if not np.isfinite(hessian).all():
            raise UnreliableGradient
        self.scales = scales_from(hessian, self.scales)
        return hessian

    def run(self, guess: Array | None, rough: bool) -> Minimum:
        hessian, updates = (self.hessian(), 0) if guess is None else (guess, 1)
        for _ in range(_MOST_STEPS):
            step = newton_step(self.function, self.point, hessian, self.scales)
            if rough and not updates and step.gain < _ROUGHLY_CONVERGED:
                if not step.pinned.any() and least_eigenvalue(hessian, step.pinned) > _ILL_CONDITIONED:
                    return Minimum(self.point, hessian, self.scales, step.pinned)
                rough = False
            if not updates and step.gain < _CONVERGED:
                renewed = self.take_last_step(step, hessian)
                if renewed is None:
                    return self.judge(hessian, step.pinned)
                # A kink can inflate a Hessian so much that a steep slope passes for a minimum.
                hessian = renewed
                if newton_step(self.function, self.point, hessian, self.scales).gain < _CONVERGED:
                    return self.judge(hessian, step.pinned)
                continue
            before = self.point
            least_gain = _ROUGHLY_CONVERGED_BY_UPDATES if rough else _CONVERGED_BY_UPDATES
            moved = step.gain >= least_gain and self.descend(step)
            if not moved and not updates:
                return self.failed("the search stopped away from a minimum")
            updated = None
            if moved and not self.is_exact and updates < _MOST_UPDATES:
                updated = _bfgs(step.hessian, before, self.point)
            hessian, updates = (self.hessian(), 0) if updated is None else (updated, updates + 1)
        return self.failed("the search reached its limit of steps")

    def descend(self, step: Step) -> bool:
        """Take the step, or as much of it as lowers the function."""
        here = self.point
        direction = step.target - here.x
        slope, length = float(here.gradient @ direction), 1.0
        for _ in range(_MOST_HALVINGS):
            trial = self.function(step.target if length == 1 else here.x + length * direction)
            if not trial.is_finite:
                length /= 3
                continue
            rise = trial.value - here.value
            if rise <= _SUFFICIENT_FALL * length * slope + here.rounding:
                self.point = trial
                return True
            lowest_of_parabola = -slope * length / (2 * (rise - slope * length))
            length *= min(max(lowest_of_parabola, 0.1), 0.5)
        return False

    def take_last_step(self, step: Step, hessian: Array) -> Array | None:
        """The Hessian where the step ends, or None if the given one still holds."""
        last = self.function(step.target)
        if not (last.is_finite and last.value <= self.point.value + self.point.rounding):
            return None
        arrived = step.pinned & (last.x != self.point.x)
        bends = _bends(hessian, self.point, last)
        self.point = last
        if arrived.any() or bends or least_eigenvalue(hessian, step.pinned) < _ILL_CONDITIONED:
            return self.hessian(central=True)
        return None

    def judge(self, hessian: Array, pinned: Array) -> Minimum:
        if least_eigenvalue(hessian, pinned) < SADDLE:
            return self.failed("the search stopped on a saddle")
        if not self.is_exact and not self.is_smooth(hessian, pinned):
            return self.failed("the likelihood is not smooth at its minimum")
        return Minimum(self.point, hessian, self.scales, pinned)

    def is_smooth(self, hessian: Array, pinned: Array) -> bool:
        """Very short differences miss the kinks of a function, which a longer step crosses."""
        function, here = self.function, self.point
        free = ~pinned & (np.diag(hessian) > 0)
        if not free.any():
            return True
        lengths = np.minimum(self.scales, (function.upper - function.lower) / 10)
        lengths *= _PROBE / np.sqrt(free.sum())
        move = np.where(here.x + lengths > function.upper, -lengths, lengths)
        move[~free] = 0
        there = function(here.x + move)
        surprise = there.gradient - here.gradient - hessian @ move
        # A gradient that is wrong by a factor vanishes at the minimum too; only the values expose it.
        rise_of_cubic = move @ (here.gradient + hessian @ move / 2 + surprise / 3)
        if abs(there.value - here.value - rise_of_cubic) > _RISE_TOLERANCE * _PROBE**2 / 2 + here.rounding:
            return False
        if np.linalg.norm((surprise * self.scales)[free]) < _PROBE_TOLERANCE * _PROBE:
            return True
        # A large third derivative surprises alike on both sides, and so cancels. Kinks do not.
        behind = here.x - move
        if (behind < function.lower).any() or (behind > function.upper).any():
            return False
        surprise = (there.gradient - function(behind).gradient) / 2 - hessian @ move
        return bool(np.linalg.norm((surprise * self.scales)[free]) < _PROBE_TOLERANCE * _PROBE / 2)


def _bends(hessian: Array, before: Point, after: Point) -> bool:
    """Whether the Hessian of `before` no longer holds at `after`."""
    move = after.x - before.x
    expected = move @ hessian @ move
    found = move @ (after.gradient - before.gradient)
    return bool(expected > _NEGLIGIBLE_GAIN and abs(found - expected) > _BEND_TOLERANCE * expected)


def _bfgs(hessian: Array, before: Point, after: Point) -> Array | None:
    """The Hessian corrected along the last step; None if the function did not curve upward there."""
    move, change = after.x - before.x, after.gradient - before.gradient
    expected = hessian @ move
    if not (move @ change > 0 and move @ expected > 0):
        return None
    return (
        hessian
        + np.outer(change, change) / (move @ change)
        - np.outer(expected, expected) / (move @ expected)
    )
