import pytest
from hypothesis import given
from hypothesis import strategies as st

import zfit_keys as zk
from zfit_keys.density.columns import column_order


@given(st.permutations(["M", "PT", "eta", "weight"]), st.permutations(["m", "pt", "Eta"]))
def test_names_are_found_in_any_order_and_case(columns, axes):
    assert [columns[place].lower() for place in column_order(axes, columns)] == [a.lower() for a in axes]


def test_the_exact_spelling_wins():
    assert column_order(["m", "M"], ["M", "m"]) == [1, 0]
    assert column_order(["m"], ["M", "m"]) == [1]


@pytest.mark.parametrize(("axes", "columns"), [(None, "xy"), ("xy", None), ("xy", [0, 1]), ("x", "m")])
def test_without_names_to_go_by_it_is_position(axes, columns, recwarn):
    assert column_order(axes, columns) is None
    assert not recwarn.list


@pytest.mark.parametrize("columns", ["ab", "xb"])
def test_other_names_go_by_position_with_a_warning(columns):
    with pytest.warns(zk.KeysWarning, match="paired by position"):
        assert column_order("xy", columns) is None


@pytest.mark.parametrize(
    ("axes", "columns", "cause"),
    [
        ("xy", "bx", "no column is named y"),
        ("xy", "xbc", "no column is named y"),
        (["pt"], ["PT", "Pt"], "several columns"),
        ("x", "xx", "several columns"),
        (["pt", "Pt"], ["PT", "eta"], "the same column"),
    ],
)
def test_partial_and_ambiguous_matches_are_refused(axes, columns, cause):
    with pytest.raises(zk.InputError, match=cause):
        column_order(axes, columns)
