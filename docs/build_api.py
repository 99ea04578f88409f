"""Write docs/api.md from the docstrings: python docs/build_api.py"""

import inspect
import re
from pathlib import Path

import zfit_keys as zk

MODULES = {"zk": zk, "zk.pdf": zk.pdf, "zk.studies": zk.studies, "zk.report": zk.report}
INTRODUCTION = """# API reference

These names are public, and keep working in later releases. Everything else is private.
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


def entry(name: str, thing) -> str:
    docstring = inspect.cleandoc(thing.__doc__)
    made_by_users = inspect.isfunction(thing) or "Args:" in docstring
    parts = [f"### `{name}`", *([call(name, thing)] if made_by_users else []), markdown(docstring)]
    members = vars(thing) if inspect.isclass(thing) else {}
    for label, member in members.items():
        if (
            (label == "__call__" or not label.startswith("_"))
            and isinstance(member, property | type(call))
            and member.__doc__
        ):
            head = f"`.{label}`" if isinstance(member, property) else call(f".{label}", member)
            parts.append(f"**{head}** {markdown(inspect.cleandoc(member.__doc__))}")
    return "\n\n".join(parts)


def page() -> str:
    parts = [INTRODUCTION.rstrip()]
    for prefix, module in MODULES.items():
        names = sorted([*module.__all__, *["KeysClassifier"] * (module is zk)], key=str.casefold)
        parts += [f"## `{prefix}`", *(entry(f"{prefix}.{name}", getattr(module, name)) for name in names)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
