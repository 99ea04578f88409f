"""The keywords that every plot takes."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TypedDict, TypeVar

import numpy as np

from .._errors import InputError, positive_number, unknown, warn, whole_number
from ..density.arrays import Array, numeric

Entry = TypeVar("Entry")
Bins = int | Sequence[float] | Array

# More bins than a page has dots across.
MOST_BINS = 10_000
_LONGEST_TEXT = 1000
_UNIT = re.compile(r".*\S\s+(?:\[([^\[\]]+)\]|\(([^()]+)\))\s*")


class LabelOptions(TypedDict, total=False):
    """All of `PlotOptions` but the bins."""

    xlabel: str | Mapping[str, str] | None
    ylabel: str | None
    unit: str | Mapping[str, str] | None
    log: bool | None
    experiment: str | None
    lumi: str | float | None
    title: str | None


class PlotOptions(LabelOptions, total=False):
    """Text may hold Matplotlib's mathematics between dollar signs.

    Where there are several observables, `xlabel`, `unit` and `bins` may be dictionaries by their names.

    Attributes:
        xlabel: A unit in brackets at its end, as in "m [GeV]", also goes into "Events / 0.5 GeV".
        ylabel: In place of the usual one.
        unit: The unit of x, if the label does not have it.
        log: A logarithmic y axis. By default, a steep distribution gets one.
        bins: A number of equal bins, or their edges. The default has a round width.
        experiment: Such as "CMS Preliminary", above the frame on the left.
        lumi: Text for the right, such as "9 fb$^{-1}$ (13 TeV)", or a luminosity in 1/fb.
        title: Above the plot; an empty one removes the usual one.
    """

    bins: Bins | Mapping[str, Bins] | None


@dataclass(frozen=True)
class Look:
    """The options of one panel, checked, with the defaults of its observable filled in."""

    xlabel: str = "x"
    ylabel: str | None = None
    unit: str = ""
    log: bool | None = None
    bins: int | Array | None = None
    experiment: str | None = None
    lumi: str | None = None
    title: str | None = None

    @classmethod
    def of(cls, options: PlotOptions, name: str, label: str | None = None, among: Sequence[str] = ()) -> Look:
        """For the observable `name`, one `among` several, whose own label is `label` or else its name."""
        known = [field.name for field in fields(cls)]
        for key in options.keys() - known:
            raise unknown("plot option", key, known)
        names = [*among] or [name]
        xlabel = checked_text("xlabel", _entry_for(options.get("xlabel"), name, names))
        if xlabel is None:
            xlabel = literal(name) if label is None else label
        unit = checked_text("unit", _entry_for(options.get("unit"), name, names))
        in_label = _UNIT.fullmatch(xlabel)
        own_unit = in_label and (in_label[1] or in_label[2])
        if unit and unit != own_unit:
            xlabel = f"{xlabel} [{unit}]"
        elif own_unit and is_drawable(own_unit) and own_unit.count("$") % 2 == 0:
            unit = own_unit
        log, lumi = options.get("log"), options.get("lumi")
        if not isinstance(log, bool | np.bool_ | None):
            raise InputError(f"log must be True or False, not {log!r:.60}")
        if not isinstance(lumi, str | None):
            lumi = f"{positive_number('lumi', lumi):g} fb$^{{-1}}$"
        return cls(
            xlabel,
            checked_text("ylabel", options.get("ylabel")),
            unit or "",
            log,
            _checked_bins(_entry_for(options.get("bins"), name, names)),
            checked_text("experiment", options.get("experiment")),
            checked_text("lumi", lumi),
            checked_text("title", options.get("title")),
        )

    @property
    def quantity(self) -> str:
        """The label without its unit."""
        return self.xlabel.rstrip()[: -len(self.unit) - 2].rstrip() if self.unit else self.xlabel

    def without_bins(self) -> Look:
        """For a plot of curves."""
        if self.bins is not None:
            warn("this plot has no bins, so their number does not apply")
        return replace(self, bins=None)

    def per_bin(self, what: str, width: float) -> str:
        """Such as "Events / 0.5 GeV"."""
        unit = f" {self.unit}" if self.unit else ""
        size = f"{float(f'{width:.3g}'):g}{unit}"
        return f"{what} / ({size})" if "/" in unit else f"{what} / {size}"

    def density(self, what: str = "Density") -> str:
        if not self.unit:
            return what
        return f"{what} [1/({self.unit})]" if "/" in self.unit else f"{what} [1/{self.unit}]"


def upright_label(options: PlotOptions, name: str, among: Sequence[str], label: str | None = None) -> str:
    """That of an observable on the y axis."""
    return Look.of(by_name_only(options), name, label, among).xlabel


def by_name_only(options: PlotOptions) -> PlotOptions:
    """The labels and units that apply to an observable that is not on the x axis."""
    xlabel, unit = options.get("xlabel"), options.get("unit")
    return {
        "xlabel": xlabel if isinstance(xlabel, Mapping) else None,
        "unit": unit if isinstance(unit, Mapping) else None,
    }


def _entry_for(given: Entry | Mapping[str, Entry], name: str, names: Sequence[str]) -> Entry | None:
    if not isinstance(given, Mapping):
        return given
    for key in given.keys() - set(names):
        raise unknown("observable", key, names)
    return given.get(name)


def _checked_bins(bins: Bins | None) -> int | Array | None:
    if bins is None:
        return None
    if np.isscalar(bins):
        return whole_number("bins", bins, 1, MOST_BINS)
    edges = numeric(bins, "the edges of the bins").astype(float)
    if edges.ndim != 1 or not np.isfinite(edges).all() or (np.diff(edges) <= 0).any():
        raise InputError("the edges of the bins must be a list of finite, increasing numbers")
    whole_number("the number of bins", len(edges) - 1, 1, MOST_BINS)
    return edges


def checked_text(what: str, text: object) -> str | None:
    """Matplotlib would find a mistake in the mathematics only when the figure is saved."""
    if text is None:
        return None
    if not isinstance(text, str) or len(text) > _LONGEST_TEXT:
        raise InputError(f"{what} must be text of up to {_LONGEST_TEXT} characters, not {text!r:.60}")
    if not is_drawable(text):
        raise InputError(f"Matplotlib cannot draw {what} {text!r}: check it, and write \\$ for a dollar sign")
    return text


def is_drawable(text: str) -> bool:
    from matplotlib import rcParams
    from matplotlib.mathtext import MathTextParser

    try:
        text.encode()
        for line in text.splitlines():
            dollars = line.count("$") - line.count(r"\$")
            if dollars and dollars % 2 == 0 and not rcParams["text.usetex"]:
                MathTextParser("path").parse(line)
    except (ValueError, RecursionError):
        return False
    return True


def literal(text: str) -> str:
    """A name from a file, kept from being read as mathematics or as a hidden legend entry."""
    plain = text.encode(errors="replace").decode().replace("$", r"\$")
    return "\u200b" + plain if plain.startswith("_") else plain


def as_label(text: str) -> str:
    """A label from a user's program: with its mathematics, if that can be drawn."""
    return text if is_drawable(text) and not text.startswith("_") else literal(text)
