"""The logarithm of an estimate as statements, step for step as the package computes it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._errors import InputError, unknown, warn
from ...density.arrays import TINY, Array
from ...density.constraints import ROUNDING
from ...density.kernels import GAUSSIAN, UnitKernel
from ...density.models.interface import DensityModel
from ...density.models.multivariate import FARTHEST, Multivariate
from ...density.multi_d.b_splines import BASIS, Patch
from ...density.multi_d.mixture import Mixture
from ...density.multi_d.unnormalised import LOG_FLOOR
from ...density.one_d.cubic import Cubic
from ...density.one_d.exact_sum import ExactSum
from ...density.one_d.table import DEEPEST_LOG_FALL, Table
from .languages import Source, number

OUTSIDE = -1e308
_METHODS = ("table", "linear", "exact")
# Seven digits would do; the rest keeps the logarithm smooth.
_DIGITS = 10
# On an open side, linear interpolation leaves out this share of the probability.
_OPEN_TAIL = 1e-7
# It is worth a warning if it misses by this share of the peak.
_NOTABLE_MISS = 0.01


def chosen_form(model: DensityModel, method: str | None) -> tuple[DensityModel, str]:
    """The model to write, and how."""
    if method is None or (isinstance(method, str) and not method):
        method = "exact" if model.settings.exact else "table"
    if not isinstance(method, str) or method not in _METHODS:
        raise unknown("export method", method, _METHODS)
    if model.source is not model and (model.ndim > 1 or method == "exact"):
        raise InputError(
            "as source code, a marginal or conditional can be exported only as a table of one dimension: "
            "export a histogram (.root or .json), or estimate the kept columns by themselves"
        )
    if model.settings.region is not None or (model.source.settings.region is not None and method == "exact"):
        raise InputError(
            "an estimate with a region cannot be exported as source code: "
            "export a histogram (.root or .json), or a marginal of one dimension"
        )
    if method == "linear" and model.ndim > 1:
        raise InputError("linear interpolation is for one dimension")
    if method == "exact" and not model.settings.exact:
        model = model.refit(settings=replace(model.settings, exact=True))
    return model, method


def write_log_density(code: Source, model: DensityModel, target: str, method: str, points: int = 300) -> None:
    """Set the variable `target` to the log density, or to `OUTSIDE`."""
    inside = [
        f"{name} {relation} {number(np.clip(end, -FARTHEST, FARTHEST))}"
        for name, axis in zip(code.arguments, model.settings.axes, strict=True)
        for relation, end in ((">=", axis.lo), ("<=", axis.hi))
    ]
    for constraint in model.settings.constraints:
        terms = [f"{number(c)} * {x}" for c, x in zip(constraint.coefficients, code.arguments, strict=True)]
        size = " + ".join(f"abs({term})" for term in terms)
        inside.append(f"{' + '.join(terms)} - {number(constraint.limit)} <= {number(ROUNDING)} * ({size})")
    code.set(target, number(OUTSIDE))
    with code.when(*inside):
        if isinstance(model, Multivariate):
            _joint(code, model, method == "exact")
        elif method == "exact" and model.kernel_sum is not None:
            _exact_line(code, model.kernel_sum, model.table)
        elif method == "linear":
            _linear(code, model, points)
        else:
            _cubic(code, model.table.curve)
            code.set("result", f"log(max(f, {number(model.table.least)})) - {_beyond(model.table)}")
        code.set(target, "result")


def _beyond(table: Table) -> str:
    first, last = map(number, table.curve.knots[[0, -1]])
    return f"max(max({first} - x, x - {last}), 0.0) / {number(table.sigma)}"


def _cubic(code: Source, curve: Cubic) -> None:
    """Set f to the curve at x."""
    knots, terms = code.table("knots", curve.knots), code.table("terms", curve.coefficients.T)
    code.set("t", f"min(max(x, {number(curve.knots[0])}), {number(curve.knots[-1])})")
    code.set("i", "0", whole=True)
    code.set("top", str(len(curve.knots) - 1), whole=True)
    with code.so_long_as("top - i > 1"):
        code.set("j", "floor(0.5 * (i + top))", whole=True)
        with code.when(f"{knots}[j] <= t"):
            code.set("i", "j")
        with code.when(f"{knots}[j] > t"):
            code.set("top", "j")
    code.set("t", f"t - {knots}[i]")
    code.set(
        "f", f"{terms}[4 * i] + t * ({terms}[4 * i + 1] + t * ({terms}[4 * i + 2] + t * {terms}[4 * i + 3]))"
    )


def _interpolate(code: Source, target: str, at: str, lo: float, hi: float, values: Array) -> None:
    """Linearly between evenly spaced values; zero beyond them."""
    table, cells = code.table("heights", values), len(values) - 1
    code.set(target, "0.0")
    with code.when(f"{at} >= {number(lo)}", f"{at} <= {number(hi)}"):
        code.set("t", f"({at} - {number(lo)}) * {number(cells / (hi - lo))}")
        code.set("j", f"floor(min(t, {number(cells - 0.5)}))", whole=True)
        code.set(target, f"{table}[j] + (t - j) * ({table}[j + 1] - {table}[j])")


def _linear(code: Source, model: DensityModel, points: int) -> None:
    lo, hi = model.finite_range(0, _OPEN_TAIL)
    x = np.linspace(lo, hi, points)
    heights = model.pdf(x)
    knots = model.table.curve.knots
    true_heights = model.table.pdf(knots)
    miss = np.abs(np.interp(knots, x, heights) - true_heights).max() / true_heights.max()
    if miss > _NOTABLE_MISS:
        warn(f"linear interpolation between {points} points misses by {miss:.0%} of the peak")
    _interpolate(code, "f", "x", lo, hi, heights)
    code.set("result", f"log(max(f, {TINY}))")


def _exact_line(code: Source, density: ExactSum, table: Table) -> None:
    kernels = density.kernels
    mixture = Mixture.of_events(kernels.centres[:, None], kernels.weights, kernels.widths, kernels.kernel)
    code.set("scale", number(1 / density.norm))
    if density.factor is not None:
        _cubic(code, density.factor)
        code.set("scale", f"scale * max(f, {TINY})")
    if mixture.plain:
        _log_sum(code, mixture, ["x"])
        code.set("result", "result + log(scale)")
        return
    code.set("f", "0.0")
    _add_sum(code, mixture, ["x"])
    fall = f"max(0.0 - abs(x - {number(table.mean)}) / {number(table.sigma)}, {number(DEEPEST_LOG_FALL)})"
    floor = f"{number(table.log_floor(np.array(table.mean)))} + {fall}"
    code.set("result", f"max(log(max(f * scale, {TINY})), {floor}) - {_beyond(table)}")


def _joint(code: Source, model: Multivariate, exact: bool) -> None:
    whitening, fast = model.unnormalised.whitening, model.unnormalised.fast
    names = [f"u{axis}" for axis in range(model.ndim)]
    for name, row in zip(names, whitening.matrix / whitening.sigma, strict=True):
        terms = zip(row, code.arguments, whitening.centre, strict=True)
        code.set(
            name, " + ".join(f"{number(factor)} * ({x} - {number(centre)})" for factor, x, centre in terms)
        )
    if exact and fast.mixture.plain:
        _log_sum(code, fast.mixture, names)
    else:
        code.set("f", "0.0")
        # A finer patch includes the coarser ones, so the finest that covers the point has the last word.
        for patch in [] if exact else reversed(fast.patches):
            _read_patch(code, patch, names)
        if exact or len(fast.untabulated):
            _add_sum(code, fast.mixture if exact else fast.mixture[fast.untabulated], names)
        code.set("result", f"{number(LOG_FLOOR)} - sqrt({' + '.join(f'{u} * {u}' for u in names)})")
        with code.when("f > 0.0"):
            code.set("result", "max(log(f), result)")
    code.set("result", f"result + {number(math.log(whitening.jacobian / model.norm))}")


def _read_patch(code: Source, patch: Patch, names: list[str]) -> None:
    values, basis = code.table("patch", patch.values, _DIGITS), code.table("basis", BASIS)
    covered = []
    for axis, (u, first, last) in enumerate(zip(names, patch.first, patch.last, strict=True)):
        code.set(f"p{axis}", f"{u} / {number(patch.step)} - {number(first + 1)}")
        covered += [f"p{axis} >= 0.0", f"p{axis} < {number(last - first - 2)}"]

    def over(axis: int, weight: str, index: str) -> None:
        if axis == len(names):
            code.set("f", f"f + {weight} * {values}[{index}]")
            return
        n, t = f"n{axis}", f"t{axis}"
        with code.each(n, 4):
            b = [f"{basis}[4 * {n} + {power}]" for power in range(4)]
            code.set(f"w{axis}", f"{weight} * ({b[0]} + {t} * ({b[1]} + {t} * ({b[2]} + {t} * {b[3]})))")
            over(axis + 1, f"w{axis}", f"({index}) * {patch.values.shape[axis]} + i{axis} + {n}")

    with code.when(*covered):
        code.set("f", "0.0")
        for axis in range(len(names)):
            code.set(f"i{axis}", f"floor(p{axis})", whole=True)
            code.set(f"t{axis}", f"p{axis} - i{axis}")
        over(0, "1.0", "0")


def _kernel_tables(code: Source, mixture: Mixture, names: list[str]) -> tuple[list[str], str]:
    """For kernel i: its distance along each axis in widths, and its weight over its volume."""
    centres, widths = code.table("centres", mixture.centres), code.table("widths", mixture.widths)
    heights = code.table("heights", mixture.weights / mixture.widths**mixture.ndim)
    apart = [f"({u} - {centres}[{len(names)} * i + {axis}]) / {widths}[i]" for axis, u in enumerate(names)]
    return apart, f"{heights}[i]"


def _set_squares(code: Source, apart: list[str]) -> None:
    code.set("square", "0.0")
    for distance in apart:
        code.set("z", distance)
        code.set("square", "square + z * z")


def _log_sum(code: Source, mixture: Mixture, names: list[str]) -> None:
    """Set result to the logarithm of a plain mixture, without underflow."""
    apart, height = _kernel_tables(code, mixture, names)
    code.set("least", "1e+308")
    code.set("f", "0.0")
    with code.each("i", len(mixture)):
        _set_squares(code, apart)
        with code.when("square < least"):
            code.set("f", "f * exp(0.5 * (square - least))")
            code.set("least", "square")
        code.set("f", f"f + {height} * exp(0.5 * (least - square))")
    code.set("result", f"log(f) - 0.5 * least - {number(mixture.ndim / 2 * math.log(2 * math.pi))}")


def _add_sum(code: Source, mixture: Mixture, names: list[str]) -> None:
    apart, height = _kernel_tables(code, mixture, names)
    with code.each("i", len(mixture)):
        if mixture.kernel is GAUSSIAN:
            _set_squares(code, apart)
            code.set(
                "term", f"{height} * {number((2 * math.pi) ** (-mixture.ndim / 2))} * exp((-0.5) * square)"
            )
        else:
            code.set("term", height)
            for distance in apart:
                code.set("z", distance)
                _set_kernel(code, mixture.kernel)
                code.set("term", "term * factor")
        code.set("f", "f + term")


def _set_kernel(code: Source, kernel: UnitKernel) -> None:
    if kernel.heights is not None:
        _interpolate(code, "factor", "z", -kernel.reach, kernel.reach, kernel.heights)
        return
    fall = {
        "triangular": f"abs(z) / {number(kernel.reach)}",
        "epanechnikov": f"z * z / {number(kernel.reach**2)}",
    }
    code.set("factor", f"{number(kernel.pdf(np.zeros(1))[0])} * max(1.0 - {fall[kernel.name]}, 0.0)")
