"""MIGRAD and HESSE on a zfit loss, called straight from iminuit."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf
from iminuit import Minuit

from .._errors import InputError
from .._text import Tabular, with_error
from ..density.arrays import Array
from ..density.sample import as_sample
from ..pdf.base import boxes
from .likelihood import Events, Likelihood


@dataclass(frozen=True, repr=False)
class FitResult(Tabular):
    """The outcome of a fit.

    Attributes:
        valid: True if MIGRAD converged and HESSE found a proper covariance.
        problem: Why not, or an empty string.
        values: By parameter name.
        errors: By parameter name; corrected for event weights, if there are any.
        covariance: In the order of `values`.
        at_limit: Names of the parameters that ended at a limit, where errors mean little.
        minimum: The negative log-likelihood, up to a constant.
    """

    valid: bool
    problem: str
    values: dict[str, float]
    errors: dict[str, float]
    covariance: Array
    at_limit: tuple[str, ...]
    minimum: float

    def _caption(self) -> str:
        return "The fit converged" if self.valid else f"The fit did NOT converge: {self.problem}"

    def _rows(self) -> list[list[str]]:
        rows = [
            [name, with_error(value, self.errors[name]) + " (at its limit)" * (name in self.at_limit)]
            for name, value in self.values.items()
        ]
        return [["parameter", "value"], *rows]


class Fitter:
    """Fits one zfit loss, again and again, to its own or to other events. It traces the model once.

    Every fit starts from the values that the parameters had when the fitter was made, and leaves
    them at its result.

    Args:
        loss: A zfit loss, with its models, data and constraints.
    """

    def __init__(self, loss: Any) -> None:
        self._likelihood = loss if isinstance(loss, Likelihood) else Likelihood(loss)
        params = self._likelihood.params
        self._names = [param.name for param in params]
        self._start = np.array([float(param.value()) for param in params])
        self._limits = np.array([(float(param.lower), float(param.upper)) for param in params])
        self._steps = np.array(
            [
                param.stepsize if param.has_stepsize else min(max(0.01 * abs(start), 0.01), (hi - lo) / 20)
                for param, start, (lo, hi) in zip(params, self._start, self._limits, strict=True)
            ]
        )

    def fit(self, data: Any = None) -> FitResult:
        """Run MIGRAD and HESSE.

        Args:
            data: Other events than the loss's own: an array or `zfit.Data`, or a list with one for
                each model of a simultaneous fit.
        """
        return self._fit(self._likelihood.own_events() if data is None else self._checked(data))

    def _checked(self, data: Any) -> list[Events]:
        models = self._likelihood.models
        if not models:
            raise InputError("only an unbinned loss can be fitted to other events")
        channels = data if isinstance(data, list) else [data]
        if len(channels) != len(models):
            raise InputError(
                f"the loss has {len(models)} model(s), but {len(channels)} data set(s) were given"
            )
        checked = []
        for model, channel in zip(models, channels, strict=True):
            sample = as_sample(channel)
            if sample.ndim != model.n_obs:
                raise InputError(f"the events have {sample.ndim} column(s), but the model has {model.n_obs}")
            values, limits = sample.values.astype(float), boxes(model.space)[:, None]
            if sample.names and set(sample.names) == set(model.obs):
                values = values[:, [sample.names.index(name) for name in model.obs]]
            inside = ((values >= limits[..., 0]) & (values <= limits[..., 1])).all(axis=2).any(axis=0)
            if not inside.all():
                raise InputError(f"{(~inside).sum()} of {len(values)} events are outside the model's limits")
            checked.append(Events(values, sample.weights))
        return checked

    def _fit(self, channels: Sequence[Events], start: Array | None = None) -> FitResult:
        likelihood = self._likelihood
        prepared = likelihood.prepare(channels)
        seen: dict[bytes, Array] = {}

        def evaluate(vector: Array) -> Array:
            key = np.asarray(vector).tobytes()
            if key not in seen:
                seen[key] = likelihood.value_and_gradient(vector, prepared)
            return seen[key]

        def hessian(vector: Array) -> Array:
            # Differences of the exact gradient take n calls; differences of the value would take n².
            vector = np.asarray(vector)
            steps = np.maximum(1e-4 * self._steps, 1e-8 * np.abs(vector))
            signed = np.where(vector + steps > self._limits[:, 1], -steps, steps)
            rows = np.array([evaluate(vector + move)[1:] - evaluate(vector)[1:] for move in np.diag(signed)])
            rows /= signed[:, None]
            return (rows + rows.T) / 2

        with warnings.catch_warnings():
            # iminuit calls g2 needless beside a Hessian, but MIGRAD uses it at negative curvature.
            warnings.filterwarnings("ignore", "hessian overrides g2")
            minuit = Minuit(
                lambda vector: evaluate(vector)[0],
                self._start if start is None else start,
                grad=lambda vector: evaluate(vector)[1:],
                g2=lambda vector: np.diag(hessian(vector)).copy(),
                hessian=hessian,
                name=self._names,
            )
        # The loss scales with the weights; Minuit's tolerance and steps must scale with it.
        unit = _typical_weight(channels)
        minuit.errordef = likelihood.loss.errordef * unit
        minuit.errors, minuit.limits = self._steps, self._limits
        minuit.tol = 0.02
        minuit.migrad().hesse()
        if _problem(minuit):
            minuit.migrad().hesse()
        values = np.array(minuit.values)
        near = np.abs(self._limits - values[:, None]).min(axis=1) < 0.5 * np.array(minuit.errors)
        problem = _problem(minuit) or self._degeneracy(hessian(values) / unit, near)
        covariance = (
            np.full((len(values),) * 2, np.nan) if minuit.covariance is None else np.array(minuit.covariance)
        )
        if not problem and any(events.weights is not None for events in channels):
            inverse = covariance / unit
            covariance = inverse @ self._score_variance(values, covariance, prepared) @ inverse
            problem = "" if np.isfinite(covariance).all() else "the errors of the weighted fit are not finite"
        if np.isfinite(values).all():
            self._assign(values)
        errors = np.sqrt(np.abs(np.diag(covariance)))
        return FitResult(
            valid=not problem,
            problem=problem,
            values=dict(zip(self._names, values.tolist(), strict=True)),
            errors=dict(zip(self._names, errors.tolist(), strict=True)),
            covariance=covariance,
            at_limit=tuple(name for name, is_near in zip(self._names, near, strict=True) if is_near),
            minimum=float(minuit.fval or 0),
        )

    def _degeneracy(self, hessian: Array, at_limit: Array) -> str:
        """Given a Hessian, Minuit accepts one that is singular and makes up a covariance."""
        curvature = np.diag(hessian)
        flat = (np.abs(curvature) <= (10 * np.ptp(self._limits, axis=1)) ** -2) | (
            (curvature < 0) & ~at_limit
        )
        if not flat.any() and not at_limit.all():
            free = np.flatnonzero(~at_limit)
            scale = np.sqrt(curvature[free])
            values, vectors = np.linalg.eigh(hessian[np.ix_(free, free)] / np.outer(scale, scale))
            flat[free] = (values[0] < 1e-6) & (np.abs(vectors[:, 0]) > 0.1)
        return f"the data do not determine {', '.join(np.array(self._names)[flat])}" if flat.any() else ""

    def _assign(self, values: Array) -> None:
        for param, value in zip(self._likelihood.params, values, strict=True):
            param.assign(value)

    def _score_variance(self, values: Array, covariance: Array, prepared: list[Any]) -> Array:
        """Σ w² g gᵀ, the filling of the sandwich for weighted fits (Langenbruch, arXiv:1911.01303)."""
        likelihood = self._likelihood
        weights = np.concatenate([channel[1] for channel in prepared])
        rows = []
        for index, step in enumerate(0.01 * np.sqrt(np.diag(covariance))):
            sides = []
            ends = np.clip(values[index] + np.array([-step, step]), *self._limits[index])
            for end in ends:
                self._assign(np.where(np.arange(len(values)) == index, end, values))
                with tf.GradientTape() as tape:
                    penalty = likelihood.penalty()
                pull = tape.gradient(
                    penalty, likelihood.params, unconnected_gradients=tf.UnconnectedGradients.ZERO
                )
                sides.append(np.concatenate([pull, *likelihood.log_densities(prepared)]))
            rows.append((sides[1] - sides[0]) / (ends[1] - ends[0]))
        constraint_curvature, scores = np.split(np.array(rows), [len(values)], axis=1)
        return (scores * weights) @ (scores * weights).T + constraint_curvature


def _typical_weight(channels: Sequence[Events]) -> float:
    weights = np.concatenate([[], *(np.ones(len(x)) if own is None else own for x, own in channels)])
    return float(weights @ weights / np.abs(weights).sum()) if weights.any() else 1.0


def _problem(minuit: Minuit) -> str:
    state: Any = minuit.fmin
    for failed, reason in (
        (not np.isfinite(state.fval), "the likelihood is not finite"),
        (state.has_reached_call_limit, "MIGRAD reached its call limit"),
        (
            state.hesse_failed or not state.has_covariance,
            "HESSE failed: the data may not fix every parameter",
        ),
        (not state.is_valid or state.is_above_max_edm, "MIGRAD stopped away from a minimum"),
        (
            not state.has_accurate_covar,
            "the covariance is not positive: the data may not fix every parameter",
        ),
    ):
        if failed:
            return reason
    return ""


def fit(loss: Any) -> FitResult:
    """Minimise a zfit loss with MIGRAD and HESSE, and leave its parameters at the result."""
    return Fitter(loss).fit()
