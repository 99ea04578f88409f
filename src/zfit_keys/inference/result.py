"""The outcome of a fit."""

from __future__ import annotations

import copy
import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, checked_type, unknown
from .._files import PathLike
from .._text import Tabular, rounded, with_error
from ..density.arrays import Array
from ..model.model import Model
from ..model.profiling.fitted_template import FittedTemplate
from . import contours, feldman_cousins, intervals, limits, significance, sweights
from .fitted import Fitted
from .impacts import Groups, Impacts, impacts
from .projection.chi_square import GoodnessOfFit
from .projection.fitted_model import FittedModel
from .projection.goodness import goodness_of_fit
from .pseudo_experiments import toy_options
from .records import Contour, Scan, UpperLimit

if TYPE_CHECKING:
    import zfit
    from distributed import Client
    from iminuit import Minuit

# Not a field, so that `dataclasses.asdict` and comparisons see the numbers alone.
_FITTED = "_fitted"


class ByTemplate(dict[str, dict[str, float]]):
    """A template without a label is listed under its yield's name, and can be asked for as "Keys 2" too."""

    former_names: dict[str, str]

    def __missing__(self, name: str) -> dict[str, float]:
        if getattr(self, "former_names", {}).get(name) not in self:
            raise KeyError(name)
        return self[self.former_names[name]]


@dataclass(frozen=True, repr=False, eq=False)
class FitResult(Tabular):
    """The outcome of a fit.

    It holds its own model, events and values, so it answers for its own fit whatever has changed since, also
    from several threads at once. Asking it changes no parameter. A pickled result holds the attributes alone.

    Attributes:
        valid: True if the fit converged, and the errors hold.
        problem: Why not, or an empty string.
        values: By parameter name.
        errors: By parameter name; corrected for event weights, if there are any. The error of a parameter
            on which the likelihood does not depend is infinite.
        covariance: In the order of `values`.
        at_limit: Names of the parameters that ended at a limit, or within half an error of one. A parameter
            that presses against its limit counts as fixed in the errors of the others.
        minimum: The negative log-likelihood, up to a constant.
        undetermined: Names of the parameters that the data do not determine, such as the slope of a
            background that is absent.
        nuisance: Names of the parameters that are left out of the printed table.
        data_errors: If the templates were profiled, the part of each error that comes from the data and from
            the other constraints. Otherwise None.
        template_errors: If they were, for each template by its label, the part that comes from its sample.
            The parts add up in quadrature to `errors`.
        templates: The profiled templates as fitted, for `report.plot_templates`.
        small_templates: The labels of the templates that were taken as exact, but are too small for that.
        blinded: Names of the parameters whose values hold a hidden offset; see `blind`.

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> gauss = zfit.pdf.Gauss(zfit.Parameter("mu", 0), 1, zfit.Space("x", -10, 10))
        >>> result = zk.fit(zfit.loss.UnbinnedNLL(gauss, np.arange(4.0)))
        >>> [round(end, 2) for end in result.interval("mu")], round(result.minuit.errors["mu"], 2)
        ([1.0, 2.0], 0.5)
    """

    valid: bool
    problem: str
    values: dict[str, float]
    errors: dict[str, float]
    covariance: Array
    at_limit: tuple[str, ...]
    minimum: float
    undetermined: tuple[str, ...] = ()
    nuisance: tuple[str, ...] = ()
    data_errors: dict[str, float] | None = None
    template_errors: dict[str, dict[str, float]] | None = None
    templates: tuple[FittedTemplate, ...] = ()
    small_templates: tuple[str, ...] = ()
    blinded: tuple[str, ...] = ()

    @property
    def correlation(self) -> Array:
        """The correlation matrix, in the order of `values`. An undetermined parameter has none."""
        errors = np.sqrt(np.diag(self.covariance))
        errors[(errors == 0) | np.isinf(errors)] = 1
        matrix = self.covariance / np.outer(errors, errors)
        np.fill_diagonal(matrix, np.where(np.isnan(errors), np.nan, 1))
        return matrix

    @property
    def minuit(self) -> Minuit:
        """iminuit's `Minuit` at the minimum, in your names and units, for `hesse`, `minos` and `mncontour`.

        Its errors are not corrected for event weights. Beyond 150 parameters it does not list the
        coefficients of profiled templates, which are then fitted at each of its calls.
        """
        return fitted_of(self).minuit

    def goodness_of_fit(self, bins: int | None = None) -> GoodnessOfFit:
        """A χ² test of the model, whose `p_value` is uniform if the model is right.

        It compares observed and expected events in cells of all channels and observables, and allows for the
        fitted parameters, for constraints and for weights. Sparse cells are joined.

        Args:
            bins: Their number along each continuous observable; by default there are about 2 n^0.4 cells for
                n events, and at most 100. A binned fit keeps its own.
        """
        with fitted_of(self).asked("goodness of fit"):
            return goodness_of_fit(model_of_fit(self), bins)

    def interval(
        self,
        name: str | zfit.Parameter,
        level: float = 0.6827,
        *,
        method: Literal["likelihood", "feldman-cousins"] = "likelihood",
        toys: int | None = None,
        seed: int = 0,
        workers: int | None = None,
        client: Client | None = None,
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
    ) -> tuple[float, float]:
        """The ends of a parameter's confidence interval, by default from the profile likelihood as in MINOS.

        The width is corrected for event weights. An interval that runs into a limit of the parameter ends
        there, with a warning.

        Args:
            name: A floating parameter, or its name.
            level: The confidence level. The default is one standard deviation.
            method: "feldman-cousins" finds the ends with toys. It takes the parameter's limits as physical,
                and holds near them and with few events.
            toys: Their number for each value that Feldman and Cousins's method tests; by default 2000.
            seed: For the toys.
            workers: As in `toys`.
            client: As in `toys`.
            checkpoint: As in `toys`.
            progress: As in `toys`.
        """
        if not isinstance(method, str) or method not in ("likelihood", "feldman-cousins"):
            raise unknown("method", method, ("likelihood", "feldman-cousins"))
        if method == "likelihood" and toys is not None:
            raise InputError('an interval uses toys only with method="feldman-cousins"')
        if method == "feldman-cousins" and toys is None:
            toys = feldman_cousins.USUAL_TOYS
        if (options := toy_options(toys, seed, workers, client, checkpoint, progress)) is None:
            return intervals.interval(fitted_of(self), name, level)
        return feldman_cousins.interval(fitted_of(self), name, level, options)

    def scan(self, name: str | zfit.Parameter, values: ArrayLike | None = None, *, points: int = 41) -> Scan:
        """The profile likelihood of a parameter. It warns if it finds a lower minimum than the fit did.

        Args:
            name: A floating parameter, or its name.
            values: Where to hold it. The default reaches three standard deviations to each side.
            points: How many values there are by default.
        """
        return intervals.scan(fitted_of(self), name, values, points)

    def contour(
        self,
        first: str | zfit.Parameter,
        second: str | zfit.Parameter,
        level: float = 0.6827,
        *,
        points: int = 40,
    ) -> Contour:
        """The edge of the confidence region of two parameters, from their profile likelihood.

        Args:
            first: A floating parameter, or its name.
            second: Another.
            level: The probability that the region holds both true values. At 0.3935, its shadow on each
                axis is that parameter's interval of one standard deviation.
            points: How many points to find.
        """
        return contours.contour(fitted_of(self), (first, second), level, points)

    def significance(
        self,
        name: str | zfit.Parameter,
        *,
        toys: int | None = None,
        seed: int = 0,
        workers: int | None = None,
        client: Client | None = None,
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
    ) -> float:
        """The one-sided significance Z of a parameter against zero. It is zero for a deficit.

        Args:
            name: The size of the signal: a floating parameter, or its name.
            toys: The number of toys without signal. The default is the asymptotic formula, which warns if
                there are too few events for it.
            seed: For the toys.
            workers: As in `toys`.
            client: As in `toys`.
            checkpoint: As in `toys`.
            progress: As in `toys`.
        """
        return significance.significance(
            fitted_of(self), name, toy_options(toys, seed, workers, client, checkpoint, progress)
        )

    def upper_limit(
        self,
        name: str | zfit.Parameter,
        level: float = 0.95,
        *,
        toys: int | None = None,
        seed: int = 0,
        workers: int | None = None,
        client: Client | None = None,
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
    ) -> UpperLimit:
        """The observed and the expected upper limits on a parameter, by the CLs method.

        Args:
            name: The size of the signal: a floating parameter, or its name.
            level: The confidence level.
            toys: The number of toys for each value that is tested. The default is the asymptotic formulae,
                which warn if there are too few events for them.
            seed: For the toys.
            workers: As in `toys`.
            client: As in `toys`.
            checkpoint: As in `toys`.
            progress: As in `toys`.
        """
        return limits.upper_limit(
            fitted_of(self), name, level, toy_options(toys, seed, workers, client, checkpoint, progress)
        )

    def impacts(self, name: str | zfit.Parameter, groups: Groups | None = None) -> Impacts:
        """The pull of each constrained parameter, and how far it moves the one that is measured.

        Args:
            name: A floating parameter, or its name.
            groups: For the breakdown of the error: lists of constrained parameters, or of their names, by
                the name of the group.
        """
        return impacts(fitted_of(self), name, groups, self.template_errors or {})

    def sweights(self) -> dict[str, Array]:
        """For each yield by its name, a weight for every fitted event of its channel. They add up to it.

        They are in the order of the events, and include the events' own weights.

        Raises:
            InputError: Unless the fit is extended and unbinned, and every yield floated freely.
        """
        return sweights.sweights(fitted_of(self))

    def __eq__(self, other: object) -> bool:
        """Results are equal if their numbers are."""
        if not isinstance(other, FitResult):
            return NotImplemented
        return repr(self._numbers()) == repr(other._numbers())

    __hash__ = None  # type: ignore[assignment]

    def _numbers(self) -> list[object]:
        """As text, these compare NaN as equal to itself."""
        skipped = ("covariance", "templates")
        fields = [
            getattr(self, field.name) for field in dataclasses.fields(self) if field.name not in skipped
        ]
        return [*fields, self.covariance.tolist()]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != _FITTED}

    def __copy__(self) -> FitResult:
        return remembering(dataclasses.replace(self), vars(self).get(_FITTED))

    def __deepcopy__(self, memo: dict[int, object]) -> FitResult:
        fields = copy.deepcopy(self.__getstate__(), memo)
        return remembering(dataclasses.replace(self, **fields), vars(self).get(_FITTED))  # type: ignore[arg-type]

    def _caption(self) -> str:
        return "The fit converged" if self.valid else f"The fit did NOT converge: {self.problem}"

    def _rows(self) -> list[list[str]]:
        parts = {}
        if self.data_errors is not None and self.template_errors is not None:
            parts = {"error from the data" + " and variations" * has_variations(self): self.data_errors}
            parts |= {f"from {name}": errors for name, errors in self.template_errors.items()}
        rows = [["parameter", "value", *parts]]
        for name, error in self.errors.items():
            if name not in self.nuisance:
                split = rounded(0, error, *(errors[name] for errors in parts.values()))[2:]
                rows.append([name, self._entry(name), *split])
        return rows

    def _remark(self) -> str:
        if not self.small_templates:
            return ""
        return (
            f"These errors leave out the statistics of templates that are too small to be taken as exact: "
            f"{', '.join(self.small_templates)}.\nUse zk.fit(loss, profile=True) to include them."
        )

    def _entry(self, name: str) -> str:
        value, error = self.values[name], self.errors[name]
        text = with_error(value, error) if math.isfinite(error) else f"{value:.6g}"
        if name in self.blinded:
            text += " (blind)"
        if name in self.undetermined:
            return f"{text} (not determined)"
        return f"{text} (at or near its limit)" if name in self.at_limit else text


def remembering(result: FitResult, fitted: Fitted | None) -> FitResult:
    """The result, which from now on answers for that fit."""
    vars(result)[_FITTED] = fitted
    return result


def fitted_of(result: FitResult) -> Fitted:
    """The models, the events and the values behind a result. This is the package's only way in."""
    fitted = vars(checked_type(result, FitResult, "zk.fit")).get(_FITTED)
    if fitted is None:
        raise InputError(
            "this result holds only numbers, as one that was pickled does, and no longer knows its model "
            "and its events: fit again, and ask that result"
        )
    return fitted


def model_if_known(result: FitResult) -> Model | None:
    fitted = vars(result).get(_FITTED)
    return None if fitted is None else fitted.model


def has_variations(result: FitResult) -> bool:
    """Then `data_errors` are not statistical alone."""
    model = model_if_known(result)
    return model is not None and not model.varied_places.isdisjoint(model.floating)


def labels_of_parameters(result: FitResult) -> dict[str, str]:
    """By their names, which stand in for them if the result was pickled."""
    model = model_if_known(result)
    labels = {setting.name: setting.label for setting in model.settings} if model else {}
    return {name: labels.get(name) or name for name in result.values}


def model_of_fit(result: FitResult) -> FittedModel:
    """The fitted model beside its events, for projections."""
    return FittedModel(fitted_of(result), result.covariance if result.valid else None)
