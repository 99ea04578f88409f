"""The density model on a region with curved edges."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..._errors import InputError, warn
from ..arrays import Array, log_or_minus_infinity
from ..geometry.region import CurvedRegion
from ..sample import check_content
from ..settings import Settings
from ..splines.density import SplineDensity
from ..splines.smoothing import Choice, smoothed
from ..splines.surface import Surface, cell_centres
from ..splines.ties import counts_over_flat
from ..training import Training
from ..typing import Interval
from .interface import DensityModel, Info, ModelState
from .sections import SourceModel, section

TOO_FINE = "the sample shows finer detail than the spline can follow, so the sharpest features are smoothed"
# A marginal or conditional starts from so many knots, or it could step over a small hole.
_KNOTS_FOR_HOLES = 1025


class Regional(SourceModel):
    """A smooth, positive function inside the region, and zero outside.

    Args:
        settings: With a region.
        info: About the sample.
        sample: Single events inside the region.
        density: In the region's unit cube.
        choice: How it was smoothed.
        kernel_widths: Along each axis, those of a kernel that smooths about as much.
    """

    def __init__(
        self,
        settings: Settings,
        info: Info,
        sample: Training,
        density: SplineDensity,
        choice: Choice,
        kernel_widths: Array,
    ) -> None:
        self.settings = settings
        self.info = info
        self.region = region_of(settings)
        self._sample = sample
        self._density = density
        self._choice = choice
        self._widths = kernel_widths

    @classmethod
    def from_events(
        cls,
        sample: Training,
        settings: Settings,
        outside: int = 0,
        names: tuple[str, ...] | None = None,
        choice: Choice | None = None,
    ) -> Regional:
        """With the `choice` of another model, the smoothness is not chosen again."""
        region = region_of(settings)
        info = sample_info(sample, outside, names)
        counts = counts_over_flat(sample, settings, region, None)
        fit = smoothed(counts, [axis.periodic for axis in settings.axes], settings.rho, choice)
        if choice is None:
            region.check_resolves(sample.values)
        if fit.is_saturated:
            info = replace(info, notes=(TOO_FINE,))
            if choice is None:
                warn(TOO_FINE)
        density = SplineDensity(fit.surface, fit.choice.link, region.outline).normalised()
        return cls(
            settings, info, sample[sample.weights != 0], density, fit.choice, fit.widths() * region.lengths
        )

    @classmethod
    def from_state(cls, state: ModelState) -> DensityModel:
        """The model itself, or the section of it that was stored."""
        arrays = state.arrays
        sample = Training.of_events(arrays["events"], arrays["weights"])
        choice, outline = Choice.from_arrays(arrays), region_of(state.settings).outline
        density = SplineDensity(Surface(arrays["spline"]), choice.link, outline, float(arrays["factor"][0]))
        model = cls(state.settings, state.info, sample, density, choice, arrays["widths"])
        return model if state.kept is None else section(model, state.kept, state.given, arrays)

    def state(self) -> ModelState:
        arrays = {
            "events": self._sample.values,
            "weights": self._sample.weights,
            "spline": self._density.surface.coefficients,
            "factor": np.array([self._density.factor]),
            "widths": self._widths,
            **self._choice.arrays(),
        }
        return ModelState(self.settings, self.info, arrays)

    def pdf(self, x: Array) -> Array:
        inside = self.settings.contains(x)
        values = np.zeros(len(x))
        values[inside] = self._density(self.region.in_cube(x[inside]))
        return values / self.region.lengths.prod()

    def logpdf(self, x: Array) -> Array:
        return log_or_minus_infinity(self.pdf(x))

    def integrals(self, fixed: Sequence[int], at: Array, lower: Array, upper: Array) -> Array:
        if len(fixed) == self.ndim:
            return self.pdf(at[:, np.argsort(fixed)])
        region, fixed = self.region, list(fixed)
        free = [axis for axis in range(self.ndim) if axis not in fixed]
        corners = region.in_cube(lower, free), region.in_cube(upper, free)
        return (
            self._density.integrals(fixed, region.in_cube(at, fixed), *corners) / region.lengths[fixed].prod()
        )

    def draws(self, n: int, rng: np.random.Generator, fixed: Sequence[int], at: Array) -> Iterator[Array]:
        return (self._drawn(n, rng, list(fixed), values) for values in at)

    def widths(self, x: Array) -> Array:
        return np.tile(self._widths, (len(x), 1))

    def bandwidth_range(self, axis: int = 0) -> Interval:
        return float(self._widths[axis]), float(self._widths[axis])

    def standard_deviations(self) -> Array:
        masses, positions = self._density.masses(), cell_centres(self.region.outline.cells)
        marginals = (
            np.moveaxis(masses, axis, 0).reshape(len(masses), -1).sum(axis=1) for axis in range(self.ndim)
        )
        variances = [shares @ (positions - shares @ positions) ** 2 for shares in marginals]
        return np.sqrt(variances) * self.region.lengths

    @property
    def centre(self) -> Array:
        return np.average(self._sample.values, axis=0, weights=self._sample.weights)

    @property
    def training(self) -> Training:
        return self._sample

    def refit(self, sample: Training | None = None, settings: Settings | None = None) -> Regional:
        events = self._sample if sample is None else sample.as_single_events()
        return Regional.from_events(events, settings or self.settings, 0, self.info.names, self._choice)

    def restricted(self, box: Sequence[Interval]) -> Regional:
        settings = self.settings.narrowed(box)
        # The spectrum is in units of the frame, which has changed.
        return Regional.from_events(
            self._sample[settings.contains(self._sample.values)], settings, 0, self.info.names
        )

    def typical_widths(self) -> Array:
        return self._widths

    def reach(self, axis: int) -> Interval:
        return float(self.region.lower[axis]), float(self.region.upper[axis])

    def needed_knots(self, axis: int) -> Array:
        return np.linspace(*self.reach(axis), _KNOTS_FOR_HOLES)

    def _new_section(self, kept: Sequence[int], given: Mapping[int, float]) -> DensityModel:
        return section(self, kept, given)

    def _drawn(self, n: int, rng: np.random.Generator, fixed: list[int], values: Array) -> Array:
        def events(u: Array) -> Array:
            x = self.region.lower + u * self.region.lengths
            x[:, fixed] = values
            return x

        at = self.region.in_cube(values, fixed)
        return events(self._density.drawn(n, rng, fixed, at, lambda u: self.settings.contains(events(u))))


def region_of(settings: Settings) -> CurvedRegion:
    if settings.region is None:
        raise InputError("these settings have no region")
    return settings.region


def sample_info(sample: Training, outside: int, names: tuple[str, ...] | None) -> Info:
    """Refuses a sample that has no shape, and warns of the events that were left out."""
    total, variance = float(sample.weights.sum()), float(sample.variances.sum())
    check_content(len(sample), outside, total, variance, "the region")
    return Info(len(sample), outside, total, math.pow(total / math.sqrt(variance), 2), names)
