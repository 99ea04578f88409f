"""One toy's sample of a profiled template, as the bases of all masses see it.

Each mass has other functions, so a sample's sums of them differ too. Drawing those sums anew for each mass
would make neighbouring masses less alike than they are, and the look-elsewhere effect too large.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...density.arrays import Array
from ...model.likelihood import Data
from ...model.model import Model
from ...model.profiling.family import Family
from ...model.profiling.sample_term import SampleTerm
from ...model.sampling import Generators

# Combinations of functions whose variance is below this share of the largest are as good as constant.
_NEGLIGIBLE = 1e-8


class _View(NamedTuple):
    """The true template in one basis: its coefficients, and what is measured, `mean + noise @ spread`."""

    coefficients: Array
    mean: Array
    spread: Array


class SharedSamples:
    """For toys that are drawn from `model` at `truth`, and fitted with each of `others`."""

    def __init__(self, model: Model, truth: Array, others: Sequence[Model]) -> None:
        self._truth, self._places = truth, [term.places for term in model.constraints]
        self._floating = list(model.floating)
        self._views = {
            index: [_view(term, truth, other.constraints[index]) for other in others]  # type: ignore[arg-type]
            for index, term in enumerate(model.constraints)
            if isinstance(term, SampleTerm)
            and any(other.constraints[index].basis is not term.basis for other in others)  # type: ignore[attr-defined]
        }

    def noise(self, generators: Generators) -> dict[int, Array]:
        """For each such constraint, a row of standard normal numbers for each toy."""
        return {
            index: np.array([rng.standard_normal(len(views[0].spread)) for rng in generators])
            for index, views in self._views.items()
        }

    def measured_for(self, number: int, experiments: Sequence[Data], noise: dict[int, Array]) -> list[Data]:
        """The experiments, for that one of the other models."""
        sums = {
            index: views[number].mean + noise[index] @ views[number].spread
            for index, views in self._views.items()
        }
        return [
            dataclasses.replace(
                data, measured=[sums[i][toy] if i in sums else old for i, old in enumerate(data.measured)]
            )
            for toy, data in enumerate(experiments)
        ]

    def start_for(self, number: int, row: Array) -> Array:
        """That model's row, with the floating parameters at the truth."""
        start = row.copy()
        start[self._floating] = self._truth[self._floating]
        for index, views in self._views.items():
            start[list(self._places[index])] = views[number].coefficients
        return start


def _view(true_term: SampleTerm, truth: Array, term: SampleTerm) -> _View:
    true, family, a = true_term.basis.family, term.basis.family, true_term.tilt.coefficients.at(truth)
    likelihood, features = family.likelihood, family.likelihood.quadrature.features
    tilt = true.features(family.nodes) @ a
    shares = likelihood.quadrature.masses * np.exp(tilt - tilt.max())
    shares /= shares.sum()
    mean = shares @ features
    weighted = (features - mean).T * shares
    # As in every toy, the prior is centred on the truth, or here on what comes nearest to it.
    nearest = np.linalg.lstsq(weighted @ (features - mean), weighted @ tilt, rcond=_NEGLIGIBLE)[0]
    expected = likelihood.size * mean - likelihood.sums + likelihood.precision @ nearest
    spread = np.vstack([_cell_spread(true, a, family), np.linalg.cholesky(likelihood.precision).T])
    # Any further coefficients have a unit constraint, and the same meaning at every mass.
    further = true_term.arguments.at(truth)[len(a) :]
    return _View(
        np.append(nearest, further), np.append(expected, further), block_diag(spread, np.eye(len(further)))
    )


def _cell_spread(true: Family, a: Array, family: Family) -> Array:
    """How the sums change as the count in each of the true basis's cells moves by its standard deviation."""
    centres = true.grid.centres()
    shares = np.bincount(
        true.grid.cells_of(true.nodes), true.likelihood.quadrature.tilted(a)[1], len(centres)
    )
    features = family.features(centres)
    return np.sqrt(true.likelihood.size * shares)[:, None] * (features - shares @ features)
