"""The lowest format version that holds a result, so that older releases read all that they can."""

import re

import sympy as sp

from funnel_cli.problem.document.tree import read_document
from funnel_cli.problem.types import Problem
from funnel_cli.result.funnel import Funnel

NEWEST = 2

# All that version 1 knows. These lists are history, and never change.
_SECTIONS = {
    "": "name states inputs disturbances parameters definitions dynamics angles trajectory "
    "constraints obstacles funnel lambda_w method solver seed",
    "trajectory": "file files columns arrays dt duration hold repair margin tolerance",
    "funnel": "objective intervals max min entry exit max_rate",
    r"obstacles\.\d+": "states center radii name",
    r"constraints\.\d+": "",
}
_ARRAYS = (
    "pieces spans slices region slope frame D M lambda_w epsilon decay R normal bulge plane "
    "rate_D rate_M gamma beta residual multipliers"
)
_SMOOTH = (
    "exp log sin cos tan cot sec csc asin acos atan atan2 sinh cosh tanh sech csch coth asinh "
    "acosh atanh"
)


def lowest_version(funnel: Funnel) -> int:
    problem = funnel.problem
    arrays = set(funnel.certificate) - set(_ARRAYS.split())
    # Version 1 carries any array along, but its checker would pass over one that it does not know.
    proof = funnel.guarantee == "proved" and any("/" not in name for name in arrays)
    features = problem.controller or problem.uncertain or problem.disturbance_groups
    mission = problem.quaternions or problem.gates or problem.repeat or not problem.inputs
    return NEWEST if proof or features or mission or _keys(problem) or _functions(problem) else 1


def _keys(problem: Problem) -> bool:
    """Whether the stored text has a key that version 1 refuses, even one that changes nothing."""
    entries = dict(read_document(problem.text, str).descendants())
    for key, entry in entries.items():
        section, _, name = key.rpartition(".")
        for pattern, known in _SECTIONS.items():
            if re.fullmatch(pattern, section) and name not in known.split():
                return True
        if key == "disturbances" and isinstance(entry.value, dict):
            return True
    return False


def _functions(problem: Problem) -> bool:
    """Whether the equations have a kink or a table, or an obstacle moves."""
    calls = {type(call).__name__ for e in problem.dynamics for call in _calls(e)}
    moving = any(obstacle.motion for obstacle in problem.obstacles)
    written = re.search(r"\b(clip|interp)\s*\(", problem.text)
    return bool(calls - set(_SMOOTH.split()) or moving or written)


def _calls(expression: sp.Expr) -> set[sp.Expr]:
    return set(expression.atoms(sp.Function, sp.Min, sp.Max))
