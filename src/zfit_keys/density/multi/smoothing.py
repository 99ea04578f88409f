"""From events to kernels: the paper's rules, and the automatic estimate for a given recipe."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..kernels import GAUSSIAN
from ..rules import normal_reference
from ..settings import Settings
from .events import Events
from .frame import Frame, Region
from .images import MOST_IMAGES, folded, with_images
from .mixture import Mixture
from .tables import FastSum

_WIDTH_RATIOS = (1 / 32, 16.0)
_EDGE_ZONE = 2.5


class Effort(NamedTuple):
    """How fine the tables are, how many images are too many, and how faint ones are thinned at least."""

    fineness: float = 1.0
    most_images: int = MOST_IMAGES
    faint: float = 0.0


@dataclass(frozen=True)
class Recipe:
    """What cross-validation chooses for the automatic estimate.

    Attributes:
        log_widths: Along each axis, in units of the normal reference.
        adaptivity: Widths go as the pilot density to the power of minus this.
        sharpening: The power of the weights that undo the smoothing. Zero also leaves the mirrors plain.
        correlated: Whether kernels follow the sample's correlations.
        size: The effective number of events that it was chosen for.
        shrunk: Instead of all that, equal kernels on events drawn in toward their mean, so that the sum
            keeps the sample's covariance. A nearly Gaussian sample can then have very wide kernels.
    """

    log_widths: tuple[float, ...]
    adaptivity: float
    sharpening: float
    correlated: bool
    size: float
    shrunk: bool = False


class Smoother:
    """Events in a frame, and sums of kernels on them."""

    def __init__(self, events: Events, frame: Frame, settings: Settings, effort: Effort) -> None:
        self.settings, self.region, self.effort = settings, Region.of(settings, frame), effort
        self.u, self.shares, self.size = frame(events.values), events.shares, events.effective_size
        self.thinned = False

    def kernels(self, weights: Array, widths: Array | float, slopes: Array | None = None) -> Mixture:
        """With their images."""
        events = Mixture.of_events(self.u, weights, widths, self.settings.kernel)
        # The more kernels overlap, the less it matters which faint ones stand in for the others.
        overlapping = self.size * min(float(np.median(widths)), 1) ** events.ndim
        faint = 0 if self.settings.exact else float(np.clip(1e-5 * overlapping, 1e-4, 0.03))
        faint = max(faint, self.effort.faint)
        mixture, used = with_images(events, self.region, faint, slopes, self.effort.most_images)
        self.thinned = used > faint
        return mixture

    def fast(self, mixture: Mixture) -> FastSum:
        # With few events a single kernel, and hence its error, is a large part of the peak.
        return FastSum.of(mixture, self.region, self.effort.fineness * (1.5 if self.size < 1000 else 1))

    def adaptive_widths(self, d_prime: float) -> Array:
        """The paper's, at ρ = 1. In a frame of unit variances its other factors cancel."""
        fixed = normal_reference(self.size, self.u.shape[1])
        return fixed * self._pilot(fixed)[0] ** (-1 / d_prime)

    def automatic(self, recipe: Recipe, least_width: float) -> Mixture:
        """Local widths, images that continue the slope, and weights that undo the smoothing."""
        ndim, rho = self.u.shape[1], self.settings.rho
        width = normal_reference(recipe.size, ndim) * (recipe.size / self.size) ** (1 / (ndim + 6))
        if recipe.shrunk:
            width = rho * max(width, least_width)
            mean, share = self.shares @ self.u, min(width * math.exp(recipe.log_widths[0]), 0.99)
            self.u = mean + (self.u - mean) * math.sqrt(1 - share**2)
            return self.kernels(self.shares, width)
        pilot, pilot_sum = self._pilot(width)
        log_pilot = np.log(pilot) - np.average(np.log(pilot), weights=np.abs(self.shares))
        widths = np.maximum(
            width * np.clip(np.exp(-recipe.adaptivity * log_pilot), *_WIDTH_RATIOS), least_width
        )
        widths = rho * np.minimum(widths, max(width, widest_local(ndim)))
        if self.shares.min() < 0 or not recipe.sharpening:
            return self.kernels(self.shares, widths)
        mixture = self.kernels(self.shares, widths, self._slopes(pilot_sum, width, widths))
        # Smoothing twice doubles the bias, so the ratio of once to twice measures it.
        once, twice = self._others(mixture), self._others(replace(mixture, widths=2**0.5 * mixture.widths))
        prior = self._typical_height(widths)
        gain = ((once + prior) / (twice + prior)) ** recipe.sharpening
        return replace(mixture, weights=mixture.weights * (gain / (gain @ self.shares))[mixture.sources])

    def _pilot(self, width: float) -> tuple[Array, Mixture | FastSum]:
        """The fixed estimate at the events, and as a function."""

        def summed(weights: Array) -> Mixture | FastSum:
            mixture = self.kernels(weights, width)
            return mixture if self.settings.exact else self.fast(mixture)

        function = summed(self.shares)
        pilot = function(self.u)
        if self.shares.min() < 0:
            # Where weights cancel, the width would diverge; hold the pilot above its own noise.
            spread = self._typical_height(width) * 2 ** (-self.u.shape[1] / 2)
            pilot = np.maximum(pilot, 0.5 * np.sqrt(summed(np.abs(self.shares))(self.u) * spread))
        return np.maximum(pilot, 1e-12 * pilot.max()), function

    def _typical_height(self, widths: Array | float) -> Array:
        share = (self.shares**2).sum() / np.abs(self.shares).sum()
        return share * (GAUSSIAN.pdf(np.zeros(1)) / widths) ** self.u.shape[1]

    def _others(self, mixture: Mixture) -> Array:
        """The sum at each event, without the event's own kernels."""
        return np.maximum(self.fast(mixture)(self.u) - own_terms(mixture, self.u), 0)

    def _slopes(self, pilot: Mixture | FastSum, width: float, widths: Array) -> Array | None:
        """The pilot's log slope toward each face, read behind the event: the mirror flattens it less."""
        region = self.region
        depth = region.offsets - self.u @ region.normals.T
        event, face = np.nonzero((depth < _EDGE_ZONE * widths[:, None]) & (region.edges == "slope"))
        if not len(event):
            return None
        own = Mixture.of_events(self.u, self.shares, width, self.settings.kernel)[event]
        first = np.maximum(0.6 * width - depth[event, face], 0)
        logs = []
        for inward in (first, first + width):
            at = folded(own.centres - inward[:, None] * region.normals[face], region)
            logs.append(np.log(np.maximum(pilot(at) - own.terms(at), 0) + 2 * self._typical_height(width)))
        slopes = np.zeros(depth.shape)
        slopes[event, face] = (logs[0] - logs[1]) / width
        return slopes


def widest_local(ndim: int) -> float:
    """Wider kernels add little but mirror images, whose number grows as the power d of the width."""
    return 3.0 if ndim <= 3 else 1.0


def own_terms(mixture: Mixture, u: Array) -> Array:
    """What each event's kernel and images add at the event itself."""
    return np.bincount(mixture.sources, mixture.terms(u.take(mixture.sources, axis=0)), len(u))


def stretched(frame: Frame, recipe: Recipe) -> Frame:
    whitening = frame.whitening if recipe.correlated else np.eye(len(frame.centre))
    return replace(frame, sigma=frame.sigma * np.exp(recipe.log_widths), whitening=whitening)
