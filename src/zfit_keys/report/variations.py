"""A template's variation, beside the samples that it was measured from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..model.model import Model
from ..model.profiling.selection import slots_of
from ..model.templates.template import Template
from ..model.templates.variations.shape_change import ShapeChange
from ..model.templates.variations.varied import Varied
from ..model.templates.varied_template import ratio_in_bins
from . import style
from .options import Look, as_label

_STEPS_IN_A_BIN = 4


class VariationPanel(NamedTuple):
    """One variation of one template, along one of its axes."""

    title: str
    template: Template
    varied: Varied
    change: ShapeChange
    axis: int

    @property
    def observable(self) -> tuple[str, str]:
        """Its name and its label."""
        return self.template.names[self.axis], self.template.axis_labels[self.axis]

    def draw(self, look: Look, ax: Axes) -> Axes:
        edges, ratios, errors = self.change.shown[self.axis]
        fine = np.linspace(edges[0], edges[-1], _STEPS_IN_A_BIN * (len(edges) - 1) + 1)
        with style.drawing_on(ax) as ax:
            ax.axhline(1, color="grey", linewidth=0.8)
            for side, sign, colour in ((1, "+", style.BLUE), (-1, "−", style.RED)):
                curve = ratio_in_bins(self.template, self.varied, side, {self.observable[0]: fine})
                ax.plot((fine[1:] + fine[:-1]) / 2, curve, color=colour, label=f"Template at {sign}1")
                if side in self.change.sides:
                    row, x = self.change.sides.index(side), (edges[1:] + edges[:-1]) / 2
                    ax.errorbar(
                        x, ratios[row], errors[row], fmt="o", color=colour, label=f"Sample at {sign}1"
                    )
            low, high = ax.get_ylim()
            ax.set_ylim(low, high + 0.35 * (high - low))
            return style.finish(ax, look, "Varied shape / nominal shape", as_label(self.title))


def variation_panels(model: Model) -> list[VariationPanel]:
    panels: dict[tuple[ShapeChange, int], VariationPanel] = {}
    for slot in slots_of(model):
        for template in slot.templates:
            for varied in template.variations:
                if isinstance(change := varied.shape, ShapeChange):
                    for axis in range(len(template.names)):
                        panels[change, axis] = VariationPanel(
                            f"{slot.name}: {varied.name}", template, varied, change, axis
                        )
    return list(panels.values())
