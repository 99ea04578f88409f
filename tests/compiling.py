"""Exported source as a Python function of points."""

import ctypes
import runpy
import shutil
import subprocess

import numpy as np
import pytest

SUFFIXES = (".c", ".cpp", ".f90", ".py")
_FORTRAN = ["gfortran", "-std=f2008"]
_COMPILERS = {".c": ["gcc", "-std=c99", "-pedantic"], ".cpp": ["g++"], ".f90": _FORTRAN, ".f": _FORTRAN}


def compiled(path, name=None):
    name = name or path.stem
    if path.suffix == ".py":
        function = runpy.run_path(str(path))[name]
        return lambda points: np.array([function(*map(float, point)) for point in points])
    compiler, library = _COMPILERS[path.suffix], path.with_suffix(f"{path.suffix}.so")
    if not shutil.which(compiler[0]):
        pytest.skip(f"{compiler[0]} is not installed")
    subprocess.run(
        [*compiler, "-Wall", "-Werror", "-shared", "-fPIC", path, "-o", library, "-lm"], check=True
    )
    fortran = compiler is _FORTRAN
    function = ctypes.CDLL(str(library))[name.lower() + "_" if fortran else name]
    function.restype = ctypes.c_double
    passed = (lambda x: ctypes.byref(ctypes.c_double(x))) if fortran else ctypes.c_double
    return lambda points: np.array([function(*map(passed, point)) for point in points])
