"""Upper limits by the CLs method (Read, J. Phys. G 28 (2002) 2693), with the statistic q̃ of `hypothesis`."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from .._errors import confidence_level, warn
from ..density.arrays import Array
from .asimov import asimov_profile
from .crossing import crossings
from .expectation import Expected, expected_counts
from .fitted import Fitted
from .hypothesis import Observed
from .pseudo_experiments import PseudoExperiments, ToyOptions, share_above
from .records import SIGMAS, UpperLimit

# The curves of an asymptotic limit have this many points, up to this many times the highest limit.
_POINTS, _MARGIN = 21, 1.1
# Toys test values that grow by this factor, between which ln CLs is nearly straight; and at most so many.
_TOY_STEP, _MOST_TOY_VALUES = 1.3, 24
# With fewer toys than this in the tail that decides it, a limit is uncertain by more than a tenth.
_FEWEST_IN_TAIL = 10


def upper_limit(fitted: Fitted, key: object, level: float, toys: ToyOptions | None) -> UpperLimit:
    place, level = fitted.model.place(key), confidence_level(level)
    if level < 0.5:
        warn(f"level is the confidence level, such as 0.95, and {level:g} gives a limit that says little")
    with fitted.asked("upper limit"):
        observed = Observed(fitted, place)
        study = None if toys is None else PseudoExperiments(observed, toys, f"upper limit at {level:g}")
        formulae = Asymptotic(observed)
        limit = formulae.limit(level)
        if study is None:
            observed.check_asymptotics(formulae.counts_at(limit.expected[2]))
            formulae.asimov.report_failures()
        else:
            with study:
                limit = limit_from_toys(observed, study, limit)
        observed.profile.report_failures()
        if np.isinf([limit.observed, *limit.expected]).any():
            reach = f" up to its own upper limit, {observed.most:g}," if math.isfinite(observed.most) else ""
            warn(f"some limits are given as infinite, because no value of {observed.name}{reach} is excluded")
    return limit


class Asymptotic:
    """The distributions of q̃ follow from its value for the Asimov data (equations 65 to 67)."""

    def __init__(self, observed: Observed) -> None:
        self._observed, self._step = observed, min(observed.error, observed.most)
        self._counts = expected_counts(
            observed.model, observed.data.datasets, observed.null.row, observed.with_signal(self._step)
        )
        self.asimov = asimov_profile(observed, self._counts, self._step)

    def counts_at(self, value: float) -> list[Expected]:
        """With the signal scaled to that value, which is exact for a yield."""
        factor = min(value, self._observed.most) / self._step if math.isfinite(value) else 1
        return [part._replace(signal=part.null + factor * (part.signal - part.null)) for part in self._counts]

    def expected_sigmas(self, values: Array) -> Array:
        """√q̃ of the Asimov data."""
        return np.sqrt(2 * np.maximum(self.asimov.rises(values), 0) / self._observed.unit)

    def log_cls(self, values: Array) -> Array:
        seen = np.sqrt(2 * self._observed.exclusion(values) / self._observed.unit)
        expected = self.expected_sigmas(values)
        with np.errstate(all="ignore"):
            seen = np.where(
                (seen > expected) & (expected > 0), (seen**2 + expected**2) / (2 * expected), seen
            )
            return np.where(
                np.isfinite(seen + expected), log_ndtr(-seen) - log_ndtr(expected - seen), -np.inf
            )

    def limits(self, level: float) -> tuple[float, tuple[float, ...]]:
        """The observed one, and the expected ones."""
        sigmas, most = np.array(SIGMAS), self._observed.most
        heights = sigmas - ndtri((1 - level) * ndtr(sigmas))
        expected = crossings(
            lambda values, _: self.expected_sigmas(values),
            heights,
            heights * self._step,
            [most] * len(sigmas),
        )
        median = expected[2] if math.isfinite(expected[2]) else 2 * self._step
        # The root makes it grow about in proportion to the value.
        (found,) = crossings(
            lambda values, _: np.sqrt(np.maximum(-self.log_cls(values), 0)),
            [math.sqrt(-math.log1p(-level))],
            [self._observed.fitted + median],
            [most],
        )
        return float(found), tuple(expected.tolist())

    def limit(self, level: float) -> UpperLimit:
        found, expected = self.limits(level)
        finite = [limit for limit in (found, *expected) if math.isfinite(limit)]
        highest = max(finite, default=self._observed.fitted + 2 * self._step)
        values = np.linspace(0, min(_MARGIN * highest, self._observed.most), _POINTS)
        cls, medians = (
            np.exp(np.append(0, self.log_cls(values[1:]))),
            np.append(0, self.expected_sigmas(values[1:])),
        )
        sigmas = np.array(SIGMAS)[:, None]
        return UpperLimit(
            self._observed.name, level, found, expected, values, cls, ndtr(sigmas - medians) / ndtr(sigmas)
        )


def limit_from_toys(observed: Observed, study: PseudoExperiments, rough: UpperLimit) -> UpperLimit:
    """Toys at values around the asymptotic limits, and at higher ones until every curve has crossed."""
    alpha, most = 1 - rough.level, observed.most
    finite = [limit for limit in (rough.observed, *rough.expected) if math.isfinite(limit)] or [
        rough.values[-1]
    ]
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
    pairs = []
    for value, seen, without in zip(
        values, observed.exclusion(np.array(values)), study.run(0.0, values).T, strict=True
    ):
        with_signal = study.run(value, [value])[:, 0]
        quantiles = np.quantile(without, ndtr(-np.array(SIGMAS)), method="inverted_cdf")
        thresholds = np.array([seen, *quantiles])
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
