"""Our fitter behind zfit's interface of a minimiser, for programs such as hepstats that take one."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np
import zfit
from zfit.interface import ZfitLoss

from ..density.arrays import Array
from ..fitting.covariance import covariance_at
from ..fitting.fitted import Fitted
from ..fitting.likelihood import Likelihood
from ..fitting.parameters import assign, value_of
from ..fitting.problem import Solution
from ..inference.outcome import result_of
from ..inference.profile import Profile
from ..inference.result import remembering
from .fitter import own_datasets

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
        self._prepared: list[Likelihood] = []

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_prepared": []}

    @zfit.minimize.minimize_supports()
    def _minimize(
        self, loss: ZfitLoss, params: Sequence[zfit.Parameter], init: None
    ) -> zfit.result.FitResult:
        likelihood, values = self._likelihood_of(loss), {param: value_of(param) for param in params}
        datasets = own_datasets(likelihood)
        with _floating_alone(params, likelihood):
            try:
                start = {own: values[own] for own in likelihood.floating()}
                profile = Profile(likelihood, datasets, start, local=False)
                best = profile.fit({})
                result = result_of(profile.problem, best.solution)
                if all(map(math.isfinite, best.values.values())):
                    values |= best.values
            finally:
                assign(values, values.values())
            remembering(result, Fitted(likelihood, datasets))
        return zfit.result.FitResult(
            loss=loss,
            params=values,
            minimizer=self,
            valid=result.valid,
            converged=not best.solution.minimum.problem,
            message=result.problem,
            edm=_distance_to_minimum(best.solution),
            fminopt=best.loss,
            criterion=self.create_criterion(loss, params),
            info={"original": result},
            approx=_approximations(best.solution, [profile.place(own) for own in params]),
        )

    def _likelihood_of(self, loss: ZfitLoss) -> Likelihood:
        known = [own for own in self._prepared if own.loss is loss] or [Likelihood(loss)]
        others = [own for own in self._prepared if own.loss is not loss]
        self._prepared = (known + others)[:_PREPARED_LOSSES]
        return known[0]


@contextlib.contextmanager
def _floating_alone(params: Sequence[zfit.Parameter], likelihood: Likelihood) -> Iterator[None]:
    """zfit lets the caller choose which of the floating parameters are fitted."""
    chosen = set(params)
    others = [param for param in likelihood.floating() if param not in chosen]
    try:
        for param in others:
            param.floating = False
        yield
    finally:
        for param in others:
            param.floating = True


def _distance_to_minimum(solution: Solution) -> float:
    """Minuit's EDM, of the parameters that do not press against a limit."""
    minimum = solution.minimum
    if minimum.problem:
        return math.inf
    slope = minimum.point.gradient * ~minimum.pinned
    return float(slope @ covariance_at(minimum).matrix @ slope) * solution.function.unit / 2


def _approximations(solution: Solution, order: Sequence[int]) -> dict[str, Array]:
    """zfit's HESSE and MINOS take their first steps from these. A fit with a flat direction has none."""
    minimum, free = solution.minimum, solution.function.free.tolist()
    if minimum.problem or not set(order) <= set(free):
        return {}
    rows = [free.index(place) for place in order]
    matrix = covariance_at(minimum).reported[np.ix_(rows, rows)]
    return {"inv_hessian": matrix} if np.isfinite(matrix).all() else {}
