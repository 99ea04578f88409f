import hashlib
import json
import re

import numpy as np
import pytest
import zfit
from zfit_tools import round_trips

import zfit_keys as zk
from zfit_keys.bridge.blinding import blinded_names

TIME = zfit.Space("t", 0, 60)
# What saved results were blinded with: it must never change.
OFFSET = 0.3 * (int(hashlib.sha256(b"tau\nno peeking").hexdigest()[:16], 16) / 2**63 - 1)


@pytest.fixture
def loss(rng):
    tau = zk.studies.blind(zfit.Parameter("tau", 1.4, 0.5, 3), "no peeking", 0.3)
    return zfit.loss.UnbinnedNLL(zk.pdf.Decay(TIME, tau), rng.exponential(1.5, 5000))


def test_everything_that_is_reported_holds_the_offset(loss, tmp_path):
    true = float(np.mean(loss.data[0].value()))
    result = zk.studies.fit(loss)
    assert abs(OFFSET) > 0.05
    assert result.values == {"tau": pytest.approx(true + OFFSET, abs=2e-4)}
    assert result.errors["tau"] == pytest.approx(true / 5000**0.5, rel=1e-2)
    assert "(blind)" in str(result)
    study = zk.studies.toys(loss, 30, checkpoint=tmp_path / "toys.jsonl")
    assert study.truth == result.values
    assert abs(study.summary["tau"]["bias"]) < 0.015
    header, *records = map(json.loads, (tmp_path / "toys.jsonl").read_text().splitlines())
    assert np.mean([own["values"] for own in records]) == pytest.approx(true + OFFSET, abs=0.015)
    model = loss.model[0]
    shown = f"{header} {model} {model!r} {model.params} {model.params['tau']} {loss!r} {study}"
    assert not any(
        f"{secret:.4f}"[:-1] in shown or f"{secret:.4g}" in shown for secret in (true, abs(OFFSET))
    )


def test_no_checkpoint_holds_a_true_yield_or_lifetime_and_no_other_phrase_continues_it(rng, tmp_path):
    data = np.append(rng.exponential(1.5, 3000), rng.uniform(0, 60, 500))
    flat = zk.pdf.Keys(rng.uniform(0, 60, 500), TIME, extended=zfit.Parameter("b", 500, 0, 10**4))
    tau, size = zfit.Parameter("tau", 1.5, 0.5, 3), zfit.Parameter("s", 3000, 0, 10**4)

    def loss_with(hidden_tau, hidden_size):
        model = zfit.pdf.SumPDF([zk.pdf.Decay(TIME, hidden_tau, extended=hidden_size), flat])
        return zfit.loss.ExtendedUnbinnedNLL(model, data)

    hidden = [zk.studies.blind(tau, "no peeking", 0.3), zk.studies.blind(size, "no peeking", 500)]
    loss = loss_with(*hidden)
    zk.studies.systematics(loss, 2, smoothing=False, checkpoint=tmp_path / "refits")
    zk.studies.toys(loss, 2, checkpoint=tmp_path / "toys")
    text = "".join(path.read_text() for path in tmp_path.iterdir())
    numbers = np.array(re.findall(r"\d+\.\d+", text), float)
    for blinded, true in zip((float(tau), float(size)), (float(own.value()) for own in hidden), strict=True):
        assert np.isclose(numbers, blinded, rtol=1e-5).any()
        assert not np.isclose(numbers[:, None], [true, abs(blinded - true)], rtol=1e-5).any()
    other = loss_with(hidden[0], zk.studies.blind(size, "another phrase", 500))
    with pytest.raises(zk.InputError, match="other settings"):
        zk.studies.toys(other, 3, checkpoint=tmp_path / "toys")


def test_saved_models_stay_blind(loss):
    model = loss.model[0]
    for copy in round_trips(model):
        assert blinded_names([copy]) == {"tau"}
        assert float(copy.pdf([0.0])[0]) == pytest.approx(1 / (1.4 - OFFSET), rel=1e-5)


def test_the_offset_depends_on_the_phrase_and_the_name_and_is_found_at_any_depth():
    hidden = [
        zk.studies.blind(zfit.Parameter(name, 5), phrase, 1) for name, phrase in ["ax", "ax", "ay", "bx"]
    ]
    assert len({float(own.value()) for own in hidden}) == 3
    doubled = zfit.ComposedParameter("doubled", lambda a: 2 * a, params=[hidden[0]])
    parts = [zfit.pdf.Gauss(doubled, 1, TIME, extended=5), zfit.pdf.Uniform(0, 60, TIME, extended=hidden[3])]
    assert blinded_names([zfit.pdf.SumPDF(parts)]) == {"a", "b"}


def test_toys_with_a_known_truth_are_refused(loss):
    for options in (
        {"generator": zk.pdf.Decay(TIME, zfit.Parameter("tau", 1.5))},
        {"generator": lambda rng: rng.exponential(1.5, 100)},
        {"truth": {"tau": 1.5}},
    ):
        with pytest.raises(zk.InputError, match="reveal its offset"):
            zk.studies.toys(loss, 2, **options)


def test_bad_input_is_named_without_the_value():
    free = zfit.Parameter("tau", -5)
    for arguments, cause in [
        ((1.5, "x", 1), "floating"),
        ((zfit.Parameter("tau", 1, floating=False), "x", 1), "floating"),
        ((free, " ", 1), "not empty"),
        ((free, "x", 0), "scale must be positive"),
    ]:
        with pytest.raises(zk.InputError, match=cause):
            zk.studies.blind(*arguments)
    with pytest.raises(zk.InputError, match=r"^tau must be positive\D*$"):
        zk.pdf.Decay(TIME, zk.studies.blind(free, "x", 1))


def test_a_printed_model_hides_the_true_value():
    hidden, time = zk.studies.blind(zfit.Parameter("tau", 1.5), "a phrase", 0.2), zfit.Space("t", 0, 9)
    true = f"{float(hidden.value()):.3g}"
    for model in (zk.pdf.Decay(time, hidden), zfit.pdf.Gauss(hidden, 1.0, time)):
        assert true not in f"{model} {model!r} {hidden} {model.params}"
