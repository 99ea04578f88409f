"""Hessians in blocks. The coefficients of a channel's templates touch no other channel, so the cost of
solving for them is linear in the channels."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..density.arrays import Array
from .jets import Places

# With fewer parameters than this, one dense matrix is quicker.
_FEWEST_FOR_BLOCKS = 64
# Eigenvalues of a Hessian, scaled to a unit diagonal, are raised to this, which bounds a step in a valley.
_LEAST_EIGENVALUE = 1e-9


class Block(NamedTuple):
    """Indices of inner parameters among the free ones, and of the outer ones that they touch among those."""

    inner: Array
    touched: Array


class Layout:
    """Which of the free parameters are outer ones, and which form blocks.

    Args:
        free: The places of the parameters, in the order of every vector.
        inner: Those that may go into blocks. They have no limits and are never held.
        terms: The places of each term of the likelihood.
    """

    def __init__(self, free: Places, inner: frozenset[int], terms: Iterable[Places]) -> None:
        self.free, self._index = free, {place: index for index, place in enumerate(free)}
        self.varying = frozenset(free)
        inner = inner.intersection(free) if len(free) >= _FEWEST_FOR_BLOCKS else frozenset()
        groups: list[set[int]] = []
        for places in terms if inner else ():
            if mine := inner.intersection(places):
                joined = [group for group in groups if not mine.isdisjoint(group)]
                groups = [group for group in groups if mine.isdisjoint(group)]
                groups.append(set(places).intersection(free).union(*joined))
        inner = inner.intersection(set().union(*groups))
        self.outer = self._indices(place for place in free if place not in inner)
        self.blocks = [
            Block(self._indices(group & inner), self.outer.searchsorted(self._indices(group - inner)))
            for group in groups
        ]
        self._block_of = {index: number for number, block in enumerate(self.blocks) for index in block.inner}
        self.routes = functools.cache(self._routes)

    def _indices(self, places: Iterable[int]) -> Array:
        return np.array(sorted(self._index[place] for place in places), dtype=np.intp)

    def _routes(self, places: Places) -> tuple[Array, Array, Array, Array, Array, int]:
        """For a term: its outer entries and where they go; the same for its inner ones; and their block."""
        indices = self._indices(places)
        is_inner = np.array([index in self._block_of for index in indices], bool)
        outer, inner = np.flatnonzero(~is_inner), np.flatnonzero(is_inner)
        to_outer = self.outer.searchsorted(indices[outer])
        if not len(inner):
            return outer, to_outer, inner, inner, inner, -1
        number = self._block_of[indices[inner[0]]]
        block = self.blocks[number]
        return (
            outer,
            to_outer,
            inner,
            block.inner.searchsorted(indices[inner]),
            block.touched.searchsorted(to_outer),
            number,
        )


@dataclass(frozen=True)
class Hessian:
    """Every array has a first axis for the members of a batch.

    Attributes:
        outer: Among the outer parameters.
        inner: Within each block.
        coupling: Between each block and the outer parameters that it touches.
    """

    layout: Layout
    outer: Array
    inner: Sequence[Array]
    coupling: Sequence[Array]

    @classmethod
    def zeros(cls, layout: Layout, members: int) -> Hessian:
        inner = [np.zeros((members, len(block.inner), len(block.inner))) for block in layout.blocks]
        coupling = [np.zeros((members, len(block.inner), len(block.touched))) for block in layout.blocks]
        return cls(layout, np.zeros((members, len(layout.outer), len(layout.outer))), inner, coupling)

    def add(self, places: Places, matrix: Array) -> None:
        if len(places) == len(self.layout.outer) == len(self.layout.free):
            self.outer[...] += matrix
            return
        outer, to_outer, inner, to_inner, to_touched, number = self.layout.routes(places)
        self.outer[:, to_outer[:, None], to_outer] += matrix[:, outer[:, None], outer]
        if len(inner):
            self.inner[number][:, to_inner[:, None], to_inner] += matrix[:, inner[:, None], inner]
            self.coupling[number][:, to_inner[:, None], to_touched] += matrix[:, inner[:, None], outer]

    def members(self, index: Array | Sequence[int]) -> Hessian:
        inner, coupling = ([array[index] for array in arrays] for arrays in (self.inner, self.coupling))
        return Hessian(self.layout, self.outer[index], inner, coupling)

    def are_finite(self) -> Array:
        arrays = [self.outer, *self.inner, *self.coupling]
        return np.isfinite(sum(array.sum(axis=(1, 2)) for array in arrays))

    def diagonal(self) -> Array:
        found = np.empty((len(self.outer), len(self.layout.free)))
        found[:, self.layout.outer] = np.diagonal(self.outer, 0, 1, 2)
        for block, inner in zip(self.layout.blocks, self.inner, strict=True):
            found[:, block.inner] = np.diagonal(inner, 0, 1, 2)
        return found

    def times(self, vector: Array) -> Array:
        """The first member times a vector."""
        outer, found = self.layout.outer, np.zeros(len(vector))
        found[outer] = self.outer[0] @ vector[outer]
        for block, inner, coupling in zip(self.layout.blocks, self.inner, self.coupling, strict=True):
            found[block.inner] = inner[0] @ vector[block.inner] + coupling[0] @ vector[outer[block.touched]]
            found[outer[block.touched]] += vector[block.inner] @ coupling[0]
        return found

    def dense(self) -> Array:
        """The first member."""
        outer, found = self.layout.outer, np.zeros((len(self.layout.free),) * 2)
        found[np.ix_(outer, outer)] = self.outer[0]
        for block, inner, coupling in zip(self.layout.blocks, self.inner, self.coupling, strict=True):
            found[np.ix_(block.inner, block.inner)] = inner[0]
            found[np.ix_(block.inner, outer[block.touched])] = coupling[0]
            found[np.ix_(outer[block.touched], block.inner)] = coupling[0].T
        return found

    def eliminated(self, gradient: Array) -> Eliminated:
        """What is left for the outer parameters if the blocks follow them. Those are made positive."""
        outer, slope, moves, follow = self.outer, gradient[:, self.layout.outer], [], []
        if self.layout.blocks:
            outer = outer.copy()
        for block, inner, coupling in zip(self.layout.blocks, self.inner, self.coupling, strict=True):
            known = np.concatenate([gradient[:, block.inner, None], coupling], axis=2)
            sizes = np.maximum(np.abs(np.diagonal(inner, 0, 1, 2)), 1)[:, :, None] ** -0.5
            solved = -sizes * np.linalg.solve(positive(inner * sizes * sizes.swapaxes(1, 2)), sizes * known)
            change = coupling.swapaxes(1, 2) @ solved
            slope[:, block.touched] += change[:, :, 0]
            outer[:, block.touched[:, None], block.touched] += change[:, :, 1:]
            moves.append(solved[:, :, 0])
            follow.append(solved[:, :, 1:])
        return Eliminated(outer, slope, moves, follow)


class Eliminated(NamedTuple):
    """The profile's Hessian and gradient; each block's Newton step; and how it follows the others."""

    hessian: Array
    gradient: Array
    moves: list[Array]
    follow: list[Array]


def positive(matrices: Array) -> Array:
    """Negative curvature counts as positive, so that a step always leads downhill. The diagonal is near 1."""
    raised = matrices + _LEAST_EIGENVALUE * np.eye(matrices.shape[1])
    try:
        np.linalg.cholesky(raised)
    except np.linalg.LinAlgError:
        eigenvalues, vectors = np.linalg.eigh(matrices)
        return (vectors * (np.abs(eigenvalues) + _LEAST_EIGENVALUE)[:, None]) @ vectors.swapaxes(1, 2)
    return raised
