"""The model behind `Response`: what a detector makes of each true value."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError
from ..arrays import Array
from ..response.pairs import Pairs, holes_among
from ..response.reweighting import Reweighted
from ..response.ridge import Ridge
from ..response.shape import Shape
from ..training import Training
from ..typing import Interval
from .efficiency import EfficiencyModel
from .efficiency_errors import EfficiencyErrors, digest_of

# Fewer do not tell a position, a width and a shape apart.
_FEWEST_PAIRS = 50


@dataclass(frozen=True, eq=False)
class ResponseModel:
    """The density of the reconstructed value at each true one, times the efficiency there.

    Attributes:
        bounds: Of the true value.
        shape: With the ridge from which it is measured.
        efficiency: None if every event counts as reconstructed.
        variations: For each, the response at −1 and at +1. One of the two may be None.
    """

    bounds: Interval
    pairs: Pairs
    shape: Shape
    efficiency: EfficiencyModel | None
    variations: tuple[tuple[Reweighted | None, Reweighted | None], ...] = ()

    @classmethod
    def fitted(cls, bounds: Interval, pairs: Pairs, efficiency: EfficiencyModel | None) -> ResponseModel:
        if pairs.effective_size < _FEWEST_PAIRS:
            raise InputError(
                f"a response needs at least {_FEWEST_PAIRS} effective pairs, not {pairs.effective_size:.0f}"
            )
        if pairs.true[0] == pairs.true[-1]:
            raise InputError("all pairs have the same true value: use a Resolution of their residuals")
        pairs.check_spread()
        in_events = pairs.in_events()
        return cls(bounds, pairs, Shape.fitted(in_events, Ridge.fitted(in_events)), efficiency)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], efficiency: EfficiencyModel | None) -> ResponseModel:
        lo, hi = arrays["bounds"].tolist()

        def side(folder: str) -> Reweighted | None:
            found = {
                name.removeprefix(folder): array for name, array in arrays.items() if name.startswith(folder)
            }
            return Reweighted.from_arrays(found) if found else None

        count = len({name.partition("/")[0] for name in arrays if "/" in name})
        variations = tuple((side(f"{number}/0/"), side(f"{number}/1/")) for number in range(count))
        return cls((lo, hi), Pairs(*arrays["pairs"]), Shape.from_arrays(arrays), efficiency, variations)

    def arrays(self) -> dict[str, Array]:
        """Without the efficiency's."""
        arrays = {"bounds": np.array(self.bounds), "pairs": np.array(self.pairs), **self.shape.arrays()}
        for number, sides in enumerate(self.variations):
            for place, side in enumerate(sides):
                if side is not None:
                    arrays |= {f"{number}/{place}/{name}": array for name, array in side.arrays().items()}
        return arrays

    @functools.cached_property
    def digest(self) -> str:
        """The same for every copy."""
        return digest_of(np.array(self.pairs)) + ("" if self._efficiency is None else self._efficiency.digest)

    @property
    def effective_size(self) -> float:
        return self.pairs.effective_size

    @property
    def error_count(self) -> int:
        return self.shape.errors.shape[1] + (0 if self._efficiency is None else self._efficiency.error_count)

    @functools.cached_property
    def holes(self) -> Array:
        """Shape (holes, 2): the true values of which the simulation says nothing."""
        generated = None if self.efficiency is None else self.efficiency.simulation.generated
        if isinstance(generated, Training):
            holes = holes_among(np.append(generated.values[generated.weights != 0], self.pairs.true))
        else:
            holes = (
                holes_among(self.pairs.true) if generated is None else np.array([[-np.inf] * 2, [np.inf] * 2])
            )
        holes[0, 1], holes[-1, 0] = max(holes[0, 1], self.bounds[0]), min(holes[-1, 0], self.bounds[1])
        return holes

    def efficiencies(self, true: Array) -> Array:
        return np.ones(len(true)) if self.efficiency is None else self.efficiency.values(true[:, None])

    def changes(self, true: Array) -> Array:
        """Shape (errors, n, B-splines): those of the shape's coefficients, and then the efficiency's."""
        changes = self.shape.changes(true)
        if self._efficiency is None:
            return changes
        # The B-splines add up to one, so the same change of all coefficients is a factor.
        factors = self._efficiency.changes(true[:, None])[:, :, None]
        return np.concatenate([changes, factors.repeat(changes.shape[2], axis=2)])

    def variation_changes(self, true: Array) -> Array:
        """Likewise: the part of each variation that is odd in its parameter, and then the even parts."""
        nominal, odd, even = self.shape.coefficients(true), [], []
        for sides in self.variations:
            down, up = (0 * nominal if side is None else side.coefficients(true) - nominal for side in sides)
            is_mirrored = None in sides
            odd.append((up - down) / (1 if is_mirrored else 2))
            even.append(0 * nominal if is_mirrored else (up + down) / 2)
        return np.reshape([*odd, *even], (-1, *nominal.shape))

    def density(self, true: Array, reconstructed: Array) -> Array:
        """Shape (true values, reconstructed values), without the efficiency."""
        (position, width), axis = self.shape.ridge(true), self.shape.axis
        places = axis.places((reconstructed - position[:, None]) / width[:, None])
        first, splines = axis.splines_at(places.ravel())
        rows = np.arange(len(true)).repeat(len(reconstructed))
        logs = (self.shape.coefficients(true)[rows[:, None], first[:, None] + np.arange(4)] * splines).sum(
            axis=1
        )
        return np.exp(logs).reshape(places.shape) / width[:, None]

    def quantiles(self, true: Array, shares: Array) -> Array:
        """Of the reconstructed value: shape (n, shares)."""
        position, width = self.shape.ridge(true)
        residuals = self.shape.axis.quantiles(self.shape.coefficients(true), shares)
        return position[:, None] + width[:, None] * residuals

    def quantile_changes(self, true: Array, shares: Array) -> Array:
        """Shape (errors, n, shares)."""
        axis, central = self.shape.axis, self.shape.coefficients(true)
        moves = [
            axis.quantiles(central + change, shares) - axis.quantiles(central - change, shares)
            for change in self.shape.changes(true)
        ]
        return np.array(moves) * self.shape.ridge(true)[1][:, None] / 2

    @functools.cached_property
    def _efficiency(self) -> EfficiencyErrors | None:
        return None if self.efficiency is None else EfficiencyErrors(self.efficiency)
