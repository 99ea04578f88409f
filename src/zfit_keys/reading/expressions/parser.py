"""Parsing column expressions into trees of known operations. Nothing here is run as Python."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from ..._errors import InputError, unknown
from ..blocks import StoredColumn
from ..messages import shown
from ..names import ColumnNames, folded
from .operations import ARITY, FUNCTIONS
from .tree import Column, EqualsText, Index, Node, Number, Operation, stored_columns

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
_OPERATORS: dict[type[ast.AST], str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.Pow: "pow", ast.And: "and", ast.Or: "or", ast.Not: "not", ast.Invert: "not", ast.USub: "negative"},
}


@dataclass(frozen=True)
class _Text:
    text: str


@dataclass(frozen=True)
class _Function:
    name: str


_Leaf = Column | Number | _Text | _Function


def parse(text: str, columns: ColumnNames, notes: list[str]) -> Node:
    """Parse an expression over a table's columns. Where it can be read in two ways, `notes` says so."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"an expression may have {MOST_CHARACTERS:,} characters, not {len(text):,}")
    text = text.strip()
    parser = _Parser(text, columns)
    if text in columns:
        if _arithmetic(text, columns) and _uses_columns(text, columns):
            notes.append(
                f"{shown(text)} is taken as the column of that name, not as arithmetic; "
                "put it in `backticks` to say so, or each of its terms for arithmetic"
            )
        return parser.column(text)
    odd_names = []
    unquoted = folded(re.sub(r"`[^`]*`", "`", text))
    bare_pi = re.search(r"""(?i)(?<![\w.:`'"])pi(?![\w.`'"]|\s*\()""", text)
    if bare_pi and bare_pi[0] in columns:
        notes.append(
            f"{shown(bare_pi[0])} in {shown(text)} is taken as the column of that name; "
            "put it in `backticks` to say so, or write pi() for the number"
        )
    for name in columns.spellings:
        if not name.strip() or folded(name) not in folded(text) or re.fullmatch(_NAME, name):
            continue
        if not _arithmetic(name, columns):
            odd_names.append(name)
        elif _uses_columns(name, columns) and re.search(rf"(?<!\w){re.escape(folded(name))}(?!\w)", unquoted):
            notes.append(
                f"{shown(name)} in {shown(text)} is taken as arithmetic, not as the column of that name; "
                "put it in `backticks` for the column, or each of its terms for arithmetic"
            )
    return parser.parse(_pattern(odd_names, columns.typed))


def _arithmetic(name: str, columns: ColumnNames) -> bool:
    """Whether a column's name can also be read as an expression, as `a-b` can beside `a` and `b`."""
    try:
        return not isinstance(_Parser(name, columns).parse(None), Column)
    except InputError:
        return False


def _uses_columns(expression: str, columns: ColumnNames) -> bool:
    return any(stored_columns(_Parser(expression, columns).parse(None)))


def _pattern(names: list[str], ignore_case: bool) -> re.Pattern[str] | None:
    """Matches names such as `mass (GeV)`, the longest first, however they are spaced."""
    patterns = [
        r"\s*".join(map(re.escape, name.split())) + r"(?:(?<!\w)|(?!\w))"
        for name in sorted(names, key=len, reverse=True)
    ]
    return re.compile("|".join(patterns), re.IGNORECASE if ignore_case else 0) if patterns else None


class _Parser:
    """Python's parser finds the structure, after every name and number has become a placeholder."""

    def __init__(self, text: str, columns: ColumnNames) -> None:
        self.text, self.columns = text, columns
        self.leaves: list[_Leaf] = []

    def refuse(self, reason: str) -> InputError:
        return InputError(f"cannot use the expression {shown(self.text)}: {reason}")

    def parse(self, odd_names: re.Pattern[str] | None) -> Node:
        try:
            tree = ast.parse(" ".join(self.tokens(odd_names)), mode="eval")
        except (RecursionError, MemoryError):
            raise self.refuse(f"it is nested more than {MOST_DEPTH} deep") from None
        except SyntaxError as error:
            nested = "too many nested" in error.msg
            raise self.refuse(
                f"it is nested more than {MOST_DEPTH} deep" if nested else "check its brackets and operators"
            ) from None
        return self.number(tree.body, 0)

    def column(self, name: str) -> Column:
        position = self.columns.find(name)
        if position is None:
            raise unknown("column", name, self.columns.names)
        return Column(StoredColumn(position, self.columns.names[position]))

    def tokens(self, odd: re.Pattern[str] | None) -> Iterator[str]:
        """Operators as Python spells them, and a placeholder for everything that the user named."""
        position = 0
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
            return self.placeholder(Number(self.literal(word)))
        if kind == "text":
            return self.placeholder(_Text(word[1:-1]))
        if kind == "name" and word.lower() in ("and", "or", "not"):
            return word.lower()
        if kind == "name" and called:
            function = re.sub(r"^(tmath::|std::|np\.|numpy\.|math\.)|\$$", "", word.lower())
            if function not in FUNCTIONS:
                if any(folded(name).startswith(folded(word) + "(") for name in self.columns.names):
                    raise unknown("column", self.text, self.columns.names)
                raise unknown("function", word, FUNCTIONS)
            return self.placeholder(_Function(FUNCTIONS[function]))
        if kind == "name" and word.lower() in _CONSTANTS and word not in self.columns:
            return self.placeholder(Number(_CONSTANTS[word.lower()]))
        return self.placeholder(self.column(word))

    def literal(self, word: str) -> int | float:
        if len(word) > 100:
            raise self.refuse("a number may have 100 digits")
        if word.isdigit() or word[:2].lower() == "0x":
            whole = int(word, 10 if word.isdigit() else 16)
            return whole if whole < 2**64 else float(whole)
        return float(word)

    def placeholder(self, leaf: _Leaf) -> str:
        self.leaves.append(leaf)
        return f"_{len(self.leaves) - 1}"

    def leaf(self, tree: ast.expr) -> _Leaf | None:
        return self.leaves[int(tree.id[1:])] if isinstance(tree, ast.Name) else None

    def number(self, tree: ast.expr, depth: int) -> Node:
        if depth > MOST_DEPTH:
            raise self.refuse(f"it is nested more than {MOST_DEPTH} deep")
        leaf = self.leaf(tree)
        if isinstance(leaf, _Text):
            raise self.refuse("text in quotes can only be compared with a column; put a name in `backticks`")
        if isinstance(leaf, Column | Number):
            return leaf

        def numbers(*trees: ast.expr) -> tuple[Node, ...]:
            return tuple(self.number(operand, depth + 1) for operand in trees)

        match tree:
            case ast.UnaryOp(ast.UAdd(), operand):
                return numbers(operand)[0]
            case ast.UnaryOp(sign, operand):
                return Operation(_OPERATORS[type(sign)], numbers(operand))
            case ast.BinOp(left, operator, right):
                return Operation(_OPERATORS[type(operator)], numbers(left, right))
            case ast.BoolOp(logic, operands):
                return self.logical(_OPERATORS[type(logic)], numbers(*operands))
            case ast.Compare(first, relations, others):
                steps = zip(relations, [first, *others], others, strict=False)
                parts = tuple(self.comparison(_OPERATORS[type(r)], a, b, depth + 1) for r, a, b in steps)
                return parts[0] if len(parts) == 1 else Operation("and", parts)
            case ast.Subscript(lists, index):
                return Index(numbers(lists)[0], self.index(numbers(index)[0]))
            case ast.Call(callee, arguments, []) if isinstance(function := self.leaf(callee), _Function):
                if len(arguments) not in ARITY[function.name]:
                    counts = " or ".join(map(str, ARITY[function.name]))
                    raise self.refuse(f"{function.name} takes {counts} argument(s), not {len(arguments)}")
                return Operation(function.name, numbers(*arguments))
        raise self.refuse("check its brackets, commas and operators (decimals are written with a point)")

    def logical(self, operation: str, operands: tuple[Node, ...]) -> Node:
        for operand in operands:
            # `flags & 4` would pass for any flag that is set. `1 && ...` is how scripts start a cut.
            if not any(stored_columns(operand)) and operand not in (Number(0), Number(1)):
                raise self.refuse("& and | join conditions; test bits with bitand(flags, 4)")
        return Operation(operation, operands)

    def comparison(self, relation: str, left: ast.expr, right: ast.expr, depth: int) -> Node:
        for one, other in ((left, right), (right, left)):
            text, column = self.leaf(one), self.leaf(other)
            if isinstance(text, _Text) and isinstance(column, Column):
                if relation not in ("==", "!="):
                    raise self.refuse("text can only be compared with == and !=")
                same = EqualsText(column.stored._replace(as_text=True), text.text)
                return same if relation == "==" else Operation("not", (same,))
        return Operation(relation, (self.number(left, depth), self.number(right, depth)))

    def index(self, node: Node) -> int:
        match node:
            case Number(int(index)) if index < 2**31:
                return index
            case Operation("negative", (Number(int(index)),)) if index < 2**31:
                return -index
        raise self.refuse("an index must be a whole number, as in Muon_pt[0]; select objects with a cut")
