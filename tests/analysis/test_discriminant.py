import numpy as np
import pytest
from compiling import SUFFIXES, compiled
from problems import area, problems
from scipy import special
from sklearn.metrics import roc_auc_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import zfit_keys as zk


@pytest.fixture
def pair(rng):
    return zk.estimate(rng.normal(1, 1, 3000)), zk.estimate(rng.normal(-1, 1, 3000))


def test_the_formula_priors_and_far_tails(pair):
    x = np.linspace(-1.5, 1.5, 7)
    s, b = (shape.pdf(x) for shape in pair)
    np.testing.assert_allclose(zk.Discriminant(*pair)(x), s / (s + b), rtol=1e-12)
    np.testing.assert_allclose(zk.Discriminant(*pair, 0.1)(x), s / (s + 9 * b), rtol=1e-12)
    np.testing.assert_allclose(zk.Discriminant(*pair)(x), special.expit(2 * x), atol=0.04)
    far = zk.Discriminant(*pair)([-1e6, -12, 12, 1e6])
    assert pair[0].pdf(1e6) == 0 and np.isfinite(far).all() and far[1] < 0.5 < far[2]


def test_outside_the_bounds(rng):
    discriminant = zk.Discriminant(
        zk.estimate(rng.random(99), bounds=(0, 2)), zk.estimate(rng.random(99), bounds=(-1, 1)), 0.3
    )
    with pytest.warns(zk.KeysWarning, match="1 of 3 points are outside"):
        assert discriminant([-0.5, 1.5, 3]) == pytest.approx([0, 1, 0.3])


@pytest.mark.parametrize(("d", "name"), [(2, "crossed pairs"), (4, "narrow, correlated")])
def test_the_area_is_near_the_optimum(rng, d, name):
    truths = problems(d)[name]
    discriminant = zk.Discriminant(*(truth.sample(10_000, rng) for truth in truths))
    tests = [truth.sample(4000, rng) for truth in truths]
    assert discriminant.roc(*tests).auc > area(*(truths[0].pdf(x) / truths[1].pdf(x) for x in tests)) - 0.01


def test_the_roc_curve_against_scikit_learn(rng, pair):
    x, weights = np.round(np.append(rng.normal(1, 1, 300), rng.normal(-1, 1, 300)), 1), rng.random(600)
    discriminant = zk.Discriminant(*pair)
    roc = discriminant.roc(x[:300], x[300:], weights[:300], weights[300:])
    assert roc.auc == pytest.approx(
        roc_auc_score(np.arange(600) < 300, discriminant(x), sample_weight=weights)
    )
    assert roc.signal_efficiency[20] == pytest.approx(
        np.average(discriminant(x[:300]) >= roc.thresholds[20], weights=weights[:300])
    )


@pytest.mark.parametrize("d", [1, 3, 5])
def test_training_scores_do_not_flatter(rng, d):
    samples = rng.normal(size=(2, 1000, d))
    discriminant = zk.Discriminant(*samples, bandwidth="fixed", rho=0.02 if d == 1 else 0.6)
    assert discriminant.roc(*samples).auc > 0.6
    assert discriminant.roc().auc == pytest.approx(0.5, abs=0.045)
    forward = discriminant(samples[0], leave_out=True)
    np.testing.assert_allclose(discriminant(samples[0][::-1], leave_out=True)[::-1], forward, atol=1e-5)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_saving_and_export(rng, tmp_path, suffix):
    discriminant = zk.Discriminant(
        rng.normal(1, 1, (200, 2)), rng.normal(0, 2, (200, 2)), 0.2, bandwidth="fixed"
    )
    x = np.vstack([rng.normal(0, 4, (100, 2)), [[300, -500]]])
    discriminant.save(tmp_path / "d.keys")
    np.testing.assert_array_equal(zk.load(tmp_path / "d.keys")(x), discriminant(x))
    discriminant.export(tmp_path / f"d{suffix}")
    np.testing.assert_allclose(compiled(tmp_path / f"d{suffix}")(x), discriminant(x), rtol=1e-6)


@pytest.mark.filterwarnings("ignore::zfit_keys.KeysWarning")
@parametrize_with_checks([zk.KeysClassifier()])
def test_scikit_learns_estimator_checks(estimator, check):
    check(estimator)


def test_the_classifier_is_the_discriminant(rng):
    signal, background = rng.normal(1, 1, (300, 2)), rng.normal(0, 1, (900, 2))
    classifier = zk.KeysClassifier("fixed").fit(np.vstack([signal, background]), np.arange(1200) < 300)
    expected = zk.Discriminant(signal, background, 0.25, bandwidth="fixed")(signal)
    np.testing.assert_allclose(classifier.predict_proba(signal)[:, 1], expected, rtol=1e-6)


def test_bad_input(rng, pair):
    with pytest.raises(zk.InputError, match="2 dimension"):
        zk.Discriminant(zk.estimate(rng.random((50, 2)), bandwidth="fixed"), pair[1])
    with pytest.raises(zk.InputError, match="between 0 and 1"):
        zk.Discriminant(*pair, 1)
    with pytest.raises(zk.InputError, match="background: the sample is empty"):
        zk.Discriminant([1, 2, 4], [])
