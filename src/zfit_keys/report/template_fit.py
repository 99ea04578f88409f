"""The picture of a template fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._files import PathLike
from . import figures


def draw(path: PathLike, data: Any, parts: Mapping[str, Any], names: Sequence[str], title: str) -> None:
    """Along each axis: the events of a `zfit.Data`, the extended PDFs `parts`, their sum and its pulls."""
    values, weights = np.asarray(data.value()), np.asarray(data.weights) if data.has_weights else None
    columns = min(len(names), 3)
    rows, bins = -(-len(names) // columns), int(np.clip(round(len(values) ** 0.5 / 10) * 10, 20, 60))
    with figures.figure_file(path, (10 if columns == 1 else 7 * columns, 7 * rows)) as figure:
        figure.suptitle(title, wrap=True)
        grid = figure.add_gridspec(rows, columns)
        for axis, name in enumerate(names):
            curves = {label: _projected(pdf, axis) for label, pdf in parts.items()}
            edges = figures.even_edges([side[axis] for side in data.space.v1.limits], bins)
            figures.draw_fit(
                figures.with_pull_axes(figure, grid[axis]),
                values[:, axis],
                edges,
                lambda x, own=curves: sum(curve(x) for curve in own.values()),  # type: ignore[misc]
                curves,
                figures.literal(name),
                weights,
            )


def _projected(pdf: Any, axis: int) -> figures.Curve:
    line = pdf if pdf.n_obs == 1 else pdf.create_projection_pdf(obs=pdf.obs[axis])
    return lambda x: np.asarray(line.ext_pdf(x))
