"""A varied template against the density that its samples were drawn from."""

import json

import numpy as np
import pytest
import zfit
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_likelihood import assert_derivatives_are_right
from scipy import stats
from zfit_tools import assert_gradient_is_right

import zfit_keys as zk
from zfit_keys.pdf import Conditional, Keys, Resolution, Variation

X, Y = zfit.Space("x", 0, 10), zfit.Space("y", 0, 1)
POINTS = np.linspace(0.005, 9.995, 1000)


def alpha(name="alpha"):
    return zfit.Parameter(name, 0, -6, 6)


def moments(pdf, param, value):
    with param.set_value(value):
        density = np.asarray(pdf.pdf(POINTS))
    assert density.min() > 0 and density.mean() * 10 == pytest.approx(1, abs=1e-3)
    mean = np.average(POINTS, weights=density)
    return mean, np.sqrt(np.average((POINTS - mean) ** 2, weights=density))


@pytest.mark.parametrize("sides", [(-1, 1), (None, 1), (-1, None)])
def test_weights_tilt_a_gaussian_also_beyond_one(rng, sides):
    x, a = rng.normal(5, 0.7, 20_000), alpha()
    weights = [side and np.exp(0.4 * side * (x - 5)) for side in sides]
    pdf = Keys(x, X, variations=[Variation(a, weights=weights)], bandwidth=0.03)
    for value in (-2.5, -1, 0.3, 1, 3):
        assert moments(pdf, a, value) == pytest.approx((5 + 0.4 * 0.49 * value, 0.7), abs=0.03)


@pytest.mark.parametrize(("shift", "scale"), [(0.03, 1), (0, 1.08), (1.1, 1), (-0.5, 1.3)])
def test_other_samples_move_and_widen_a_peak(rng, shift, scale):
    a, (down, nominal, up) = alpha(), (rng.normal(5 + k * shift, 0.4 * scale**k, 40_000) for k in (-1, 0, 1))
    pdf = Keys(nominal, X, variations=[Variation(a, samples=(down, up))], bandwidth=0.02)
    for value in (-1, 0.5, 1, 1.5):
        assert moments(pdf, a, value) == pytest.approx((5 + value * shift, 0.4 * scale**value), abs=0.012)


def test_a_hundred_moves_act_one_after_another(rng):
    x, params = rng.normal(5, 0.3, 300), [alpha(f"a{number}") for number in range(100)]
    centre, scales, shifts = np.median(x), rng.choice([1.04, 1 / 1.04], 100), rng.choice([-0.06, 0.06], 100)
    variations, moved = [], np.array([x.mean(), x.mean() + 1])
    for param, scale, shift in zip(params, scales, shifts, strict=True):
        variations.append(Variation(param, samples=(None, centre + (x - centre) * scale + shift)))
        moved = centre + (moved - centre) * scale + shift
    pdf = Keys(x, X, variations=variations, bandwidth=0.1, extended=zfit.Parameter("n", 50))
    with zfit.param.set_values(params, np.ones(100)):
        expected = moved[0], np.hypot(x.std(), 0.1) * np.ptp(moved)
        assert moments(pdf, params[0], 1) == pytest.approx(expected, abs=0.003)
    constraints = zk.studies.unit_constraints(pdf)
    assert zk.fit(zfit.loss.ExtendedUnbinnedNLL(pdf, x[:50], constraints=constraints)).valid


def test_sides_that_differ_are_each_reached(rng):
    x, a = rng.uniform(0, 10, 20_000), alpha()
    factors = [lambda x: 1 + 0.4 * np.sin(x), lambda x: 1 + 0.5 * stats.norm.pdf(x, 7, 0.7)]
    pdf = Keys(x, X, variations=[Variation(a, weights=[factor(x) for factor in factors])])
    nominal = np.asarray(pdf.pdf(POINTS))
    for value, factor in zip((-1, 1), factors, strict=True):
        with a.set_value(value):
            ratio = pdf.pdf(POINTS) / nominal
        np.testing.assert_allclose(ratio[20:-20], factor(POINTS[20:-20]) / factor(x).mean(), atol=0.02)


@pytest.mark.parametrize("kind", ["moved", "mostly the same", "independent"])
def test_a_small_change_is_seen_only_if_the_events_are_shared(rng, kind):
    x, a = rng.normal(5, 1, 3000), alpha()
    if kind == "mostly the same":
        up = rng.permutation(x[(x > 4) | (rng.random(3000) > 0.2)])
    else:
        up = (x if kind == "moved" else rng.normal(5, 1, 3000)) + 0.02
    pdf = Keys(x, X, variations=[Variation(a, samples=(None, up))], bandwidth=0.1)
    change = moments(pdf, a, 1)[0] - moments(pdf, a, 0)[0]
    assert change == pytest.approx(0 if kind == "independent" else up.mean() - x.mean(), rel=0.25)


@pytest.mark.parametrize("form", ["pair", "histogram", "chunks", "estimate"])
def test_a_sample_may_have_any_form(rng, form):
    import boost_histogram as bh

    x, up, a = rng.normal(5, 1, 20_000), rng.normal(5.1, 1, 30_000), alpha()
    sample = {
        "pair": lambda: (up, np.ones(len(up))),
        "histogram": lambda: bh.Histogram(bh.axis.Regular(100, 0, 10)).fill(up),
        "chunks": lambda: iter(np.split(up, 3)),
        "estimate": lambda: zk.estimate(up, bounds=(0, 10), bandwidth=0.3),
    }[form]()
    pdf = Keys(x, X, extended=10, variations=[Variation(a, samples=(None, sample))], bandwidth=0.1)
    assert moments(pdf, a, 1)[0] == pytest.approx(up.mean(), abs=0.01)
    with a.set_value(1):
        assert float(pdf.get_yield().value()) == pytest.approx(15, rel=1e-3)


@settings(max_examples=10)
@given(st.floats(-9, 9), st.floats(-9, 9))
def test_units_do_not_matter(log_length, log_weight):
    rng, means = np.random.default_rng(1), []
    x, up, w = rng.normal(5, 1, 3000), rng.normal(5, 1.12, 3000), rng.normal(1, 0.6, 3000)
    for length, weight in ((1, 1), (10**log_length, 10**log_weight)):
        variation = Variation(zfit.Parameter("a", 1), samples=(None, (up * length, w * weight)))
        obs = zfit.Space("x", 0, 10 * length)
        pdf = Keys(x * length, obs, w * weight, variations=[variation], bandwidth=0.2 * length)
        means.append(np.asarray(pdf.pdf(POINTS[200:800] * length)) * length)
    np.testing.assert_allclose(*means, rtol=1e-3)


@pytest.mark.parametrize(
    ("rate", "factors"), [(True, (0.9, 1.2)), (False, (1, 1)), ((None, 1.25), (0.8, 1.25))]
)
def test_the_yield_follows_the_rate(rng, rate, factors):
    x, a = rng.uniform(-2, 10, 1000), alpha()
    weights = [np.where(x < 0, 5, factor) for factor in (0.9, 1.2)]
    with pytest.warns(zk.KeysWarning):
        plain = Keys(x, X, variations=[Variation(a, weights=weights, rate=rate)], bandwidth=1)
    for pdf in (
        plain.create_extended(50),
        plain.copy(extended=50),
        plain.copy(extended=50).copy(name="other"),
    ):
        for value, factor in zip((-1, 0, 1), (factors[0], 1, factors[1]), strict=True):
            with a.set_value(value):
                assert float(pdf.get_yield().value()) == pytest.approx(50 * factor)


def test_weights_that_are_a_function_of_two_parameters(rng):
    def factor(x, c1, c2):
        return 1 + c1 * np.cos(x / 2) + (c2 * x / 5 - c1 / 2) ** 2

    x, params = rng.uniform(0, 10, 20_000), [alpha("c1"), alpha("c2")]
    pdf = Keys(x, X, extended=1, variations=[Variation(params, weights=lambda *c: factor(x, *c))])
    nominal = np.asarray(pdf.ext_pdf(POINTS))
    for values in ((0.5, 0), (-0.3, 1.5), (0, -3)):
        with zfit.param.set_values(params, values):
            np.testing.assert_allclose(
                (pdf.ext_pdf(POINTS) / nominal)[20:-20], factor(POINTS, *values)[20:-20], rtol=0.03
            )
    assert not zk.studies.unit_constraints(pdf)


def test_two_dimensions_in_the_other_order_and_conditional(rng):
    events, a = np.column_stack([rng.normal(5, 1, 20_000), rng.random(20_000)]), zfit.Parameter("a", 1)
    variations = [Variation(a, weights=(None, np.exp((events[:, 0] - 5) * events[:, 1] * 0.5)))]
    joint = Keys(events[:, ::-1], Y * X, variations=variations, bandwidth=[0.1, 0.1])
    conditional = Conditional(events, X * Y, "y", variations=variations, bandwidth=[0.1, 0.1])
    for y in (0.2, 0.8):
        at = np.column_stack([POINTS, np.full(1000, y)])
        for density in (joint.pdf(at[:, ::-1]), conditional.pdf(at)):
            assert np.average(POINTS, weights=density) == pytest.approx(5 + 0.5 * y, abs=0.06)
        assert np.mean(conditional.pdf(at)) * 10 == pytest.approx(1, abs=0.01)


def test_a_varied_resolution_smears_a_decay(rng):
    residuals, a = rng.normal(0, 0.5, 20_000), zfit.Parameter("a", 1)
    space, t = zfit.Space("r", -4, 4), zfit.Space("t", -3, 15)
    varied = Resolution(residuals, space, variations=[Variation(a, samples=(None, 1.1 * residuals))])
    found, expected = (
        zk.pdf.Decay(t, 1.5, shape).pdf(POINTS - 1) for shape in (varied, Resolution(1.1 * residuals, space))
    )
    np.testing.assert_allclose(found, expected, atol=0.002)


def everything(rng):
    x, params = rng.normal(5, 1, 3000), [zfit.Parameter(name, 0.3) for name in "abcd"]
    variations = [
        Variation(params[0], weights=(1 + 0.02 * x, np.exp(-0.01 * x**2))),
        Variation(params[1], samples=(rng.normal(4.5, 0.9, 3000), rng.normal(5.7, 1.3, 3000))),
        Variation(params[2], samples=(None, rng.normal(5, 1.12, 3000))),
        Variation(params[3], weights=lambda d: 1 + (d * x / 5) ** 2),
    ]
    return x, variations


@pytest.mark.parametrize("profile", [False, True])
def test_derivatives(rng, profile):
    x, variations = everything(rng)
    pdf = Keys(
        x, X, scale=zfit.Parameter("scale", 1.1), extended=zfit.Parameter("n", 90), variations=variations
    )
    loss = zfit.loss.ExtendedUnbinnedNLL(pdf, rng.normal(5, 1, 100))
    assert_derivatives_are_right(zk.studies.profile_templates(loss) if profile else loss, rel=3e-3)
    if not profile:
        with zfit.run.set_graph_mode(False):
            assert_gradient_is_right(loss)


@pytest.mark.filterwarnings("ignore::zfit.util.warnings.ExperimentalFeatureWarning")
def test_saved_models(rng):
    x, variations = everything(rng)
    parts = [Keys(x, X, extended=zfit.Parameter("n", 90), variations=variations[:count]) for count in (3, 4)]
    flat = zfit.pdf.Exponential(-0.01, X, extended=zfit.Parameter("flat", 30))
    model = zfit.pdf.SumPDF([parts[0], flat])
    (loaded,) = zfit.hs3.loads(json.loads(json.dumps(zfit.hs3.dumps(model))))["distributions"].values()
    np.testing.assert_allclose(loaded.pdf(POINTS), model.pdf(POINTS))
    model = zfit.pdf.SumPDF([parts[1], flat])
    np.testing.assert_allclose(zfit.dill.loads(zfit.dill.dumps(model)).ext_pdf(POINTS), model.ext_pdf(POINTS))
    (alone,) = zfit.hs3.loads(json.loads(json.dumps(zfit.hs3.dumps(parts[0]))))["distributions"].values()
    np.testing.assert_allclose(alone.ext_pdf(POINTS), parts[0].ext_pdf(POINTS))
    with pytest.raises(zk.InputError, match=r"zfit\.dill"):
        parts[1].to_dict()


def test_samples_that_lack_the_templates_weights_are_named(rng):
    x = rng.normal(5, 1, 500)
    with pytest.warns(zk.KeysWarning, match="by 100 and 100"):
        pdf = Keys(
            x, X, np.full(500, 0.01), extended=7, variations=[Variation(alpha(), samples=(x - 0.1, x + 0.1))]
        )
    assert sum(pdf.to_pyhf(5)["data"]) == pytest.approx(7)


def test_pyhf_gets_the_varied_histograms(rng):
    x, edges = rng.uniform(0, 10, 20_000), np.linspace(0, 10, 6)
    weights = 1 - 0.03 * x, 1 + 0.01 * x**2
    sample = Keys(x, X, variations=[Variation(alpha(), weights=weights)]).to_pyhf(edges)
    shape, rate = (modifier["data"] for modifier in sample["modifiers"][1:])
    for side, row in zip(("lo", "hi"), weights, strict=True):
        expected = np.histogram(x, edges, weights=row)[0] / np.histogram(x, edges)[0]
        np.testing.assert_allclose(
            np.divide(shape[f"{side}_data"], sample["data"]) * rate[side], expected, rtol=0.01
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs `weights`"),
        ({"weights": (None, None)}, "pair"),
        ({"weights": np.ones(100)}, "pair"),
        ({"weights": (None, np.ones(99))}, "99 weights"),
        ({"weights": (None, np.full(100, np.nan))}, "finite|NaN"),
        ({"weights": (None, np.zeros(100))}, "positive"),
        ({"weights": lambda a: np.ones(3)}, "each of the 100"),
        ({"weights": lambda a, b: np.ones(100)}, "one value for each parameter"),
        ({"samples": (None, np.full(50, 20.0))}, "positive"),
        ({"samples": (None, np.ones((50, 2)))}, "2 column"),
        ({"rate": (0, 1.1)}, "rate"),
    ],
)
def test_bad_input(rng, options, message):
    with pytest.raises(zk.InputError, match=message):
        Keys(rng.random(100), X, variations=[Variation(alpha(), **options)], bandwidth=1)
