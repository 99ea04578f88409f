"""The model: all that a loss says, apart from its data, in a form that never changes."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._errors import InputError, unknown
from ..density.arrays import Array
from .cells import Cells, bins_of, points_in
from .composites import Sum
from .constraints import Constraint
from .data.fit_range import FitRange
from .foreign import with_nodes
from .jets import Places, union
from .node import Change, Node
from .numbers import Number, places_of
from .templates.template import Template
from .values import Evaluator

Statistic: TypeAlias = Literal["likelihood", "chi2", "pearson"]


class Setting(NamedTuple):
    """One parameter.

    Attributes:
        step: A guess of its error, or zero.
        is_blind: True if it holds a hidden offset.
        is_coefficient: True if it tilts a profiled template.
    """

    name: str
    value: float
    lower: float = -np.inf
    upper: float = np.inf
    floats: bool = True
    step: float = 0.0
    label: str = ""
    is_blind: bool = False
    is_coefficient: bool = False


@dataclass(frozen=True, eq=False)
class Channel:
    """One density with the range or the bins of its data. Its events have their columns in the range's order.

    Attributes:
        size: The yield, if the likelihood is extended.
        edges: Those of its bins, by observable.
        statistic: "chi2" takes its errors from the data, and "pearson" from the expected counts.
        label: The one that the user gave it, or an empty string.
        axis_labels: By observable.
        yield_name: That of its PDF's yield, even if the likelihood ignores it.
    """

    node: Node
    range: FitRange
    size: Number | None = None
    edges: Mapping[str, Array] | None = None
    statistic: Statistic = "likelihood"
    label: str = ""
    axis_labels: Mapping[str, str] = dataclasses.field(default_factory=dict)
    yield_name: str = ""

    @property
    def names(self) -> tuple[str, ...]:
        return self.range.names

    @property
    def places(self) -> Places:
        return self.node.places if self.size is None else union(self.node.places, self.size.places)

    @property
    def needs_sandwich(self) -> bool:
        """True if its curvature does not give the errors of weighted data."""
        return self.statistic == "likelihood" or (self.statistic == "chi2" and self.size is None)

    def cells(self, events: Array) -> Cells:
        return points_in(self.names, events) if self.edges is None else bins_of(self.edges)

    def expected(self, cells: Cells) -> Evaluator:
        """The density, times the yield if there is one."""
        return self.node.density(cells) if self.size is None else self.node.counts(cells, self.size)

    def with_nodes(self, change: Change) -> Channel:
        node, size = change(self.node), self.size
        if isinstance(self.node, Sum) and isinstance(node, Sum) and size == self.node.total:
            size = node.total
        elif size is not None:
            size = with_nodes(size, change)
        return (
            self
            if node is self.node and size == self.size
            else dataclasses.replace(self, node=node, size=size)
        )


@dataclass(frozen=True, eq=False)
class Model:
    """A function of a row of parameter values, in the order of `settings`.

    Attributes:
        formula: A user's own loss. It takes the place of the channels, which are then only drawn.
        errordef: The rise of the loss at one standard deviation: 1/2, or 1 for a χ².
        kind: The name of the loss's class.
        derived: Names of numbers that are formulas of the parameters.
        is_sealed: False if it calls a user's Python code, whose results may change.
    """

    settings: tuple[Setting, ...]
    channels: tuple[Channel, ...]
    constraints: tuple[Constraint, ...] = ()
    formula: Number | None = None
    errordef: float = 0.5
    kind: str = ""
    derived: frozenset[str] = frozenset()
    is_sealed: bool = True

    @functools.cached_property
    def names(self) -> list[str]:
        return [setting.name for setting in self.settings]

    @functools.cached_property
    def start(self) -> Array:
        return np.clip(np.array([setting.value for setting in self.settings], float), *self.limits)

    @functools.cached_property
    def limits(self) -> Array:
        """Shape (2, parameters)."""
        return np.array([setting[2:4] for setting in self.settings], float).reshape(-1, 2).T

    @functools.cached_property
    def floating(self) -> Places:
        return tuple(place for place, setting in enumerate(self.settings) if setting.floats)

    @functools.cached_property
    def coefficients(self) -> frozenset[int]:
        return frozenset(place for place, setting in enumerate(self.settings) if setting.is_coefficient)

    @functools.cached_property
    def reported(self) -> list[int]:
        """The floating parameters, without the coefficients of profiled templates."""
        return [place for place in self.floating if place not in self.coefficients]

    @functools.cached_property
    def varied_places(self) -> frozenset[int]:
        """The parameters of the templates' variations."""
        templates = (node for node in self.nodes() if isinstance(node, Template))
        return frozenset().union(
            *(varied.arguments.places for node in templates for varied in node.variations)
        )

    @functools.cached_property
    def shape_places(self) -> frozenset[int]:
        """The parameters in which the likelihood may have several minima, or kinks: all but plain yields."""
        floating = frozenset(self.floating)
        numbers = [channel.size for channel in self.channels if channel.size is not None]
        found: list[Places] = [] if self.formula is None else [self.formula.places]
        for node in self.nodes():
            if isinstance(node, Sum):
                numbers += node.numbers
            elif isinstance(node, Template):
                found.append(node.places)
            else:
                found.append(
                    places_of(node.numbers) if node.parts and not node.is_differenced else node.places
                )
        found += [constraint.places for constraint in self.constraints if not constraint.is_convex]
        found += [number.places for number in numbers if number.degree(floating) > 1]
        return frozenset().union(*found) - self.coefficients

    @functools.cached_property
    def differenced_places(self) -> frozenset[int]:
        """The parameters whose derivatives take further evaluations."""
        numbers = [self.formula, *(channel.size for channel in self.channels)]
        numbers += [number for constraint in self.constraints for number in constraint.arguments.numbers]
        found: list[Places] = []
        for node in self.nodes():
            numbers += node.numbers
            found.append(node.differenced_places)
        found += [number.places for number in numbers if number is not None and number.is_differenced]
        return frozenset().union(*found)

    def guessed_errors(self, row: Array) -> Array:
        """Where the search for each parameter's scale begins: its step, or a hundredth of what is known."""
        widths, steps = (
            np.ptp(self.limits, axis=0),
            np.array([abs(setting.step) for setting in self.settings]),
        )
        sizes = np.where(row != 0, np.abs(row), np.where(np.isfinite(widths), widths, 1))
        return np.minimum(np.where(steps > 0, steps, sizes / 100), widths / 10)

    def place(self, key: object, floating: bool = True) -> int:
        """Of a parameter, from its name or from anything that has one."""
        name = getattr(key, "name", key)
        known = {
            self.names[place]: place for place in (self.floating if floating else range(len(self.names)))
        }
        if isinstance(name, str) and name in known:
            return known[name]
        shown = [other for other, place in known.items() if place not in self.coefficients]
        if floating and isinstance(name, str) and name in {*self.names, *self.derived}:
            raise InputError(
                f"{name} is fixed or made from other parameters. Those that float are {', '.join(shown)}"
            )
        raise unknown("floating parameter" if floating else "parameter", name, shown)

    def label(self, place: int) -> str:
        """For an axis that shows a parameter's values."""
        setting = self.settings[place]
        return ("blinded " if setting.is_blind else "") + (setting.label or setting.name)

    def nodes(self) -> Iterator[Node]:
        return (node for channel in self.channels for node in channel.node.walk())

    def adapted(self, row: Array) -> Model:
        """Itself, if all its lattices are good at these values."""
        return self._with_nodes(lambda node: node.adapted(row))

    def rebuilt(self, change: Change, row: Array) -> Model:
        """With a change applied to every node, and adapted to these values."""
        return self._with_nodes(lambda node: node.rebuilt(change).adapted(row))

    def starting_at(self, row: Array) -> Model:
        pairs = zip(self.settings, row.tolist(), strict=True)
        return dataclasses.replace(
            self, settings=tuple(setting._replace(value=value) for setting, value in pairs)
        )

    def with_setting(self, places: Sequence[int], **changes: float | bool) -> Model:
        settings = list(self.settings)
        for place in places:
            settings[place] = settings[place]._replace(**changes)  # type: ignore[arg-type]
        return dataclasses.replace(self, settings=tuple(settings))

    def _with_nodes(self, change: Change) -> Model:
        channels = tuple(channel.with_nodes(change) for channel in self.channels)
        constraints = tuple(constraint.with_nodes(change) for constraint in self.constraints)
        formula = None if self.formula is None else with_nodes(self.formula, change)
        if (channels, constraints, formula) == (self.channels, self.constraints, self.formula):
            return self
        return dataclasses.replace(self, channels=channels, constraints=constraints, formula=formula)
