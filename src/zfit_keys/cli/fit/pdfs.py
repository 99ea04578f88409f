"""The zfit PDFs of `zfit-keys fit`: one for each channel, with the parameters that they share."""

from __future__ import annotations

import numpy as np
import zfit

from ..._errors import about
from ...density.arrays import Array
from ...estimates.estimate import Estimate, model_of
from ...pdf import Convolution, Keys, Variation
from ...pdf.template_pdf import measurer_of
from ...pdf.variation import VariedSample
from ...reading import Columns
from .channels import ChannelSelection
from .components import Background, Components, TemplateInput
from .variations import VariationInput

# How far a template may move or be smeared, as shares of the fit range, and how much it may stretch.
_MOST_SHIFT = 1 / 4
_MOST_SMEARING = 1 / 8
_MOST_SCALE = 4
# The smearing starts at this share of the template's width. At zero, the likelihood has no slope in it.
_FIRST_SMEARING = 0.3
_LEAST_SMEARING = 0.01
# The exponential may fall by at most e to this power across the range.
_MOST_E_FOLDS = 200
# A varied parameter stays within so many widths of its constraint.
_MOST_PULL = 7


class ModelBuilder:
    """A template's yield is its total, which the channels share as its samples do.

    Attributes:
        yields: Those of the templates, and then each channel's background.
    """

    def __init__(self, components: Components, obs: zfit.Space, is_exact: bool) -> None:
        self._components, self._obs, self._is_exact = components, obs, is_exact
        self.yields = [zfit.Parameter(f"n_{name}", 1) for name in components.names]
        self._constrained: dict[str, zfit.Parameter] = {}

    def models(self) -> list[zfit.pdf.BasePDF]:
        components = self._components
        by_template = list(map(self._templates, components.names, self.yields))
        return list(map(self._sum, components.channels, map(list, zip(*by_template, strict=True))))

    def constraints(self) -> list[zfit.constraint.GaussianConstraint]:
        return [
            zfit.constraint.GaussianConstraint(param, 0.0, sigma=1.0) for param in self._constrained.values()
        ]

    def _sum(self, channel: ChannelSelection, parts: list[zfit.pdf.BasePDF]) -> zfit.pdf.BasePDF:
        if (background := self._components.background) is not None:
            suffix = f"_{channel.name}" if channel.name else ""
            self.yields.append(zfit.Parameter(f"n_background{suffix}", 1))
            parts.append(_background(background, self._components, self._obs, self.yields[-1], suffix))
        return zfit.pdf.SumPDF(parts, label=channel.name or None) if len(parts) > 1 else parts[0]

    def _nuisance(self, name: str) -> zfit.Parameter:
        if name not in self._constrained:
            self._constrained[name] = zfit.Parameter(name, 0, -_MOST_PULL, _MOST_PULL, 0.5)
        return self._constrained[name]

    def _templates(self, name: str, total: zfit.Parameter) -> list[zfit.pdf.BasePDF]:
        """One for each channel. Shifts and scales act on the first axis."""
        components, obs = self._components, self._obs
        shape, (lo, hi) = components.shapes(name)[0], components.bounds[0]
        shift, scale = [0.0] * shape.ndim, [1.0] * shape.ndim
        if name in components.shifted:
            reach, step = _MOST_SHIFT * (hi - lo), 0.2 * model_of(shape).bandwidth_range(0)[0]
            shift[0] = zfit.Parameter(f"shift_{name}", 0, -reach, reach, step)
        if name in components.scaled:
            scale[0] = zfit.Parameter(f"scale_{name}", 1, 1 / _MOST_SCALE, _MOST_SCALE, 0.01)
        moves = (shift, scale) if shape.ndim > 1 else (shift[0], scale[0])
        smearing, found = _gaussian(name, shape, hi - lo) if name in components.smeared else None, []
        for (channel, templates), size in zip(
            components.channels.items(), self._shares(name, total), strict=True
        ):
            label = f"{name} in {channel.name}" if channel.name else name
            with about(f"template {label}"):
                variations = self._variations(templates[name])
                pdf = Keys(
                    templates[name].shape,
                    obs,
                    None,
                    moves[0],
                    moves[1],
                    size,
                    label=label,
                    variations=variations,
                )
                found.append(
                    pdf if smearing is None else Convolution(pdf, smearing, obs, pdf.get_yield(), label=label)
                )
        return found

    def _variations(self, template: TemplateInput) -> list[Variation]:
        variations = [
            Variation(self._nuisance(entry.parameter), samples=_plain_samples(entry), rate=entry.rate)
            for entry in template.variations
        ]
        if template.events is None:
            return variations
        # The estimate may hold only a summary, in which the events that the samples share are lost.
        measurer = measurer_of(template.shape, template.events.values, template.events.weights, self._obs)
        return list(map(measurer, variations))  # type: ignore[arg-type]

    def _shares(self, name: str, total: zfit.Parameter) -> list[zfit.interface.ZfitParameter]:
        """Unless the templates are exact, the shares move within their samples' errors."""
        components, shapes = self._components, self._components.shapes(name)
        if len(shapes) == 1:
            return [total]
        inside = np.array([model_of(shape).probability(components.bounds) for shape in shapes])
        sums = inside * [shape.sum_of_weights for shape in shapes]
        errors = (inside * [shape.effective_size for shape in shapes]) ** -0.5
        pulls = (
            []
            if self._is_exact
            else [self._nuisance(f"share_{name}_{channel.name}") for channel in components.channels]
        )
        return [
            zfit.ComposedParameter(
                f"n_{name}_in_{channel.name}",
                _Share(sums, errors, index),
                params=[total, *pulls],
                unpack_params=True,
            )
            for index, channel in enumerate(components.channels)
        ]


class _Share:
    """One channel's part of a yield."""

    def __init__(self, sums: Array, errors: Array, index: int) -> None:
        self._sums, self._errors, self._index = sums.tolist(), errors.tolist(), index

    def __call__(self, total: zfit.Parameter, *pulls: zfit.Parameter) -> zfit.Parameter:
        sums = self._sums
        if pulls:
            sums = [
                size * (1 + error * pull) for size, error, pull in zip(sums, self._errors, pulls, strict=True)
            ]
        return total * sums[self._index] / sum(sums)


def _plain_samples(entry: VariationInput) -> tuple[VariedSample | None, VariedSample | None] | None:
    """Columns are paired with the data's by position."""
    if entry.samples is None:
        return None
    down, up = ((side.values, side.weights) if isinstance(side, Columns) else side for side in entry.samples)
    return down, up  # type: ignore[return-value]


def _gaussian(name: str, shape: Estimate, span: float) -> zfit.pdf.Gauss:
    low, high = shape.ppf([0.16, 0.84])
    most = _MOST_SMEARING * span
    core = min((high - low) / 2, most)
    sigma = zfit.Parameter(f"smear_{name}", _FIRST_SMEARING * core, _LEAST_SMEARING * core, most, 0.05 * core)
    return zfit.pdf.Gauss(0.0, sigma, zfit.Space("smearing", -span, span))


def _background(
    background: Background, components: Components, obs: zfit.Space, size: zfit.Parameter, suffix: str
) -> zfit.pdf.BasePDF:
    ((lo, hi),) = components.bounds
    if background.form == "exponential":
        unit = 1 / (hi - lo)
        slope = zfit.Parameter(
            f"slope{suffix}", -0.1 * unit, -_MOST_E_FOLDS * unit, _MOST_E_FOLDS * unit, 0.1 * unit
        )
        return zfit.pdf.Exponential(slope, obs, extended=size, label="background")
    if background.order == 0:
        return zfit.pdf.Uniform(lo, hi, obs, extended=size, label="background")
    terms = [zfit.Parameter(f"c{order}{suffix}", 0, -2, 2, 0.02) for order in range(1, background.order + 1)]
    return zfit.pdf.Chebyshev(obs, terms, extended=size, label="background")
