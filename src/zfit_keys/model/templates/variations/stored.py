"""A variation's change of shape as the bytes of a NumPy archive, which holds arrays alone."""

from __future__ import annotations

import io

import numpy as np

from ...._errors import InputError
from ..grid import Grid
from .reweighting import Reweighting
from .shape_change import SampleRatios, ShapeChange

_ARRAYS = ("functions", "is_even", "is_noise", "centres", "shifts", "log_scales")


def shape_to_bytes(shape: ShapeChange | Reweighting) -> bytes:
    if isinstance(shape, Reweighting):
        raise InputError("HS3 cannot hold a variation whose weights are a function: use zfit.dill")
    arrays = {name: getattr(shape, name) for name in _ARRAYS}
    arrays |= {"sides": shape.sides, "periodic": shape.grid.periodic}
    for axis, (edges, shown) in enumerate(zip(shape.grid.edges, shape.shown, strict=True)):
        arrays |= {f"grid_{axis}": edges} | {
            f"{name}_{axis}": array for name, array in shown._asdict().items()
        }
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def shape_from_bytes(content: bytes) -> ShapeChange:
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        axes = range(len(arrays["periodic"]))
        return ShapeChange(
            grid=Grid(tuple(arrays[f"grid_{axis}"] for axis in axes), tuple(arrays["periodic"].tolist())),
            sides=tuple(arrays["sides"].tolist()),
            shown=tuple(
                SampleRatios(*(arrays[f"{name}_{axis}"] for name in SampleRatios._fields)) for axis in axes
            ),
            **{name: arrays[name] for name in _ARRAYS},
        )
