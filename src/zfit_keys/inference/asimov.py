"""The Asimov data set: the experiment in which everything comes out as expected without a signal."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import tensorflow as tf
import zfit
from zfit.core.constraint import BaseConstraint

from .._errors import InputError
from ..density.arrays import Array
from ..fitting.likelihood import Likelihood
from ..fitting.typing import Expansion
from ..model.data.datasets import Level
from ..model.data.events import Events, Nodes, Totals
from .expectation import Expected
from .profile import Profile, Values

# Counts below this come from the floor that zfit adds to every density.
_NOTHING = 1e-200


class Recentring(BaseConstraint):
    """A linear term that cancels the loss's slope at the true values.

    For a Gaussian constraint, zfit's Poisson constraint and a template's sample, that is the same as
    replacing the measurement by its expectation. It also removes the leading error of the quadrature.
    """

    def __init__(self, truth: Values) -> None:
        self.arguments, self._truth = list(truth), np.array(list(truth.values()))
        self._slope = np.zeros(len(truth))
        self._in_graph = tf.Variable(self._slope, trainable=False)
        super().__init__({f"param_{index}": param for index, param in enumerate(truth)}, name="Asimov")

    def cancel(self, slope: Array) -> None:
        self._slope = -slope
        self._in_graph.assign(self._slope)

    def expansion(self, values: Array) -> Expansion:
        return self._slope @ (values - self._truth), self._slope, np.zeros((len(values),) * 2)

    def _value(self) -> tf.Tensor:
        return tf.reduce_sum(
            self._in_graph * (tf.stack([own.value() for own in self.arguments]) - self._truth)
        )


class ExpectedEvents:
    """Points with the counts expected at each. These are no event weights, and correct no error."""

    is_stream = False
    levels: Sequence[Level] = ()

    def __init__(self, points: Array, counts: Array) -> None:
        seen = np.abs(counts) > _NOTHING
        self._events = Events(points[seen], counts[seen])
        total = float(np.abs(counts).sum())
        self.totals = Totals(int(seen.sum()), total, total)

    def nodes(self, level: int) -> Nodes:
        nodes = self._events.nodes()
        return nodes._replace(variances=np.abs(nodes.weights))

    def chunks(self) -> Iterable[Events]:
        return [self._events]


def asimov_profile(
    observed: Profile, param: zfit.Parameter, truth: Values, expected: Sequence[Expected], step: float
) -> Profile:
    """The likelihood of the Asimov data, whose best fit is the truth.

    Args:
        observed: The likelihood of the real data.
        param: The size of the signal.
        truth: The values, with `param` at zero.
        expected: The counts at those values, and with `param` raised by `step`.
        step: Positive.
    """
    loss, term = observed.likelihood.loss, Recentring(truth)
    constraints = [*observed.likelihood.constraints, term]
    datasets = [ExpectedEvents(own.points, own.null) for own in expected if own.points is not None]
    if datasets:
        likelihood = Likelihood(loss, constraints)
    else:
        data = [_expected_bins(*pair) for pair in zip(loss.data, expected, strict=True)]
        likelihood = Likelihood(loss.create_new(data=data, constraints=constraints))

    plain = Profile(likelihood, datasets, truth)
    slope = plain.fit(truth).gradient[[plain.place(own) for own in truth]]
    if not np.isfinite(slope).all():
        raise InputError(f"the likelihood of the expected events is not finite at {param.name} = 0")
    # Signal that is expected where there is no background gives a true slope, which must stay.
    # In bins, zfit's floor hides it at zero.
    if datasets:
        alone = sum(own.signal[np.abs(own.null) <= _NOTHING].sum() for own in expected)
        slope[list(truth).index(param)] -= alone / step
    term.cancel(slope)
    return Profile(likelihood, datasets, truth, param)


def _expected_bins(data: zfit.data.BinnedData, expected: Expected) -> zfit.data.BinnedData:
    """A χ² takes its errors from the variances, so those keep their ratio to the contents."""
    total, variances = np.sum(data.values()), data.variances()
    weight = np.sum(variances) / total if variances is not None and total > 0 else 1.0
    return zfit.data.BinnedData.from_tensor(data.space, expected.null, weight * expected.null)
