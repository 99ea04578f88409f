import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zfit_keys as zk

FIXTURES = Path(__file__).parents[1] / "data"
TRIANGLE = {"bounds": [(0, 1), (0, None)], "constraints": [((1, 1), 2)]}


@pytest.mark.parametrize(
    ("ndim", "options", "derive"),
    [
        (1, {"bounds": (0, 1)}, None),
        (1, {"exact": True, "kernel": zk.Kernel(lambda u: 1 - u**4, name="flat top")}, None),
        (2, TRIANGLE, None),
        (2, {"bandwidth": (0.1, 0.2), "exact": True}, None),
        (2, {"bandwidth": "fixed", **TRIANGLE}, lambda shape: shape.conditional({"b": 0.4})),
        (3, {"bandwidth": "fixed"}, lambda shape: shape.marginal(["c", "a"])),
        (4, {"bandwidth": "adaptive", "d_prime": 6, "decorrelate": False}, None),
    ],
)
def test_a_saved_shape_has_identical_values_and_settings(rng, tmp_path, ndim, options, derive):
    events = pd.DataFrame(rng.beta(2, 3, (400, ndim)), columns=list("abcd")[:ndim])
    shape = zk.estimate(events, rng.uniform(0.5, 1, 400), **options)
    shape = derive(shape) if derive else shape
    shape.save(tmp_path / "a.keys")
    again, x = zk.load(tmp_path / "a.keys"), rng.random((50, shape.ndim))
    np.testing.assert_allclose(again.pdf(x), shape.pdf(x), rtol=1e-13 * ("kernel" in options))
    np.testing.assert_array_equal(again.sample(5, 1), shape.sample(5, 1))
    assert repr(again) == repr(shape)
    members = (zk.family(each, n=2, rng=1).members[0] for each in (again, shape))
    np.testing.assert_allclose(*(member.pdf(x) for member in members), rtol=1e-9)


@pytest.mark.parametrize("name", sorted(path.name for path in FIXTURES.glob("version_1_*.keys")))
def test_version_1_files_still_open(name):
    expected, loaded = json.loads((FIXTURES / "version_1.json").read_text())[name], zk.load(FIXTURES / name)
    np.testing.assert_allclose(getattr(loaded, "pdf", loaded)(expected["x"]), expected["values"], rtol=1e-6)


def rewritten(content, header=None, without=None):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        for name in set(old.namelist()) - {without}:
            member = old.read(name)
            new.writestr(
                name, json.dumps(json.loads(member) | header) if header and name == "header.json" else member
            )
    return result.getvalue()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda content: content[: len(content) // 2], "truncated or damaged"),
        (lambda content: content[:2000] + b"\0" * 50 + content[2050:], "truncated or damaged"),
        (lambda content: b"", "not a saved zfit-keys file"),
        (lambda content: rewritten(content, {"version": 3}), "format version 3, newer"),
        (lambda content: rewritten(content, without="table.npy"), "damaged"),
    ],
)
def test_a_bad_file_gets_a_clear_error(tmp_path, spoil, message):
    (tmp_path / "a.keys").write_bytes(spoil((FIXTURES / "version_1_line.keys").read_bytes()))
    with pytest.raises(zk.InputError, match=message):
        zk.load(tmp_path / "a.keys")
