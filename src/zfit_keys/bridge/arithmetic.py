"""The formula of a composed parameter, found by calling its function with symbols."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Callable, Mapping
from typing import NoReturn

import numpy as np
import zfit

from ..model.numbers import Constant, Number, Operation

_UNARY = {"negative": ("multiply", -1.0), "square": ("power", 2.0), "sqrt": ("power", 0.5)}
_DIRECT = ("add", "subtract", "multiply", "divide", "power", "exp", "log")


class Symbol:
    """It records arithmetic, and raises a TypeError at anything else."""

    def __init__(self, number: Number) -> None:
        self.number = number

    def value(self) -> Symbol:
        return self

    def __array_ufunc__(
        self, function: np.ufunc, method: str, *operands: object, **options: object
    ) -> Symbol:
        if method == "__call__" and not options:
            if function.__name__ in _DIRECT:
                return _operation(function.__name__, *operands)
            if function.__name__ in _UNARY:
                return _operation(_UNARY[function.__name__][0], self, _UNARY[function.__name__][1])
        raise TypeError(f"{function.__name__} is not plain arithmetic")

    def __neg__(self) -> Symbol:
        return _operation("multiply", self, -1.0)

    def _refuse(self, *arguments: object, **options: object) -> NoReturn:
        raise TypeError("the formula depends on the value of a parameter in another way than by arithmetic")

    __array__ = __bool__ = __eq__ = __ne__ = _refuse
    __hash__ = None  # type: ignore[assignment]


def _operation(name: str, *operands: object) -> Symbol:
    return Symbol(Operation(name, tuple(map(_number, operands))))


def _number(operand: object) -> Number:
    if isinstance(operand, Symbol):
        return operand.number
    if isinstance(operand, numbers.Real) or (isinstance(operand, np.ndarray) and operand.shape == ()):
        return Constant(float(operand))  # type: ignore[arg-type]
    raise TypeError(f"{type(operand).__name__} is not a plain number")


def _reflected(symbol: Symbol, other: object, name: str) -> Symbol:
    return _operation(name, other, symbol)


def _direct(symbol: Symbol, other: object, name: str) -> Symbol:
    return _operation(name, symbol, other)


for _method, _name in {
    "add": "add",
    "sub": "subtract",
    "mul": "multiply",
    "truediv": "divide",
    "pow": "power",
}.items():
    setattr(Symbol, f"__{_method}__", functools.partialmethod(_direct, name=_name))
    setattr(Symbol, f"__r{_method}__", functools.partialmethod(_reflected, name=_name))


def arithmetic_of(composed: zfit.ComposedParameter, arguments: Mapping[str, Number]) -> Number | None:
    """None unless its function is plain arithmetic of its arguments."""
    function: Callable[[Mapping[str, Symbol]], object] = composed._func  # noqa: SLF001
    try:
        return _number(function({name: Symbol(number) for name, number in arguments.items()}))
    except (TypeError, ValueError, AttributeError, NotImplementedError):
        # These are the ways in which TensorFlow and NumPy refuse an object that they do not know.
        return None
