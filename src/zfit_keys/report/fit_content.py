"""Which projections of a fit a figure shows, in which bins and under which labels."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import zfit

from .._errors import InputError, unknown
from ..bridge.spaces import as_ranges
from ..density.arrays import Array
from ..density.typing import Interval
from ..inference.projection.fitted_model import FittedModel
from ..inference.projection.projections import Projection, project, shown_ranges
from ..inference.projection.view import Observable, Region, RegionLike, View, checked_region, is_within
from ..inference.result import FitResult, fitted_of, model_of_fit
from .binning import choose_edges, resolving_count
from .fit_panel import Panel
from .options import Look, PlotOptions, as_label, by_name_only, literal
from .periods import folded

# Each needs a strip of pulls.
_MOST_SPLIT = 8


@dataclass(frozen=True)
class Request:
    """The arguments of `plot_fit`."""

    obs: str | Sequence[str] | None
    channel: int | str | None
    region: RegionLike | None
    split: str | None
    split_labels: Mapping[float, str]
    options: PlotOptions
    events_per_bin: float = 1
    """A factor on the usual number."""
    period: float | None = None
    """That into which the observable is folded."""


def panels_of(result: FitResult, request: Request) -> list[Panel]:
    with fitted_of(result).asked("plot"):
        model = model_of_fit(result)
        views = _channels(model.views, request.channel)
        names = list(dict.fromkeys(name for view in model.views for name in view.observables))
        region, wanted = checked_region(_plain(request.region), names), _wanted(request.obs, names)
        discrete = {
            observable.name
            for view in model.views
            for observable in view.observables.values()
            if observable.values is not None
        }
        if request.split is not None and (
            not isinstance(request.split, str) or request.split not in discrete
        ):
            raise unknown("discrete observable", request.split, sorted(discrete))
        band = "stat." if result.template_errors is None else "stat. and\ntemplates"
        panels = []
        for label, view in views.items():
            own_region = {name: ranges for name, ranges in region.items() if name in view.observables}
            shown = _shown(view, wanted, request)
            for observable in shown:
                cuts = {
                    name: ranges
                    for name, ranges in own_region.items()
                    if name != observable.name or len(shown) == 1
                }
                panels.append(_panel(model, view, observable, cuts, request, names, label, band))
    if not panels:
        raise InputError("the channel has none of the observables that were asked for")
    return panels


def _plain(region: RegionLike | None) -> Mapping[str, float | Interval | Sequence[Interval]] | None:
    return as_ranges(region) if isinstance(region, zfit.interface.ZfitSpace) and region.has_limits else region


def _channels(views: Sequence[View], channel: int | str | None) -> dict[str, View]:
    """By the label that the legend shows, which a single channel does without."""
    labels = [view.label for view in views]
    labels = [
        label if label and labels.count(label) == 1 else f"{label or 'Channel'} {place + 1}"
        for place, label in enumerate(labels)
    ]
    if isinstance(channel, str) and channel not in labels:
        raise unknown("channel", channel, labels)
    if not isinstance(channel, str | None) and not (
        isinstance(channel, numbers.Integral) and 0 <= channel < len(views)
    ):
        raise InputError(f"channel must be a label, or a number from 0 to {len(views) - 1}, not {channel!r}")
    chosen = (place for place, label in enumerate(labels) if channel in (None, place, label))
    return {labels[place] if len(views) > 1 else "": views[place] for place in chosen}


def _wanted(obs: str | Sequence[str] | None, names: Sequence[str]) -> list[str] | None:
    if obs is None:
        return None
    # A zfit.Space will do for its names.
    given = getattr(obs, "obs", obs)
    wanted = list(given) if isinstance(given, list | tuple) else [given]
    for name in wanted:
        if name not in names:
            raise unknown("observable", name, names)
    return [str(name) for name in wanted]


def _shown(view: View, wanted: Sequence[str] | None, request: Request) -> list[Observable]:
    if wanted is None:
        shown = [
            observable
            for observable in view.observables.values()
            if not observable.is_given and observable.name != request.split
        ]
    else:
        shown = [view.observables[name] for name in wanted if name in view.observables]
    for observable in shown:
        if observable.is_given:
            raise InputError(f"the model is conditional on {observable.name}, so it has no projection on it")
    if len(shown) > 1 and isinstance(request.options.get("xlabel"), str):
        raise InputError(f"there are several observables: give xlabel as {{{shown[0].name!r}: ..., ...}}")
    return shown


def _panel(
    model: FittedModel,
    view: View,
    observable: Observable,
    region: Region,
    request: Request,
    names: Sequence[str],
    channel: str,
    band: str,
) -> Panel:
    def look_of(observable: Observable, options: PlotOptions) -> Look:
        return Look.of(options, observable.name, as_label(observable.label), names)

    look, name = look_of(observable, request.options), observable.name
    others = {
        other.name: look_of(other, by_name_only(request.options)) for other in view.observables.values()
    }
    regions = _split_regions(view, region, request, others)
    if request.period is not None:
        projections = {
            label: _folded(model, view, observable, part, request.period, look)
            for label, part in regions.items()
        }
        unit = f" [{look.unit}]" if look.unit else ""
        look = replace(look, xlabel=f"{look.quantity} modulo {request.period:.4g}{unit}")
        return Panel(
            observable, projections, {}, look, _notes(channel, region, others, (name, request.split)), band
        )
    edges = _edges(view, observable, region, [*regions.values()], look.bins, request.events_per_bin**2)
    projections = {label: project(model, view, name, edges, cut) for label, cut in regions.items()}
    shown = projections
    if any(projection.is_blind for projection in projections.values()):
        whole = project(model, view, name, edges, region) if len(regions) > 1 else None
        shown = {} if whole is None or whole.is_blind else {"": whole}
    return Panel(
        observable, projections, shown, look, _notes(channel, region, others, (name, request.split)), band
    )


def _notes(channel: str, region: Region, looks: Mapping[str, Look], drawn: Sequence[str | None]) -> list[str]:
    cuts = [_region_text(looks[name], ranges) for name, ranges in region.items() if name not in drawn]
    return [as_label(channel), *cuts] if channel else cuts


def _folded(
    model: FittedModel, view: View, observable: Observable, region: Region, period: float, look: Look
) -> Projection:
    if observable.edges is not None:
        raise InputError(f"{observable.name} is binned or discrete, and cannot be folded into a period")
    if not len(ranges := shown_ranges(observable, region)):
        raise InputError("the region holds no part of the fit range")
    return folded(
        lambda edges: project(model, view, observable.name, edges, region), ranges, period, look.bins
    )


def _split_regions(
    view: View, region: Region, request: Request, looks: Mapping[str, Look]
) -> dict[str, Region]:
    name = request.split
    values = view.observables[name].values if name in view.observables else None
    if name is None or values is None:
        return {"": region}
    if name in region:
        values = values[is_within(region[name], values)]
    if not 0 < len(values) <= _MOST_SPLIT:
        raise InputError(f"a plot can be split by 1 to {_MOST_SPLIT} values, and {name} has {len(values)}")
    regions: dict[str, Region] = {}
    for value in sorted(values, key=lambda value: (value == 0, -value)) if values.min() < 0 else values:
        ranges = np.array([[value, value]])
        label = request.split_labels.get(value) or _region_text(looks[name], ranges)
        regions[as_label(label)] = {**region, name: ranges}
    return regions


def _edges(
    view: View,
    observable: Observable,
    region: Region,
    parts: Sequence[Region],
    bins: int | Array | None,
    thinning: float,
) -> Array:
    """The bins resolve each of the `parts`, since two tags may oscillate where their sum does not."""
    if observable.values is not None:
        assert observable.edges is not None
        return observable.edges
    ranges = shown_ranges(observable, region)
    if not len(ranges):
        raise InputError("the region holds no part of the fit range")
    lo, hi = float(ranges.min()), float(ranges.max())
    if observable.edges is not None:
        return _whole_bins(observable, lo, hi, bins)
    events = view.observed({observable.name: np.array([lo, hi])}, region)
    size = events.absolute.sum() ** 2 / (events.variances.sum() or 1)
    fine = np.union1d(np.clip(view.fine_edges(observable.name), lo, hi), (lo, hi))
    counts = []
    for part in parts:
        masses = view.predicted({observable.name: fine}, part).parts.sum(axis=0)
        counts.append(resolving_count(size / len(parts) / thinning, fine, np.append(0, np.cumsum(masses))))
    return choose_edges(bins, (lo, hi), max(counts))


def _whole_bins(observable: Observable, lo: float, hi: float, bins: int | Array | None) -> Array:
    """Those of a binned fit, or unions of them."""
    bin_edges = observable.edges
    assert bin_edges is not None
    bin_edges = bin_edges[np.abs(bin_edges - lo).argmin() : np.abs(bin_edges - hi).argmin() + 1]
    if not isinstance(bins, int):
        return bin_edges if bins is None else bins
    if (len(bin_edges) - 1) % bins:
        raise InputError(
            f"the fit has {len(bin_edges) - 1} bins of {literal(observable.name)}, which {bins} does not "
            "divide"
        )
    return bin_edges[:: (len(bin_edges) - 1) // bins]


def _region_text(look: Look, ranges: Array) -> str:
    name, unit = look.quantity, f" {look.unit}" if look.unit else ""

    def text(lo: float, hi: float) -> str:
        if lo == hi:
            return f"{name} = {_number(lo)}"
        if np.isinf(hi):
            return f"{name} > {_number(lo)}"
        return f"{name} < {_number(hi)}" if np.isinf(lo) else f"{_number(lo)} < {name} < {_number(hi)}"

    return " or\n".join(text(lo, hi) + unit for lo, hi in ranges)


def _number(value: float) -> str:
    return f"{value + 0.0:g}".replace("-", "−")
