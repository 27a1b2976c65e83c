"""Proved funnels around trajectories of nonlinear systems. docs/python.md is the guide.

Names load on first use, so that the command line starts without any numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from funnel_cli._version import __version__
from funnel_cli.errors import (
    CheckFailed,
    FunnelError,
    Infeasible,
    InputError,
    SolverError,
    StorageError,
)

if TYPE_CHECKING:
    from funnel_cli.export import export_controller
    from funnel_cli.library.batch import run_batch
    from funnel_cli.library.compose import compose
    from funnel_cli.present.figures import plot
    from funnel_cli.present.report import write_report
    from funnel_cli.problem import build_problem, load_problem, parse_problem, with_overrides
    from funnel_cli.problem.types import Problem
    from funnel_cli.result.file import load, save
    from funnel_cli.result.funnel import Funnel
    from funnel_cli.synthesis.pipeline import sweep_lambda, synthesize
    from funnel_cli.validation import Validation, validate
    from funnel_cli.verify import Proof, prove

_EXPORTS = {
    "export": ["export_controller"],
    "library.batch": ["run_batch"],
    "library.compose": ["compose"],
    "present.figures": ["plot"],
    "present.report": ["write_report"],
    "problem": ["build_problem", "load_problem", "parse_problem", "with_overrides"],
    "problem.types": ["Problem"],
    "result.funnel": ["Funnel"],
    "result.file": ["load", "save"],
    "synthesis.pipeline": ["sweep_lambda", "synthesize"],
    "validation": ["Validation", "validate"],
    "verify": ["Proof", "prove"],
}

__all__ = [
    "CheckFailed",
    "Funnel",
    "FunnelError",
    "Infeasible",
    "InputError",
    "Problem",
    "Proof",
    "SolverError",
    "StorageError",
    "Validation",
    "__version__",
    "build_problem",
    "compose",
    "export_controller",
    "load",
    "load_problem",
    "parse_problem",
    "plot",
    "prove",
    "run_batch",
    "save",
    "sweep_lambda",
    "synthesize",
    "validate",
    "with_overrides",
    "write_report",
]


def __getattr__(name: str) -> Any:
    for module, names in _EXPORTS.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
