"""A parsed expression."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from ..blocks import StoredColumn


@dataclass(frozen=True)
class Column:
    stored: StoredColumn


@dataclass(frozen=True)
class Number:
    value: int | float


@dataclass(frozen=True)
class Operation:
    """An operator or a function, by its name in `operations`."""

    name: str
    operands: tuple[Node, ...]


@dataclass(frozen=True)
class Index:
    """One object of each event's list."""

    lists: Node
    index: int


@dataclass(frozen=True)
class EqualsText:
    stored: StoredColumn
    text: str


Node = Column | Number | Operation | Index | EqualsText


def stored_columns(node: Node) -> Iterator[StoredColumn]:
    match node:
        case Column(stored) | EqualsText(stored):
            yield stored
        case Index(lists):
            yield from stored_columns(lists)
        case Operation(_, operands):
            for operand in operands:
                yield from stored_columns(operand)
