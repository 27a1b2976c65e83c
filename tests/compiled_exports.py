"""Exported C and Python, as functions from (t, x) to (u, V)."""

import ctypes
import runpy
import shutil
import subprocess

import numpy as np
import pytest

from funnel_cli.export import export_controller

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wshadow", "-Wconversion", "-O2"]


def compile_c(folder, sources, *options, compiler="cc"):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    for name, text in sources.items():
        (folder / name).write_text(text)
    command = [compiler, *options, *sources, "-o", "built", "-lm"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


def c_controller(funnel, folder, **options):
    export_controller(funnel, folder / "c.h", name="f", **options)
    source = """#include "c.h"
    double step(double t, const double *x, double *u) { return f_control(t, x, u); }
    """
    built = compile_c(folder, {"step.c": source}, *STRICT, "-shared", "-fPIC")
    assert built.returncode == 0, built.stderr
    step = ctypes.CDLL(str(folder / "built")).step
    vector = np.ctypeslib.ndpointer(float)
    step.restype, step.argtypes = ctypes.c_double, [ctypes.c_double, vector, vector]

    inputs = (funnel[0] if isinstance(funnel, list) else funnel).problem.nu

    def controller(t, x):
        u = np.empty(inputs)
        return u, step(t, np.array(x, dtype=float), u)

    return controller


def python_controller(funnel, folder):
    export_controller(funnel, folder / "c.py")
    module = runpy.run_path(str(folder / "c.py"))
    return lambda t, x: (module["control"](t, x), module["value"](t, x))
