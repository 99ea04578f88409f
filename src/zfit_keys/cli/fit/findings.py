"""What `zfit-keys fit` prints and draws."""

from __future__ import annotations

import argparse
import math
import re
from dataclasses import dataclass

from ..._errors import InputError, warn
from ..._text import rounded, table
from ...density.typing import Interval
from ...inference.projection.chi_square import GoodnessOfFit
from ...studies import Budget, FitResult, Impacts
from ..options.plots import figure_title, plot_options
from ..output import Document, fit_document, with_its_errors
from .model import TemplateFit

_MOST_IMPACTS = 20


@dataclass(frozen=True)
class Findings:
    """A fit with its intervals at 68.3 %, its goodness, and the refits if there were any."""

    result: FitResult
    intervals: dict[str, Interval]
    goodness: GoodnessOfFit | None
    budget: Budget | None
    impacts: Impacts | None = None

    @classmethod
    def of(cls, result: FitResult, budget: Budget | None, measured: str | None) -> Findings:
        if not result.valid:
            return cls(result, {}, None, budget)
        names = [name for name in result.values if name not in (*result.nuisance, *result.undetermined)]
        intervals = {name: _interval(result, name) for name in names}
        return cls(
            result, intervals, _goodness(result), budget, result.impacts(measured) if measured else None
        )

    def document(self) -> Document:
        more = {name: {"interval": self.intervals.get(name)} for name in self.result.values}
        ranking = {}
        if self.impacts is not None:
            ranking["impacts"] = {name: vars(impact) for name, impact in self.impacts.items()}
        return {
            **fit_document(self.result, self.budget, more),
            "goodness_of_fit": self.goodness and vars(self.goodness),
            **ranking,
            **({} if self.impacts is None else {"breakdown": self.impacts.breakdown}),
        }

    def sections(self) -> list[object]:
        goodness = self.goodness and f"Goodness of fit: {self.goodness}"
        refits = self.budget
        if refits is not None and self.result.template_errors is not None:
            return [
                self.result,
                self._interval_table(),
                goodness,
                self.impacts,
                f"With the templates not profiled:\n{refits}",
            ]
        return [refits or self.result, self._interval_table(), goodness, self.impacts]

    def _interval_table(self) -> str | None:
        if not self.intervals:
            return None
        rows = [["parameter", "from", "to", "errors"]]
        for name, (lo, hi) in self.intervals.items():
            value = self.result.values[name]
            down, up = rounded(0, value - lo, hi - value)[1:]
            rows.append(
                [name, *(rounded(end, value - lo, hi - value)[0] for end in (lo, hi)), f"-{down} +{up}"]
            )
        which = "exact templates" if self.result.template_errors is None else "data and templates"
        return f"Intervals at 68.3 % from the profile likelihood ({which})\n{table(rows)}"


def _interval(result: FitResult, name: str) -> Interval:
    try:
        return result.interval(name)
    except InputError as error:
        warn(f"there is no interval for {name}: {error}")
        return math.nan, math.nan


def _goodness(result: FitResult) -> GoodnessOfFit | None:
    try:
        return result.goodness_of_fit()
    except InputError as error:
        warn(str(error))
        return None


def draw(args: argparse.Namespace, result: FitResult, fit: TemplateFit) -> str | None:
    """Returns the file, or None if a fit that failed has ended where it cannot be drawn."""
    try:
        _draw(args, result, fit)
    except InputError as error:
        if result.valid:
            raise
        warn(f"there is no picture: {error}")
        return None
    return str(args.plot)


def _draw(args: argparse.Namespace, result: FitResult, fit: TemplateFit) -> None:
    from ...report import plot_fit
    from ...report.options import literal
    from ...report.style import panel_with_pulls, panels_file

    lines = with_its_errors(result, fit.yield_names)
    title = "\n".join(re.sub(r"^n_(\S+)", r"$N$(\1)", literal(line)) for line in lines)
    with panels_file(
        args.plot, fit.obs.n_obs * len(fit.datasets), figure_title(args, title), panel_with_pulls()
    ) as axes:
        plot_fit(result, ax=axes, **plot_options(args, fit.obs.obs))


def draw_impacts(args: argparse.Namespace, impacts: Impacts) -> None:
    from ...report import plot_impacts
    from ...report.style import PANEL, panels_file

    size = 1.2 * PANEL[0], 2.6 + 0.36 * min(len(impacts), _MOST_IMPACTS)
    with panels_file(args.impacts_plot, 1, "", size) as (ax,):
        plot_impacts(impacts, ax, most=_MOST_IMPACTS)
