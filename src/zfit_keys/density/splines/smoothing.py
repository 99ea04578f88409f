"""From counts in cells to a smooth surface: a Gaussian process whose spectrum the counts choose."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._errors import InputError
from ..arrays import Array
from .counts import Counts
from .links import Link
from .modes import RESOLUTIONS, Modes, frequencies
from .spectrum import Spectrum, inverse_root, scaled_factor
from .surface import Surface

# Modes that vary along several axes: so many are always tried, and the time grows as the cube of the most.
_FEWEST_MIXED, _MOST_MIXED = 200, 1200
# A mode is left out if its expected variance is below this share of its statistical one.
_NEGLIGIBLE = 0.02
_MOST_ROUNDS = 8
# A round that raises the log evidence by less than this is the last.
_SETTLED = 1.0
_MOST_NEWTON_STEPS = 100
_MOST_HALVINGS = 60
# In units of χ², the distance from the best amplitudes that is left; and while the spectrum still changes.
_CONVERGED, _ROUGHLY_CONVERGED = 1e-3, 1.0
# If the events still determine so much of the shortest waves, they show detail that the modes cannot.
_SATURATED = 0.5
_SHORTEST_SHARE = 0.1
# Errors vary slowly, and are tabulated at so many positions along each axis.
_ERROR_NODES = {1: 1025, 2: 81, 3: 21}
# A Gaussian kernel of width h halves a wave whose wave number is this over h.
_HALVING = 1.1774


@dataclass(frozen=True, eq=False)
class Choice:
    """What the evidence chose. The members of a family keep it, so that they differ by chance alone."""

    link: Link
    spectrum: Spectrum

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Choice:
        is_fraction, unit = arrays["link"].tolist()
        return cls(Link(bool(is_fraction), unit), Spectrum(arrays["spectrum"]))

    def arrays(self) -> dict[str, Array]:
        """Under the names that they have in the `.keys` format."""
        return {"link": np.array([self.link.is_fraction, self.link.unit]), "spectrum": self.spectrum.logs}


@dataclass(frozen=True, eq=False)
class Smoothed:
    """A fitted surface.

    Attributes:
        variances: Those that the spectrum gives the modes.
        curvature: That of the log likelihood, in the amplitudes.
        log_evidence: Of the choice, in Laplace's approximation.
    """

    choice: Choice
    modes: Modes
    amplitudes: Array
    variances: Array
    curvature: Array
    log_evidence: float

    @property
    def surface(self) -> Surface:
        return self.modes.surface(self.amplitudes)

    def errors(self) -> Array:
        """The surface's standard deviation, on an even grid over the cube."""
        ndim = self.modes.indices.shape[1]
        values = self.modes.on_grid(np.linspace(0, 1, _ERROR_NODES[ndim]))
        spread = values @ (self._root * np.sqrt(self.variances)).T
        return np.linalg.norm(spread, axis=1).reshape((_ERROR_NODES[ndim],) * ndim)

    def widths(self) -> Array:
        """Along each axis of the cube, the width of a Gaussian kernel that would pass as many waves."""
        indices = self.modes.indices
        single = np.count_nonzero(indices, axis=1) == 1
        waves = 1 + self._determined[single] @ (indices[single] > 0)
        return _HALVING / (np.pi * waves)

    @property
    def is_saturated(self) -> bool:
        """Whether the sample shows finer detail than the modes can."""
        indices = self.modes.indices
        varying = np.count_nonzero(indices, axis=1)
        groups = [(varying == 1) & (column > 0) for column in indices.T] + [varying > 1]
        for group in map(np.flatnonzero, groups):
            shortest = group[np.argsort(self.variances[group])[: int(_SHORTEST_SHARE * len(group))]]
            if len(shortest) and self._determined[shortest].mean() > _SATURATED:
                return True
        return False

    @cached_property
    def _root(self) -> Array:
        return inverse_root(self.curvature, self.variances)

    @cached_property
    def _determined(self) -> Array:
        """For each mode, the share of its expected variance that the events have removed."""
        return 1 - (self._root**2).sum(axis=0)


def smoothed(counts: Counts, periodic: Sequence[bool], rho: float, choice: Choice | None = None) -> Smoothed:
    """The choice is made unless it is given. `rho` then stretches the shortest wave that survives."""
    best = None
    if choice is None:
        logarithmic = _with_best_spectrum(counts, periodic, Link(counts.is_fraction), -np.inf)
        straight = _with_best_spectrum(
            counts, periodic, Link(counts.is_fraction, counts.mean), logarithmic.log_evidence
        )
        best = max(logarithmic, straight, key=lambda fit: fit.log_evidence)
        choice = best.choice
    return _fitted(counts, periodic, choice, rho, best, _CONVERGED)


def _with_best_spectrum(counts: Counts, periodic: Sequence[bool], link: Link, rival: float) -> Smoothed:
    """The search ends early if it has no hope of reaching the log evidence of its rival."""
    fit = _fitted(
        counts, periodic, Choice(link, Spectrum.first_guess(len(periodic))), 1.0, None, _ROUGHLY_CONVERGED
    )
    for _ in range(_MOST_ROUNDS):
        slopes = fit.modes.sums(counts.derivatives(fit.modes.in_cells(fit.amplitudes), link)[0])
        at_zero = slopes + fit.curvature @ fit.amplitudes
        spectrum, gain = fit.choice.spectrum.improved(
            frequencies(periodic, fit.modes.indices), fit.curvature, at_zero
        )
        fit = _fitted(counts, periodic, Choice(link, spectrum), 1.0, fit, _ROUGHLY_CONVERGED)
        if gain < _SETTLED or fit.log_evidence + gain < rival:
            break
    return fit


def _fitted(
    counts: Counts,
    periodic: Sequence[bool],
    choice: Choice,
    rho: float,
    start: Smoothed | None,
    tolerance: float,
) -> Smoothed:
    """The likeliest amplitudes under a spectrum, by Newton's method."""
    from scipy.linalg import cho_solve

    link, spectrum = choice.link, choice.spectrum
    modes = _chosen_modes(counts, periodic, choice, rho)
    variances = spectrum.variances(rho * frequencies(periodic, modes.indices))
    sizes = np.sqrt(variances)

    def derivatives(amplitudes: Array) -> tuple[Array, Array]:
        slopes, curvatures = counts.derivatives(modes.in_cells(amplitudes), link)
        return modes.sums(slopes) - amplitudes / variances, curvatures

    known = np.zeros((RESOLUTIONS[len(periodic)].waves,) * len(periodic))
    known.flat[0] = link.level(counts.mean)
    if start is not None:
        known[tuple(start.modes.indices.T)] = start.amplitudes
    amplitudes = known[tuple(modes.indices.T)]
    gradient, curvatures = derivatives(amplitudes)
    for _ in range(_MOST_NEWTON_STEPS):
        curvature = modes.products(curvatures)
        factor = scaled_factor(curvature, variances)
        step = sizes * cho_solve((factor, True), sizes * gradient)
        if gradient @ step < tolerance:
            log_evidence = counts.log_likelihood(modes.in_cells(amplitudes), link) + spectrum.log_prior
            log_evidence += (gradient @ step - amplitudes**2 @ (1 / variances)) / 2 - np.log(
                factor.diagonal()
            ).sum()
            return Smoothed(choice, modes, amplitudes, variances, curvature, log_evidence)
        for _ in range(_MOST_HALVINGS):
            ahead, curvatures = derivatives(amplitudes + step)
            # Along a parabola, a step still gains until the slope has reversed.
            if ahead @ step > -(gradient @ step) / 2:
                break
            step /= 2
        amplitudes, gradient = amplitudes + step, ahead
    raise InputError("no smooth function fits the events: look for spikes, and for weights that cancel")


def _chosen_modes(counts: Counts, periodic: Sequence[bool], choice: Choice, rho: float) -> Modes:
    """All along a single axis, and those of the others that the events can determine."""
    ndim = len(periodic)
    indices = np.indices((RESOLUTIONS[ndim].waves,) * ndim).reshape(ndim, -1).T
    is_mixed = np.count_nonzero(indices, axis=1) > 1
    mixed = indices[is_mixed]
    variances = choice.spectrum.variances(rho * frequencies(periodic, mixed))
    flat = np.full(counts.contents.shape, choice.link.level(counts.mean))
    information = counts.derivatives(flat, choice.link)[1].sum()
    count = np.clip(np.count_nonzero(variances * information > _NEGLIGIBLE), _FEWEST_MIXED, _MOST_MIXED)
    return Modes(
        periodic, np.vstack([indices[~is_mixed], mixed[np.argsort(-variances, kind="stable")[:count]]])
    )
