"""Random compositions of PDFs, each built twice: for zfit in odd units, and as a plain formula."""

import functools
import operator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import hist
import numpy as np
import tensorflow as tf
import zfit
from quadrature import Curve, combined, smeared
from scipy import stats

import zfit_keys as zk
from zfit_keys.estimates.estimate import model_of
from zfit_keys.model.templates.continuation import continued


class Part(NamedTuple):
    pdf: zfit.pdf.BasePDF
    curve: Curve
    recipe: str


class Knob(NamedTuple):
    """A floating parameter, its value at the end, and a small change of that."""

    param: zfit.Parameter
    final: float
    step: float


class HiddenLine(zfit.pdf.BasePDF):
    """A user's PDF, whose line and step no parameter gives away."""

    def __init__(self, place, width, edge, obs):
        super().__init__(obs)
        self.place, self.width, self.edge = place, width, edge

    def _unnormalized_pdf(self, x):
        step = tf.cast(x[0] > self.edge, tf.float64)
        return 1 + step + 1e3 * tf.exp(-0.5 * ((x[0] - self.place) / self.width) ** 2)


class Threshold(zfit.pdf.ZPDF):
    _PARAMS = ("start", "length")

    def _unnormalized_pdf(self, x):
        above = (x[0] - self.params["start"]) / self.params["length"]
        return tf.where(above > 0, tf.exp(-tf.abs(above)), tf.zeros_like(above))


@dataclass
class Composer:
    """Makes PDFs on `limits`. Those are in plain units u; zfit sees offset + unit · u.

    Attributes:
        narrowest: The least width of a line.
        is_smooth: True forbids jumps.
    """

    rng: np.random.Generator
    limits: list[tuple[float, float]]
    unit: float
    offset: float
    narrowest: float
    is_resolution: bool = False
    is_smooth: bool = False
    knobs: list[Knob] = field(default_factory=list)

    def __post_init__(self):
        self.lo, self.hi = self.limits[0][0], self.limits[-1][1]
        self.length, self.space = self.hi - self.lo, self.space_of(self.limits)

    def x(self, u):
        return self.offset + self.unit * np.asarray(u)

    def space_of(self, ranges, name=None):
        name = name or ("r" if self.is_resolution else "x")
        return functools.reduce(operator.add, (zfit.Space(name, *self.x(own)) for own in ranges))

    def number(self, final, start, step):
        """A constant, or a parameter that starts elsewhere."""
        if self.rng.random() < 0.4:
            return float(final)
        self.knobs.append(Knob(zfit.Parameter(f"p{len(self.knobs)}", start), final, step))
        return self.knobs[-1].param

    def place(self, u, width):
        start = u + self.length * self.rng.uniform(-0.03, 0.03)
        return self.number(self.x(u), self.x(start), max(1e-3 * width, 1e-6) * self.unit)

    def size(self, u):
        return self.number(self.unit * u, self.unit * max(u, self.length / 30), 1e-3 * u * self.unit)

    def somewhere(self):
        lo, hi = self.limits[self.rng.integers(len(self.limits))]
        return lo + (hi - lo) * self.rng.uniform(0.25, 0.75)

    def width(self, least=0.0):
        return float(np.exp(self.rng.uniform(*np.log([max(self.narrowest, least), self.length / 8]))))

    def any(self, depth: int, is_broad: bool = False) -> Part:
        """A broad PDF is nowhere small."""
        if depth and self.rng.random() < 0.8:
            kinds = ["sum", "sum", "sum", "product", "morph", "wrapped", "convolution"]
            kinds += [] if self.is_smooth or is_broad else ["truncated"]
            return getattr(self, self.rng.choice(kinds))(depth - 1, is_broad)
        kinds = ["exponential", "polynomial", "template", "flat"]
        if not is_broad:
            kinds += ["line", "line", "line", "template", "interpolation"]
        if not (is_broad or self.is_smooth):
            kinds += ["box", "threshold", "hidden_line", "histogram", "gamma", "decay", "bounded_template"]
        return getattr(self, self.rng.choice(kinds))()

    def leaf(self, pdf, formula, marks, recipe) -> Part:
        curve = Curve(formula, list(marks))
        return Part(pdf, curve.cut(self.limits) if self.is_resolution else curve, recipe)

    def normalised(self, part: Part) -> Curve:
        area = part.curve.area([part.curve.extent] if self.is_resolution else self.limits)
        return Curve(lambda u: part.curve.at(u) / area, part.curve.marks)

    def line(self) -> Part:
        at, width, kind = self.somewhere(), self.width(), self.rng.integers(6)
        if kind == 5 and self.x(at) > 10 * width * self.unit:
            median, shape = self.x(at), width * self.unit / self.x(at)
            pdf = zfit.pdf.LogNormal(np.log(median), self.number(shape, 0.1, 1e-3 * shape), self.space)
            formula = stats.lognorm(shape, -self.offset / self.unit, median / self.unit).pdf
            return self.leaf(pdf, formula, [at], f"LogNormal({at:.3g}, {width:.2g})")
        arguments = self.place(at, width), self.size(width)
        name, arguments, formula = [
            ("Gauss", arguments, stats.norm.pdf),
            ("Cauchy", arguments, stats.cauchy.pdf),
            ("CrystalBall", (*arguments, 1.2, 3.0), lambda z: stats.crystalball.pdf(z, 1.2, 3)),
            ("StudentT", (4.0, *arguments), stats.t(4).pdf),
            ("JohnsonSU", (*arguments, 0.5, 1.2), stats.johnsonsu(0.5, 1.2).pdf),
        ][kind % 5]
        pdf = getattr(zfit.pdf, name)(*arguments, self.space)
        return self.leaf(pdf, lambda u: formula((u - at) / width), [at], f"{name}({at:.3g}, {width:.2g})")

    def gamma(self) -> Part:
        start, shape = self.somewhere(), self.rng.choice([0.8, 1.0, 2.5])
        width = self.width(1e-3)
        pdf = zfit.pdf.Gamma(shape, self.size(width), self.place(start, width), self.space)
        return self.leaf(pdf, stats.gamma(shape, start, width).pdf, [start], f"Gamma({shape}, {width:.2g})")

    def exponential(self) -> Part:
        slope = self.rng.uniform(-3, 3) / self.length
        pdf = zfit.pdf.Exponential(self.number(slope / self.unit, 0.0, 1e-4 / self.unit), self.space)
        return self.leaf(pdf, lambda u: np.exp(slope * u), [], "Exponential")

    def polynomial(self) -> Part:
        if len(self.limits) > 1:
            return self.exponential()
        terms = [1, self.rng.uniform(-0.3, 0.3), self.rng.uniform(0.1, 0.3)]
        pdf = zfit.pdf.Chebyshev(self.space, [self.number(term, 0.1, 1e-4) for term in terms[1:]])
        return self.leaf(pdf, np.polynomial.Chebyshev(terms, [self.lo, self.hi]), [], "Chebyshev")

    def flat(self) -> Part:
        return self.leaf(zfit.pdf.Uniform(*self.x([self.lo, self.hi]), self.space), np.ones_like, [], "flat")

    def box(self) -> Part:
        start, width = self.somewhere(), self.width()
        ends = [start, start + width]
        pdf = zfit.pdf.Uniform(*self.x(ends), self.space)
        if width > self.length / 15:
            pdf = zfit.pdf.Uniform(*(self.place(end, width) for end in ends), self.space)
        return self.leaf(pdf, stats.uniform(start, width).pdf, ends, f"Uniform({start:.3g}, +{width:.2g})")

    def threshold(self) -> Part:
        start, width = self.somewhere(), self.width()
        pdf = Threshold(self.space, start=self.place(start, width), length=self.size(width))
        return self.leaf(pdf, stats.expon(start, width).pdf, [start], f"Threshold({start:.3g}, {width:.2g})")

    def hidden_line(self) -> Part:
        at, edge, width = self.somewhere(), self.somewhere(), min(self.width(1e-6 * self.length), 0.01)
        pdf = HiddenLine(self.x(at), self.unit * width, self.x(edge), self.space)

        def formula(u):
            return 1 + (u > edge) + 1e3 * np.exp(-0.5 * ((u - at) / width) ** 2)

        return self.leaf(pdf, formula, [at, edge], f"HiddenLine({at:.3g}, {width:.2g})")

    def histogram(self) -> Part:
        if len(self.limits) > 1:
            return self.box()
        edges, counts = np.linspace(self.lo, self.hi, 8), self.rng.uniform(1, 9, 7)
        filled = hist.Hist(hist.axis.Variable(self.x(edges), name=self.space.obs[0]), storage="weight")
        filled.view().value[:], filled.view().variance[:] = counts, counts
        pdf = zfit.pdf.HistogramPDF(filled, extended=False).to_unbinned()
        return self.leaf(pdf, lambda u: counts[np.searchsorted(edges[1:-1], u)], edges, "Histogram")

    def estimate(self, bounds, at, width, flat_share):
        sample = np.where(
            self.rng.random(400) < flat_share, self.rng.uniform(*bounds, 400), self.rng.normal(at, width, 400)
        )
        sample = self.x(sample[(sample > bounds[0]) & (sample < bounds[1])])
        estimate = zk.estimate(sample, bounds=tuple(self.x(bounds)), bandwidth="adaptive")
        whole = continued(model_of(estimate).table)
        return estimate, Curve(lambda u: np.abs(whole(self.x(u))) * self.unit, [at]), sample

    def template(self, bounds=None) -> Part:
        bounds, at = bounds or (self.lo, self.hi), self.somewhere()
        estimate, curve, _ = self.estimate(bounds, at, self.width(self.length / 50), 0.3)
        shift, scale = self.rng.uniform(-0.03, 0.03) * self.length, self.rng.uniform(0.7, 1.6)
        moves = self.number(shift * self.unit, 0.0, 1e-4 * self.unit), self.number(scale, 1.0, 1e-4)
        if self.is_resolution:
            pdf = zk.pdf.Resolution(estimate, self.space, None, *moves)
            return Part(pdf, curve.cut(self.limits).cut([bounds]).stretched(shift, scale), "Resolution")
        pdf = zk.pdf.Keys(estimate, self.space, None, *moves, pivot=self.x(at))
        edges = bounds[0] if bounds[0] != self.lo else -np.inf, np.inf
        return Part(
            pdf, curve.stretched(at + shift - scale * at, scale).cut([edges]), f"Keys from {edges[0]:.3g}"
        )

    def bounded_template(self) -> Part:
        """Its lower bound is a physical edge, inside the limits or outside them."""
        return self.template((self.lo + self.rng.choice([-0.02, 0.15]) * self.length, self.hi))

    def interpolation(self) -> Part:
        """At the mass of a template, it is that template."""
        at = self.somewhere()
        places = at + np.array([-0.1, 0, 0.1]) * self.length
        widths = self.length / 20, min(self.width(self.length / 2000), self.length / 30), self.length / 20
        made = [self.estimate((self.lo, self.hi), *own, 0) for own in zip(places, widths, strict=True)]
        mass = self.number(1001, 1000.1, 1e-4)
        pdf = zk.pdf.Interpolation([own[0] for own in made], [1000, 1001, 1002], mass, self.space)
        curve = self.in_each_range(made[1][2]) or made[1][1]
        return self.leaf(pdf, curve.at, curve.marks, f"Interpolation({at:.3g}, {widths[1]:.2g})")

    def in_each_range(self, sample) -> Curve | None:
        """A sample with an empty gap is estimated in each range, and continued to the gap's middle."""
        if len(self.limits) == 1:
            return None
        gap = self.limits[0][1], self.limits[1][0]
        if ((sample > self.x(gap[0])) & (sample < self.x(gap[1]))).any():
            return None
        curves = []
        for bounds, half in zip(self.limits, [(-np.inf, np.mean(gap)), (np.mean(gap), np.inf)], strict=True):
            lo, hi = self.x(bounds)
            own = sample[(sample >= lo) & (sample <= hi)]
            if count := len(own):
                whole = continued(model_of(zk.estimate(own, bounds=(lo, hi), bandwidth="adaptive")).table)
                peak = (np.median(own) - self.offset) / self.unit
                curve = Curve(lambda u, whole=whole, n=count: n * np.abs(whole(self.x(u))), [peak])
                curves.append(curve.cut([half]))
        return combined(lambda *values: sum(values) * self.unit / len(sample), curves)

    def decay(self) -> Part:
        if self.offset or not self.lo <= 0 < self.limits[0][1]:
            return self.threshold()
        tau, one_sided = self.width(0.02), bool(self.rng.integers(2))
        pdf = zk.pdf.CPDecay(self.space, self.size(tau), 0.0, one_sided=one_sided)
        formula = (stats.expon if one_sided else stats.laplace)(0, tau).pdf
        return self.leaf(pdf, formula, [0.0], f"CPDecay({tau:.2g}, {one_sided})")

    def sum(self, depth, is_broad) -> Part:
        parts = [self.any(depth, is_broad), self.any(depth)]
        share = self.rng.choice([0.3, 0.7, 0.99 if not is_broad else 0.5])
        pdf = zfit.pdf.SumPDF([part.pdf for part in parts], self.number(share, 1.0, 1e-4))
        curve = combined(lambda a, b: share * a + (1 - share) * b, list(map(self.normalised, parts)))
        return Part(pdf, curve, f"({share} {parts[0].recipe} + {parts[1].recipe})")

    def product(self, depth, is_broad) -> Part:
        first, second = self.any(depth, is_broad), self.any(0, is_broad=True)
        pdf = zfit.pdf.ProductPDF([first.pdf, second.pdf])
        return Part(pdf, first.curve.times(second.curve), f"({first.recipe} × {second.recipe})")

    def truncated(self, depth, is_broad) -> Part:
        part, middle = self.any(depth, is_broad=True), self.somewhere()
        kept = [(middle - 0.2 * self.length, middle), (middle + 0.05 * self.length, middle + self.length / 5)]
        pdf = zfit.pdf.TruncatedPDF(part.pdf, [self.space_of([own]) for own in kept])
        return Part(pdf, part.curve.cut(kept), f"Truncated({part.recipe})")

    def wrapped(self, depth, is_broad) -> Part:
        part = self.any(depth, is_broad)
        return Part(zfit.pdf.PositivePDF(part.pdf), part.curve, f"Positive({part.recipe})")

    def morph(self, depth, is_broad) -> Part:
        parts = [self.any(depth, is_broad), self.any(0, is_broad), self.any(0, is_broad)]
        alpha = self.rng.uniform(-1, 1)
        pdf = zk.pdf.Morph(*(part.pdf for part in parts), self.number(alpha, 0.0, 1e-4), self.space)

        def formula(nominal, up, down):
            even = (15 * alpha**2 - 10 * alpha**4 + 3 * alpha**6) / 8
            line = nominal + alpha * (up - down) / 2 + even * ((up + down) / 2 - nominal)
            knee = np.maximum(np.min([nominal, up, down], axis=0) / 2, 1e-100)
            return np.where(line > knee, line, knee**2 / np.maximum(2 * knee - line, knee))

        recipe = f"Morph({', '.join(part.recipe for part in parts)})"
        return Part(pdf, combined(formula, list(map(self.normalised, parts))), recipe)

    def convolution(self, depth, is_broad) -> Part:
        inner = replace(self, is_resolution=False, is_smooth=False)
        inner.space, inner.space_of = self.space, self.space_of
        model, sigma = inner.any(min(depth, 1), is_broad), self.length * self.rng.uniform(0.02, 0.05)
        smearing = zfit.pdf.Gauss(
            0.0, self.size(sigma), zfit.Space("s", *self.unit * sigma * np.array([-9, 9]))
        )
        curve = smeared(model.curve, sigma, self.lo - 10, self.hi + 10)
        pdf = zk.pdf.Convolution(model.pdf, smearing, self.space)
        return self.leaf(pdf, curve.at, [], f"({model.recipe} ⊗ Gauss)")
