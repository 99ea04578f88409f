"""What the questions to a fit result return. These hold plain numbers, which `report` draws."""

from __future__ import annotations

from dataclasses import dataclass

from .._text import Tabular
from ..density.arrays import Array

SIGMAS = (-2, -1, 0, 1, 2)


@dataclass(frozen=True)
class Scan:
    """The profile likelihood of one parameter.

    Attributes:
        name: The parameter's.
        values: Where it was held, in ascending order.
        delta_nll: How far the negative log-likelihood lies above that of the fit there, with all other
            parameters fitted anew. It is 1/2 at one standard deviation, also for weighted events.
        best: The fitted value.
        error: The fit's symmetric error.
        lower_minimum: The value at which the scan found a better fit than the result's, or None.
        label: The parameter's, for plots.
    """

    name: str
    values: Array
    delta_nll: Array
    best: float
    error: float
    lower_minimum: float | None = None
    label: str | None = None


@dataclass(frozen=True)
class Contour:
    """The edge of a confidence region of two parameters.

    Attributes:
        names: The parameters'.
        points: Of shape (n, 2), around the region. The last is the first again.
        level: The probability that such a region holds both true values.
        best: The fitted values.
        labels: The parameters', for plots.
    """

    names: tuple[str, str]
    points: Array
    level: float
    best: tuple[float, float]
    labels: tuple[str, str] | None = None


@dataclass(frozen=True, repr=False)
class UpperLimit(Tabular):
    """An upper limit by the CLs method.

    Attributes:
        name: The parameter's.
        level: The confidence level.
        observed: The limit.
        expected: The limits of experiments without signal, at −2, −1, 0, +1 and +2 standard deviations.
        values: The values that were tested, in ascending order.
        cls: The observed CLs at each.
        expected_cls: Of shape (5, n): the CLs that belongs to each entry of `expected`.
        toys: The number of toys for each hypothesis, or zero for the asymptotic formulae.
    """

    name: str
    level: float
    observed: float
    expected: tuple[float, ...]
    values: Array
    cls: Array
    expected_cls: Array
    toys: int = 0

    def _caption(self) -> str:
        method = f"{self.toys} toys" if self.toys else "asymptotic"
        return f"{self.name} < {self.observed:.4g} at {100 * self.level:.4g} % CL (CLs, {method})"

    def _rows(self) -> list[list[str]]:
        heads = [f"{sigma:+d}σ" if sigma else "median" for sigma in SIGMAS]
        return [["", *heads], ["expected", *(f"{limit:.4g}" for limit in self.expected)]]
