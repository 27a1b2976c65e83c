"""The problem file: reading and checking it, and building one in Python."""

from funnel_cli.problem.building import build_problem, with_overrides
from funnel_cli.problem.loading import load_problem, parse_problem
from funnel_cli.problem.types import Problem

__all__ = ["Problem", "build_problem", "load_problem", "parse_problem", "with_overrides"]
