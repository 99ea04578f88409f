"""Write docs/api.md from the docstrings: python docs/build_api.py"""

import functools
import inspect
import re
import types
from pathlib import Path

import zfit

import zfit_keys as zk
from zfit_keys.reading.selection import Columns

MODULES = {"zk": zk, "zk.pdf": zk.pdf, "zk.studies": zk.studies, "zk.report": zk.report}
# The PDFs' other methods are zfit's, or are there for the rest of this package.
PDF_MEMBERS = ("estimate", "copy", "create_projection_pdf")
INTRODUCTION = """# API reference

These names are public, and keep working in later releases. Everything else is private.
The package is imported as `import zfit_keys as zk`. The PDFs also have every method of a zfit PDF.
`docs/build_api.py` writes this page from the docstrings.
"""


def call(name: str, function) -> str:
    def plain(parameter):
        return parameter.replace(annotation=parameter.empty)

    parameters = [plain(own) for own in inspect.signature(function).parameters.values() if own.name != "self"]
    return f"`{name}{inspect.Signature(parameters)}`"


def markdown(docstring: str) -> str:
    """Google-style sections as lists. The examples are left to `help`."""
    text, *sections = re.split(r"\n\n(Args|Attributes|Returns|Raises|Example):\n", docstring)
    parts = [text]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        lines = re.sub(r"\n {8}", " ", body).splitlines()
        if title == "Returns":
            parts.append(f"Returns: {' '.join(map(str.strip, lines))}")
        elif title != "Example":
            items = (re.sub(r"^ {4}([\w*]+):", r"- `\1`:", line) for line in lines)
            parts.append("\n".join([f"{title.replace('Args', 'Arguments')}:\n", *items]))
    return "\n\n".join(parts)


def constructor(cls: type):
    """The class's own `__init__`. zfit wraps that of a PDF in one that takes (*args, obs, **kwargs)."""
    cells = [cell.cell_contents for cell in cls.__init__.__closure__ or ()]
    return next((own for own in cells if getattr(own, "__name__", "") == "__init__"), cls.__init__)


def members(cls: type) -> dict:
    """The documented methods and properties, but for those whose docstring begins with "Internal"."""
    if issubclass(cls, zfit.pdf.BasePDF):
        ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("zfit_keys")]
        found = {label: vars(base)[label] for label in PDF_MEMBERS for base in ours if label in vars(base)}
    else:
        found = {label: own for label, own in vars(cls).items() if label == "__call__" or label[0] != "_"}
    return {
        label: member
        for label, member in found.items()
        if isinstance(member, property | functools.cached_property | types.FunctionType)
        and member.__doc__
        and not member.__doc__.startswith("Internal")
    }


def entry(name: str, thing) -> str:
    docstring = inspect.cleandoc(thing.__doc__)
    heading = f"### `{name}`"
    if not inspect.isclass(thing):
        return "\n\n".join([heading, call(name, thing), markdown(docstring)])
    parts = [heading, markdown(docstring)]
    # A class without documented arguments is a result, which users do not make themselves.
    if "Args:" in docstring:
        parts.insert(1, call(name, constructor(thing)))
    for label, member in members(thing).items():
        head = call(f".{label}", member) if inspect.isfunction(member) else f"`.{label}`"
        parts.append(f"**{head}** {markdown(inspect.cleandoc(member.__doc__))}")
    return "\n\n".join(parts)


def page() -> str:
    parts = [INTRODUCTION.rstrip()]
    for prefix, module in MODULES.items():
        parts.append(f"## `{prefix}`")
        names = [*module.__all__, "KeysClassifier"] if module is zk else module.__all__
        for name in sorted(names, key=str.casefold):
            parts.append(entry(f"{prefix}.{name}", getattr(module, name)))
            if name == "read":
                parts += ["### What `zk.read` returns", markdown(inspect.cleandoc(Columns.__doc__))]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
