"""From events to kernels: the paper's rules, and the automatic estimate for a given tuning."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..kernels import GAUSSIAN
from ..settings import Settings, normal_reference
from .clusters import Clusters
from .events import WeightedEvents
from .fast_sum import MOST_TABULATED_DIMENSIONS, FastSum
from .images import MOST_IMAGES, folded, with_images
from .mixture import Mixture
from .sampled_sum import SampledSum
from .whitening import Region, Whitening

# A local width stays within these factors of the pilot's, which bounds the number of tables.
_WIDTH_RATIOS = (1 / 32, 16.0)
# Within so many of its widths from a face, an event's image is strong enough to need a slope.
_EDGE_ZONE = 2.5
# The slope is read at least this many pilot widths inside, where the mirror has not flattened it.
_SLOPE_DEPTH = 0.6
# With fewer events a single kernel, and hence its error, is a large part of the peak: tables get finer.
_FEW_EVENTS = 1000
_FINER_FOR_FEW = 1.5
# The two sums of the bias correction have nearly the same error, which cancels in their ratio.
_FINENESS_OF_RATIO = 0.75
# Images are thinned below a share of their height that grows with the kernels that overlap, within limits.
_THINNING_PER_KERNEL = 1e-5
_THINNING_LIMITS = (1e-4, 0.03)
# Where weights cancel, the pilot is held above this share of its own noise, or a width would diverge.
_NOISE_FLOOR = 0.5
_LEAST_PILOT = 1e-12
# In units of the sample's spread. At 1, every event would be drawn onto the mean.
_MOST_SHRUNK_WIDTH = 0.99
# Without a table, a sum at the events takes the kernels of about so many events for each.
MOST_EVENTS_IN_A_SUM = 10_000
# A finished estimate in four dimensions is summed directly, unless it has so many kernels for each event.
_MANY_IMAGES = 5

# A sum of kernels as a function of points, and of the events that they are at or near.
SumNearEvents = Callable[[Array, Array], Array]


class Effort(NamedTuple):
    """How much precision is given up for speed. The defaults are those of a finished estimate.

    Attributes:
        fineness: Scales the density of the tables' nodes and widths.
        most_images: How many mirror images are too many.
        thinning: Images that reach less than this share of their height inside are always thinned.
        cluster_sides: In two and in three dimensions, the automatic estimate merges events in cubes of
            this many kernel widths.
        clustered_above: It does so if it has more events than this.
    """

    fineness: float = 1.0
    most_images: int = MOST_IMAGES
    thinning: float = 0.0
    cluster_sides: tuple[float, float] = (0.2, 0.4)
    clustered_above: float = 2**15


@dataclass(frozen=True)
class TuningParameters:
    """What cross-validation chooses for the automatic estimate.

    Attributes:
        log_widths: Along each axis, in units of the normal reference.
        adaptivity: Widths go as the pilot density to the power of minus this.
        bias_correction: The power of the weights that undo the smoothing. Zero also leaves the mirrors plain.
        correlated: Whether kernels follow the sample's correlations.
        size: The effective number of events that it was chosen for.
        shrunk: Instead of all that, equal kernels on events drawn in toward their mean, so that the sum
            keeps the sample's covariance. A nearly Gaussian sample can then have very wide kernels.
    """

    log_widths: tuple[float, ...]
    adaptivity: float
    bias_correction: float
    correlated: bool
    size: float
    shrunk: bool = False


class Smoother:
    """Events in a whitening, and sums of kernels on them."""

    def __init__(
        self, events: WeightedEvents, whitening: Whitening, settings: Settings, effort: Effort
    ) -> None:
        self.settings = settings
        self.region = Region.of(settings, whitening)
        self.thinned = False
        self._effort = effort
        self._ndim = events.ndim
        self._size = events.effective_size
        self._events = Clusters(whitening(events.values), events.shares, events.own_parts)
        self._signed = bool(events.weights.min() < 0)
        self._typical_share = 1 / (self._size * np.abs(self._events.shares).sum())

    def with_widths(self, widths: Array | float) -> Mixture:
        """The events' kernels and their images."""
        return self._kernels(self._events, widths)

    def finished(self, mixture: Mixture) -> FastSum:
        """The sum that the estimate keeps."""
        is_crowded = len(mixture) > _MANY_IMAGES * len(self._events) and not self.settings.exact
        return self.fast(mixture, MOST_EVENTS_IN_A_SUM if is_crowded else 0)

    def fast(self, mixture: Mixture, points: int) -> FastSum:
        """A sum that is to be evaluated at about so many points."""
        fineness = self._effort.fineness
        if self._size < _FEW_EVENTS and fineness >= 1:
            fineness *= _FINER_FOR_FEW
        return FastSum.of(mixture, self.region, fineness, points)

    def adaptive_widths(self, d_prime: float) -> Array:
        """The paper's, at ρ = 1. In a whitening of unit variances its other factors cancel."""
        fixed = normal_reference(self._size, self._ndim)
        pilot = self._pilot(self._events, fixed)
        return fixed * pilot.at(self._events) ** (-1 / d_prime)

    def automatic(self, tuning: TuningParameters, least_width: float) -> Mixture:
        """Local widths, images that continue the slope, and weights that undo the smoothing."""
        rho = self.settings.rho
        width = normal_reference(tuning.size, self._ndim)
        width *= (tuning.size / self._size) ** (1 / (self._ndim + 6))
        if tuning.shrunk:
            return self._shrunk(rho * max(width, least_width), math.exp(tuning.log_widths[0]))

        def local_widths(clusters: Clusters) -> Array:
            logs = np.log(pilot.at(clusters))
            logs -= np.average(logs, weights=np.abs(clusters.shares))
            widths = width * np.clip(np.exp(-tuning.adaptivity * logs), *_WIDTH_RATIOS)
            return rho * np.minimum(np.maximum(widths, least_width), max(width, widest_local(self._ndim)))

        clusters, labels = self._clustered(width)
        pilot = self._pilot(clusters, width)
        widths = local_widths(clusters)
        if labels is not None:
            # Events can share a cube only if they have one size of cube, so sizes come in half octaves.
            sizes = width * 2 ** (np.round(2 * np.log2(widths / width)) / 2)
            if (sizes != width).any():
                clusters = self._clustered(sizes[labels])[0]
                widths = local_widths(clusters)
        if self._signed or not tuning.bias_correction:
            return self._kernels(clusters, widths)
        mixture = self._kernels(clusters, widths, self._slopes(clusters, pilot.function, width, widths))
        gain = self._smoothing_ratio(clusters, mixture, widths) ** tuning.bias_correction
        gain /= gain @ clusters.shares
        return replace(mixture, weights=mixture.weights * gain[mixture.sources])

    def _shrunk(self, width: float, stretch: float) -> Mixture:
        mean = self._events.shares @ self._events.centres
        factor = math.sqrt(1 - min(width * stretch, _MOST_SHRUNK_WIDTH) ** 2)
        clusters = self._clustered(width)[0]
        centres = mean + (clusters.centres - mean) * factor
        return self._kernels(
            replace(clusters, centres=centres, scatters=clusters.scatters * factor**2), width
        )

    def _clustered(self, widths: Array | float) -> tuple[Clusters, Array | None]:
        """The events merged as far as kernels of these widths allow, and each one's cluster if they were."""
        if (
            self.settings.exact
            or self.settings.kernel is not GAUSSIAN
            or self._ndim > MOST_TABULATED_DIMENSIONS
            or len(self._events) <= self._effort.clustered_above
        ):
            return self._events, None
        return self._events.merged(self._effort.cluster_sides[self._ndim - 2] * widths)

    def _kernels(self, clusters: Clusters, widths: Array | float, slopes: Array | None = None) -> Mixture:
        """With their images."""
        own_widths = clusters.kernel_widths(widths)
        originals = Mixture.of_events(clusters.centres, clusters.shares, own_widths, self.settings.kernel)
        # The more kernels overlap, the less it matters which faint ones stand in for the others.
        overlapping = min(self._size, len(clusters)) * min(float(np.median(widths)), 1) ** self._ndim
        thinning = float(np.clip(_THINNING_PER_KERNEL * overlapping, *_THINNING_LIMITS))
        thinning = max(0 if self.settings.exact else thinning, self._effort.thinning)
        mixture, used = with_images(originals, self.region, thinning, slopes, self._effort.most_images)
        self.thinned = used > thinning
        return mixture

    def _near_events(self, mixture: Mixture, function: Mixture | FastSum) -> SumNearEvents:
        """The mixture's `function`, or a sample of its kernels where that would take too long."""
        fraction = MOST_EVENTS_IN_A_SUM / len(self._events)
        may_sample = mixture.kernel is GAUSSIAN and not self.settings.exact
        summed = len(function.untabulated) if isinstance(function, FastSum) else len(mixture)
        if self._ndim > MOST_TABULATED_DIMENSIONS and summed > fraction * len(mixture) and may_sample:
            return SampledSum(mixture, fraction)
        return lambda u, owners: function(u)

    def _pilot(self, clusters: Clusters, width: float) -> _Pilot:
        # It is read at each event, and twice for each face that the event is near.
        points = len(clusters) * (1 + len(self.region.offsets) // 2)

        def summed(shares: Array) -> SumNearEvents:
            mixture = self._kernels(replace(clusters, shares=shares, scatters=0.0), width)
            return self._near_events(mixture, mixture if self.settings.exact else self.fast(mixture, points))

        absolute = summed(np.abs(clusters.shares)) if self._signed else None
        rms_height = float(self._typical_height(width)[0]) * 2 ** (-self._ndim / 2)
        return _Pilot(summed(clusters.shares), absolute, rms_height)

    def _typical_height(self, widths: Array | float) -> Array:
        """Of one event's kernel."""
        return self._typical_share * (GAUSSIAN.pdf(np.zeros(1)) / widths) ** self._ndim

    def _smoothing_ratio(self, clusters: Clusters, mixture: Mixture, widths: Array) -> Array:
        """Smoothing twice doubles the bias, so the ratio of once to twice measures it."""
        # An image's width is its event's, unless it was cut down to the size of the domain.
        widening = clusters.kernel_widths(math.sqrt(2) * widths) / clusters.kernel_widths(widths)
        doubled = replace(mixture, widths=mixture.widths * widening[mixture.sources])
        prior = self._typical_height(widths)
        return (self._others(clusters, mixture) + prior) / (self._others(clusters, doubled) + prior)

    def _others(self, clusters: Clusters, mixture: Mixture) -> Array:
        """The sum at each event, without the event's own kernels."""
        fineness = min(self._effort.fineness, _FINENESS_OF_RATIO)
        tabulated = FastSum.of(mixture, self.region, fineness, 0 if self.settings.exact else len(clusters))
        total = self._near_events(mixture, tabulated)(clusters.centres, np.arange(len(clusters)))
        return np.maximum(total - clusters.own_parts * own_terms(mixture, clusters.centres), 0)

    def _slopes(self, clusters: Clusters, pilot: SumNearEvents, width: float, widths: Array) -> Array | None:
        """The pilot's log slope toward each face, read behind the event: the mirror flattens it less."""
        region = self.region
        depth = region.offsets - clusters.centres @ region.normals.T
        event, face = np.nonzero((depth < _EDGE_ZONE * widths[:, None]) & (region.edges == "slope"))
        if not len(event):
            return None
        own_shares = clusters.shares * clusters.own_parts
        kernels = Mixture.of_events(clusters.centres, own_shares, width, self.settings.kernel)[event]
        first = np.maximum(_SLOPE_DEPTH * width - depth[event, face], 0)
        logs = []
        for inward in (first, first + width):
            at = folded(kernels.centres - inward[:, None] * region.normals[face], region)
            others = np.maximum(pilot(at, event) - kernels.terms(at), 0)
            logs.append(np.log(others + 2 * self._typical_height(width)))
        slopes = np.zeros(depth.shape)
        slopes[event, face] = (logs[0] - logs[1]) / width
        return slopes


class _Pilot(NamedTuple):
    """The estimate with one width. With negative weights, also that of the absolute weights."""

    function: SumNearEvents
    absolute: SumNearEvents | None
    rms_height: float

    def at(self, clusters: Clusters) -> Array:
        owners = np.arange(len(clusters))
        values = self.function(clusters.centres, owners)
        if self.absolute is not None:
            noise = np.sqrt(self.absolute(clusters.centres, owners) * self.rms_height)
            values = np.maximum(values, _NOISE_FLOOR * noise)
        return np.maximum(values, _LEAST_PILOT * values.max())


def widest_local(ndim: int) -> float:
    """Wider kernels add little but mirror images, whose number grows as the power d of the width."""
    return 3.0 if ndim <= 3 else 1.0


def own_terms(mixture: Mixture, u: Array) -> Array:
    """What each event's kernel and images add at the event itself."""
    return np.bincount(mixture.sources, mixture.terms(u.take(mixture.sources, axis=0)), len(u))


def stretched(whitening: Whitening, tuning: TuningParameters) -> Whitening:
    matrix = whitening.matrix if tuning.correlated else np.eye(len(whitening.centre))
    return replace(whitening, sigma=whitening.sigma * np.exp(tuning.log_widths), matrix=matrix)
