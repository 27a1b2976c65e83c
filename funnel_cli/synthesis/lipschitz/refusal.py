"""Why a sweep gave no funnel."""

from dataclasses import asdict
from typing import Any

from funnel_cli.errors import FunnelError, Infeasible, SolverError
from funnel_cli.problem.types import Problem
from funnel_cli.synthesis.lipschitz.attempt import Attempt, Solver
from funnel_cli.synthesis.sweep import Sweep


def refusal(problem: Problem, found: Sweep[Attempt], solver: Solver) -> FunnelError:
    details: dict[str, Any] = {"sweep": [asdict(point) for point in found.points]}
    if "unbounded" in found.statuses:
        return problem.source.error(
            "funnel.objective",
            f"the objective {problem.objective} is unbounded: nothing limits the funnel's size. "
            "Add funnel.max, or limits on the inputs together with funnel.exit.",
        )
    if found.statuses != {"infeasible"}:
        stalled = sum(point.status != "infeasible" for point in found.points)
        return SolverError(
            f"the solver reached no answer that passed the recheck, for {stalled} of "
            f"{len(found.points)} values of λ_w; that does not show that there is no funnel. Try "
            "another solver, limits on every input, or the certified method.",
            details,
        )
    return _infeasible(problem, found, solver, details)


def _infeasible(
    problem: Problem, found: Sweep[Attempt], solver: Solver, details: dict[str, Any]
) -> Infeasible:
    values = [point.lambda_w for point in found.points]
    nearest = values[len(values) // 2]
    if not solver.shares:
        solver.shortfall(nearest)
    nearest = max(solver.shares, key=solver.shares.__getitem__, default=nearest)

    lines = ["there is no funnel: the solver certified that the conditions are infeasible"]
    if problem.nw:
        span = f"the {len(values)} values of λ_w from {values[0]:.3g} to {values[-1]:.3g}"
        lines[0] += f" for {span}" if len(values) > 1 else f" for λ_w = {values[0]:.3g}"
    hopeless = solver.is_hopeless(nearest)
    if hopeless:
        lines.append("The constants γ and β leave no funnel of any size, whatever the limits")
    culprits = () if hopeless else solver.culprits.get(nearest, ())
    details["binding"] = [{"label": label, "time": time} for label, time in culprits]
    if culprits:
        lines.append("What binds: " + "; ".join(f"{c} at t = {t:.4g}" for c, t in culprits))
    if 1e-3 < (share := solver.shares.get(nearest, 0)) < 1:
        details["disturbance_share"] = share
        lines.append(f"At λ_w = {nearest:.3g}, {share:.1%} of the disturbance could be held")
    remedies = ["Raise funnel.intervals" if hopeless else "Relax the limits"]
    if problem.nw and problem.lambda_w is not None:
        remedies.append("set lambda_w: auto")
    if solver.setting.options.gamma is None and solver.setting.gamma.any():
        remedies.append("lower γ by a smaller funnel.max or more method.iterations")
    if not problem.trajectory.repair:
        remedies.append("let the trajectory be repaired")
    lines.append(", ".join([*remedies, "or use the certified method, which is less conservative"]))
    return Infeasible(".\n".join(lines) + ".", details)
