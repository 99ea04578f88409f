"""The discriminant D = f_s / (f_s + f_b)."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, about, finite_number, warn
from .._files import PathLike
from .._pickling import PickledByName, StoredForm
from ..density.arrays import Array, logistic, query
from ..density.containers import is_table, unpacked
from ..density.multi_d.fast_sum import MOST_TABULATED_DIMENSIONS
from ..density.sample import checked_weights
from ..density.settings import Options, flag
from ..density.typing import EventsLike, SampleLike
from ..estimates.estimate import Estimate, model_of
from ..estimates.estimation import as_estimate
from ..storage import keys_format
from ..storage.keys_format import DiscriminantModels
from .folds import fold_of, without_fold
from .overlap import as_points, check_pair, log_ratio
from .roc import ROC, Scores, roc_of

if TYPE_CHECKING:
    from typing_extensions import Unpack

# Each fold costs two estimates, which are dearer where they have no table.
_FOLDS = 10
_FOLDS_IF_SUMMED = 5


class Discriminant(PickledByName):
    """D(x) = p f_s / (p f_s + (1 − p) f_b). It is computed in logarithms, so it is defined far in the tails.

    Args:
        signal: An estimate of the signal, or a sample of it.
        background: An estimate of the background, or a sample of it.
        prior: p, the share of signal. It changes D but not the order of events.
        signal_weights: The weights of a signal sample.
        background_weights: The weights of a background sample.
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
        signal: Estimate | SampleLike,
        background: Estimate | SampleLike,
        prior: float = 0.5,
        *,
        signal_weights: ArrayLike | None = None,
        background_weights: ArrayLike | None = None,
        **options: Unpack[Options],
    ) -> None:
        if not 0 < finite_number("prior", prior) < 1:
            raise InputError(f"the prior is the share of signal, between 0 and 1, not {prior:g}")
        with about("signal"):
            self._signal = as_estimate("it", signal, signal_weights, options)
        with about("background"):
            self._background = as_estimate("it", background, background_weights, options)
        check_pair(self._signal, self._background)
        self._prior = float(prior)
        self._folds: dict[int, Discriminant] = {}

    @property
    def signal(self) -> Estimate:
        """The signal's estimate, f_s."""
        return self._signal

    @property
    def background(self) -> Estimate:
        """The background's estimate, f_b."""
        return self._background

    @property
    def prior(self) -> float:
        """The share of signal, p."""
        return self._prior

    @property
    def ndim(self) -> int:
        """The number of dimensions."""
        return self._signal.ndim

    def __call__(self, x: EventsLike, leave_out: bool = False) -> Array:
        """D at x. Outside the bounds of both estimates it is the prior, with a warning.

        Args:
            x: Points, as for `Estimate.pdf`.
            leave_out: Score each event with estimates that were made without it, and without the tenth of
                the training events that share its fold (a fifth, above three dimensions).
        """
        return logistic(self.log_odds(x, leave_out))

    def log_odds(self, x: EventsLike, leave_out: bool = False) -> Array:
        """ln(D / (1 − D)), which keeps events apart where D rounds to 0 or 1."""
        if flag("leave_out", leave_out):
            return self._left_out(as_points(self._signal, x))
        points = as_points(self._signal, x) if is_table(x) else query(x)
        if self.ndim == 1 and points.shape[1:] == (1,):
            points = points[:, 0]
        logs, nowhere = log_ratio(self._signal, self._background, points)
        if nowhere.any():
            warn(f"{nowhere.sum()} of {nowhere.size} points are outside both domains: D is the prior there")
        return (logs + math.log(self._prior / (1 - self._prior)))[()]

    def roc(
        self,
        signal: EventsLike | None = None,
        background: EventsLike | None = None,
        signal_weights: ArrayLike | None = None,
        background_weights: ArrayLike | None = None,
    ) -> ROC:
        """The ROC curve of two test samples; by default, of the training events, each left out."""
        if signal is None and background is None:
            return roc_of(*training_scores(self))
        if signal is None or background is None:
            raise InputError("a ROC curve needs both a signal and a background sample, or neither")
        return roc_of(self._scores(signal, signal_weights), self._scores(background, background_weights))

    def save(self, path: PathLike) -> None:
        """Write a `.keys` file, which `load` reads back to identical values."""
        keys_format.write(self._models(), path)

    def export(self, path: PathLike, method: str | None = None) -> str:
        """Write D as source code, as `Estimate.export` does, and return the function's name."""
        from ..storage.export import export_discriminant

        return export_discriminant(self._models(), path, method)

    def __getstate__(self) -> StoredForm:
        return {"signal": self._signal, "background": self._background, "prior": self._prior}

    def __setstate__(self, state: StoredForm) -> None:
        self._signal = state["signal"]
        self._background = state["background"]
        self._prior = state["prior"]
        self._folds = {}

    def __repr__(self) -> str:
        return f"Discriminant, prior {self._prior:g}\nsignal: {self._signal}\nbackground: {self._background}"

    def _models(self) -> DiscriminantModels:
        return DiscriminantModels(model_of(self._signal), model_of(self._background), self._prior)

    def _left_out(self, points: Array) -> Array:
        count = _FOLDS if self.ndim <= MOST_TABULATED_DIMENSIONS else _FOLDS_IF_SUMMED
        folds = fold_of(points, count)
        logs = np.empty(len(points))
        for fold in np.unique(folds).tolist():
            if fold not in self._folds:
                signal = without_fold(self._signal, fold, count)
                background = without_fold(self._background, fold, count)
                self._folds[fold] = Discriminant(signal, background, self._prior)
            logs[folds == fold] = self._folds[fold].log_odds(points[folds == fold])
        return logs

    def _scores(self, x: EventsLike, weights: ArrayLike | None) -> Scores:
        logs = self.log_odds(as_points(self._signal, x))
        checked = checked_weights(unpacked(x).weights if weights is None else weights, len(logs))
        if checked is None:
            checked = np.ones(len(logs))
        if not checked.sum() > 0:
            raise InputError("a sample for the ROC curve is empty, or its weights do not sum above zero")
        return Scores(logs, checked)


_TRAINING_SCORES: WeakKeyDictionary[Discriminant, tuple[Scores, Scores]] = WeakKeyDictionary()


def training_scores(discriminant: Discriminant) -> tuple[Scores, Scores]:
    """The signal's and the background's training events, each scored with itself left out."""

    def scores(shape: Estimate) -> Scores:
        training = model_of(shape).training
        if training is None:
            raise InputError("a conditional density has no training events: pass test samples")
        return Scores(discriminant.log_odds(training.values, leave_out=True), training.weights)

    if discriminant not in _TRAINING_SCORES:
        _TRAINING_SCORES[discriminant] = scores(discriminant.signal), scores(discriminant.background)
    return _TRAINING_SCORES[discriminant]
