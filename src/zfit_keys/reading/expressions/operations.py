"""The operators and functions of expressions, on flat arrays.

A condition is 1, 0, or NaN where it cannot be decided, so that a bad value never just fails a cut.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from ..._errors import InputError
from ...density.arrays import Array


def _whole(*arrays: Array) -> bool:
    return all(array.dtype.kind in "iu" for array in arrays)


def _exact_if_it_fits(function: np.ufunc) -> Callable[..., Array]:
    def apply(*operands: Array) -> Array:
        rounded = function(*(operand.astype(float, copy=False) for operand in operands))
        if _whole(*operands) and np.all(np.abs(rounded) < 2.0**63):
            # Wrapping round is harmless when the result is known to fit.
            return function(*(operand.astype(np.int64) for operand in operands))
        return rounded

    return apply


def _alike(a: Array, b: Array) -> tuple[Array, Array]:
    """NumPy would turn a signed and an unsigned 64-bit integer into floats."""
    if _whole(a, b) and a.dtype != b.dtype and np.all(a >= 0) and np.all(b >= 0):
        return a.astype(np.uint64), b.astype(np.uint64)
    return a, b


def _division(function: np.ufunc) -> Callable[..., Array]:
    def apply(a: Array, b: Array) -> Array:
        a, b = _alike(a, b)
        if _whole(a) and not _whole(b) and np.all((b == np.rint(b)) & (np.abs(b) < 2.0**53)):
            a, b = _alike(a, b.astype(np.int64))
        result = function(a, b)
        if not _whole(result) and np.any(np.isfinite(a) & (np.abs(a) > 2.0**53)):
            raise InputError("% and // are not exact beyond 2**53 unless a column holds only integers")
        return np.where(b == 0, np.nan, result) if np.any(b == 0) else result

    return apply


def _bitand(a: Array, b: Array) -> Array:
    known = np.isfinite(a) & np.isfinite(b)
    if np.any(known & ((a % 1 != 0) | (b % 1 != 0))):
        raise InputError("bitand needs whole numbers")
    bits = a.astype(np.int64) & b.astype(np.int64)
    return bits if np.all(known) else np.where(known, bits, np.nan)


def _relation(function: np.ufunc) -> Callable[..., Array]:
    return lambda a, b: np.where(np.isfinite(a) & np.isfinite(b), function(*_alike(a, b)), np.nan)


def truth(a: Array) -> Array:
    return np.where(np.isfinite(a), a != 0, np.nan)


def _logical(decisive: int) -> Callable[..., Array]:
    """One false operand decides `and`, and one true one `or`, whatever the others hold."""

    def join(a: Array, b: Array) -> Array:
        return np.where((a == decisive) | (b == decisive), decisive, a * b)

    return lambda *operands: functools.reduce(join, map(truth, operands))


def _real(function: np.ufunc) -> Callable[..., Array]:
    def apply(*operands: Array) -> Array:
        result = function(*(operand.astype(float, copy=False) for operand in operands))
        # NumPy makes 1 of NaN ** 0.
        return np.where(functools.reduce(np.logical_or, map(np.isnan, operands)), np.nan, result)

    return apply


_OF_ONE = {
    name: getattr(np, name)
    for name in "sqrt cbrt exp log log10 log2 log1p expm1 sin cos tan sinh cosh tanh floor ceil sign".split()  # noqa: SIM905
} | {f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
_OF_TWO = {"pow": np.power, "atan2": np.arctan2, "hypot": np.hypot}
_RELATIONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_EXACT = {"+": np.add, "-": np.subtract, "*": np.multiply, "negative": np.negative, "abs": np.abs}

ELEMENTWISE: dict[str, Callable[..., Array]] = {
    **{name: _real(f) for name, f in {**_OF_ONE, **_OF_TWO, "/": np.divide, "round": np.rint}.items()},
    **{name: _relation(f) for name, f in _RELATIONS.items()},
    **{name: _exact_if_it_fits(f) for name, f in _EXACT.items()},
    "%": _division(np.remainder),
    "//": _division(np.floor_divide),
    "and": _logical(0),
    "or": _logical(1),
    "not": lambda a: 1 - truth(a),
    "min": np.minimum,
    "max": np.maximum,
    "bitand": _bitand,
    "isfinite": lambda a: np.isfinite(a).astype(float),
    "isnan": lambda a: np.isnan(a).astype(float),
    "where": lambda condition, a, b: np.where(np.isfinite(condition), np.where(condition, a, b), np.nan),
    "pi": lambda: np.asarray(np.pi),
}
OVER_LISTS = ("len", "sum", "any", "all", "min", "max")
ARITY: dict[str, tuple[int, ...]] = {
    **dict.fromkeys(("abs", *_OF_ONE, "round", "isfinite", "isnan", *OVER_LISTS), (1,)),
    **dict.fromkeys((*_OF_TWO, "bitand"), (2,)),
    "min": (1, 2),
    "max": (1, 2),
    "where": (3,),
    "pi": (0,),
}
# Every spelling of a function, and its name here.
FUNCTIONS = (
    {name: name for name in ARITY}
    | {f"arc{name[1:]}": name for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")}
    | {"fabs": "abs", "power": "pow", "ln": "log", "length": "len", "minimum": "min", "maximum": "max"}
)
