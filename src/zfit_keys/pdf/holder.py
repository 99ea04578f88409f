"""From a sample or a finished estimate to the PDF that holds it."""

from __future__ import annotations

from typing import Any

from .._errors import InputError
from ..density.base import Estimate
from ..density.estimation import estimate
from ..density.sample import is_zfit_data
from .base import hull


class Holder:
    """A PDF made from one estimate, which a study may exchange for another."""

    _estimate: Any
    _template: Any

    @property
    def estimate(self) -> Estimate:
        """The estimate behind the PDF, before any shift or scale."""
        return self._estimate

    def _load(self, shape: Any) -> None:
        """Take another estimate with the same bounds. Traced graphs see it at once."""
        self._estimate = shape
        self._template.load(shape._table if shape.ndim == 1 else shape)


def estimate_on(obs: Any, data: Any, weights: Any, options: dict[str, Any]) -> Any:
    """A finished estimate as it is; a sample estimated with the limits of `obs` as its bounds."""
    if isinstance(data, Estimate):
        if weights is not None or options:
            given = ", ".join(["weights"] * (weights is not None) + list(options))
            raise InputError(f"a finished estimate cannot take further options: {given}")
        shape = data
    else:
        names = list(obs.obs)
        if is_zfit_data(data) and set(names) <= set(data.obs):
            data = data.with_obs(names)
        elif set(names) <= set(getattr(data, "columns", getattr(data, "fields", ()))):
            data = data[names]
        elif len(getattr(data, "shape", ())) in (1, 2) and (*data.shape, 1)[1] != obs.n_obs:
            raise InputError(f"the sample has {(*data.shape, 1)[1]} column(s), but obs has {obs.n_obs}")
        shape = estimate(data, weights, **{"bounds": hull(obs), **options})
    if shape.ndim != obs.n_obs:
        raise InputError(f"the estimate has {shape.ndim} dimension(s), but obs has {obs.n_obs}")
    limits = dict(zip(axis_order(shape, obs), hull(obs), strict=True))
    if not shape.integrate([limits[axis] for axis in range(shape.ndim)]) > 1e-9:
        raise InputError(f"the estimate has no probability inside the limits of obs, {hull(obs)}")
    return shape


def axis_order(shape: Estimate, obs: Any) -> list[int]:
    """The estimate's axis for each observable: by name if the names match, else by position."""
    if shape.names and sorted(shape.names) == sorted(obs.obs):
        return [shape.names.index(name) for name in obs.obs]
    return list(range(shape.ndim))
