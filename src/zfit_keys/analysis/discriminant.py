"""The discriminant D = f_s / (f_s + f_b), and its ROC curve."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, about, finite_number, warn
from .._files import PathLike, replacing
from ..density.arrays import Array, run_starts
from ..density.base import Estimate
from ..density.estimation import estimate
from ..density.sample import checked_weights
from ..io import saving
from ..io.export import check_suffix, write_source
from ..io.export.densities import chosen_form, write_log_density
from ..io.export.languages import LANGUAGES, number, source_for
from .folds import fold_of, without_fold
from .overlap import as_points, check_pair, log_ratio

_ROLES = ("signal", "background")


@dataclass(frozen=True)
class ROC:
    """The efficiencies of the cuts D ≥ `thresholds`, from the tightest to the loosest.

    Attributes:
        thresholds: Descending.
        signal_efficiency: From 0 to 1.
        background_efficiency: Likewise.
        auc: The area under the curve.
    """

    thresholds: Array
    signal_efficiency: Array
    background_efficiency: Array
    auc: float


class Discriminant:
    """D(x) = p f_s / (p f_s + (1 − p) f_b). It is computed in logarithms, so it is defined far in the tails.

    Args:
        signal: An estimate, or a sample.
        background: Likewise.
        prior: p, the share of signal. It changes D but not the order of events.
        signal_weights: For a sample.
        background_weights: Likewise.
        **options: Passed to `estimate`, for samples.

    Example:
        >>> import numpy as np, zfit_keys as zk
        >>> rng = np.random.default_rng(1)
        >>> D = zk.Discriminant(zk.estimate(rng.normal(1, 1, 5000)), zk.estimate(rng.normal(-1, 1, 5000)))
        >>> D([-3, 0, 3]).round(1).tolist()
        [0.0, 0.5, 1.0]
    """

    def __init__(
        self,
        signal: Any,
        background: Any,
        prior: float = 0.5,
        *,
        signal_weights: Any = None,
        background_weights: Any = None,
        **options: Any,
    ) -> None:
        if not 0 < finite_number("prior", prior) < 1:
            raise InputError(f"the prior is the share of signal, between 0 and 1, not {prior:g}")
        shapes = []
        for role, data, weights in zip(
            _ROLES, (signal, background), (signal_weights, background_weights), strict=True
        ):
            if isinstance(data, Estimate) and (weights is not None or options):
                raise InputError(f"the {role} is a finished estimate, which cannot take weights or options")
            with about(role):
                shapes.append(data if isinstance(data, Estimate) else estimate(data, weights, **options))
        check_pair(*shapes)
        (self._signal, self._background), self._prior = shapes, float(prior)
        self._folds: dict[int, Discriminant] = {}

    @property
    def signal(self) -> Estimate:
        """f_s."""
        return self._signal

    @property
    def background(self) -> Estimate:
        """f_b."""
        return self._background

    @property
    def prior(self) -> float:
        """p."""
        return self._prior

    @property
    def ndim(self) -> int:
        """The number of dimensions."""
        return self._signal.ndim

    def __call__(self, x: Any, leave_out: bool = False) -> Array:
        """D at x. Outside the bounds of both estimates it is the prior, with a warning.

        Args:
            x: Points, as for `Estimate.pdf`.
            leave_out: Score each event with estimates that were made without it, and without the tenth of
                the training events that share its fold (a fifth, above three dimensions).
        """
        return _logistic(self.log_odds(x, leave_out))

    def log_odds(self, x: Any, leave_out: bool = False) -> Array:
        """ln(D / (1 − D)), which keeps events apart where D rounds to 0 or 1."""
        if leave_out:
            points, count = as_points(self._signal, x), 10 if self.ndim <= 3 else 5
            folds, logs = fold_of(points, count), np.empty(len(points))
            for fold in np.unique(folds).tolist():
                if fold not in self._folds:
                    signal, background = (
                        without_fold(own, fold, count) for own in (self._signal, self._background)
                    )
                    self._folds[fold] = Discriminant(signal, background, self._prior)
                logs[folds == fold] = self._folds[fold].log_odds(points[folds == fold])
            return logs
        is_table = any(hasattr(x, name) for name in ("columns", "rows", "space")) or np.shape(x)[1:] == (1,)
        points = as_points(self._signal, x) if is_table else x
        logs, nowhere = log_ratio(self._signal, self._background, points)
        if nowhere.any():
            warn(f"{nowhere.sum()} of {nowhere.size} points are outside both domains: D is the prior there")
        return (logs + math.log(self._prior / (1 - self._prior)))[()]

    def roc(
        self,
        signal: Any = None,
        background: Any = None,
        signal_weights: Any = None,
        background_weights: Any = None,
    ) -> ROC:
        """The ROC curve of two test samples; by default, of the training events, each left out."""
        if signal is None and background is None:
            return _roc(*self._training_scores)
        if signal is None or background is None:
            raise InputError("a ROC curve needs both a signal and a background sample, or neither")
        scored = []
        for x, weights in ((signal, signal_weights), (background, background_weights)):
            logs = self.log_odds(as_points(self._signal, x))
            own = checked_weights(getattr(x, "weights", None) if weights is None else weights, len(logs))
            scored.append((logs, np.ones(len(logs)) if own is None else own))
            if not scored[-1][1].sum() > 0:
                raise InputError("a sample for the ROC curve is empty, or its weights do not sum above zero")
        return _roc(*scored)

    def save(self, path: PathLike) -> None:
        """Write a `.keys` file, which `load` reads back to identical values."""
        header: dict[str, Any] = {"kind": "discriminant", "prior": self._prior}
        arrays: dict[str, Array] = {}
        for role, shape in zip(_ROLES, (self._signal, self._background), strict=True):
            header[role], own = saving.describe(shape)
            arrays |= {f"{role}/{name}": array for name, array in own.items()}
        with replacing(path) as scratch:
            scratch.write_bytes(saving.pack(header, arrays))

    def export(self, path: PathLike, method: str | None = None) -> str:
        """Write D as source code, as `Estimate.export` does, and return the function's name."""
        suffix = check_suffix(path, LANGUAGES)
        code, description = (
            source_for(Path(path).stem, suffix, self.ndim),
            [f"The discriminant D, with a prior of {self._prior:g}."],
        )
        for role, shape in zip(_ROLES, (self._signal, self._background), strict=True):
            own, form = chosen_form(shape, method)
            write_log_density(code, own, role, form)
            description += [f"The {role}:", *repr(own).splitlines()]
        code.set("odds", f"signal - background + {number(math.log(self._prior / (1 - self._prior)))}")
        code.set("value", "exp(min(odds, 0.0)) / (1.0 + exp(0.0 - abs(odds)))")
        write_source(path, code, description)
        return code.name

    def __repr__(self) -> str:
        return f"Discriminant, prior {self._prior:g}\nsignal: {self._signal}\nbackground: {self._background}"

    @cached_property
    def _training_scores(self) -> list[tuple[Array, Array]]:
        """For the signal and the background: log odds, and weights."""
        scored = []
        for shape in (self._signal, self._background):
            if self.ndim == 1:
                values, weights = shape._columns()[0].x, shape._columns()[0].weight
            elif hasattr(shape, "_events"):
                values, weights = shape._events.values, shape._events.weights
            else:
                raise InputError("a marginal or conditional has no training events: pass test samples")
            scored.append((self.log_odds(values, leave_out=True), weights))
        return scored


def _logistic(logs: Any) -> Array:
    return np.exp(np.minimum(logs, 0)) / (1 + np.exp(-np.abs(logs)))


def _roc(signal: tuple[Array, Array], background: tuple[Array, Array]) -> ROC:
    logs = np.append(signal[0], background[0])
    shares = np.zeros((2, len(logs)))
    shares[0, : len(signal[0])], shares[1, len(signal[0]) :] = (w / w.sum() for _, w in (signal, background))
    order = np.argsort(-logs)
    starts = run_starts(logs[order])
    passed = np.pad(np.cumsum(np.add.reduceat(shares[:, order], starts, axis=1), axis=1), ((0, 0), (1, 0)))
    area = float(np.diff(passed[1]) @ (passed[0, 1:] + passed[0, :-1]) / 2)
    return ROC(np.append(np.inf, _logistic(logs[order][starts])), passed[0], passed[1], area)


def _rebuild(header: Mapping[str, Any], arrays: dict[str, Array]) -> Discriminant:
    signal, background = (
        saving.rebuild(
            header[role],
            {name.partition("/")[2]: a for name, a in arrays.items() if name.startswith(f"{role}/")},
        )
        for role in _ROLES
    )
    return Discriminant(signal, background, header["prior"])


saving.READERS["discriminant"] = _rebuild
