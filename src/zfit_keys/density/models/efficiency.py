"""The model behind the public `Efficiency`: the fraction that passed, and the samples that it came from."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, warn
from ..arrays import Array
from ..geometry.box_sums import BoxSums
from ..settings import Settings
from ..splines.counts import CellSums, Counts
from ..splines.density import SplineDensity
from ..splines.smoothing import Choice, smoothed
from ..splines.stretching import Stretching
from ..splines.surface import Surface
from ..splines.ties import counts_over_flat, merged_copies
from ..training import Training
from .interface import DensityModel, Info
from .regional import TOO_FINE, Regional, region_of

# The passed events may outweigh the generated ones by so many standard deviations, and by rounding.
_MOST_EXCESS = 3.0
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Simulation:
    """Single events inside the region.

    Attributes:
        passed: Those that passed.
        generated: All that were generated; or their number, if they were flat; or None, if that is unknown.
    """

    passed: Training
    generated: Training | float | None

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Simulation:
        passed = Training.of_events(arrays["events"], arrays["weights"])
        if "generated_events" in arrays:
            return cls(passed, Training.of_events(arrays["generated_events"], arrays["generated_weights"]))
        return cls(passed, float(arrays["generated"][0]) if "generated" in arrays else None)

    def arrays(self) -> dict[str, Array]:
        arrays = {"events": self.passed.values, "weights": self.passed.weights}
        if isinstance(self.generated, Training):
            arrays |= {"generated_events": self.generated.values, "generated_weights": self.generated.weights}
        elif self.generated is not None:
            arrays["generated"] = np.array([self.generated])
        return arrays

    @property
    def total(self) -> float | None:
        """The generated sum of weights."""
        return float(self.generated.weights.sum()) if isinstance(self.generated, Training) else self.generated

    @cached_property
    def is_subset(self) -> bool:
        """Whether the passed events are among the generated ones, so that the two fluctuate together."""
        if not isinstance(self.generated, Training):
            return False
        # In single precision, in case only one of the two was stored that way.
        scale = np.abs(self.generated.values).max(axis=0) + np.finfo(float).tiny
        rows = [
            np.ascontiguousarray(sample.values / 2 ** np.ceil(np.log2(scale)), np.float32)
            .view(f"S{4 * len(scale)}")
            .ravel()
            for sample in (self.passed, self.generated)
        ]
        distinct, passed_counts = np.unique(rows[0], return_counts=True)
        ordered = np.sort(rows[1])
        counts = np.searchsorted(ordered, distinct, "right") - np.searchsorted(ordered, distinct)
        return bool((passed_counts <= counts).all())

    def stretching(self, settings: Settings) -> Stretching:
        """The ratio of two samples is the same in any coordinates. Flat events have no tail."""
        if not isinstance(self.generated, Training):
            return Stretching.none(len(settings.axes))
        u = region_of(settings).in_cube(self.generated.values)
        return Stretching.suiting(u, [axis.periodic for axis in settings.axes])

    def counts(self, settings: Settings, stretching: Stretching) -> Counts:
        region, generated = region_of(settings), self.generated

        def sums(sample: Training) -> CellSums:
            # Rounding cancels in the ratio of two samples.
            events = merged_copies(sample)[0]
            return CellSums.of(events, stretching(region.in_cube(events.values)))

        if isinstance(generated, Training):
            return Counts.over_sample(sums(self.passed), sums(generated), self.is_subset)
        return counts_over_flat(self.passed, settings, region, generated)

    def check_totals(self) -> None:
        passed = float(self.passed.weights.sum())
        if self.total is None:
            return
        allowed = 0.0 if self.is_subset else _MOST_EXCESS * math.sqrt(self.passed.variances.sum())
        if passed > self.total * (1 + _ROUNDING) + allowed:
            raise InputError(
                f"more events passed ({passed:.6g}) than were generated ({self.total:.6g}): "
                "the passed events come first, and both samples need their weights in one unit"
            )


class Comparison(NamedTuple):
    """In bins: the passed weight, its expectation and variance, and the generated weight."""

    passed: Array
    expected: Array
    variances: Array
    generated: Array


@dataclass(frozen=True, eq=False)
class EfficiencyModel:
    """Points have shape (n, d), also in one dimension.

    Attributes:
        settings: With a region, which may be the whole box.
        info: About the passed events.
        stretching: Of the region's unit cube. There is none if the generated events were flat.
        curve: The efficiency in the stretched cube. If `simulation.total` is None, its maximum is one.
        errors: The standard deviation of the curve's surface, on an even grid over the cube.
    """

    settings: Settings
    info: Info
    simulation: Simulation
    stretching: Stretching
    curve: SplineDensity
    choice: Choice
    errors: Array

    @classmethod
    def fitted(
        cls, simulation: Simulation, settings: Settings, info: Info, choice: Choice | None = None
    ) -> EfficiencyModel:
        """With the `choice` of another model, the smoothness is not chosen again."""
        region = region_of(settings)
        simulation.check_totals()
        stretching = simulation.stretching(settings)
        counts = simulation.counts(settings, stretching)
        fit = smoothed(counts, [axis.periodic for axis in settings.axes], settings.rho, choice)
        if choice is None:
            region.check_resolves(simulation.passed.values)
        if fit.is_saturated and choice is None:
            warn(TOO_FINE)
            info = replace(info, notes=(TOO_FINE,))
        curve = SplineDensity(fit.surface, fit.choice.link, region.outline)
        if simulation.total is None:
            curve = replace(curve, factor=1 / curve.highest())
        return cls(settings, info, simulation, stretching, curve, fit.choice, fit.errors())

    @classmethod
    def from_arrays(cls, settings: Settings, info: Info, arrays: Mapping[str, Array]) -> EfficiencyModel:
        choice, outline = Choice.from_arrays(arrays), region_of(settings).outline
        curve = SplineDensity(Surface(arrays["spline"]), choice.link, outline, float(arrays["factor"][0]))
        simulation, stretching = Simulation.from_arrays(arrays), Stretching(*arrays["stretching"])
        return cls(settings, info, simulation, stretching, curve, choice, arrays["errors"])

    def arrays(self) -> dict[str, Array]:
        """Under the names that they have in the `.keys` format."""
        return {
            "spline": self.curve.surface.coefficients,
            "factor": np.array([self.curve.factor]),
            "errors": self.errors,
            "stretching": np.array([self.stretching.centres, self.stretching.scales]),
            **self.choice.arrays(),
            **self.simulation.arrays(),
        }

    @property
    def ndim(self) -> int:
        return len(self.settings.axes)

    def values(self, x: Array, sigmas: float = 0.0) -> Array:
        """Zero outside the region. With `sigmas`, that edge of the error band."""
        from scipy.ndimage import map_coordinates

        inside = self.settings.contains(x)
        u = self.stretching(region_of(self.settings).in_cube(x[inside]))
        heights = self.curve.surface(u)
        if sigmas:
            heights += sigmas * map_coordinates(
                self.errors, u.T * (len(self.errors) - 1), order=1, mode="nearest"
            )
        values = np.zeros(len(x))
        values[inside] = np.minimum(self.curve.factor * self.curve.link(heights), 1)
        return values

    def refit(self, simulation: Simulation) -> EfficiencyModel:
        """From other events, with the same smoothness."""
        return EfficiencyModel.fitted(simulation, self.settings, self.info, self.choice)

    @cached_property
    def passed_density(self) -> DensityModel:
        """The estimate of the passed events. It is made on first use."""
        return self._estimated(self.simulation.passed)

    @cached_property
    def generated_density(self) -> DensityModel | None:
        """That of the generated events. None if they were flat: one over the region's volume, inside it."""
        generated = self.simulation.generated
        return self._estimated(generated) if isinstance(generated, Training) else None

    def compared(self, edges: Sequence[Array]) -> Comparison:
        """The passed events against what the efficiency makes of the generated ones."""
        passed, generated = self.simulation.passed, self.simulation.generated

        def summed(sample: Training, quantity: Array) -> Array:
            return np.histogramdd(sample.values, list(edges), weights=quantity)[0]

        found, squares = summed(passed, passed.weights), summed(passed, passed.variances)
        # Σw² / Σw in each bin, or in all of them where one does not tell.
        units = np.full(found.shape, passed.variances.sum() / passed.weights.sum())
        np.divide(squares, found, out=units, where=found > np.sqrt(squares))
        if not isinstance(generated, Training):
            masses, volumes = self.curve.masses(), self.curve.outline.shares / self.curve.outline.shares.size
            total = self.simulation.total
            scale = self.info.sum_of_weights / masses.sum() if total is None else total / volumes.sum()
            expected = scale * self._in_bins(masses, edges)
            return Comparison(found, expected, expected * units, scale * self._in_bins(volumes, edges))
        efficiencies = self.values(generated.values)
        expected = summed(generated, generated.weights * efficiencies)
        if self.simulation.is_subset:
            variances = summed(generated, generated.variances * efficiencies * (1 - efficiencies))
        else:
            variances = expected * units + summed(generated, generated.variances * efficiencies**2)
        return Comparison(found, expected, variances, summed(generated, generated.weights))

    def _in_bins(self, contents: Array, edges: Sequence[Array]) -> Array:
        region = region_of(self.settings)
        lower, upper = (
            np.stack(np.meshgrid(*(along[part] for along in edges), indexing="ij"), axis=-1)
            for part in (slice(-1), slice(1, None))
        )
        corners = (region.in_cube(corner.reshape(-1, self.ndim)) for corner in (lower, upper))
        return BoxSums(contents)(*corners).reshape(lower.shape[:-1])

    def _estimated(self, sample: Training) -> DensityModel:
        model = Regional.from_events(sample, self.settings, 0, self.info.names)
        # In one dimension, a density model is expected to have a table.
        return model.section([0], {}) if self.ndim == 1 else model
