"""Parsing column expressions into trees of known operations. Nothing here is run as Python."""

from __future__ import annotations

import ast
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from .._errors import InputError, unknown
from .operations import ARITY, FUNCTIONS
from .tables import Request, positional_names, shown

MOST_CHARACTERS = 10_000
MOST_DEPTH = 100

_NAME = r"[^\W\d]\w*(?:(?:\.|::)[^\W\d]\w*)*\$?"
_TOKEN = re.compile(
    rf"""(?P<number>0[xX][0-9a-fA-F]+|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{_NAME})|`(?P<column>[^`]*)`|(?P<text>"[^"]*"|'[^']*')
    |(?P<symbol>&&|\|\||\*\*|//|[<>=!]=|[-−+*/%^&|!~<>()\[\],])""",
    re.VERBOSE,
)
# & and | become `and` and `or`, so that `a > 1 & b < 2` means what it seems to.
_SYMBOLS = {"&&": "and", "&": "and", "||": "or", "|": "or", "!": "~", "^": "**", "−": "-"}
_CONSTANTS = {"pi": math.pi, "true": 1, "false": 0}
_OPERATORS: dict[Any, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.Pow: "pow", ast.And: "and", ast.Or: "or", ast.Not: "not", ast.Invert: "not", ast.USub: "negative"},
}


class Node(NamedTuple):
    """An operation on further nodes. The leaves are "column" (a `Request`), "number" and "text"."""

    operation: str
    operands: tuple[Node, ...] = ()
    value: Any = None


def requests(node: Node) -> Iterator[Request]:
    if node.operation == "column":
        yield node.value
    for operand in node.operands:
        yield from requests(operand)


def parse(text: str, names: Sequence[str], typed: bool = False) -> Node:
    """Parse an expression over the columns `names`; `typed` ignores their case and spacing."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"an expression may have {MOST_CHARACTERS:,} characters, not {len(text):,}")
    return _Parser(text.strip(), names, typed).parse()


def _folded(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).split()).casefold()


class _Parser:
    def __init__(self, text: str, names: Sequence[str], typed: bool) -> None:
        self.text, self.names, self.typed = text, names, typed
        self.leaves: list[Node] = []
        self.positions = set(positional_names(len(names)) if typed else ())
        self.alike: dict[str, list[str]] = {}
        for name in names:
            self.alike.setdefault(_folded(name), []).append(name)

    def refuse(self, reason: str) -> InputError:
        return InputError(f"cannot use the expression {shown(self.text)}: {reason}")

    def parse(self) -> Node:
        if self.find(self.text) is not None:
            return self.column(self.text)
        try:
            tree = ast.parse(" ".join(self.tokens()), mode="eval")
        except (RecursionError, MemoryError):
            raise self.refuse(f"it is nested more than {MOST_DEPTH} deep") from None
        except SyntaxError as error:
            nested = "too many nested" in error.msg
            raise self.refuse(
                f"it is nested more than {MOST_DEPTH} deep" if nested else "check its brackets and operators"
            ) from None
        return self.number(tree.body, 0)

    def find(self, name: str) -> str | None:
        alike = self.alike.get(_folded(name), [])
        matches = [known for known in alike if known == name] or (alike if self.typed else [])
        if len(matches) > 1:
            positions = [f"col{i}" for i, known in enumerate(self.names, 1) if known in matches]
            raise InputError(f"several columns are named {name!r}: choose {' or '.join(positions[:4])}")
        if not matches and name.lower() in self.positions:
            return name.lower()
        return matches[0] if matches else None

    def column(self, name: str) -> Node:
        found = self.find(name)
        if found is None:
            raise unknown("column", name, self.names)
        return Node("column", value=Request(found))

    def odd_names(self) -> re.Pattern[str] | None:
        """Matches the columns named like `mass (GeV)`, but not `a-b` beside columns `a` and `b`."""
        patterns, known, text = [], {*self.names, *FUNCTIONS}, _folded(self.text)
        for name in sorted(self.names, key=len, reverse=True):
            present = _folded(name) in text and not re.fullmatch(_NAME, name)
            if present and not known.issuperset(re.findall(_NAME, name)):
                patterns.append(r"\s*".join(map(re.escape, name.split())) + r"(?:(?<!\w)|(?!\w))")
        return re.compile("|".join(patterns), re.IGNORECASE if self.typed else 0) if patterns else None

    def tokens(self) -> Iterator[str]:
        """Operators as Python spells them, and a placeholder for everything that the user named."""
        odd, position = self.odd_names(), 0
        while position < len(self.text):
            if self.text[position].isspace():
                position += 1
            elif odd and (match := odd.match(self.text, position)):
                position = match.end()
                yield self.placeholder(self.column(match[0]))
            elif match := _TOKEN.match(self.text, position):
                position = match.end()
                called = self.text[position:].lstrip().startswith("(")
                yield self.token(str(match.lastgroup), match[str(match.lastgroup)], called)
            else:
                hint = "; compare with ==" if self.text[position] == "=" else ""
                raise self.refuse(f"{self.text[position]!r} is not part of arithmetic{hint}")

    def token(self, kind: str, word: str, called: bool) -> str:
        if kind == "symbol":
            return _SYMBOLS.get(word, word)
        if kind == "number":
            return self.placeholder(Node("number", value=self.literal(word)))
        if kind == "text":
            return self.placeholder(Node("text", value=word[1:-1]))
        if kind == "name" and word.lower() in ("and", "or", "not"):
            return word.lower()
        if kind == "name" and called:
            function = re.sub(r"^(tmath::|std::|np\.|numpy\.|math\.)|\$$", "", word.lower())
            if function not in FUNCTIONS:
                whole = unknown("column", self.text, self.names)
                meant_column = any(name.startswith(_folded(word) + "(") for name in self.alike)
                raise whole if meant_column else unknown("function", word, FUNCTIONS)
            return self.placeholder(Node("function", value=FUNCTIONS[function]))
        if kind == "name" and word.lower() in _CONSTANTS and self.find(word) is None:
            return self.placeholder(Node("number", value=_CONSTANTS[word.lower()]))
        return self.placeholder(self.column(word))

    def literal(self, word: str) -> int | float:
        if len(word) > 100:
            raise self.refuse("a number may have 100 digits")
        if word.isdigit() or word[:2].lower() == "0x":
            whole = int(word, 10 if word.isdigit() else 16)
            return whole if whole < 2**64 else float(whole)
        return float(word)

    def placeholder(self, leaf: Node) -> str:
        self.leaves.append(leaf)
        return f"_{len(self.leaves) - 1}"

    def leaf(self, tree: ast.expr) -> Node | None:
        return self.leaves[int(tree.id[1:])] if isinstance(tree, ast.Name) else None

    def number(self, tree: ast.expr, depth: int) -> Node:
        if depth > MOST_DEPTH:
            raise self.refuse(f"it is nested more than {MOST_DEPTH} deep")
        leaf = self.leaf(tree)
        if leaf is not None and leaf.operation == "text":
            raise self.refuse("text in quotes can only be compared with a column; put a name in `backticks`")
        if leaf is not None:
            return leaf

        def numbers(*trees: ast.expr) -> tuple[Node, ...]:
            return tuple(self.number(operand, depth + 1) for operand in trees)

        match tree:
            case ast.UnaryOp(ast.UAdd(), operand):
                return numbers(operand)[0]
            case ast.UnaryOp(sign, operand):
                return Node(_OPERATORS[type(sign)], numbers(operand))
            case ast.BinOp(left, operator, right):
                return Node(_OPERATORS[type(operator)], numbers(left, right))
            case ast.BoolOp(logic, operands):
                return self.logical(_OPERATORS[type(logic)], numbers(*operands))
            case ast.Compare(first, relations, others):
                steps = zip(relations, [first, *others], others, strict=False)
                parts = tuple(self.comparison(_OPERATORS[type(r)], a, b, depth + 1) for r, a, b in steps)
                return parts[0] if len(parts) == 1 else Node("and", parts)
            case ast.Subscript(lists, index):
                return Node("index", numbers(lists), self.index(numbers(index)[0]))
            case ast.Call(callee, arguments, []) if (f := self.leaf(callee)) and f.operation == "function":
                if len(arguments) not in ARITY[f.value]:
                    counts = " or ".join(map(str, ARITY[f.value]))
                    raise self.refuse(f"{f.value} takes {counts} argument(s), not {len(arguments)}")
                return Node(f.value, numbers(*arguments))
        raise self.refuse("check its brackets, commas and operators (decimals are written with a point)")

    def logical(self, operation: str, operands: tuple[Node, ...]) -> Node:
        for operand in operands:
            # `flags & 4` would pass for any flag that is set. `1 && ...` is how scripts start a cut.
            if not any(requests(operand)) and operand.value not in (0, 1):
                raise self.refuse("& and | join conditions; test bits with bitand(flags, 4)")
        return Node(operation, operands)

    def comparison(self, relation: str, left: ast.expr, right: ast.expr, depth: int) -> Node:
        for one, other in ((left, right), (right, left)):
            text, column = self.leaf(one), self.leaf(other)
            if text and column and (text.operation, column.operation) == ("text", "column"):
                if relation not in ("==", "!="):
                    raise self.refuse("text can only be compared with == and !=")
                same = Node("is", (Node("column", value=Request(column.value.name, True)),), text.value)
                return same if relation == "==" else Node("not", (same,))
        return Node(relation, (self.number(left, depth), self.number(right, depth)))

    def index(self, node: Node) -> int:
        sign, digits = (-1, node.operands[0]) if node.operation == "negative" else (1, node)
        if digits.operation != "number" or not isinstance(digits.value, int) or digits.value >= 2**31:
            raise self.refuse("an index must be a whole number, as in Muon_pt[0]; select objects with a cut")
        return sign * digits.value
