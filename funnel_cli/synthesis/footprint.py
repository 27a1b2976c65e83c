"""Refusing a problem that is too large for the memory limit, before any work is spent on it."""

from funnel_cli.problem.types import Problem
from funnel_cli.solvers import memory
from funnel_cli.synthesis.mesh import node_times
from funnel_cli.synthesis.stages import stages
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.nonlinearity.slopes import Nonlinearity


def require_memory(problem: Problem, nominal: Nominal) -> None:
    """From the sizes of the first program, without building it."""
    nx, nu, t = len(problem.axes), problem.nu, node_times(problem, nominal)
    count = int(stages(problem, t).max()) + 1
    together = max(len(t) // count, 1)  # nodes in a stage
    block = nx + len(Nonlinearity(problem.f).columns) + (nx + nu) * bool(problem.controller)
    unknowns = (nx + nu) * (nx + nu + 1) // 2
    sizes = [block, block, block, nx + nu]
    memory.check_chain(problem.solver, count, unknowns * together, sizes * together)
