"""The discriminant as a scikit-learn classifier."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .._errors import InputError, warn
from .._pickling import PickledByName
from ..density.arrays import Array, numeric
from ..density.sample import checked_weights
from ..density.settings import MOST_DIMENSIONS
from ..density.typing import BandwidthLike, BoundsLike
from ..estimates.estimation import estimate

# Stands in for the logarithm of zero, of which a softmax would make NaN.
_LOG_OF_ZERO = -1e15
# Directions with less spread are flat: in one class's scaled events, and in the correlation matrix.
_LEAST_SINGULAR_VALUE = 1e-5
_LEAST_EIGENVALUE = 1e-9


class _ClassDensity(Protocol):
    def logpdf(self, x: Array) -> Array: ...


class KeysClassifier(ClassifierMixin, BaseEstimator, PickledByName):
    """One kernel estimate per class, and Bayes' rule. For two classes the probability is the discriminant D.

    It takes any table, with a warning where it must adapt: constant and collinear features are dropped,
    more than six are projected on the directions in which the classes differ most, and a class with too
    few events for a shape is taken as Gaussian. It needs the extra `[sklearn]`.

    Args:
        bandwidth: The bandwidth rule or width, as in `estimate`.
        rho: A factor on every width.
        bounds: One (lo, hi) pair per feature.
        priors: One per class, in the order of `classes_`. The default is their shares of the training weight.

    Example:
        >>> import numpy as np, zfit_keys as zk
        >>> rng = np.random.default_rng(1)
        >>> events = np.vstack([rng.normal(1, 1, (300, 2)), rng.normal(-1, 1, (300, 2))])
        >>> classifier = zk.KeysClassifier().fit(events, np.repeat(["signal", "background"], 300))
        >>> classifier.predict([[1, 1], [-1, -1]]).tolist()
        ['signal', 'background']
    """

    def __init__(
        self,
        bandwidth: BandwidthLike = "auto",
        rho: float = 1.0,
        bounds: BoundsLike = None,
        priors: ArrayLike | None = None,
    ) -> None:
        self.bandwidth = bandwidth
        self.rho = rho
        self.bounds = bounds
        self.priors = priors

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> KeysClassifier:
        """Estimate each class. Equal rows count as one event of their joint weight."""
        events, targets = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(targets)
        self.classes_, labels = np.unique(targets, return_inverse=True)
        given = checked_weights(sample_weight, len(events))
        weights = np.ones(len(events)) if given is None else given.astype(float)
        if not weights.any():
            raise InputError("all sample weights are zero")
        events, labels, weights = _distinct_rows(events, labels, weights)
        self.class_prior_ = self._checked_priors(np.bincount(labels, weights, len(self.classes_)))
        self.projection_ = _projection(events, labels, np.abs(weights))
        if self.projection_ is not None and self.bounds is not None:
            raise InputError("bounds need at most six features, none of them constant or collinear")
        events = self._projected(events)
        scale = np.sqrt(np.diag(_covariance(events, weights)))
        scale[scale == 0] = 1
        self.estimates_: list[_ClassDensity | None] = [None] * len(self.classes_)
        for index in np.flatnonzero(self.class_prior_):
            members = labels == index
            self.estimates_[index] = self._density(
                events[members], weights[members], scale, self.classes_[index]
            )
        return self

    def predict_proba(self, X: ArrayLike) -> Array:
        """Shape (n, classes). Outside the bounds these are the priors."""
        check_is_fitted(self)
        events = self._projected(validate_data(self, X, dtype=np.float64, reset=False))
        logs = np.full((len(events), len(self.classes_)), -np.inf)
        for index, density in enumerate(self.estimates_):
            if density is not None:
                log_density = np.maximum(np.ravel(density.logpdf(events)), _LOG_OF_ZERO)
                logs[:, index] = log_density + np.log(self.class_prior_[index])
        outside = (logs < _LOG_OF_ZERO / 10).all(axis=1, keepdims=True)
        return np.where(outside, self.class_prior_, softmax(logs, axis=1))

    def predict(self, X: ArrayLike) -> Array:
        """The most probable class."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def _checked_priors(self, totals: Array) -> Array:
        """Normalised, and zero for a class whose weights do not sum above zero."""
        totals = np.maximum(totals, 0)
        priors = totals if self.priors is None else numeric(self.priors, "priors").astype(float)
        if priors.shape != totals.shape or not (priors.min() >= 0 and (priors * totals).sum() > 0):
            raise InputError(f"priors needs {len(totals)} numbers that are not negative, one per class")
        priors = np.where(totals > 0, priors, 0)
        return priors / priors.sum()

    def _projected(self, events: Array) -> Array:
        return events if self.projection_ is None else events @ self.projection_

    def _density(self, events: Array, weights: Array, scale: Array, label: object) -> _ClassDensity:
        """`scale` is the spread of each feature over all classes."""
        count, ndim = events.shape
        mean = np.average(events, axis=0, weights=np.abs(weights))
        rank = np.linalg.matrix_rank((events - mean) / scale, tol=_LEAST_SINGULAR_VALUE)
        if rank == ndim and count > ndim + 1:
            return estimate(events, weights, self.bounds, self.bandwidth, self.rho)
        from scipy.stats import multivariate_normal

        warn(f"class {label} has too few distinct events for a shape, so it is taken as Gaussian")
        return multivariate_normal(mean, _covariance(events, weights) + np.diag(scale**2) / (count + 1))


def _distinct_rows(events: Array, labels: Array, weights: Array) -> tuple[Array, Array, Array]:
    used = weights != 0
    rows, which = np.unique(np.column_stack([labels, events])[used], axis=0, return_inverse=True)
    return rows[:, 1:], rows[:, 0].astype(int), np.bincount(which.ravel(), weights[used])


def _covariance(events: Array, weights: Array) -> Array:
    return np.atleast_2d(np.cov(events.T, aweights=np.abs(weights), bias=True))


def _projection(events: Array, labels: Array, weights: Array) -> Array | None:
    """None if the features will do as they are; else a matrix onto fewer, by sliced average variance."""
    features = events.shape[1]
    shares = weights / weights.sum()
    constant = np.ptp(events, axis=0) == 0
    centred = np.where(constant, 0, events - shares @ events)
    scale = np.where(constant, 1, np.sqrt(shares @ centred**2))
    values, vectors = np.linalg.eigh((centred / scale).T * shares @ (centred / scale))
    useful = values > _LEAST_EIGENVALUE
    if useful.all() and features <= MOST_DIMENSIONS:
        return None
    count = max(min(useful.sum(), MOST_DIMENSIONS - 1), 1)
    warn(f"the {features} features are constant, collinear or too many, and were projected on {count}")
    if not useful.any():
        return np.zeros((features, 1))
    whitening = vectors[:, useful] / np.sqrt(values[useful]) / scale[:, None]
    white = centred @ whitening
    contrast = np.zeros((useful.sum(), useful.sum()))
    for label in np.unique(labels):
        of_class, share = white[labels == label], shares[labels == label]
        mean = share @ of_class / share.sum()
        change = np.eye(len(mean)) - (of_class - mean).T * share @ (of_class - mean) / share.sum()
        contrast += share.sum() * (change @ change + 2 * np.outer(mean, mean))
    return whitening @ np.linalg.eigh(contrast)[1][:, -count:]
