"""The names of a table's columns. A name that fits several of them is refused."""

from __future__ import annotations

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from .._errors import InputError
from .messages import listed


def positional_names(count: int) -> list[str]:
    return [f"col{position}" for position in range(1, count + 1)]


def folded(name: str) -> str:
    """Without the differences of case and spacing."""
    return "".join(unicodedata.normalize("NFKC", name).split()).casefold()


class ColumnNames:
    """Finds the position of the column that a name stands for.

    Args:
        names: In the table's order.
        typed: People typed them, so case and spacing do not count, and `col1`, `col2`, ... serve too.
        aliases: Further names, such as a member's without its object's, and the positions that they fit.
    """

    def __init__(
        self, names: Sequence[str], typed: bool = False, aliases: Mapping[str, Sequence[int]] | None = None
    ) -> None:
        self.names = list(names)
        self.typed = typed
        self._exact: dict[str, list[int]] = defaultdict(list)
        self._alike: dict[str, list[int]] = defaultdict(list)
        for position, name in enumerate(names):
            self._exact[name].append(position)
            if typed:
                self._alike[folded(name)].append(position)
        # The first of two columns named x is also x#1.
        self._unique = list(names)
        repeats: Counter[str] = Counter()
        for position, name in enumerate(names):
            if len(self._exact[name]) > 1:
                repeats[name] += 1
                self._unique[position] = f"{name}#{repeats[name]}"
                self._exact[self._unique[position]].append(position)
        for alias, positions in (aliases or {}).items():
            self._exact.setdefault(alias, sorted(set(positions)))
        for position, name in enumerate(positional_names(len(names)) if typed else ()):
            self._alike.setdefault(name, [position])

    @property
    def spellings(self) -> list[str]:
        """The names and the aliases."""
        return list(self._exact)

    def find(self, name: str) -> int | None:
        matches = self._matches(name)
        if len(matches) > 1:
            choices = [self._unambiguous(position) for position in matches]
            choice = " or ".join(choices) if len(choices) <= 4 else f"among {listed(choices)}"
            raise InputError(f"several columns answer to {name!r}: choose {choice}")
        return matches[0] if matches else None

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    def _matches(self, name: str) -> list[int]:
        return self._exact.get(name) or self._alike.get(folded(name), [])

    def _unambiguous(self, position: int) -> str:
        by_position = f"col{position + 1}"
        return by_position if self._matches(by_position) == [position] else self._unique[position]
