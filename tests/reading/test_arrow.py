"""Arrow's reading of a text table against Python's: the same values, rows, warnings and errors."""

import gzip
import math
import warnings
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from zfit_keys import InputError, read
from zfit_keys.reading.formats import delimited
from zfit_keys.reading.text import layout, rows

ODD_CELLS = [
    *(
        "",
        " ",
        "NA",
        "-",
        "nan",
        "inf",
        "nan(1)",
        "0x1f",
        "+5",
        "-0",
        "1e3",
        "1d3",
        "1e",
        "1e999",
        ".",
        "5.",
        ".5",
    ),
    *(
        "1_0",
        "1 000",
        "1,5",
        "1.5",
        "1,234",
        "1.234",
        "1.234.567",
        " 7",
        "7 ",
        "\t7",
        "−3",
        "３",
        "\u00a0",
        "true",
    ),
    *(
        '"4"',
        '""',
        '"1,5"',
        '"a""b"',
        '"a"b',
        'a"b',
        ' "4"',
        '"4\n5"',
        '"',
        "#",
        "#N/A",
        "Total",
        "é",
        "\ufeff1",
    ),
    *("9007199254740993", "18446744073709551615", "9" * 30, "\0", "\x1a", "\x1f", "\r", "\uffff", "\udce9"),
]
ODD_LINES = ["", " ", "{0}{0}", "# remark", "Total{0}1{0}2", "1", "1{0}2{0}3{0}", "1{0}2{0}3{0}4", "1{0}2"]


@st.composite
def tables(draw):
    delimiter = draw(st.sampled_from(",;\t| "))
    mark = "." if delimiter == "," else draw(st.sampled_from(".,"))
    width, size = draw(st.sampled_from([1, 3, 3])), draw(st.integers(1, 30))
    form, quote = (
        draw(st.sampled_from(["{!r}", "{:.3f}", "{:.0f}", "{:.4e}"])),
        draw(st.sampled_from(["", '"'])),
    )
    numbers = np.random.default_rng(size).normal(90, 60, size).tolist()
    cells = [
        [form.format(x).replace(".", mark), str(i), f"{quote}{'AB'[i % 2]}{quote}"][:width]
        for i, x in enumerate(numbers)
    ]
    places = st.integers(0, size - 1)
    for row, column, cell in draw(
        st.lists(st.tuples(places, st.integers(0, width - 1), st.sampled_from(ODD_CELLS)), max_size=2)
    ):
        cells[row][column] = cell
    lines = [delimiter.join(row) for row in cells]
    for row, line in draw(st.lists(st.tuples(places, st.sampled_from(ODD_LINES)), max_size=1)):
        lines.insert(row + 1, line.format(delimiter))
    title = draw(
        st.sampled_from([[], [], ["\ufeff# made today"], ["A title", ""], [f"sep={delimiter}"], ["a\rb"]])
    )
    end = draw(st.sampled_from(["\n", "\n", "\r\n", "\r"]))
    text = end.join([*title, delimiter.join(["x", "n", "kind"][:width]), *lines]) + end * draw(
        st.integers(0, 2)
    )
    content = text.encode("utf-8", "surrogateescape")
    requests = [
        ("x",),
        ("x", "n", "n % 2 == 0"),
        (["n", "x"], None, 'kind == "A"'),
        ("n", None, "isfinite(x)"),
    ]
    request = draw(st.sampled_from(requests if width > 1 else requests[:1]))
    return gzip.compress(content) if draw(st.integers(0, 9)) == 9 else content, request


def outcome(path, request, least_bytes):
    with (
        mock.patch.object(delimited, "LEAST_BYTES_FOR_ARROW", least_bytes),
        mock.patch.object(rows, "BLOCK_ROWS", 4),
        mock.patch.object(layout, "SAMPLE_ROWS", 6),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        try:
            found = read(path, *request)
        except InputError as error:
            return str(error)
    weights = None if found.weights is None else found.weights.tolist()
    return (
        found.values.tobytes(),
        weights,
        found.rows.tolist(),
        found.skipped,
        [str(w.message) for w in caught],
    )


@settings(max_examples=400)
@given(tables())
def test_both_paths_agree(tmp_path_factory, table):
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_bytes(table[0])
    assert outcome(path, table[1], 0) == outcome(path, table[1], math.inf)


@pytest.mark.parametrize(
    "line", ["{x!r},{n},A\n", '{x!r},{n},"A, B"\r\n', "{x!r}, {n}, é\n", "{x!r} {n} A\n", "{x!r};{n};A\n"]
)
def test_regular_tables_never_reach_the_slow_path(tmp_path, rng, line):
    numbers = rng.normal(size=40_000).tolist()
    text = "".join(line.format(x=x, n=n) for n, x in enumerate(numbers))
    header = line.replace("{x!r}", "x").replace("{n}", "n")
    (tmp_path / "a.csv").write_text(
        header + (text.replace(".", ",") if ";" in line else text), "utf-8", newline=""
    )
    with (
        mock.patch.object(delimited, "read_blocks", None),
        mock.patch.object(rows.NumberColumn, "convert", None),
    ):
        found = read(tmp_path / "a.csv", "x", "n")
    assert found.values.ravel().tolist() == numbers
    assert found.weights.tolist() == list(range(40_000))


def test_a_decimal_mark_cannot_change_far_down(tmp_path):
    (tmp_path / "a.csv").write_text("x\tn\n" + "91.234\t1\n" * rows.BLOCK_ROWS + "90,5\t1\n")
    with pytest.raises(InputError, match=r"decimal mark is '\.'"):
        read(tmp_path / "a.csv", "x")
