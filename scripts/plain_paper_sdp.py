"""The paper's SDP as printed, with no reduction or scaling, in CVXPY and solved by Clarabel.

It checks the reduced form that `funnel` solves, and is the baseline for the speed benchmark. It
covers what the paper does: the trace objective, linear constraints, obstacles and `funnel.max`.

    python scripts/plain_paper_sdp.py problems/unicycle_lipschitz.yaml 0.3 0.4
"""

import sys
import time
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from funnel_cli.problem import load_problem
from funnel_cli.problem.types import Lipschitz, Problem
from funnel_cli.sampling import estimates
from funnel_cli.sampling.region import whole_region
from funnel_cli.sampling.selectors import channels
from funnel_cli.synthesis.mesh import node_times
from funnel_cli.trajectory.prepare import prepare


@dataclass(frozen=True)
class Data:
    """The constants of the paper's SDP."""

    problem: Problem
    options: Lipschitz
    t: np.ndarray
    centre: np.ndarray  # z̄ at the nodes
    channels: list


def estimate(problem):
    """Reads the trajectory and samples γ and β, with the method's default options if need be."""
    options = problem.method if isinstance(problem.method, Lipschitz) else Lipschitz()
    nominal = prepare(problem).nominal
    t = node_times(problem, nominal)
    if options.gamma is None:
        region = whole_region(problem, nominal, t)
        gamma = estimates.sample_gamma(problem, nominal, t, region, options.samples)
    else:
        gamma = estimates.given_gamma(problem, options.gamma, len(t) - 1)
    beta = estimates.sample_beta(problem, nominal, t, options.time_samples)
    found = channels(problem, gamma, beta, options.multiplier)
    return Data(problem, options, t, nominal.point(t, problem.nw), found)


def solve_plain(data, lambda_w):
    """The optimal cost for one λ_w; infinite if there is no funnel, NaN if Clarabel fails."""
    problem, count = data.problem, len(data.t)
    if problem.objective != "trace" or data.options.condition == "euler" or not data.channels:
        raise ValueError("the paper's SDP has the trace objective, a copositivity lemma and a γ")
    Q = [cp.Variable((problem.nx, problem.nx), PSD=True) for _ in range(count)]
    Y = [cp.Variable((problem.nu, problem.nx)) for _ in range(count)]
    multipliers = cp.Variable((count, len(data.channels)), nonneg=True)
    conditions = []
    for k in range(count - 1):
        H = {
            (i, j): block(data, k, k + i, k + j, Q, Y, multipliers, lambda_w)
            for i in (0, 1)
            for j in (0, 1)
        }
        conditions += copositivity(H, data.options.condition)
    for k in range(count):
        conditions += limits(data, k, Q[k], Y[k])
    program = cp.Problem(cp.Minimize(cp.trace(Q[-1]) - cp.trace(Q[0])), conditions)
    try:
        return float(program.solve(solver=cp.CLARABEL))
    except cp.SolverError:
        return float("nan")


def block(data, k, i, j, Q, Y, multipliers, lambda_w):
    """The paper's H_ij on interval k."""
    problem = data.problem
    nx, nw, parts = problem.nx, problem.nw, [problem.nx, problem.nx + problem.nu]
    J = problem.f.jacobian(data.t, data.centre)
    A, B, F = np.split(J[i], parts, axis=1)
    E = np.hstack([np.eye(nx)[:, c.selector.rows] for c in data.channels])
    picks = np.vstack([np.eye(len(problem.names))[c.selector.columns] for c in data.channels])
    C, D, G = np.split(picks, parts, axis=1)
    weighted = list(zip(multipliers[j], data.channels, strict=True))
    N1 = cp.diag(cp.hstack([m * np.full(len(c.selector.columns), c.share) for m, c in weighted]))
    N2 = cp.diag(cp.hstack([m * c.bound[k] ** 2 for m, c in weighted]))

    drift = A @ Q[j] + B @ Y[j]
    W = drift + drift.T + lambda_w * Q[j] - (Q[k + 1] - Q[k]) / (data.t[k + 1] - data.t[k])
    L = C @ Q[j] + D @ Y[j]
    p, r = E.shape[1], len(C)
    rows = [
        [W, E @ N2, F, L.T],
        [N2 @ E.T, -N2, np.zeros((p, nw)), np.zeros((p, r))],
        [F.T, np.zeros((nw, p)), -lambda_w * np.eye(nw), G.T],
        [L, np.zeros((r, p)), G, -N1],
    ]
    kept = (0, 1, 2, 3) if nw else (0, 1, 3)
    return -cp.bmat([[rows[a][b] for b in kept] for a in kept])


def copositivity(H, condition):
    middle = (H[0, 1] + H[1, 0]) / 2
    if condition == "vertex":
        return [H[0, 0] >> 0, H[1, 1] >> 0, middle >> 0]
    X = [cp.Variable(middle.shape, PSD=True) for _ in range(3)]
    return [cp.bmat([[H[0, 0] - X[0], middle - X[1]], [middle - X[1], H[1, 1] - X[2]]]) >> 0]


def limits(data, k, Q, Y):
    problem, t, z = data.problem, data.t[k], data.centre[k]
    nx, nu = problem.nx, problem.nu
    half_spaces = list(zip(problem.g.jacobian(t, z), -problem.g(t, z), strict=True))
    for obstacle in problem.obstacles:
        offset = (z[list(obstacle.states)] - obstacle.center) / obstacle.radii
        normal = np.zeros(len(z))
        normal[list(obstacle.states)] = offset / obstacle.radii / np.linalg.norm(offset)
        half_spaces.append((normal, np.linalg.norm(offset) - 1))
    conditions = []
    for normal, margin in half_spaces:
        row = normal[None, :nx] @ Q + normal[None, nx : nx + nu] @ Y
        conditions.append(cp.bmat([[np.array([[margin**2]]), row], [row.T, Q]]) >> 0)
    if problem.max:
        pick = np.eye(nx)[list(problem.max.states)]
        conditions.append(pick @ Q @ pick.T << problem.max.matrix)
    return conditions


def main(path, *values):
    data = estimate(load_problem(path))
    for lambda_w in map(float, values or data.problem.lambda_w or ()):
        start = time.perf_counter()
        cost = solve_plain(data, lambda_w)
        print(f"λ_w = {lambda_w:g}: cost {cost:.4f} in {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
