"""What must change no answer: units, orders, an unrelated channel, fine bins, and a loss's history."""

import functools

import numpy as np
import pytest
import zfit
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

import zfit_keys as zk

RNG = np.random.default_rng(19)
EVENTS = np.append(RNG.normal(5, 0.5, 120), RNG.triangular(0, 0, 10, 1500))
WEIGHTS = RNG.normal(1, 0.4, len(EVENTS))
SAMPLES = RNG.normal(5, 0.5, 3000), RNG.triangular(0, 0, 10, 3000)


@functools.cache
def shapes(length):
    return [
        zk.estimate(sample * length, bounds=(0, 10 * length), bandwidth=0.15 * length) for sample in SAMPLES
    ]


@functools.cache
def answers(profile, weight=1.0, length=1.0, reverse=False, other=None, bins=None):
    obs, order = zfit.Space("x", 0, 10 * length), slice(None, None, -1 if reverse else 1)
    yields = zfit.Parameter("s", 100 * weight, 0, 1e4 * weight), zfit.Parameter("b", 1500 * weight)
    parts = [
        zk.pdf.Keys(shape, obs, extended=size) for shape, size in zip(shapes(length), yields, strict=True)
    ]
    channels = [
        (
            zfit.pdf.SumPDF(parts[order]),
            zfit.Data(EVENTS[order] * length, obs=obs, weights=WEIGHTS[order] * weight),
        )
    ]
    kind = zfit.loss.ExtendedUnbinnedNLL
    if other is not None:
        y = zfit.Space("y", -5, 5)
        unrelated = zfit.pdf.Gauss(zfit.Parameter("mean", 0.1), 1, y, extended=zfit.Parameter("n", 900))
        channels.insert(other, (unrelated, zfit.Data(np.random.default_rng(1).normal(size=1000), obs=y)))
    if bins:
        space, kind = obs.with_binning(bins), zfit.loss.ExtendedBinnedNLL
        channels = [(model.to_binned(space), data.to_binned(space)) for model, data in channels]
    result = zk.fit(kind(*map(list, zip(*channels, strict=True))), profile=profile)
    limit = result.upper_limit("s")
    sizes = [result.values["s"], result.errors["s"], *result.interval("s"), limit.observed, *limit.expected]
    return [*np.divide(sizes, weight), result.significance("s")], result.goodness_of_fit().p_value


@pytest.mark.parametrize("profile", [False, True])
@pytest.mark.parametrize(
    "change",
    [
        {"weight": 1e-5},
        {"weight": 300},
        {"length": 1e6},
        {"reverse": True},
        {"other": 0},
        {"other": 1},
        {"bins": 400},
    ],
    ids=str,
)
def test_every_answer_stays(profile, change):
    (found, p_value), (expected, expected_p_value) = answers(profile, **change), answers(profile)
    assert found == pytest.approx(expected, rel=0.02 if "bins" in change else 0.003)
    if not {"other", "bins"} & change.keys():
        assert p_value == pytest.approx(expected_p_value, abs=0.005)


class OneLoss(RuleBasedStateMachine):
    """A loss that is changed and fitted again and again answers like one that is built anew."""

    def __init__(self):
        super().__init__()
        self.state = {
            "shift": 0.0,
            "floats": False,
            "upper": 1e4,
            "events": EVENTS,
            "weights": WEIGHTS,
            "constraints": [],
        }
        self.params, self.sampler, self.loss = self.built()
        self.fitters = [zk.studies.Fitter(self.loss, profile=profile) for profile in (False, True)]

    def built(self):
        state, obs = self.state, zfit.Space("x", 0, 10)
        s, b = zfit.Parameter("s", 50, 0, state["upper"]), zfit.Parameter("b", 1500)
        shift = zfit.Parameter("shift", state["shift"], -3, 3, floating=state["floats"])
        signal, background = shapes(1.0)
        model = zfit.pdf.SumPDF(
            [zk.pdf.Keys(signal, obs, shift=shift, extended=s), zk.pdf.Keys(background, obs, extended=b)]
        )
        sampler = zfit.data.SamplerData.from_sampler(
            sample_and_weights_func=lambda n, params: (state["events"][:, None], state["weights"]),
            n=len(EVENTS),
            obs=obs,
        )
        constraints = [
            zfit.constraint.GaussianConstraint(b, centre, sigma=60) for centre in state["constraints"]
        ]
        return (s, b, shift), sampler, zfit.loss.ExtendedUnbinnedNLL(model, sampler, constraints=constraints)

    @rule(shift=st.sampled_from([0.0, -2.0, 0.1]))
    def hold_the_peak(self, shift):
        self.state |= {"shift": shift, "floats": False}
        self.params[2].floating = False
        self.params[2].set_value(shift)

    @rule()
    def free_the_peak(self):
        self.state |= {"shift": 0.0, "floats": True}
        self.params[2].floating = True
        self.params[2].set_value(0)

    @rule(upper=st.sampled_from([60, 1e4]))
    def limit_the_signal(self, upper):
        self.state["upper"] = upper
        self.params[0].set_value(50)
        self.params[0].upper = upper

    @rule(seed=st.integers(0, 9))
    def take_other_data(self, seed):
        rng = np.random.default_rng(seed)
        self.state |= {
            "events": rng.choice(EVENTS, len(EVENTS)),
            "weights": rng.normal(1, 0.1 * seed, len(EVENTS)),
        }
        self.sampler.update_data(self.state["events"][:, None], weights=self.state["weights"])

    @rule(centre=st.sampled_from([1400.0, 1550.0]))
    def constrain(self, centre):
        self.state["constraints"] = [*self.state["constraints"], centre]
        self.loss.add_constraints(zfit.constraint.GaussianConstraint(self.params[1], centre, sigma=60))

    @invariant()
    def answers_like_a_new_one(self):
        for profile, fitter in enumerate(self.fitters):
            old, new = fitter.fit(), zk.fit(self.built()[2], profile=bool(profile))
            assert old.values.keys() == new.values.keys()
            for name in new.values.keys() - set(new.nuisance):
                assert old.values[name] == pytest.approx(new.values[name], abs=0.03 * new.errors[name]), name
                assert old.errors[name] == pytest.approx(new.errors[name], rel=0.02), name
            assert old.significance("s") == pytest.approx(new.significance("s"), abs=0.05)


TestOneLoss = pytest.mark.filterwarnings("ignore")(OneLoss.TestCase)
TestOneLoss.settings = settings(max_examples=4, stateful_step_count=6, phases=["generate"])
