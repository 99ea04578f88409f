"""The discriminant as a scikit-learn classifier."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .._errors import InputError, warn
from ..density.arrays import Array
from ..density.estimation import estimate
from ..density.sample import checked_weights
from ..density.settings import MOST_DIMENSIONS


class KeysClassifier(ClassifierMixin, BaseEstimator):
    """One kernel estimate a class, and Bayes' rule. For two classes the probability is the discriminant D.

    It takes any table, with a warning where it must adapt: constant and collinear features are dropped,
    more than six are projected on the directions in which the classes differ most, and a class with too
    few events for a shape is taken as Gaussian. It needs the extra `[sklearn]`.

    Args:
        bandwidth: As in `estimate`.
        rho: Likewise.
        bounds: Likewise.
        priors: One a class, in the order of `classes_`. The default is their shares of the training weight.
    """

    def __init__(
        self, bandwidth: Any = "auto", rho: float = 1.0, bounds: Any = None, priors: Any = None
    ) -> None:
        self.bandwidth, self.rho, self.bounds, self.priors = bandwidth, rho, bounds, priors

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> KeysClassifier:
        """Estimate each class. Equal rows count as one event of their joint weight."""
        X, y = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(y)
        self.classes_, labels = np.unique(y, return_inverse=True)
        given = checked_weights(sample_weight, len(X))
        weights = np.ones(len(X)) if given is None else given.astype(float)
        if not weights.any():
            raise InputError("all sample weights are zero")
        rows, which = np.unique(np.column_stack([labels, X])[weights != 0], axis=0, return_inverse=True)
        labels, X, weights = (
            rows[:, 0].astype(int),
            rows[:, 1:],
            np.bincount(which.ravel(), weights[weights != 0]),
        )
        totals = np.maximum(np.bincount(labels, weights, len(self.classes_)), 0)
        priors = totals if self.priors is None else np.asarray(self.priors, dtype=float)
        if priors.shape != totals.shape or not (priors.min() >= 0 and (priors * totals).sum() > 0):
            raise InputError(f"priors needs {len(totals)} numbers that are not negative, one a class")
        self.class_prior_ = priors * (totals > 0) / (priors * (totals > 0)).sum()
        self.projection_ = _projection(X, labels, np.abs(weights))
        if self.projection_ is not None and self.bounds is not None:
            raise InputError("bounds need at most six features, none of them constant or collinear")
        X = self._projected(X)
        spread = np.atleast_2d(np.cov(X.T, aweights=np.abs(weights), bias=True))
        self.estimates_: list[Any] = [
            self._shape(X[labels == index], weights[labels == index], spread, label) if prior else None
            for index, (label, prior) in enumerate(zip(self.classes_, self.class_prior_, strict=True))
        ]
        return self

    def predict_proba(self, X: Any) -> Array:
        """Shape (n, classes). Outside the bounds these are the priors."""
        check_is_fitted(self)
        X = self._projected(validate_data(self, X, dtype=np.float64, reset=False))
        logs = np.full((len(X), len(self.classes_)), -np.inf)
        for index in np.flatnonzero(self.class_prior_):
            density = np.maximum(np.ravel(self.estimates_[index].logpdf(X)), -1e15)
            logs[:, index] = density + np.log(self.class_prior_[index])
        return np.where((logs < -1e14).all(axis=1, keepdims=True), self.class_prior_, softmax(logs, axis=1))

    def predict(self, X: Any) -> Array:
        """The most probable class."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def _projected(self, X: Array) -> Array:
        return X if self.projection_ is None else X @ self.projection_

    def _shape(self, X: Array, weights: Array, spread: Array, label: Any) -> Any:
        mean = np.average(X, axis=0, weights=np.abs(weights))
        scale = np.sqrt(np.diag(spread) + (np.diag(spread) == 0))
        if np.linalg.matrix_rank((X - mean) / scale, tol=1e-5) == X.shape[1] < len(X) - 1:
            return estimate(X, weights, self.bounds, self.bandwidth, self.rho)
        from scipy.stats import multivariate_normal

        warn(f"class {label} has too few distinct events for a shape, so it is taken as Gaussian")
        own = np.atleast_2d(np.cov(X.T, aweights=np.abs(weights), bias=True))
        return multivariate_normal(mean, own + np.diag(scale**2) / (len(X) + 1))


def _projection(X: Array, labels: Array, weights: Array) -> Array | None:
    """None if the features will do as they are; else a matrix onto fewer, by sliced average variance."""
    shares = weights / weights.sum()
    centred = (X - shares @ X) * (np.ptp(X, axis=0) > 0)
    scale = np.sqrt(shares @ centred**2) + (np.ptp(X, axis=0) == 0)
    values, vectors = np.linalg.eigh((centred / scale).T * shares @ (centred / scale))
    useful = values > 1e-9
    if useful.all() and X.shape[1] <= MOST_DIMENSIONS:
        return None
    count = max(min(useful.sum(), MOST_DIMENSIONS - 1), 1)
    warn(f"the {X.shape[1]} features are constant, collinear or too many, and were projected on {count}")
    if not useful.any():
        return np.zeros((X.shape[1], 1))
    whitening = vectors[:, useful] / np.sqrt(values[useful]) / scale[:, None]
    white, contrast = centred @ whitening, np.zeros((useful.sum(),) * 2)
    for label in np.unique(labels):
        own, share = white[labels == label], shares[labels == label]
        mean = share @ own / share.sum()
        change = np.eye(len(mean)) - (own - mean).T * share @ (own - mean) / share.sum()
        contrast += share.sum() * (change @ change + 2 * np.outer(mean, mean))
    return whitening @ np.linalg.eigh(contrast)[1][:, -count:]
