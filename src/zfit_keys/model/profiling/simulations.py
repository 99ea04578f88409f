"""Profiling a response or an efficiency: its simulation as a constraint on how far its curves move."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...density.arrays import Array
from ..constraints import Constraint
from ..model import Model
from ..node import Node
from ..numbers import Vector
from ..simulated import Curves, Simulated
from .selection import numbered, slots_of


@dataclass(frozen=True, eq=False)
class ErrorBasis:
    """The independent errors of the curves of one simulation."""

    name: str
    curves: Curves

    @property
    def size(self) -> int:
        return self.curves.error_count

    @property
    def coefficient_names(self) -> list[str]:
        return [f"tilt {number + 1} of {self.name}" for number in range(self.size)]

    def term(self, coefficients: Vector) -> SimulationTerm:
        return SimulationTerm(coefficients, np.zeros(self.size), self)


@dataclass(frozen=True, eq=False)
class SimulationTerm(Constraint):
    """The simulation's likelihood and the curves' priors, as the parabola about their maximum."""

    basis: ErrorBasis

    def expansion(self, arguments: Array, measured: Array) -> tuple[Array, Array, Array]:
        pulls = arguments - measured
        return (pulls**2).sum(axis=1) / 2, pulls, np.eye(pulls.shape[1])[None]

    def repeated(self, row: Array, rng: np.random.Generator) -> Array:
        return self.arguments.at(row) + rng.standard_normal(len(self.observed))


def simulations_of(model: Model) -> list[ErrorBasis]:
    """One for each simulation, however many PDFs use it. No name is also a template's."""
    found: dict[str, ErrorBasis] = {}
    nodes = [node for node in model.nodes() if isinstance(node, Simulated)]
    taken = {slot.name for slot in slots_of(model)} if nodes else set()
    for node in nodes:
        if node.simulated.digest not in found:
            found[node.simulated.digest] = ErrorBasis(numbered(node.sample_name, taken), node.simulated)
    return list(found.values())


def with_errors(node: Node, terms: Sequence[Constraint]) -> Node:
    """With the coefficients of its simulation's term, if it holds one and that is among these."""
    if not isinstance(node, Simulated):
        return node
    for term in terms:
        if isinstance(term, SimulationTerm) and term.basis.curves.digest == node.simulated.digest:
            return dataclasses.replace(node, coefficients=term.arguments)
    return node
