"""The profiled loss as a zfit loss: its PDFs, its value, and what it refuses."""

import dataclasses
import functools
import operator
import pickle

import numpy as np
import pytest
import zfit
from scipy.stats import qmc
from zfit_tools import assert_gradient_is_right
from zfit_tools import fit as zfit_fit

import zfit_keys as zk
from zfit_keys.bridge.losses import TranslatedLoss
from zfit_keys.bridge.parameters import assign
from zfit_keys.model.profiling import profiled as profiled_module
from zfit_keys.pdf import Conditional, CPDecay, Keys, Morph, Resolution
from zfit_keys.studies import fit, profile_templates

X = zfit.Space("x", 0, 1)


def unit_box(ndim):
    return functools.reduce(operator.mul, (zfit.Space(name, 0, 1) for name in "xyzt"[:ndim]))


@pytest.fixture
def loss(rng):
    parts = [
        Keys(rng.beta(3, 1, 200), X, extended=zfit.Parameter("s", 400, 0, 2000), label="signal"),
        Keys(rng.beta(1, 2, 200), X, extended=zfit.Parameter("b", 600, 0, 2000), label="background"),
    ]
    data = np.append(rng.beta(3, 1, 400), rng.beta(1, 2, 600))
    return zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF(parts), data)


def nuisance_parameters(constraints):
    return [param for constraint in constraints for param in constraint.template.coefficients]


def tilt_at_random(loss, rng):
    coefficients = nuisance_parameters(loss.constraints)
    assign(coefficients, rng.normal(size=len(coefficients)))


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_tilted_template_is_a_density_and_its_term_is_the_samples_likelihood(rng, ndim):
    obs, sample = unit_box(ndim), rng.beta(2, 3, (300, ndim))
    plain = Keys(sample, obs)
    profiled = profile_templates(zfit.loss.UnbinnedNLL(plain, sample[:10]))
    (pdf,), (term,) = profiled.model, profiled.constraints
    at_rest = float(term.value())
    np.testing.assert_allclose(pdf.pdf(sample), plain.pdf(sample), rtol=1e-4)
    tilt_at_random(profiled, rng)
    assert np.mean(pdf.pdf(qmc.Sobol(ndim, seed=1).random(2**14))) == pytest.approx(1, abs=2e-3)
    gain = np.log(pdf.pdf(sample) / plain.pdf(sample))
    assert gain.std() > 0.05
    a = np.array([param.value() for param in term.template.coefficients])
    prior = a @ term.template.basis.family.likelihood.precision @ a / 2
    assert float(term.value()) - at_rest == pytest.approx(prior - gain.sum(), abs=0.05)


def test_the_given_loss_is_unchanged_and_the_coefficients_are_hidden(loss):
    before = fit(loss)
    result = fit(profile_templates(loss))
    after = fit(loss)
    assert after.values == pytest.approx(before.values, abs=0.1)
    assert list(after.values) == ["s", "b"]
    assert "too small to be taken as exact: signal, background" in str(after)
    assert "tilt" not in str(result) and "too small" not in str(result)
    parts = [result.data_errors["s"], *(own["s"] for own in result.template_errors.values())]
    assert np.linalg.norm(parts) == pytest.approx(result.errors["s"])
    assert result.data_errors["s"] == pytest.approx(before.errors["s"], rel=0.1)


def test_a_small_template_that_stays_exact_is_named(loss):
    assert fit(profile_templates(loss, exact="signal")).small_templates == ("signal",)


@pytest.mark.parametrize("seed", range(4))
def test_the_split_adds_up_where_the_data_pull_hard_on_the_templates(seed):
    rng = np.random.default_rng(seed)
    model = zfit.pdf.SumPDF(
        [Keys(rng.beta(*own, 8), X) for own in ((3, 1), (1, 2))], zfit.Parameter("f", 0.4)
    )
    data = np.append(rng.beta(3, 1, 400), rng.beta(1, 2, 600))
    profiled = profile_templates(zfit.loss.UnbinnedNLL(model, data))
    result = fit(profiled)
    parts = [result.data_errors["f"], *(own["f"] for own in result.template_errors.values())]
    assert np.linalg.norm(parts) == pytest.approx(result.errors["f"])
    signal, background = (np.asarray(pdf.pdf(data)) for pdf in profiled.model[0].pdfs)
    scores = (signal - background) / (background + result.values["f"] * (signal - background))
    assert parts[0] > 0.999 / np.linalg.norm(scores)


@pytest.mark.parametrize("extended", [False, True])
def test_a_binned_sum_is_rebuilt_with_its_yields_or_fractions(loss, extended):
    bins = X.with_binning(5)
    parts = [
        Keys(own.estimate, X, extended=own.get_yield() if extended else None) for own in loss.model[0].pdfs
    ]
    fracs = None if extended else zfit.Parameter("f", 0.3)
    model = zfit.pdf.BinnedSumPDF([own.to_binned(bins) for own in parts], fracs)
    kind = zfit.loss.ExtendedBinnedNLL if extended else zfit.loss.BinnedNLL
    profiled = profile_templates(kind(model, loss.data[0].to_binned(bins)))
    (rebuilt,), coefficients = profiled.model, nuisance_parameters(profiled.constraints)
    assert len(coefficients) == len(nuisance_parameters(profile_templates(loss).constraints))
    assert set(rebuilt.get_params()) == {*model.get_params(), *coefficients}
    assert rebuilt.is_extended == extended
    with zfit.run.set_graph_mode(False):
        np.testing.assert_allclose(rebuilt.rel_counts(), model.rel_counts(), rtol=1e-4)


def test_hs3_says_why_it_cannot_hold_a_profiled_template(loss):
    with pytest.raises(zk.InputError, match="HS3 cannot hold"):
        profile_templates(loss).model[0].pdfs[0].to_dict()


def test_large_templates_get_no_note(rng):
    model = zfit.pdf.SumPDF(
        [Keys(rng.random(5000), X), Keys(rng.beta(5, 1, 300), X)], zfit.Parameter("f", 0.9)
    )
    data = np.append(rng.random(490), rng.beta(5, 1, 10))
    assert fit(zfit.loss.UnbinnedNLL(model, data)).small_templates == ()


def test_zfits_minimiser_and_hepstats_agree_with_fit(loss):
    from hepstats.hypotests.calculators import AsymptoticCalculator
    from hepstats.hypotests.parameters import POI

    profiled = profile_templates(loss, exact="signal")
    ours = fit(profiled)
    signal = next(param for param in profiled.get_params() if param.name == "s")
    signal.set_value(300)
    value, error = zfit_fit(profiled)["s"]
    assert value == pytest.approx(ours.values["s"], abs=0.05 * error)
    assert error == pytest.approx(ours.errors["s"], rel=0.01)
    calculator = AsymptoticCalculator(profiled, zfit.minimize.Minuit())
    two_sigma = calculator.qobs(POI(signal, value + 2 * error), onesideddiscovery=False)
    assert two_sigma[0] == pytest.approx(4, rel=0.15)


def decay(rng):
    obs = zfit.Space("t", 0.2, 10) * zfit.Space("tag", -1, 1)
    model = CPDecay(
        obs,
        tau=zfit.Parameter("tau", 1.4),
        S=0.5,
        resolution=Resolution(rng.normal(0, 0.3, 200), zfit.Space("r", -2, 2)),
        acceptance=zk.estimate(rng.triangular(0, 8, 12, 300), bounds=(0, 12)),
        one_sided=True,
    )
    return model, np.column_stack([rng.uniform(0.3, 6, 100), rng.choice([-1, 1], 100)]), 2


def morph(rng):
    shapes = [Keys(rng.normal(mean, 0.1, 200), X) for mean in (0.5, 0.55, 0.45)]
    return Morph(*shapes, zfit.Parameter("alpha", 0.4), X), rng.normal(0.5, 0.08, 100), 3


def product(rng):
    y = zfit.Space("y", 0, 1)
    joint = zfit.pdf.ProductPDF([Keys(rng.beta(2, 2, 200), X), Keys(rng.beta(1, 2, 200), y)])
    model = zfit.pdf.SumPDF([joint, Keys(rng.random((200, 2)), X * y)], zfit.Parameter("f", 0.4))
    return model, rng.random((100, 2)), 3


def conditional(rng):
    return Conditional(rng.beta(2, 2, (200, 2)), unit_box(2), given="y"), rng.beta(2, 3, (30, 2)), 1


def sidebands(rng):
    x = rng.beta(1, 1.5, 500)
    x = x[np.abs(x - 0.5) > 0.1]
    return Keys(x[100:], zfit.Space("x", 0, 0.4) + zfit.Space("x", 0.6, 1)), x[:100], 1


@pytest.mark.parametrize("build", [decay, morph, product, conditional, sidebands])
def test_templates_at_any_depth_move_with_the_right_gradient(rng, build):
    model, data, count = build(rng)
    plain = zfit.loss.UnbinnedNLL(model, zfit.Data(data, obs=model.obs))
    profiled = profile_templates(plain)
    terms = profiled.constraints
    assert len(terms) == count
    # A resolution gains faint, broad tails, so it is not quite the same.
    np.testing.assert_allclose(profiled.model[0].pdf(data), model.pdf(data), rtol=0.03)
    tilt_at_random(profiled, rng)
    for term in terms:
        for param in term.template.coefficients:
            param.floating = param in term.template.coefficients[-3:-1]
    with zfit.run.set_graph_mode(False):
        assert_gradient_is_right(profiled.create_new(constraints=[]))


def test_a_pickled_loss_fits_alike(loss):
    profiled = profile_templates(loss)
    copy = zfit.dill.loads(zfit.dill.dumps(profiled))
    result = fit(profiled)
    assert fit(copy).errors == pytest.approx(result.errors, rel=1e-3)
    assert pickle.loads(pickle.dumps(result)).template_errors == result.template_errors


def test_exact_takes_a_label_a_pdf_or_an_estimate(loss):
    signal = loss.model[0].pdfs[0]
    for named in ("signal", signal, signal.estimate, ["signal"]):
        assert [own.template.basis.name for own in profile_templates(loss, named).constraints] == [
            "background"
        ]
    assert not profile_templates(loss, ["signal", "background"]).constraints
    assert len(profile_templates(profile_templates(loss)).constraints) == 2
    with pytest.raises(zk.InputError, match="signal"):
        profile_templates(loss, "singal")


def test_what_cannot_be_profiled_is_refused_by_name(rng):
    sample = rng.random((200, 4))
    refused = {
        "dimensions": Keys(sample, unit_box(4), label="culprit", bandwidth=0.3),
        "KDE1DimExact": zfit.pdf.KDE1DimExact(sample[:, 0], obs=X, label="culprit"),
    }
    for reason, pdf in refused.items():
        loss = zfit.loss.UnbinnedNLL(pdf, sample[:, : pdf.n_obs])
        with pytest.raises(zk.InputError, match=f"culprit cannot be profiled.*{reason}"):
            profile_templates(loss)
        assert not profile_templates(loss, exact="culprit").constraints
    with pytest.raises(zk.InputError, match="no kernel template"):
        profile_templates(zfit.loss.UnbinnedNLL(zfit.pdf.Gauss(zfit.Parameter("m", 0), 1, X), sample[:, 0]))


def test_a_subclass_of_a_template_is_profiled_like_it(rng):
    class Mine(Keys):
        pass

    sample, events = rng.beta(2, 5, 200), rng.beta(2, 5, 500)
    shapes = (kind(sample, X, shift=zfit.Parameter("shift", 0)) for kind in (Keys, Mine))
    plain, mine = (fit(zfit.loss.UnbinnedNLL(shape, events), profile=True) for shape in shapes)
    assert mine.errors["shift"] == pytest.approx(plain.errors["shift"])


def test_many_components_keep_their_errors_with_fewer_functions(rng, monkeypatch):
    means = np.linspace(0.15, 0.85, 12)
    parts = [
        Keys(rng.normal(mean, 0.03, 300), X, extended=zfit.Parameter(f"n{mean}", 300), bandwidth=0.01)
        for mean in means
    ]
    loss = zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF(parts), rng.normal(means.repeat(300), 0.03))
    few = fit(loss, profile=True)
    monkeypatch.setattr(profiled_module, "RIGID", dataclasses.replace(profiled_module.RIGID, most_shares=99))
    every = fit(loss, profile=True)
    assert len(few.nuisance) < len(every.nuisance)
    for name in few.data_errors:
        assert few.errors[name] == pytest.approx(every.errors[name], rel=0.005)
        assert few.values[name] == pytest.approx(every.values[name], abs=0.01 * every.errors[name])


def test_refits_would_count_the_templates_twice(loss):
    with pytest.raises(zk.InputError, match="twice"):
        zk.studies.systematics(profile_templates(loss), 5)


def test_toys_draw_the_samples_anew(loss):
    """The templates are so small that with fixed samples the pulls would have a width of 0.5."""
    for param, value in zip(loss.get_params(), (1900, 1900), strict=True):
        param.upper = None
        param.set_value(value)
    profiled = profile_templates(loss)
    estimates = [pdf.estimate for pdf in profiled.model[0].pdfs]
    study = zk.studies.toys(profiled, 50, seed=1)
    assert list(study.summary) == ["s", "b"] and not study.failed
    assert 0.75 < study.summary["s"]["pull_width"] < 1.3
    assert abs(study.summary["s"]["pull_mean"]) < 0.45
    assert [pdf.estimate for pdf in profiled.model[0].pdfs] == estimates


def test_a_redrawn_sample_follows_the_tilt_and_keeps_its_precision(rng):
    sample = rng.random(4000)
    weights = np.where(sample < 0.5, 1.0, rng.choice([0.2, 1.8], 4000))
    (term,) = profile_templates(zfit.loss.UnbinnedNLL(Keys(sample, X, weights), sample[:5])).constraints
    a = np.append(15, np.zeros(len(term.template.coefficients) - 1))
    family = term.template.basis.family
    drawn = family.redrawn_sample(a, rng)
    x = np.linspace(0, 1, 2001)[:, None]
    mean = np.average(x[:, 0], weights=family.base(x) * np.exp(family.features(x) @ a))
    assert abs(mean - 0.5) > 0.05
    assert np.average(drawn.values[:, 0], weights=drawn.weights) == pytest.approx(mean, abs=0.015)
    for lo, expected in ((0, 1), (0.8, 1.64)):
        near = drawn[np.abs(drawn.values[:, 0] - lo - 0.1) < 0.1]
        assert near.variances.sum() / near.weights.sum() == pytest.approx(expected, rel=0.06)


def test_the_asimov_sample_has_its_minimum_at_the_centre(loss, rng):
    model = TranslatedLoss(profile_templates(loss)).model()
    term, row = model.constraints[0], rng.normal(size=len(model.names))
    centre = term.arguments.at(row)[None]
    _, slope, (curvature,) = term.expansion(centre, term.expected(row))
    np.testing.assert_allclose(slope, 0, atol=1e-12)
    slopes = [term.expansion(centre, term.repeated(row, rng))[1][0] for _ in range(1000)]
    np.testing.assert_allclose(np.cov(np.transpose(slopes)), curvature, atol=0.2)


def test_the_plot_shows_the_fitted_template_and_its_band(loss, rng):
    profiled = profile_templates(loss)
    result = fit(profiled)
    axes = zk.report.plot_templates(result, bins=10)
    assert [ax.get_title() for ax in axes] == ["signal", "background"]
    curves = {line.get_label(): line.get_data() for line in axes[1].lines}
    for label, model in (("Before the fit", loss.model[0]), ("After the fit", profiled.model[0])):
        x, y = curves[label]
        np.testing.assert_allclose(y, 20 * model.pdfs[1].pdf(x), rtol=0.01)
    pdf, drawn = profiled.model[0].pdfs[1], []
    for values in rng.multivariate_normal(list(result.values.values()), result.covariance, 200):
        assign(profiled.get_params(), values)
        drawn.append(pdf.pdf(x[:150]))
    np.testing.assert_allclose(result.templates[1].curves().error[:150], np.std(drawn, axis=0), rtol=0.2)
    with pytest.raises(zk.InputError, match="as exact"):
        zk.report.plot_templates(fit(loss))
