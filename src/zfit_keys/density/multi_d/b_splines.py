"""Cubic B-splines on an even lattice: reading them, filling them, and filtering along every axis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

# These keep the arrays of one pass in the cache.
_POINTS_AT_ONCE = 4096
_OUTPUTS_AT_ONCE = 64
BASIS = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
# A B-spline as five of half its width.
_HALVED = np.array([1, 4, 6, 4, 1]) / 8


@dataclass(frozen=True)
class Patch:
    """Σ values[j] · B(u / step − first − j)."""

    step: float
    first: Array
    values: Array

    @classmethod
    def empty(cls, step: float, first: Array, last: Array) -> Patch:
        return cls(step, first, np.zeros(np.maximum(last - first + 1, 0)))

    @classmethod
    def binned(cls, step: float, u: Array, weights: Array, linear: bool = False) -> Patch:
        """Each weight shared among 4ᵈ nodes. That keeps its mean, and adds step²/3 to its variance.

        `linear` shares it among 2ᵈ, which adds step²/6, but only on average.
        """
        columns = np.ascontiguousarray(u.T)
        first, last = np.floor(np.array([columns.min(axis=1), columns.max(axis=1)]) / step).astype(np.int64)
        patch = cls.empty(step, first - 1, last + 2)
        patch.add_points(columns.T, weights, linear)
        return patch

    def add_points(self, u: Array, weights: Array, linear: bool) -> None:
        """Bin points that it covers."""
        flat, strides = self.values.reshape(-1), self._strides
        nodes = np.arange(1, 3) if linear else np.arange(4)
        for start in range(0, len(u), _POINTS_AT_ONCE):
            rows = slice(start, start + _POINTS_AT_ONCE)
            index, basis = self._located(u[rows], linear)
            share = weights[rows]
            for stride, along in zip(strides, basis, strict=True):
                index = index[..., None, :] + stride * nodes[:, None]
                share = share[..., None, :] * along
            np.add.at(flat, index.ravel(), share.ravel())

    @property
    def last(self) -> Array:
        return self.first + self.values.shape - 1

    def covers(self, u: Array) -> Array:
        inside = np.ones(len(u), dtype=bool)
        for column, first, last in zip(u.T, self.first, self.last, strict=True):
            position = column / self.step
            inside &= (position >= first + 1) & (position < last - 1)
        return inside

    def __call__(self, u: Array) -> Array:
        """At points that it covers."""
        flat, strides, total = self.values.reshape(-1), self._strides, np.empty(len(u))

        def contracted(axis: int, offset: int) -> Array:
            if axis == len(strides):
                return flat[offset:].take(index)
            result = contracted(axis + 1, offset) * basis[axis][0]
            for node in (1, 2, 3):
                result += contracted(axis + 1, offset + node * strides[axis]) * basis[axis][node]
            return result

        for start in range(0, len(u), _POINTS_AT_ONCE):
            index, basis = self._located(u[start : start + _POINTS_AT_ONCE])
            total[start : start + _POINTS_AT_ONCE] = contracted(0, 0)
        return total

    def add_filtered(self, source: Patch, taps: Array, stride: int = 1) -> None:
        """Add `source`, with each of its nodes spread over `taps` along every axis."""
        reach = len(taps) // 2
        first = np.maximum(stride * source.first - reach, self.first)
        last = np.minimum(stride * source.last + reach, self.last)
        if (last < first).any():
            return
        values, padded = source.values, np.concatenate(([0.0], taps, [0.0]))
        for begin, lo, hi in zip(source.first.tolist(), first.tolist(), last.tolist(), strict=True):
            # The filtered axis moves to the end, so after all of them the order is as it was.
            rows, result = values.reshape(len(values), -1), np.empty((values[0].size, hi - lo + 1))
            for start in range(lo, hi + 1, _OUTPUTS_AT_ONCE):
                outputs = np.arange(start, min(start + _OUTPUTS_AT_ONCE, hi + 1))
                a = max(math.ceil((start - reach) / stride) - begin, 0)
                b = min((outputs[-1] + reach) // stride - begin + 1, len(rows))
                apart = outputs - stride * (begin + np.arange(a, b))[:, None]
                result[:, start - lo : start - lo + len(outputs)] = rows[a:b].T @ padded.take(
                    apart + reach + 1, mode="clip"
                )
            values = result.reshape(*values.shape[1:], -1)
        self.values[tuple(map(slice, first - self.first, last - self.first + 1))] += values

    def add_coarser(self, source: Patch) -> None:
        """Add the spline of a patch with twice the step, exactly."""
        self.add_filtered(source, _HALVED, 2)

    @property
    def _strides(self) -> Sequence[int]:
        return [math.prod(self.values.shape[axis + 1 :]) for axis in range(self.values.ndim)]

    def _located(self, u: Array, linear: bool = False) -> tuple[Array, list[Array]]:
        """The flat index of each point's first node, and along each axis the weights of its nodes."""
        index, basis = np.zeros(len(u)), []
        for column, first, stride in zip(u.T, self.first, self._strides, strict=True):
            position = column / self.step
            cell = np.floor(position)
            index += (cell - (first + 1)) * stride
            t = position - cell
            basis.append(np.array([1 - t, t]) if linear else _cubic_weights(t))
        return index.astype(np.int64), basis


def _cubic_weights(t: Array) -> Array:
    powers = np.empty((4, len(t)))
    powers[0] = 1
    powers[1] = t
    np.multiply(t, t, out=powers[2])
    np.multiply(powers[2], t, out=powers[3])
    return BASIS @ powers
