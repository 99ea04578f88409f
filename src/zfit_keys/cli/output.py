"""What the commands share in checking their outputs and printing their results."""

from __future__ import annotations

import contextlib
import json
import math
import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._errors import InputError
from .._files import check_writable
from .._text import rounded
from ..reading.sources import Source, find_files, is_url, local_identity, source_texts

if TYPE_CHECKING:
    from ..studies import Budget, FitResult

Document = dict[str, object]

FIT_FAILED, BAD_INPUT = 1, 2


def complain(kind: str, message: object) -> None:
    """One line on standard error, if that can still be written to."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(f"zfit-keys: {kind}:", " ".join(str(message).splitlines()), file=sys.stderr)


def identities(source: Source) -> set[str]:
    """Those of the local files in a source."""
    local = [text for text in source_texts(source) if not is_url(text) or text.lower().startswith("file:")]
    return {file.identity for text in local for file in find_files(text)}


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[Source | None]) -> None:
    """Refuse outputs that cannot be written, or that would replace an input, before the work."""
    paths = [path for path in outputs if path is not None]
    if not paths:
        return
    for path in paths:
        check_writable(path)
    taken = {identity for source in inputs if source for identity in identities(source)}
    for path in paths:
        if local_identity(path) in taken:
            raise InputError(f"cannot write {path}: it is also an input or another output")
        taken.add(local_identity(path))


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(document: Mapping[str, object]) -> None:
    """Strict JSON: what is not a finite number becomes null."""
    print(json.dumps(_plain(document), indent=2))


def print_sections(*sections: object, plot: str | None = None) -> None:
    """Those that there are, with an empty line between them."""
    texts = [str(section) for section in sections if section is not None]
    if plot:
        texts.append(f"Plot: {plot}")
    print(*filter(None, texts), sep="\n\n")


def fit_document(
    result: FitResult, budget: Budget | None = None, more: Mapping[str, Mapping[str, object]] | None = None
) -> Document:
    """`more` has further entries for some of the parameters."""
    parameters = {
        name: {"value": value, **_errors(name, result, budget), **(more or {}).get(name, {})}
        for name, value in result.values.items()
        if name not in result.nuisance
    }
    document: Document = {"valid": result.valid, "parameters": parameters, "at_limit": result.at_limit}
    document["undetermined"] = result.undetermined
    document["profiled"] = result.template_errors is not None
    if budget is not None or document["profiled"]:
        document["failed_refits"] = 0 if budget is None else budget.failed
    if not result.valid:
        document["problem"] = result.problem
    return document


def _errors(name: str, result: FitResult, budget: Budget | None) -> dict[str, float]:
    """The three parts add up in quadrature. That of the smoothing is zero unless refits have varied it."""
    errors = {"error": result.errors[name]}
    if result.data_errors is not None and result.template_errors is not None:
        templates = math.hypot(*(errors[name] for errors in result.template_errors.values()))
        errors = {"error": result.data_errors[name], "template_error": templates}
    elif budget is not None:
        errors["template_error"] = budget.template_error[name]
    else:
        return errors
    errors["smoothing_error"] = 0.0 if budget is None else budget.smoothing[name]
    errors["total_error"] = math.hypot(*errors.values())
    if budget is not None:
        errors["bootstrap_error"] = budget.template_error[name]
    return errors


def with_its_errors(result: FitResult, names: Iterable[str]) -> list[str]:
    """For a title: such as "S = 0.70 ± 0.03 (stat.) ± 0.01 (templates)"."""
    if not result.valid:
        return ["The fit did not converge"]
    from ..inference.result import has_variations

    lines, kinds = [], ("stat. + syst." if has_variations(result) else "stat.", "templates")
    for name in names:
        errors = _errors(name, result, None)
        value, *parts = rounded(result.values[name], *list(errors.values())[:2])
        named = (f" ± {part} ({kind})" for part, kind in zip(parts, kinds, strict=False))
        lines.append(f"{name}{' (blind)' * (name in result.blinded)} = {value}{''.join(named)}")
    return lines


def failed_unless_determined(result: FitResult, measured: Iterable[str]) -> FitResult:
    """A fit that leaves open what the command is there to measure has failed."""
    lost = [name for name in measured if name in result.undetermined]
    if result.valid and lost:
        return replace(result, valid=False, problem=f"the data do not determine {', '.join(lost)}")
    return result


def fit_status(result: FitResult) -> int:
    """The exit status for a fit, with a word on standard error if it cannot be trusted."""
    if result.at_limit:
        complain("warning", f"at a limit, so their errors mean little: {', '.join(result.at_limit)}")
    if result.undetermined and result.valid:
        complain("warning", f"the data do not determine {', '.join(result.undetermined)}")
    if result.valid:
        return 0
    complain("error", f"the fit did not converge: {result.problem}")
    return FIT_FAILED
