"""A PDF at points, and integrated over ranges of its other observables."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import zfit

from ...bridge.spaces import space_of
from ...density.arrays import Array
from ...density.typing import Interval
from ...fitting.typing import NumpyDensity
from ...pdf.numerics.tensors import double

# Points in one call, which bounds the memory that a PDF's intermediate results take.
_BATCH = 2**17


def density(
    pdf: zfit.pdf.BasePDF, at: Mapping[str, Array], over: Mapping[str, Interval] | None = None
) -> Array:
    """At the columns `at`. Only for a PDF whose own integrals are exact may `over` hold any ranges."""
    limits = space_of(list(over), [list(over.values())]) if over else None
    if not at:
        return np.asarray(pdf.integrate(limits), dtype=float).reshape(1)
    names = [name for name in pdf.obs if name in at]
    points = np.column_stack([at[name] for name in names])
    starts = range(0, len(points), _BATCH)
    return np.concatenate([_batch(pdf, names, points[start : start + _BATCH], limits) for start in starts])


def _batch(pdf: zfit.pdf.BasePDF, names: list[str], points: Array, limits: zfit.Space | None) -> Array:
    if limits is None and isinstance(pdf, NumpyDensity) and (quick := pdf.numpy_density(points)) is not None:
        return quick
    events = zfit.Data.from_tensor(obs=names, tensor=double(points), guarantee_limits=True)
    values = pdf.pdf(events) if limits is None else pdf.partial_integrate(events, limits)
    return np.broadcast_to(np.asarray(values, dtype=float).ravel(), len(points))
