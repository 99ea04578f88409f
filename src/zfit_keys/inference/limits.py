"""Upper limits by the CLs method (Read, J. Phys. G 28 (2002) 2693), with the statistic q̃ of `hypothesis`."""

from __future__ import annotations

import math

import numpy as np
import zfit
from scipy.special import log_ndtr, ndtr, ndtri

from .._errors import confidence_level, warn
from ..density.arrays import Array
from ..fitting.fitted import Fitted
from .asimov import asimov_profile
from .crossing import crossing
from .expectation import Expected, expected_counts
from .hypothesis import Observed
from .pseudo_experiments import PseudoExperiments, share_above
from .records import SIGMAS, UpperLimit

# The curves of an asymptotic limit have this many points, up to this many times the highest limit.
_POINTS, _MARGIN = 21, 1.1
# Toys test values that grow by this factor, between which ln CLs is nearly straight; and at most so many.
_TOY_STEP, _MOST_TOY_VALUES = 1.3, 24
# With fewer toys than this in the tail that decides it, a limit is uncertain by more than a tenth.
_FEWEST_IN_TAIL = 10


def upper_limit(
    fitted: Fitted, key: str | zfit.Parameter, level: float, toys: int | None, seed: int
) -> UpperLimit:
    param, level = fitted.parameter(key), confidence_level(level)
    if level < 0.5:
        warn(f"level is the confidence level, such as 0.95, and {level:g} gives a limit that says little")
    with fitted.restored() as likelihood:
        observed = Observed(fitted, likelihood, param)
        study = None if toys is None else PseudoExperiments(observed, toys, seed)
        formulae = _Asymptotic(observed)
        limit = formulae.limit(level)
        if study is None:
            observed.check_asymptotics(formulae.counts_at(limit.expected[2]))
            formulae.asimov.report_failures()
        else:
            limit = _from_toys(observed, study, limit)
        observed.profile.report_failures()
        if np.isinf([limit.observed, *limit.expected]).any():
            most = float(param.upper)
            reach = f" up to its own upper limit, {most:g}," if math.isfinite(most) else ""
            warn(f"some limits are given as infinite, because no value of {param.name}{reach} is excluded")
    return limit


class _Asymptotic:
    """The distributions of q̃ follow from its value for the Asimov data (equations 65 to 67)."""

    def __init__(self, observed: Observed) -> None:
        self._observed, self._param = observed, observed.param
        self._most, null = float(observed.param.upper), observed.null.values
        self._step = min(observed.error, self._most)
        self._counts = expected_counts(observed.profile, null, {**null, self._param: self._step})
        self.asimov = asimov_profile(observed.profile, self._param, null, self._counts, self._step)

    def counts_at(self, value: float) -> list[Expected]:
        """With the signal scaled to that value, which is exact for a yield."""
        factor = min(value, self._most) / self._step if math.isfinite(value) else 1
        return [own._replace(signal=own.null + factor * (own.signal - own.null)) for own in self._counts]

    def expected_sigmas(self, value: float) -> float:
        """√q̃ of the Asimov data."""
        rise = self.asimov.fit({self._param: value}).loss - self.asimov.fit(self.asimov.start).loss
        return math.sqrt(2 * max(rise, 0) / self._observed.unit)

    def log_cls(self, value: float) -> float:
        seen = math.sqrt(2 * self._observed.exclusion(value) / self._observed.unit)
        expected = self.expected_sigmas(value)
        if math.isinf(seen) or math.isinf(expected):
            return -math.inf
        if seen > expected > 0:
            seen = (seen**2 + expected**2) / (2 * expected)
        return float(log_ndtr(-seen) - log_ndtr(expected - seen))

    def limit(self, level: float) -> UpperLimit:
        sigmas, expected, guess = np.array(SIGMAS), [], self._step
        for height in sigmas - ndtri((1 - level) * ndtr(sigmas)):
            expected.append(crossing(self.expected_sigmas, height, height * guess, self._most))
            guess = expected[-1] / height if math.isfinite(expected[-1]) else guess
        first = self._observed.best.values[self._param] + 2 * guess
        # The root makes it grow about in proportion to the value.
        found = crossing(
            lambda value: math.sqrt(max(-self.log_cls(value), 0)),
            math.sqrt(-math.log1p(-level)),
            first,
            self._most,
        )
        highest = max((own for own in (found, *expected) if math.isfinite(own)), default=first)
        values = np.linspace(0, min(_MARGIN * highest, self._most), _POINTS)
        cls = np.exp([0.0, *map(self.log_cls, values[1:].tolist())])
        medians = np.array([0.0, *map(self.expected_sigmas, values[1:].tolist())])
        bands = ndtr(sigmas[:, None] - medians) / ndtr(sigmas[:, None])
        return UpperLimit(self._param.name, level, found, tuple(expected), values, cls, bands)


def _from_toys(observed: Observed, study: PseudoExperiments, rough: UpperLimit) -> UpperLimit:
    """Toys at values around the asymptotic limits, and at higher ones until every curve has crossed."""
    alpha, most = 1 - rough.level, float(observed.param.upper)
    finite = [own for own in (rough.observed, *rough.expected) if math.isfinite(own)] or [rough.values[-1]]
    untested = np.unique(np.minimum(min(finite) * _TOY_STEP ** np.arange(-1, _MOST_TOY_VALUES), most))
    count = int(np.searchsorted(untested, max(finite))) + 1
    values, curves, tails = [0.0], [np.ones(1 + len(SIGMAS))], [math.inf]
    while len(untested) and curves[-1].max() > alpha:
        tested, untested, count = untested[:count].tolist(), untested[count:], 2
        for with_signal, without in _p_values(observed, study, tested):
            # The data may lie beyond every toy; half a toy stands for an empty tail.
            floor = 0.5 / study.count
            curves.append(np.minimum(np.maximum(with_signal, floor * alpha) / np.maximum(without, floor), 1))
            tails.append(without[0] * alpha * study.count)
        values += tested
    study.report_failures()
    grid, (cls, *bands) = np.array(values), np.array(curves).T
    found = _last_crossing(grid, cls, alpha)
    in_tail = tails[min(int(np.searchsorted(grid, found)), len(grid) - 1)]
    if in_tail < _FEWEST_IN_TAIL:
        warn(f"fewer than {_FEWEST_IN_TAIL} of the {study.count} toys decide the observed limit: pass more")
    expected = tuple(sorted(_last_crossing(grid, band, alpha) for band in bands))
    return UpperLimit(rough.name, rough.level, found, expected, grid, cls, np.array(bands), study.count)


def _p_values(observed: Observed, study: PseudoExperiments, values: list[float]) -> list[tuple[Array, Array]]:
    """For each value, CLs+b and CLb: of the data, and then of the toys without signal at each of `SIGMAS`."""
    real = study.real()
    seen = [real.exclusion(value) for value in values]
    background = study.run(0.0, lambda toy: [toy.exclusion(value) for value in values])
    pairs = []
    for value, own, without in zip(values, seen, background.T, strict=True):
        with_signal = study.run(value, lambda toy, value=value: [toy.exclusion(value)])[:, 0]  # type: ignore[misc]
        quantiles = np.quantile(without, ndtr(-np.array(SIGMAS)), method="inverted_cdf")
        thresholds = np.array([own, *quantiles])
        pairs.append(
            (
                share_above(with_signal, thresholds, observed.unit),
                share_above(without, thresholds, observed.unit),
            )
        )
    return pairs


def _last_crossing(values: Array, cls: Array, alpha: float) -> float:
    """Above this, every tested value is excluded."""
    last = int(np.flatnonzero(cls > alpha)[-1])
    if last == len(values) - 1:
        return math.inf
    above, below = np.log(cls[last : last + 2] / alpha)
    return float(values[last] + (values[last + 1] - values[last]) * above / (above - below))
