"""A function name from a file name."""

from __future__ import annotations

import keyword
import re

from ..._errors import warn

_C = """
alignas alignof and asm auto bool break case catch char class compl concept const constexpr continue
decltype default delete do double else enum explicit export extern false float for friend goto if inline
int long main mutable namespace new noexcept not nullptr operator or private protected public register
requires restrict return short signed sizeof static std struct switch template this throw true try
typedef typeid typename typeof union unsigned using virtual void volatile while xor linux unix NAN
INFINITY
"""
_MATHEMATICS = """
abs acos acosh asin asinh atan atan2 atanh cbrt ceil cos cosh drem erf erfc exp exp10 exp2 expm1 fabs
fdim finite floor fma fmax fmin fmod frexp gamma hypot int isinf isnan j0 j1 jn ldexp lgamma log log10
log1p log2 logb max min modf nan pow remainder rint round scalb significand sin sinh sqrt tan tanh tgamma
trunc y0 y1 yn
"""
# A C function with one of these names would replace the C library's in the whole program.
_LIBRARY = """
abort accept access alarm bind calloc clock close connect div error exit fork free index kill link listen
malloc open pause pipe printf puts raise rand random read remove rename select send signal sleep stat
step sync system time times wait write
"""
C_LIBRARY = frozenset(_LIBRARY.split())
_RESERVED = {
    "C": {*_C.split(), *C_LIBRARY},
    "C++": set(_C.split()),
    "Fortran": set[str](),
    "Python": {*keyword.kwlist, "range"},
}
# Fortran allows 63 characters, and a line in fixed form must hold the name with its prefix.
_LONGEST_NAME = 40


def function_name(stem: str, language: str) -> str:
    """The stem, changed with a warning if the language does not allow it."""
    name = re.sub(r"\W", "_", stem, flags=re.ASCII)[:_LONGEST_NAME]
    taken = {*_MATHEMATICS.split(), *_RESERVED[language]}
    compared = name.lower() if language == "Fortran" else name
    if not name[:1].isalpha() or compared in taken or re.fullmatch(r"x\d?|k_.*", compared):
        name = f"shape_{name}"
    if name != stem:
        warn(f"{stem!r} cannot name a {language} function, so it is called {name}")
    return name
