"""The options of the commands that compare a signal with a background."""

from __future__ import annotations

import argparse

from .._errors import about
from ..density.base import Estimate
from .estimating import Input, Request, add_shape_arguments
from .reading import both_cuts

ROLES = ("signal", "background")


def add_pair_arguments(parser: argparse.ArgumentParser, files: bool = True) -> None:
    for role in ROLES * files:
        parser.add_argument(role, metavar=role.upper(), help="a sample, a ROOT histogram or a saved shape")
    add_shape_arguments(parser)
    add = parser.add_argument_group("selections and weights").add_argument
    add("--cut", metavar="EXPR", help="a selection on every sample")
    for role in ROLES:
        add(f"--{role}-cut", metavar="EXPR", help=f"a further one on the {role}")
        add(f"--{role}-weight", metavar="EXPR", help=f"the weights of the {role}")


def pair_of_shapes(args: argparse.Namespace, request: Request, *files: str) -> tuple[Estimate, Estimate]:
    shapes = []
    for role, file in zip(ROLES, files or (args.signal, args.background), strict=True):
        source = Input(
            file, getattr(args, f"{role}_weight"), both_cuts(args.cut, getattr(args, f"{role}_cut"))
        )
        with about(role):
            shapes.append(request.shape(source))
    return shapes[0], shapes[1]
