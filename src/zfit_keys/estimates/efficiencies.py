"""`efficiency` and its result, `Efficiency`."""

from __future__ import annotations

import numbers
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, about, positive_number
from .._files import PathLike
from .._pickling import PickledByName, StoredForm
from ..density.arrays import Array, query
from ..density.columns import column_order
from ..density.containers import by_name
from ..density.geometry.region import MOST_REGION_DIMENSIONS, CurvedRegion
from ..density.models.efficiency import EfficiencyModel, Simulation
from ..density.models.interface import Info
from ..density.models.regional import sample_info
from ..density.sample import Sample, as_sample
from ..density.settings import Options, Settings, check_suits_spline
from ..density.training import Training
from ..density.typing import BoundaryLike, BoundsLike, EventsLike, Interval, RegionLike
from ..storage import keys_format
from .estimate import per_axis


class Efficiency(PickledByName):
    """The fraction of events that pass, made by `efficiency` or read by `load`. It never changes.

    Call it on points, which have any shape in one dimension, and shape (..., d) in more. It is between 0 and
    1, and zero outside its bounds and its region.

    Example:
        >>> import numpy as np, zfit_keys as zk
        >>> generated = np.linspace(0, 1, 4000)
        >>> found = zk.efficiency(generated[::4], generated)
        >>> found([0.5, 2]).round(2).tolist(), found.weights([0.5]).round(1).tolist()
        ([0.25, 0.0], [4.0])
    """

    def __init__(self, model: EfficiencyModel) -> None:
        if not isinstance(model, EfficiencyModel):
            raise InputError(
                "an Efficiency is made by zk.efficiency(passed, generated), or read by zk.load(path)"
            )
        self._model = model

    def __call__(self, x: EventsLike) -> Array:
        return self._at(x)

    def band(self, x: EventsLike) -> tuple[Array, Array]:
        """The efficiency one standard deviation lower and higher. Nearby points move together."""
        return self._at(x, -1.0), self._at(x, 1.0)

    def weights(self, x: EventsLike) -> Array:
        """One over the efficiency: the weights that correct these events for it.

        Raises:
            InputError: If an event lies outside the bounds or the region.
        """
        values = self._at(x)
        if outside := np.count_nonzero(values == 0):
            raise InputError(
                f"{outside} of {values.size} events lie outside the efficiency's bounds or region, "
                "and can have no weight: keep those with efficiency(events) > 0"
            )
        return 1 / values

    @property
    def ndim(self) -> int:
        """The number of dimensions."""
        return self._model.ndim

    @property
    def bounds(self) -> Interval | tuple[Interval, ...]:
        """(lo, hi), or one such pair per axis."""
        return per_axis([(axis.lo, axis.hi) for axis in self._model.settings.axes])

    @property
    def names(self) -> tuple[str, ...] | None:
        """The column names, if the passed events had any."""
        return self._model.info.names

    @property
    def is_relative(self) -> bool:
        """Whether `generated` was left out, so that only the shape is known. Its maximum is then one."""
        return self._model.simulation.total is None

    def save(self, path: PathLike) -> None:
        """Write a `.keys` file, which `load` reads back."""
        keys_format.write(self._model, path)

    def __getstate__(self) -> StoredForm:
        return {"keys": keys_format.to_bytes(self._model, compressed=False)}

    def __setstate__(self, state: StoredForm) -> None:
        Efficiency.__init__(self, keys_format.efficiency_from_bytes(state["keys"]))

    def __repr__(self) -> str:
        info, simulation = self._model.info, self._model.simulation
        rows = [("passed", f"{info.entries:,} events (effective {info.effective_size:,.0f})")]
        if isinstance(simulation.generated, Training):
            relation = "among which they are" if simulation.is_subset else "taken as an independent sample"
            rows.append(("generated", f"{len(simulation.generated):,} events, {relation}"))
        else:
            rows.append(("generated", "flat"))
        total = simulation.total
        rows.append(
            (
                "mean",
                "unknown: the maximum is set to 1" if total is None else f"{info.sum_of_weights / total:.3g}",
            )
        )
        rows += [("note", note) for note in info.notes]
        return "\n".join([f"Efficiency, {self.ndim}-D", *(f"  {name:<10} {value}" for name, value in rows)])

    def _at(self, x: EventsLike, sigmas: float = 0.0) -> Array:
        table = by_name(self.names, x)
        points = query(table)
        # A table has a column for the one axis, where an array of values has none.
        has_columns = self.ndim > 1 or (table is not x and points.ndim == 2)
        if has_columns and points.shape[-1:] != (self.ndim,):
            raise InputError(f"points must have shape (..., {self.ndim}), not {points.shape}")
        values = self._model.values(points.reshape(-1, self.ndim), sigmas)
        return values.reshape(points.shape[:-1] if has_columns else points.shape)[()]


def efficiency_model_of(found: Efficiency) -> EfficiencyModel:
    """The model behind an efficiency. This is the package's only way in."""
    if not isinstance(found, Efficiency):
        raise InputError(f"an efficiency is needed, not {type(found).__name__}: use zk.efficiency")
    return found._model  # noqa: SLF001


def efficiency(
    passed: EventsLike,
    generated: EventsLike | float | None = None,
    *,
    weights: ArrayLike | None = None,
    generated_weights: ArrayLike | None = None,
    bounds: BoundsLike = None,
    region: RegionLike = None,
    boundary: BoundaryLike = "auto",
    rho: float = 1.0,
) -> Efficiency:
    """Estimate the fraction of events that pass a selection, as a function of one to three variables.

    Args:
        passed: The simulated events that passed: shape (n,) or (n, d), a table, or what `read` returns.
        generated: The events before the selection, whether they passed or not. If they were flat in the
            region, their number will do. If that is left out too, the efficiency's maximum is set to one.
        weights: One for each passed event.
        generated_weights: One for each generated event, in the same unit.
        bounds: (lo, hi), or one pair per axis. The default is the box of a `dalitz_region` or a `zfit.Data`,
            or else the range of the events. Events outside are left out, with a warning.
        region: A function that maps points to booleans, as in `estimate`.
        boundary: "periodic" for an angle; in more dimensions, a list with "periodic" or "auto" for each axis.
        rho: A factor on the length over which the efficiency is smoothed.

    Example:
        >>> import numpy as np, zfit_keys as zk
        >>> rng = np.random.default_rng(1)
        >>> generated = rng.uniform(0, 1, 20_000)
        >>> passed = generated[rng.random(20_000) < 0.2 + 0.6 * generated]
        >>> zk.efficiency(passed, generated, bounds=(0, 1))([0, 0.5, 1]).round(1).tolist()
        [0.2, 0.5, 0.8]
    """
    with about("the passed events"):
        samples = [as_sample(passed, weights)]
    if samples[0].ndim > MOST_REGION_DIMENSIONS:
        raise InputError(
            f"an efficiency has at most three dimensions, but the events have {samples[0].ndim} columns"
        )
    is_flat = generated is None or isinstance(generated, numbers.Real)
    if not is_flat:
        with about("the generated events"):
            samples.append(_like(samples[0], as_sample(generated, generated_weights)))
    elif generated_weights is not None:
        raise InputError("generated_weights need the generated events")
    settings = _settings(samples, bounds, region, boundary, rho)
    with about("the passed events"):
        passed_inside, info = _inside(samples[0], settings)
    if is_flat:
        total = None if generated is None else positive_number("the number of generated events", generated)
        return Efficiency(EfficiencyModel.fitted(Simulation(passed_inside, total), settings, info))
    with about("the generated events"):
        simulation = Simulation(passed_inside, _inside(samples[1], settings)[0])
    return Efficiency(EfficiencyModel.fitted(simulation, settings, info))


def _like(passed: Sample, generated: Sample) -> Sample:
    """With the columns in the order of the passed events'."""
    order = column_order(passed.names, generated.names)
    if order is not None:
        ranges = tuple(generated.ranges[place] for place in order)
        generated = replace(generated, values=generated.values[:, order], ranges=ranges, bounds=None)
    if generated.ndim != passed.ndim:
        raise InputError(f"they have {generated.ndim} column(s), but the passed ones have {passed.ndim}")
    return generated


def _settings(
    samples: list[Sample], bounds: BoundsLike, region: RegionLike, boundary: BoundaryLike, rho: float
) -> Settings:
    ranges = np.array([sample.ranges for sample in samples])
    default_bounds = samples[0].bounds
    if default_bounds is None and not hasattr(region, "bounds"):
        default_bounds = np.column_stack([ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0)])
    options = Options(
        bounds=bounds,
        bandwidth="auto",
        rho=rho,
        boundary=boundary,
        kernel="gaussian",
        exact=False,
        constraints=None,
        decorrelate=True,
        d_prime=None,
        region=region,
    )
    settings = Settings.checked(samples[0].ndim, options, default_bounds)
    if region is not None:
        return settings
    if not all(np.isfinite(axis.length) for axis in settings.axes):
        raise InputError("an efficiency needs finite bounds on every axis")
    check_suits_spline(settings)
    return replace(settings, region=CurvedRegion.whole_box(settings.axes))


def _inside(sample: Sample, settings: Settings) -> tuple[Training, Info]:
    events = Training.of_events(*sample.with_weights())
    inside = events[settings.contains(events.values)]
    return inside, sample_info(inside, len(events) - len(inside), sample.names)
