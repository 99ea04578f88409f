"""Numbers and tables as text, for terminals and notebooks."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence

# Beyond this, zeros are too many to count, and a power of ten is written.
_MOST_DECIMALS = 8


def rounded(value: float, *errors: float) -> list[str]:
    """A value and its errors, rounded to two digits of the largest error."""
    scale = max((error for error in errors if math.isfinite(error)), default=0)
    if not (scale > 0 and math.isfinite(value)):
        return [f"{number:.6g}" for number in (value, *errors)]
    digits = 1 - math.floor(math.log10(scale / 0.995))
    if abs(digits) > _MOST_DECIMALS > (power := _power_of(value, scale)) + digits:
        return [f"{text}e{power}" for text in rounded(*(number / 10.0**power for number in (value, *errors)))]
    return [f"{round(number, digits) + 0.0:.{max(digits, 0)}f}" for number in (value, *errors)]


def _power_of(value: float, error: float) -> int:
    return math.floor(math.log10(max(abs(value), error)))


def with_error(value: float, error: float) -> str:
    return " ± ".join(rounded(value, error))


def table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns; the first row is the header."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([lines[0], "  ".join("-" * width for width in widths), *lines[1:]])


class Tabular:
    """A result that prints as a caption and a table."""

    def _caption(self) -> str:
        raise NotImplementedError

    def _rows(self) -> list[list[str]]:
        raise NotImplementedError

    def _remark(self) -> str:
        """What follows the table, if anything."""
        return ""

    def __repr__(self) -> str:
        rows = self._rows()
        return "\n".join(filter(None, [self._caption(), table(rows) if rows[1:] else "", self._remark()]))

    def _repr_html_(self) -> str:
        lines = (
            "".join(f"<{cell}>{html.escape(text)}</{cell}>" for text in row)
            for number, row in enumerate(self._rows())
            for cell in ["td" if number else "th"]
        )
        body = "".join(f"<tr>{line}</tr>" for line in lines)
        # A remark that starts on a new line is a table of its own.
        tag = "pre" if self._remark().startswith("\n") else "p"
        remark = f"<{tag}>{html.escape(self._remark())}</{tag}>" if self._remark() else ""
        return f"<table><caption>{html.escape(self._caption())}</caption>{body}</table>{remark}"
