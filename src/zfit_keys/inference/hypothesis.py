"""The profile likelihood ratios for the discovery of a signal and for a limit on it.

The equations are those of Cowan, Cranmer, Gross and Vitells, Eur. Phys. J. C 71 (2011) 1554.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from .._errors import InputError, warn
from ..density.arrays import Array
from ..fitting.covariance import covariance_at
from .expectation import Expected, effective_background
from .fitted import Fitted
from .profile import Curvature, Optimum, Profile

# With less background than this, an asymptotic limit on a count is more than a few per cent too low.
FEWEST_EVENTS = 10


class Observed:
    """The data of a fit, checked for what a test needs. Its statistics are in units of the likelihood.

    Attributes:
        model: The fit's, with a signal that cannot be negative.
        place: The signal's.
        most: Its upper limit.
        fitted: Its best value.
        error: Its error, roughly.
        unit: Twice the rise of the likelihood at one standard deviation.
    """

    def __init__(self, fitted: Fitted, place: int) -> None:
        setting = fitted.model.settings[place]
        self.place, self.name, self.most, self.data = place, setting.name, setting.upper, fitted.data
        if setting.is_blind:
            raise InputError(
                f"{self.name} is blinded, so its zero is not that of the signal, and a test against the "
                "true zero would give its value away: unblind it first"
            )
        if not setting.lower <= 0 < setting.upper:
            raise InputError(
                f"a test against {self.name} = 0 needs limits that include zero and some positive values, "
                f"not {setting.lower:g} to {setting.upper:g}"
            )
        problem, best = (
            fitted.problem([place], fitted.model.with_setting([place], lower=0.0)),
            fitted.solution,
        )
        # A fit that ran off to a negative signal is no hindrance, since only the other side is tested.
        if best.minimum.problem or best.row[place] < 0:
            best = problem.solve(np.clip(best.row, *problem.model.limits), is_local=True)
            problem = best.problem
        if best.minimum.problem:
            raise InputError(
                f"the fit with {self.name} at or above zero did not converge: {best.minimum.problem}"
            )
        self.model, self.profile, self.fitted = (
            problem.model,
            Profile.around(best, problem, [place]),
            float(best.row[place]),
        )
        likelihood = problem.likelihood(best.level)
        impossible = (
            likelihood.impossible_weight(self.null.row) if math.isfinite(self.null.value) else math.inf
        )
        if impossible and impossible > likelihood.impossible_weight(best.row):
            raise InputError(
                f"the likelihood is zero or undefined at {self.name} = 0, as it is if some events lie where "
                "the model has no background"
            )
        curvature = Curvature(best, [place])
        self.unit, self.error = curvature.unit(), math.sqrt(curvature.covariance[0, 0])

    @property
    def null(self) -> Optimum:
        return self.profile.fit([0.0])

    def with_signal(self, value: float) -> Array:
        """The values without signal, with so much added."""
        row = self.null.row.copy()
        row[self.place] = value
        return row

    def discovery(self) -> float:
        """Half of q₀, equation 12."""
        return max(float(self.profile.rises(np.zeros(1))[0]), 0) if self.fitted > 0 else 0.0

    def exclusion(self, values: Array) -> Array:
        """Half of q̃, equation 16."""
        found, above = np.zeros(len(values)), values > self.fitted
        found[above] = np.maximum(self.profile.rises(values[above]), 0)
        return found

    def check_signal_shape(self, consequence: str) -> None:
        """Warn if the fit could look for the signal in several places."""
        if self._idle:
            warn(
                f"without signal the likelihood does not depend on {', '.join(self._idle)}, so {consequence} "
                "(the look-elsewhere effect): fix the signal's shape"
            )

    def check_asymptotics(self, expected: Sequence[Expected] | None) -> None:
        """Warn of what makes the asymptotic formulae fail."""
        self.check_signal_shape("the asymptotic formulae do not hold")
        if expected is not None and (events := effective_background(expected) / self.unit) < FEWEST_EVENTS:
            warn(
                f"there are too few events for the asymptotic formulae: the background under the signal "
                f"counts as about {events:.2g}. Use toys, such as 2000"
            )

    @functools.cached_property
    def _idle(self) -> list[str]:
        """The parameters that have an effect only if there is a signal."""
        problem = self.profile.problem
        constrained = {place for term in self.model.constraints for place in term.measured_places}
        if self.model.shape_places.isdisjoint(set(problem.free) - {self.place} - constrained):
            return []
        idle = self._without_effect(self.null.row)
        always = self._without_effect(self.with_signal(min(self.error, self.most))) if idle else []
        return [self.model.names[place] for place in idle if place not in always]

    def _without_effect(self, row: Array) -> list[int]:
        problem = self.profile.problem
        minimum = problem.solve(row, [self.place], is_local=True).minimum
        if minimum.problem:
            return []
        return [
            place
            for place in np.compress(covariance_at(minimum).without_effect, problem.free)
            if place != self.place
        ]
