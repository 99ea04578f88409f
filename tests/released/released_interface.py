"""The interface that programs rely on: public names with their arguments, flags, and the keys of the JSON."""

import contextlib
import functools
import inspect
import io
import json
import re

import numpy as np
import pandas as pd

import zfit_keys as zk
from zfit_keys.cli import main

SPECIAL = ("__call__", "__iter__", "__len__")
ADDED_BY_OTHERS = ("hs3", "hs3_type", "graph_caching_methods", "set_fit_request", "set_score_request")
PDF_MEMBERS = ("estimate", "copy", "create_projection_pdf")
LINE = "--column x --range 0 1 --bandwidth fixed"
RATES = "--n-signal 3 --n-background 5"
COMMANDS = {
    "shape": f"shape b.csv {LINE} --ks-toys 2 --save b.keys --export b.py",
    "shape in two dimensions": "shape b.csv --column x y --bandwidth fixed --ks-toys 0",
    "shape from a file": "shape shapes.toml",
    "fit": "fit mixed.csv --column x --range 0 1 --template s=s.csv --template b=b.csv --bootstrap 2",
    "limit": f"limit s.csv b.csv few.csv {LINE} {RATES}",
    "limit with profiling": f"limit s.csv b.csv mixed.csv {LINE} --n-signal 50 --n-background 200"
    " --profile-templates",
    "cut": f"cut s.csv b.csv {LINE} {RATES} --bootstrap 2",
    "discriminant": f"discriminant s.csv b.csv few.csv {LINE} --n-signal 3 --output d.csv --html d.html",
    "posterior": "posterior b.csv few.csv --column x --parameter y --bandwidth fixed",
    "sin2beta": "sin2beta decays.csv --residuals decays.csv --no-plot --bootstrap 2 --toys 2 --workers 1",
}


def arguments(function):
    """Each argument's name, kind and default."""
    found = inspect.signature(function).parameters.values()
    return [
        [arg.name, arg.kind.name, None if arg.default is arg.empty else repr(arg.default)] for arg in found
    ]


def signatures(documented_only=False):
    """The arguments of every public function, constructor and method; None for any other member."""
    public = {"zk.KeysClassifier": zk.KeysClassifier}
    for prefix, module in {
        "zk": zk,
        "zk.pdf": zk.pdf,
        "zk.studies": zk.studies,
        "zk.report": zk.report,
    }.items():
        public |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    found = {}
    for name, thing in public.items():
        found[name] = arguments(thing) if inspect.isfunction(thing) else None
        if inspect.isclass(thing):
            for member, taken in members(thing).items():
                if is_documented(thing, member) or not documented_only:
                    found[f"{name}.{member}"] = taken
    return found


def is_documented(cls, name):
    """Whether the API reference shows the member. The others are private, even without an underscore."""
    if name == "__init__" or name in SPECIAL:
        return True
    if cls.__name__ in zk.pdf.__all__:
        return name in PDF_MEMBERS
    member = vars(cls).get(name)
    if isinstance(member, property | functools.cached_property) or inspect.isfunction(member):
        return bool(member.__doc__) and not member.__doc__.startswith("Internal")
    return f"{name}:" in cls.__doc__.partition("Attributes:")[2].split()


def members(cls):
    found = {}
    for base in reversed(cls.__mro__):
        if not base.__module__.startswith("zfit_keys"):
            continue
        for name, member in {**dict.fromkeys(inspect.get_annotations(base)), **vars(base)}.items():
            if not (name.startswith("_") or name in ADDED_BY_OTHERS) or name in SPECIAL:
                found[name] = arguments(member) if inspect.isfunction(member) else None
    # Results are made by the package, so only the constructors that the manual shows are promised.
    if cls.__name__ in {"Discriminant", "Fitter", "Kernel", "KeysClassifier", *zk.pdf.__all__}:
        found["__init__"] = arguments(inspect.unwrap(constructor(cls)))
    return found


def constructor(cls):
    """zfit wraps a PDF's constructor in one that takes (*args, obs, **kwargs)."""
    cells = [cell.cell_contents for cell in cls.__init__.__closure__ or ()]
    return next((cell for cell in cells if getattr(cell, "__name__", "") == "__init__"), cls.__init__)


def output(command):
    with contextlib.redirect_stdout(io.StringIO()) as stream, contextlib.suppress(SystemExit):
        main(command.split())
    return stream.getvalue()


def flags(command):
    """The long options that the command's help lists."""
    lines = re.findall(r"^  (-.*?)(?:  |$)", output(f"{command} --help"), re.MULTILINE)
    return sorted({flag for line in lines for flag in re.findall(r"--[\w-]+", line)})


def write_inputs(folder):
    random = np.random.RandomState(0)
    signal, background = random.beta(30, 20, (300, 2)), random.beta(2, 3, (300, 2))
    mixed = np.vstack([random.beta(30, 20, (100, 2)), random.beta(2, 3, (200, 2))])
    for name, values in {"s": signal, "b": background, "mixed": mixed, "few": mixed[-4:]}.items():
        pd.DataFrame(values, columns=["x", "y"]).to_csv(folder / f"{name}.csv", index=False)
    decays = {"dt": random.laplace(0, 1.5, 800), "tag": random.choice([-1, 1], 800)}
    decays["residual"] = random.normal(0, 0.5, 800)
    pd.DataFrame(decays).to_csv(folder / "decays.csv", index=False)
    (folder / "shapes.toml").write_text('[shape.b]\nfile = "b.csv"\ncolumn = "x"\nks_toys = 0\n')


def json_keys(name):
    """Every path to a value in the command's JSON. The inputs must be in the current folder."""
    return sorted(set(paths(json.loads(output(f"{COMMANDS[name]} --json")))))


def paths(value, prefix=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{prefix}/{key}"
            yield from paths(item, f"{prefix}/{key}")
    elif isinstance(value, list):
        for item in value:
            yield from paths(item, f"{prefix}/[]")
