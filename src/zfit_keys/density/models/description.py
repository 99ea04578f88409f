"""What an estimate says about itself when it is printed."""

from __future__ import annotations

import numpy as np

from ..arrays import midpoints, running_sum
from .interface import DensityModel

# Few enough bins for their contents to be nearly Gaussian, and enough to show a feature of a few percent.
_EVENTS_PER_BIN = 20
_MOST_BINS = 50
_FEWEST_BINS = 3


def title(model: DensityModel) -> str:
    return f"Kernel estimate, {model.ndim}-D"


def description(model: DensityModel) -> str:
    return "\n".join([title(model), *(f"  {name:<10} {value}" for name, value in rows(model))])


def rows(model: DensityModel) -> list[tuple[str, str]]:
    """Pairs of a label and a text."""
    settings, info = model.settings, model.info
    events = f"{info.entries:,} (effective {info.effective_size:,.0f})"
    if info.n_outside:
        events += f", {info.n_outside:,} more outside the bounds"
    found = [("events", events)]
    for index, axis in enumerate(settings.axes):
        edges = " and ".join(dict.fromkeys(axis.edges))
        found.append((_axis_label(model, index), f"{axis.lo:.10g} to {axis.hi:.10g}, boundary: {edges}"))
    for constraint in settings.constraints:
        inequality = f"{constraint.coefficients} · x ≤ {constraint.limit:g}"
        found.append(("constraint", f"{inequality}, boundary: {constraint.edge}"))
    if (region := model.source.settings.region) is not None:
        share = region.volume / np.prod([axis.length for axis in model.source.settings.axes])
        found.append(("region", f"{100 * share:.3g} % of the box"))
        found.append(("smoothing", f"a spline, rho = {settings.rho:g}: like kernels of {_widths(model)}"))
    else:
        found.append(("bandwidth", _bandwidth(model)))
        found.append(("kernel", settings.kernel.name + (", exact sum" if settings.exact else "")))
    if spread := _spread(model):
        found.append(("spread", spread))
    if agreement := _agreement(model):
        found.append(("agreement", agreement))
    if model.normalisation_error:
        found.append(("integral", f"1 ± {model.normalisation_error:.1g}"))
    return found + [("note", note) for note in info.notes]


def _axis_label(model: DensityModel, index: int) -> str:
    if model.info.names:
        return model.info.names[index]
    return "bounds" if model.ndim == 1 else f"axis {index}"


def _bandwidth(model: DensityModel) -> str:
    settings = model.settings
    rule = settings.bandwidth if isinstance(settings.bandwidth, str) else "given"
    if model.d_prime is not None:
        rule += f", d' = {model.d_prime:g}"
    widths = _widths(model)
    if settings.bandwidth == "auto":
        # These widths are no resolution: the bias correction takes back most of what they smear.
        return f"{rule}, rho = {settings.rho:g}: bias-corrected, in windows of {widths}"
    return f"{rule}, rho = {settings.rho:g}: widths {widths}"


def _widths(model: DensityModel) -> str:
    return "; ".join(_width_range(*model.bandwidth_range(axis)) for axis in range(model.ndim))


def _width_range(narrowest: float, widest: float) -> str:
    return f"{narrowest:.3g}" if np.isclose(widest / narrowest, 1) else f"{narrowest:.3g} to {widest:.3g}"


def _spread(model: DensityModel) -> str | None:
    """How much wider than its sample the estimate is."""
    if model.training is None or (sigmas := model.standard_deviations()) is None:
        return None
    ratios = (sigma / model.points(axis).moments()[1] for axis, sigma in enumerate(sigmas))
    return "; ".join(f"{ratio:.2f}" for ratio in ratios) + " times the sample's standard deviation"


def _agreement(model: DensityModel) -> str | None:
    """The χ² of the sample, in bins of about equal content. Oversmoothing raises it above their number."""
    if model.ndim > 1 or model.training is None:
        return None
    points = model.points().distinct()
    bins = min(int(model.info.effective_size) // _EVENTS_PER_BIN, _MOST_BINS)
    counted = running_sum(points.count)
    # Edges lie between the points, so that rounded or tied values fall clearly on one side.
    starts = np.unique(np.searchsorted(counted, counted[-1] * np.arange(bins) / max(bins, 1)))
    starts = starts[starts < len(points)]
    if len(starts) < _FEWEST_BINS:
        return None
    below = model.table.cdf(midpoints(points.x)[starts[1:] - 1])
    expected = points.weight.sum() * np.diff(below, prepend=0, append=1)
    observed = np.add.reduceat(points.weight, starts)
    chi_square = ((observed - expected) ** 2 / np.add.reduceat(points.variance, starts)).sum()
    return f"chi-square {chi_square:.0f} in {len(starts)} bins of the sample; far above that, detail was lost"
