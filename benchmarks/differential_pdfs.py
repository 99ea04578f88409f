"""Random compositions of PDFs, judged by quadrature: python benchmarks/differential_pdfs.py [count [first]]

Each is a model convolved with a resolution, or a decay with a resolution and perhaps an acceptance or
per-event errors. It is built at harmless parameter values, which then move to the awkward ones as in a fit.
Its values, its integral, its gradient in a fit's graph and the events that it draws are checked there.
"""

import collections
import sys
import warnings

import numpy as np
import pandas
import peers  # noqa: F401
import tensorflow as tf
import zfit
from compositions import Composer
from quadrature import Curve, convolved, convolved_area
from zfit.util.exception import LimitsNotSpecifiedError, NormRangeUnderdefinedError

import zfit_keys as zk

# As shares of the peak. Per-event errors are interpolated, too.
TOLERANCE, PER_EVENT_TOLERANCE = 2e-4, 1e-3
DRAWN = 20_000


class Case:
    """A PDF, some events, its density there, and the probability of the range `window`."""

    def __init__(self, seed: int):
        self.rng = rng = np.random.default_rng([seed, 3])
        self.unit, self.knobs = float(rng.choice([1, 1, 1e-9, 1e-3, 1e3, 1e9])), []
        self.tolerance, self.probability = TOLERANCE, None
        # One side has lines of any width, and the other is wide enough for the lattice.
        self.sharp_resolution = rng.random() < 0.25
        reach = rng.choice([0.5, 3])
        limits = [(-reach, reach * rng.uniform(0.7, 1))]
        if rng.random() < 0.05:
            limits = [(-reach, -0.3 * reach), (-0.2 * reach, reach)]
        narrowest = 1e-7 if self.sharp_resolution else 0.02
        self.composer = Composer(rng, limits, self.unit, 0.0, narrowest, True, knobs=self.knobs)
        self.resolution = self.composer.any(rng.integers(3))
        self.decay() if rng.random() < 0.3 else self.convolution()
        self.recipe += f" ⊗ {self.resolution.recipe} on {np.round(limits, 2).tolist()}, unit {self.unit:g}"

    def points(self, ranges, model: Curve):
        """Anywhere, at the limits, and where structure of the model meets that of the resolution."""
        sums = np.add.outer(model.marks or [5], self.resolution.curve.marks).ravel()
        u = [*self.rng.uniform(-2, 10, 16), *self.rng.permutation(np.unique(sums))[:16] + 1e-3]
        u = np.append(u, np.ravel(ranges) + np.tile([1e-6, -1e-6], len(ranges)))
        return u[np.any([(u > lo) & (u < hi) for lo, hi in ranges], axis=0)]

    def convolution(self):
        rng, offset = self.rng, self.unit * self.rng.choice([0, 0, 1000])
        ranges = [[(0, 10)], [(0, 10)], [(0, 4), (5, 10)]][rng.integers(3)]
        own = ranges if rng.random() < 0.7 else [(rng.choice([-1, 0, 1]), 10.5)]
        narrowest = 5e-3 if self.sharp_resolution else 1e-7
        composer = Composer(rng, own, self.unit, offset, narrowest, False, self.sharp_resolution, self.knobs)
        model = composer.any(rng.integers(3))
        curve = model.curve if own is ranges else model.curve.cut([(own[0][0] or -np.inf, 10.5)])
        self.recipe = f"{model.recipe} on {own} at {offset / self.unit:g}, fitted on {ranges}"
        self.pdf = zk.pdf.Convolution(model.pdf, self.resolution.pdf, composer.space_of(ranges))
        u, area = self.points(ranges, curve), convolved_area(curve, self.resolution.curve, ranges)
        self.events = pandas.DataFrame({"x": composer.x(u)})
        self.density = convolved(curve, self.resolution.curve, u) / area / self.unit
        window = [(5.5, rng.uniform(6, 9))]
        self.window = composer.space_of(window)
        self.probability = convolved_area(curve, self.resolution.curve, window) / area

    def decay(self):
        rng, ranges = self.rng, [(self.rng.choice([-2, 0.3]), 10)]
        time = Composer(rng, ranges, self.unit, 0.0, 0.1, knobs=self.knobs)
        tau, dm, tag = rng.uniform(0.5, 2), rng.choice([0.5, 17.8]), zfit.Space("tag", -1, 1)
        one_sided = not self.sharp_resolution and rng.random() < 0.5
        even = Curve(lambda t: np.exp(-np.abs(t) / tau) * ((t > 0) | (not one_sided)), [0.0])
        odd = even.times(Curve(lambda t: 0.6 * (0.7 * np.sin(dm * t) - 0.2 * np.cos(dm * t))))
        t = self.points(ranges, even)
        q, error, obs, options = rng.choice([-1.0, 1.0], len(t)), 1.0, time.space * tag, {}
        self.events = pandas.DataFrame({"tag": q, "x": time.x(t)})
        self.recipe = f"CPDecay({tau:.2g}, {dm}, {one_sided}) on {ranges}"
        if rng.random() < 0.3:
            error, self.tolerance = rng.uniform(0.3, 1.5), PER_EVENT_TOLERANCE
            obs, options = zfit.Space("error", 0.3, 1.5) * obs, {"error": "error"}
            self.events["error"], self.recipe = error, f"{self.recipe} with errors"
        resolution = self.resolution.curve.stretched(0, error)
        density = convolved(even, resolution, t) + q * convolved(odd, resolution, t)
        area = 2 * convolved_area(even, resolution, ranges)
        if rng.random() < 0.3:
            start, width = rng.uniform(1, 5), rng.choice([1e-3, 2])
            # The acceptance is 1, and twice that in a window.
            box = zfit.pdf.Uniform(*time.x([start, start + width]), time.space)
            share = width / (width + time.length)
            options["acceptance"] = zfit.pdf.SumPDF([box, time.flat().pdf], share)
            density *= 1 + ((t > start) & (t < start + width))
            area += 2 * convolved_area(even, resolution, [(start, start + width)])
            self.recipe += " with an acceptance"
        physics = (
            time.size(tau),
            time.number(dm / self.unit, 0.4 / self.unit, 1e-4 / self.unit),
            0.7,
            0.2,
            0.2,
        )
        self.pdf = zk.pdf.CPDecay(obs, *physics, self.resolution.pdf, one_sided=one_sided, **options)
        self.density = density / area / self.unit
        if not options:
            self.window = time.space_of([(1, 2)]) * tag
            self.probability = 2 * convolved_area(even, resolution, [(1, 2)]) / area

    def move(self):
        """To the final values, by way of two points that have only some of them."""
        starts, chosen = [float(knob.param.value()) for knob in self.knobs], self.rng.integers(2, size=99)
        for wanted in ([0], [1], [0, 1]):
            for knob, start, own in zip(self.knobs, starts, chosen, strict=False):
                knob.param.set_value(knob.final if own in wanted else start)
            self.pdf.pdf(zfit.Data.from_pandas(self.events[:1], obs=list(self.events)))

    def faults(self):
        """What differs from the judge's answers."""
        self.move()
        events = zfit.Data.from_pandas(self.events, obs=list(self.events))
        peak = max(self.density.max(), 0.1 / self.unit)
        off = np.abs(self.pdf.pdf(events) - self.density).max() / peak
        if not off < self.tolerance:
            yield f"density off by {off:.1e}"
        yield from self.faults_in_a_graph(events, peak)
        if self.probability is None:
            return
        off = abs(np.sum(self.pdf.integrate(self.window)) - self.probability)
        if not off < self.tolerance:
            yield f"integral off by {off:.1e}"
        zfit.settings.set_seed(1)
        drawn = np.sum(self.window.inside(self.pdf.sample(DRAWN).value()))
        expected = DRAWN * self.probability
        if not abs(drawn - expected) < 5 * np.sqrt(abs(expected) + 1):
            yield f"{drawn} events drawn where {expected:.0f} are expected"

    def faults_in_a_graph(self, events, peak):
        params = [knob.param for knob in self.knobs]

        def evaluate():
            with tf.GradientTape() as tape:
                density = self.pdf.pdf(events)
                total = tf.reduce_sum(density) / peak
            return (
                density,
                total,
                tape.gradient(total, params, unconnected_gradients="zero") if params else [],
            )

        graph = tf.function(evaluate, autograph=False).get_concrete_function()
        density, _, gradient = graph()
        off = np.abs(density - self.density).max() / peak
        if not off < self.tolerance:
            yield f"density in a graph off by {off:.1e}"
        for knob, slope in zip(self.knobs, gradient, strict=True):
            totals = []
            for side in (-1, 1):
                with knob.param.set_value(knob.final + side * knob.step / 10):
                    totals.append(float(graph()[1]))
            change, expected = 0.2 * knob.step * float(slope), totals[1] - totals[0]
            if not abs(change - expected) < 0.02 * abs(expected) + 3e-7:
                yield f"gradient in {knob.param.name} gives {change:.3g} for {expected:.3g}"


def verdict(seed: int) -> tuple[str, str]:
    """Right, warned (and wrong) or WRONG; and why."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", zk.KeysWarning)
        case = Case(seed)
        faults = "; ".join(case.faults())
    zfit.run.clear_graph_cache()
    if not faults:
        return "right", ""
    told = [str(warning.message) for warning in caught if warning.category is zk.KeysWarning]
    return "warned" if told else "WRONG", f"{faults}: {case.recipe} {told[-1:] or ''}"


def main(count: int = 300, first: int = 0) -> None:
    counts = collections.Counter()
    for seed in range(first, first + count):
        try:
            outcome, reason = verdict(seed)
        except (NormRangeUnderdefinedError, LimitsNotSpecifiedError):
            # zfit cannot nest its own sums and truncations on a sum of ranges.
            outcome, reason = "refused by zfit", ""
        except Exception as error:
            outcome, reason = "FAILED", repr(error)[:300]
        counts[outcome] += 1
        if outcome != "right":
            print(seed, outcome, reason, flush=True)
    print(dict(counts))
    sys.exit(counts["WRONG"] + counts["FAILED"] > 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
