"""Our fitter behind zfit's interface of a minimiser, for programs such as hepstats that take one."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import zfit
from zfit.interface import ZfitLoss

from .._errors import warn
from ..bridge.losses import TranslatedLoss
from ..density.arrays import Array
from ..fitting.covariance import covariance_at
from ..fitting.problem import Solution
from ..inference.outcome import completed, result_of
from ..model.constraints import Poisson
from ..model.model import Model
from ..model.profiling.sample_term import ProfilingTerm
from .fitter import fit_model

# A calculator of hepstats goes back and forth between the data, their bins, the Asimov data and a toy.
_PREPARED_LOSSES = 4


class Minimizer(zfit.minimize.BaseMinimizer):
    """The fitter of `fit` as a zfit minimiser, for hepstats and for scripts that use `zfit.minimize.Minuit`.

    `minimize` returns zfit's own `FitResult`, whose `hesse` and `errors` work as after any minimiser.
    Its `info["original"]` is our `FitResult` of the same fit. The last few losses stay prepared, so fitting
    one of them again is quick, also after its sampler has drawn new events.

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> gauss = zfit.pdf.Gauss(zfit.Parameter("mu", 0), 1, zfit.Space("x", -10, 10))
        >>> found = zk.studies.Minimizer().minimize(zfit.loss.UnbinnedNLL(gauss, np.arange(4.0)))
        >>> round(found.params["mu"]["value"], 3), round(found.info["original"].errors["mu"], 3)
        (1.5, 0.5)
    """

    def __init__(self) -> None:
        super().__init__(name="zfit-keys")
        self._prepared: list[TranslatedLoss] = []

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_prepared": []}

    @zfit.minimize.minimize_supports()
    def _minimize(
        self, loss: ZfitLoss, params: Sequence[zfit.Parameter], init: None
    ) -> zfit.result.FitResult:
        translated = self._translated(loss)
        model = translated.model()
        places = list(map(translated.translator.place, params))
        # zfit lets the caller choose which of the floating parameters are fitted.
        model = model.with_setting(sorted(set(model.floating) - set(places)), floats=False)
        _check_same_formula(model)
        # Its caller compares the minima of several fits, so a basis changes only if it must.
        solution = fit_model(model, translated.datasets(model), strictly=False)
        row = solution.row if np.isfinite(solution.row).all() else model.start
        translated.leave_at(model, solution.model, row)
        result = completed(result_of(solution), solution)
        return zfit.result.FitResult(
            loss=loss,
            params=dict(zip(params, row[places].tolist(), strict=True)),
            minimizer=self,
            valid=result.valid,
            converged=not solution.minimum.problem,
            message=result.problem,
            edm=_distance_to_minimum(solution),
            fminopt=result.minimum,
            criterion=self.create_criterion(loss, params),
            info={"original": result},
            approx=_approximations(solution, places),
        )

    def _translated(self, loss: ZfitLoss) -> TranslatedLoss:
        known = [entry for entry in self._prepared if entry.loss is loss] or [TranslatedLoss(loss)]
        others = [entry for entry in self._prepared if entry.loss is not loss]
        self._prepared = (known + others)[:_PREPARED_LOSSES]
        return known[0]


def _check_same_formula(model: Model) -> None:
    """zfit's `hesse` and `errors` go back to zfit's own loss."""
    is_chi2 = model.errordef == 1 and model.formula is None
    differences = {
        "swaps the count and the mean of a PoissonConstraint": any(
            isinstance(term, Poisson) for term in model.constraints
        ),
        "counts a constraint on a χ² only half": is_chi2
        and not all(isinstance(term, ProfilingTerm) for term in model.constraints),
        "takes the root of the expected count as its variance": any(
            channel.statistic == "pearson" for channel in model.channels
        ),
    }
    for difference in (text for text, applies in differences.items() if applies):
        warn(
            f'zfit {difference}, and this minimiser does not. Take the errors from info["original"], '
            "not from hesse"
        )


def _distance_to_minimum(solution: Solution) -> float:
    """Minuit's EDM, of the parameters that do not press against a limit."""
    minimum = solution.minimum
    if minimum.problem:
        return math.inf
    slope = minimum.point.gradient * ~minimum.pinned
    return float(slope @ covariance_at(minimum).matrix @ slope) * solution.model.errordef


def _approximations(solution: Solution, order: Sequence[int]) -> dict[str, Array]:
    """zfit's HESSE and MINOS take their first steps from these. A fit with a flat direction has none."""
    minimum, free = solution.minimum, solution.problem.free
    if minimum.problem or not set(order) <= set(free):
        return {}
    rows = [free.index(place) for place in order]
    matrix = covariance_at(minimum, unit=solution.problem.unit).reported[np.ix_(rows, rows)]
    return {"inv_hessian": matrix} if np.isfinite(matrix).all() else {}
