"""A template's variation, beside the samples that it was measured from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..density.arrays import Array
from ..model.model import Model
from ..model.profiling.selection import slots_of
from ..model.templates.template import Template
from ..model.templates.variations.shape_change import SampleRatios, ShapeChange
from ..model.templates.variations.varied import Varied
from ..model.templates.varied_template import ratio_along
from . import style
from .options import Look, as_label

_CURVE_POINTS = 100
# The axis spans at least this on each side of one, so that a change of nothing does not look large.
_LEAST_REACH = 0.01


class VariationPanel(NamedTuple):
    """One variation of one template, along one of its axes. `values` are its parameters' fitted ones."""

    title: str
    template: Template
    varied: Varied
    values: tuple[float, ...]
    axis: int

    @property
    def observable(self) -> tuple[str, str]:
        """Its name and its label."""
        return self.template.names[self.axis], self.template.axis_labels[self.axis]

    def draw(self, look: Look, ax: Axes) -> Axes:
        (edges, ratios, errors), sampled, curves = self._contents()
        x, fine = (edges[1:] + edges[:-1]) / 2, np.linspace(edges[0], edges[-1], _CURVE_POINTS)
        with style.drawing_on(ax) as ax:
            ax.axhline(1, color="grey", linewidth=0.8)
            for (where, values), colour in zip(curves.items(), (style.BLUE, style.RED), strict=False):
                curve = ratio_along(self.template, self.varied, values, self.axis, fine)
                ax.plot(fine, curve, color=colour, label=f"Template at {where}")
                if values in sampled:
                    row = sampled.index(values)
                    ax.errorbar(
                        x, ratios[row], errors[row], fmt="o", color=colour, label=f"Sample at {where}"
                    )
            low, high = ax.get_ylim()
            low, high = min(low, 1 - _LEAST_REACH), max(high, 1 + _LEAST_REACH)
            ax.set_ylim(low, high + 0.35 * (high - low))
            return style.finish(ax, look, "Varied shape / nominal shape", as_label(self.title))

    def _contents(self) -> tuple[SampleRatios, list[tuple[float, ...]], dict[str, tuple[float, ...]]]:
        """The samples' ratios, the parameters' values for each row of them, and those of the curves."""
        shape = self.varied.shape
        assert shape is not None
        if isinstance(shape, ShapeChange):
            return shape.shown[self.axis], [(side,) for side in shape.sides], {"+1": (1,), "−1": (-1,)}
        return shape.shown(self.values, self.axis), [self.values], {"the fitted values": self.values}


def variation_panels(model: Model, row: Array) -> list[VariationPanel]:
    panels: dict[object, VariationPanel] = {}
    for slot in slots_of(model):
        for template in slot.templates:
            for varied in template.variations:
                title, values = f"{slot.name}: {varied.name}", tuple(varied.arguments.at(row).tolist())
                for axis in range(len(template.names)) if varied.shape is not None else ():
                    panels[varied.shape, axis] = VariationPanel(title, template, varied, values, axis)
    return list(panels.values())
