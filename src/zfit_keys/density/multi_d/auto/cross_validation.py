"""How well each half of a sample predicts the other."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...kernels import GAUSSIAN
from ...settings import Settings
from ..events import WeightedEvents
from ..gaussian_mass import GaussianMass
from ..mixture import Mixture
from ..smoothing import Effort, Smoother
from ..triangular_limits import TriangularLimits
from ..whitening import Region, Whitening
from .rounding import differs_from_previous

# By dimension. More events would hardly change the choice, which is then scaled to the whole sample.
_MOST_EVENTS = {2: 30_000, 3: 20_000}
_MOST_EVENTS_SUMMED = 4000
_MOST_QUICK_EVENTS = 8000
# Candidates only have to be ranked, so their tables are coarse and their kernels few.
_ROUGH = Effort(fineness=0.6, most_images=10_000, thinning=0.1, cluster_sides=(0.65, 0.9), clustered_above=0)
_ROUGHEST = _ROUGH._replace(fineness=0.55, thinning=0.3, cluster_sides=(1.2, 1.4))
# A flat floor of so many events, in a cube of so many standard deviations, limits a stray event's say.
_FLOOR_EVENTS = 0.03
_FLOOR_SIDE = 6
# A face that is so many widths away cuts less than 1e-3 off a kernel, and hardly interacts with another.
_FAR_FACE = 3.2
# Lattice points for the kernels that lie in oblique corners.
_POINTS_FOR_CORNERS = 2**11


class Halves:
    """Two halves of sorted events. Weights lose their sign: a likelihood has no maximum with negative ones.

    Args:
        events: The sample.
        whitening: The sample's own, which sets the floor.
        settings: The estimate's.
        steps: Each column's rounding step.
    """

    def __init__(
        self, events: WeightedEvents, whitening: Whitening, settings: Settings, steps: Array
    ) -> None:
        self._settings = replace(settings, exact=False, rho=1.0, kernel=GAUSSIAN)
        labels = np.arange(len(events))
        if not steps.all():
            # Copies of an event stay together, or each would predict the other perfectly.
            labels = np.cumsum(differs_from_previous(events.values)) - 1
        ranks = np.random.default_rng(0).permutation(labels[-1] + 1)[labels]
        used = np.flatnonzero(ranks < _MOST_EVENTS.get(events.ndim, _MOST_EVENTS_SUMMED))
        halves = [events[used[ranks[used] % 2 == parity]] for parity in (0, 1)]
        self._halves = [replace(half, weights=np.abs(half.weights)) for half in halves]
        self.size = float(np.mean([half.effective_size for half in self._halves]))
        self._floor = _FLOOR_EVENTS / self.size * whitening.jacobian / _FLOOR_SIDE**events.ndim

    def score(
        self, whitening: Whitening, kernels: Callable[[Smoother], Mixture], quick: bool = False
    ) -> float:
        """The mean log density of the left-out events. A quick score leaves out only one of the halves."""
        total = 0.0
        first, second = self._halves
        pairs = [(first, second), (second, first)]
        if quick:
            pairs = [(first[:: len(first) // _MOST_QUICK_EVENTS + 1], second)]
        for known, left_out in pairs:
            smoother = Smoother(known, whitening, self._settings, _ROUGHEST if quick else _ROUGH)
            mixture = kernels(smoother)
            density = smoother.fast(mixture, len(left_out))(whitening(left_out.values))
            density *= whitening.jacobian / mass_inside(mixture, smoother.region)
            total += left_out.shares @ np.log(density + self._floor)
        return total / len(pairs)


def mass_inside(mixture: Mixture, region: Region) -> float:
    """The integral of Gaussian kernels over the region, to about 1e-4."""
    from scipy.special import ndtr

    depths = (region.offsets[:, None] - region.normals @ mixture.centres.T) / mixture.widths
    cosines = region.normals @ region.normals.T
    oblique = ~(np.isclose(cosines, 0) | np.isclose(np.abs(cosines), 1))
    near = depths < _FAR_FACE
    in_corner = ((oblique.astype(float) @ near > 0) & near).any(axis=0)
    # Faces at right angles cut a kernel independently, and opposite ones cut off separate parts.
    inside = ndtr(depths.compress(~in_corner, axis=1))
    for first, second in zip(*np.nonzero(np.triu(np.isclose(np.abs(cosines), 1), 1)), strict=True):
        if cosines[first, second] < 0:
            inside[first] = np.maximum(inside[first] + inside[second] - 1, 0)
        else:
            inside[first] = np.minimum(inside[first], inside[second])
        inside[second] = 1
    mass = float(mixture.weights[~in_corner] @ inside.prod(axis=0))
    if in_corner.any():
        limits = TriangularLimits(np.empty((0, mixture.ndim)), region.normals)
        mass += GaussianMass(limits, mixture[in_corner])(np.empty(0), region.offsets, _POINTS_FOR_CORNERS)[0]
    return mass
