"""One small function of doubles, written out in C, C++, Fortran or Python.

Statements are given in a common notation: Python's arithmetic, `table[index]` counted from zero, `and`,
and the functions exp, log, sqrt, abs, min, max and floor. Only the package's own text and numbers go into
them; users' text goes into comments alone.
"""

from __future__ import annotations

import contextlib
import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import ClassVar, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from ...density.arrays import TINY
from .names import C_LIBRARY, function_name

_TOKEN = re.compile(r"\d+\.\d*(?:e[-+]?\d+)?|\d+e[-+]?\d+|[A-Za-z_]\w*|[\[\]]")


def number(value: SupportsFloat) -> str:
    """A literal that reads back to the same double."""
    text = repr(float(value))
    return f"({text})" if text.startswith("-") else text


class Source:
    """The statements so far. The function returns the variable `value`."""

    language: ClassVar[str]
    _WORDS: ClassVar[dict[str, str]] = {}
    # A block is a pair: the line that opens it, and the one that closes it.
    _ASSIGN = "{} = {}"
    _IF = ("if {}:", "")
    _FOR = ("for {} in range({}):", "")
    _WHILE = ("while {}:", "")

    def __init__(self, stem: str, arguments: int) -> None:
        self.name = function_name(stem, self.language)
        self.arguments = ["x"] if arguments == 1 else [f"x{index}" for index in range(arguments)]
        self._tables: dict[str, list[str]] = {}
        self._whole: dict[str, bool] = {}
        self._lines: list[str] = []
        self._depth = 0

    def table(self, label: str, values: ArrayLike, digits: int | None = None) -> str:
        """Declare a constant array, and return its name."""
        name = f"{label}{len(self._tables)}"
        flat = np.ravel(values).astype(float)
        # Compilers warn of literals that underflow.
        flat = np.where(np.abs(flat) < TINY, 0, flat).tolist()
        self._tables[name] = [self._real(repr(float(f"{v:.{digits}g}") if digits else v)) for v in flat]
        return name

    def set(self, name: str, expression: str, whole: bool = False) -> None:
        self._whole.setdefault(name, whole)
        self._add(self._ASSIGN.format(self._spelt(name), self._spelt(expression)))

    def when(self, *conditions: str) -> contextlib.AbstractContextManager[None]:
        return self._block(self._IF, " and ".join(conditions))

    def each(self, name: str, count: int) -> contextlib.AbstractContextManager[None]:
        self._whole[name] = True
        return self._block(self._FOR, name, str(count))

    def so_long_as(self, condition: str) -> contextlib.AbstractContextManager[None]:
        return self._block(self._WHILE, condition)

    def finished(self, description: Sequence[str]) -> str:
        raise NotImplementedError

    @contextlib.contextmanager
    def _block(self, form: tuple[str, str], *parts: str) -> Iterator[None]:
        self._add(form[0].format(*map(self._spelt, parts)))
        self._depth += 1
        yield
        self._depth -= 1
        if form[1]:
            self._add(form[1])

    def _add(self, line: str) -> None:
        self._lines.append("    " * self._depth + line)

    def _real(self, literal: str) -> str:
        return literal

    def _spelt(self, text: str) -> str:
        def token(match: re.Match[str]) -> str:
            word = match.group()
            if word[0].isdigit():
                return self._real(word)
            if word in self._tables or word in self._whole:
                return f"k_{word}"
            return self._WORDS.get(word, word)

        return _TOKEN.sub(token, text)

    def _variables(self, whole: bool) -> str:
        return ", ".join(f"k_{name}" for name, kind in self._whole.items() if kind == whole)


def _comments(mark: str, description: Sequence[str]) -> list[str]:
    """Printable ASCII without what could end or continue a comment, or declare an encoding."""
    plain = (line.replace("≤", "<=").replace("·", ".").replace("±", "+-") for line in description)
    safe = (re.sub(r"[^ -~]|[\\?]", "_", line).replace("coding", "Coding") for line in plain)
    return [f"{mark} {part}" for line in safe for part in textwrap.wrap(line, 68)]


def _rows(items: Sequence[str], count: int, indent: str) -> list[str]:
    return [indent + ", ".join(items[start : start + count]) + "," for start in range(0, len(items), count)]


class Python(Source):
    language = "Python"

    def finished(self, description: Sequence[str]) -> str:
        lines = [*_comments("#", description), "", "from math import exp, floor, log, sqrt  # noqa: F401", ""]
        for name, items in self._tables.items():
            lines += [f"k_{name} = (", *_rows(items, 4, "    "), ")"]
        arguments = ", ".join(self.arguments)
        lines += ["", "", f"def {self.name}({arguments}):", *(f"    {line}" for line in self._lines)]
        return "\n".join([*lines, "    return k_value", ""])


class C(Source):
    language = "C"
    _WORDS: ClassVar = {"and": "&&", "abs": "fabs", "min": "fmin", "max": "fmax", "floor": "(int)floor"}
    _ASSIGN = "{} = {};"
    _IF = ("if ({}) {{", "}")
    _WHILE = ("while ({}) {{", "}")
    _FOR = ("for ({0} = 0; {0} < {1}; ++{0}) {{", "}")

    @property
    def _signature(self) -> str:
        return f"double {self.name}({', '.join(f'double {name}' for name in self.arguments)})"

    def finished(self, description: Sequence[str]) -> str:
        lines = [*_comments("//", description), "", "#include <math.h>", "", f"{self._signature} {{"]
        for name, items in self._tables.items():
            lines += [f"    static const double k_{name}[] = {{", *_rows(items, 4, " " * 8), "    };"]
        lines.append(f"    double {self._variables(whole=False)};")
        if counters := self._variables(whole=True):
            lines.append(f"    int {counters};")
        return "\n".join([*lines, *(f"    {line}" for line in self._lines), "    return k_value;", "}", ""])


class Cpp(C):
    language = "C++"

    def finished(self, description: Sequence[str]) -> str:
        if self.name in C_LIBRARY:
            return super().finished(description)
        call = f"::{self.name}({', '.join(self.arguments)})"
        twin = [
            "",
            "// The same function under its plain name, for dlopen and ctypes.",
            "#ifndef __CLING__",
            f'namespace k_plain {{ extern "C" {self._signature} {{ return {call}; }} }}',
            "#endif",
            "",
        ]
        return super().finished(description) + "\n".join(twin)


class Fortran(Source):
    """Laid out so that it is valid in fixed form and in free form."""

    language = "Fortran"
    _WORDS: ClassVar = {"and": ".and.", "[": "(", "]": ")"}
    _IF = ("if ({}) then", "end if")
    _FOR = ("do {} = 0, {} - 1", "end do")
    _WHILE = ("do while ({})", "end do")
    # The standard allows 255 continuation lines.
    _VALUES_A_STATEMENT = 200

    def _real(self, literal: str) -> str:
        return literal.replace("e", "d") if "e" in literal else f"{literal}d0"

    def finished(self, description: Sequence[str]) -> str:
        arguments = ", ".join(self.arguments)
        statements = [f"double precision function {self.name}({arguments})", "implicit none"]
        statements += [
            f"double precision, intent(in) :: {arguments}",
            f"double precision {self._variables(whole=False)}",
        ]
        if counters := self._variables(whole=True):
            statements.append(f"integer {counters}")
        statements += [
            f"double precision, save :: k_{name}(0:{len(v) - 1})" for name, v in self._tables.items()
        ]
        for name, items in self._tables.items():
            for part in range(math.ceil(len(items) / self._VALUES_A_STATEMENT)):
                start = part * self._VALUES_A_STATEMENT
                run = items[start : start + self._VALUES_A_STATEMENT]
                statements.append(f"data k_{name}({start}:{start + len(run) - 1}) / {', '.join(run)} /")
        statements += [
            *(line.replace("    ", " ") for line in self._lines),
            f"{self.name} = k_value",
            "end function",
        ]
        return "\n".join([*_comments("!", description), *map(self._continued, statements), ""])

    @staticmethod
    def _continued(statement: str) -> str:
        parts = textwrap.wrap(statement, 64, subsequent_indent=" ", break_on_hyphens=False)
        return "      " + "&\n     &".join([part.ljust(66) for part in parts[:-1]] + parts[-1:])


LANGUAGES: dict[str, type[Source]] = {
    ".c": C,
    **dict.fromkeys((".cpp", ".cxx", ".cc"), Cpp),
    **dict.fromkeys((".f90", ".f", ".for"), Fortran),
    ".py": Python,
}


def source_for(stem: str, suffix: str, arguments: int) -> Source:
    return LANGUAGES[suffix](stem, arguments)
