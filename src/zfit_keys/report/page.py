"""The self-contained page of a discriminant."""

from __future__ import annotations

import json
from importlib import resources

import numpy as np

from .._files import PathLike, replacing
from ..analysis.discriminant import Discriminant
from .selections import score_histograms

_STEPS = 1000


def write_page(
    path: PathLike, discriminant: Discriminant, yields: tuple[float, float], files: tuple[str, str]
) -> None:
    """Distributions of D, the ROC curve and a slider on the cut. Users' text goes in only as JSON."""
    shapes, roc = (discriminant.signal, discriminant.background), discriminant.roc()
    shown = np.linspace(0, len(roc.thresholds) - 1, 600).astype(int)
    data = {
        "shares": [
            shares.tolist() for shares in score_histograms(discriminant, np.linspace(0, 1, _STEPS + 1))
        ],
        "roc": np.column_stack([roc.signal_efficiency, roc.background_efficiency])[shown].round(5).tolist(),
        "auc": roc.auc,
        "yields": yields,
        "files": files,
        "entries": [shape.entries for shape in shapes],
        "backgroundSize": shapes[1].effective_size,
        "columns": shapes[0].names or [],
    }
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    with replacing(path) as scratch:
        scratch.write_text(
            template.replace("@DATA@", json.dumps(data).replace("<", "\\u003c")), encoding="utf-8"
        )
