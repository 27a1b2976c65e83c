"""Kernels for the banded solver, compiled in memory by LLVM. docs/solvers.md says why."""

from funnel_cli.solvers.compiled.boundary import shorten
from funnel_cli.solvers.compiled.listed import Listed
from funnel_cli.solvers.compiled.products import ADD, matmul, plus_transpose
from funnel_cli.solvers.compiled.sums import Rectangles, add_products, take
from funnel_cli.solvers.compiled.tape import Tape, Workspace
from funnel_cli.solvers.compiled.triangular import Panels, invert

__all__ = [
    "ADD",
    "Listed",
    "Panels",
    "Rectangles",
    "Tape",
    "Workspace",
    "add_products",
    "invert",
    "matmul",
    "plus_transpose",
    "shorten",
    "take",
]
