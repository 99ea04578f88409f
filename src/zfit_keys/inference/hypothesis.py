"""The profile likelihood ratios for the discovery of a signal and for a limit on it.

The equations are those of Cowan, Cranmer, Gross and Vitells, Eur. Phys. J. C 71 (2011) 1554.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import zfit

from .._errors import InputError, warn
from ..fitting.covariance import covariance_at
from ..fitting.fitted import Fitted
from ..fitting.likelihood import Likelihood
from ..model.data.datasets import Dataset
from .expectation import Expected, effective_background
from .profile import Curvature, Optimum, Profile, Values

# With less background than this, an asymptotic limit on a count is more than a few per cent too low.
_FEWEST_EVENTS = 10


class Experiment:
    """Real or toy data, and the statistics that test a signal in them. These are in units of the loss."""

    def __init__(
        self, likelihood: Likelihood, datasets: Sequence[Dataset], start: Values, param: zfit.Parameter
    ) -> None:
        self.param = param
        self.profile = Profile(likelihood, datasets, {**start, param: max(start[param], 0)}, param)

    @property
    def null(self) -> Optimum:
        return self.profile.fit({self.param: 0.0})

    @property
    def best(self) -> Optimum:
        """The best fit with a signal that is not negative."""
        return self.profile.fit({})

    def discovery(self) -> float:
        """Half of q₀, equation 12."""
        return max(self.null.loss - self.best.loss, 0) if self.best.values[self.param] > 0 else 0.0

    def exclusion(self, value: float) -> float:
        """Half of q̃, equation 16."""
        if value <= self.best.values[self.param]:
            return 0.0
        return max(self.profile.fit({self.param: value}).loss - self.best.loss, 0)


class Observed(Experiment):
    """The data of a fit, checked for what a test needs.

    Attributes:
        unit: Twice the rise of the loss at one standard deviation.
        error: That of the signal's size, roughly.
    """

    def __init__(self, fitted: Fitted, likelihood: Likelihood, param: zfit.Parameter) -> None:
        if param.name in likelihood.blinded:
            raise InputError(
                f"{param.name} is blinded, so its zero is not that of the signal, and a test against the "
                "true zero would give its value away: unblind it first"
            )
        if not float(param.lower) <= 0 < float(param.upper):
            raise InputError(
                f"a test against {param.name} = 0 needs limits that include zero and some positive values, "
                f"not {float(param.lower):g} to {float(param.upper):g}"
            )
        # A fit that ran off to a negative signal is no hindrance, since only the other side is tested.
        super().__init__(likelihood, fitted.datasets, fitted.values, param)
        if problem := self.best.solution.minimum.problem:
            raise InputError(f"the fit with {param.name} at or above zero did not converge: {problem}")
        if math.isinf(self.null.loss):
            raise InputError(
                f"the likelihood is zero or undefined at {param.name} = 0, as it is if some events lie where "
                "the model has no background"
            )
        curvature = Curvature(self.profile.problem, self.best.solution, [param])
        self.unit, self.error = curvature.unit(), math.sqrt(curvature.covariance[0, 0])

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
        if expected is None:
            return
        weight = self.unit / (2 * self.profile.likelihood.loss.errordef)
        events = effective_background(expected) / weight
        if events < _FEWEST_EVENTS:
            warn(
                f"there are too few events for the asymptotic formulae: the background under the signal "
                f"counts as about {events:.2g}. Use toys, such as 2000"
            )

    @functools.cached_property
    def _idle(self) -> list[str]:
        """The parameters that have an effect only if there is a signal."""
        solution, params = self.null.solution, self.profile.problem.params
        if solution.minimum.problem:
            return []
        idle = solution.function.free[covariance_at(solution.minimum).without_effect]
        if not len(idle):
            return []
        some = self.profile.fit({self.param: min(self.error, float(self.param.upper))}).solution
        if some.minimum.problem:
            return [params[place].name for place in idle]
        always = some.function.free[covariance_at(some.minimum).without_effect]
        return [params[place].name for place in idle if place not in always]
