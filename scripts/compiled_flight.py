"""Flies exported C on the hardware that it states, sharing no code with `funnel validate`.

The plant is compiled from the problem's SymPy equations, and vehicle.c flies it. Every step of the
log is then held against the funnels, the constraints and the obstacles. It needs `cc`.
"""

import ctypes
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path

import numpy as np
import sympy as sp

from funnel_cli import Funnel, Problem, export_controller
from funnel_cli.export.chain import guaranteed_chain
from funnel_cli.export.terms import start_level
from funnel_cli.model.calls import Interp
from funnel_cli.problem.shapes import room
from funnel_cli.problem.types import TIME

# vehicle.c's timing, sensing and forcing. The most hostile come first.
CONDITIONS = sorted(product(range(3), repeat=3), key=sum)

TURNED = """
static void turn(const double *x, const double *v, int w, int i, int j, int k, double *y)
{
    const double angle = sqrt(v[0] * v[0] + v[1] * v[1] + v[2] * v[2]);
    const double c = cos(angle / 2), s = angle > 0 ? sin(angle / 2) / angle : 0;
    y[w] = c * x[w] - s * (x[i] * v[0] + x[j] * v[1] + x[k] * v[2]);
    y[i] = c * x[i] + s * (x[w] * v[0] + x[j] * v[2] - x[k] * v[1]);
    y[j] = c * x[j] + s * (x[w] * v[1] + x[k] * v[0] - x[i] * v[2]);
    y[k] = c * x[k] + s * (x[w] * v[2] + x[i] * v[1] - x[j] * v[0]);
}
"""


@dataclass(frozen=True)
class Verdict:
    largest_value: float  # of V, over every step of every run
    least_margin: float  # to any constraint or obstacle, each in its own units
    seconds: float  # flown by each run
    final_value: float  # the largest V over the last half of the time

    def __str__(self) -> str:
        return (
            f"largest V {self.largest_value:.6f} in {self.seconds:.4g} s, "
            f"and {self.final_value:.3f} in the last half; least margin {self.least_margin:.3g}"
        )

    @property
    def held(self) -> bool:
        return self.largest_value <= 1 and self.least_margin >= 0


def _ramps(x: sp.Expr, *points: sp.Expr) -> sp.Expr:
    xs, ys = points[: len(points) // 2], points[len(points) // 2 :]
    rises = zip(xs, xs[1:], ys, ys[1:], strict=False)
    return ys[0] + sum((d - c) * (sp.Min(sp.Max(x, a), b) - a) / (b - a) for a, b, c, d in rises)


def plant_header(problem: Problem) -> str:
    sizes = {"x": problem.nx, "u": problem.nu, "w": problem.nw}
    slots = [sp.Symbol(f"{kind}[{i}]") for kind, size in sizes.items() for i in range(size)]
    names = {TIME: sp.Symbol("t"), **dict(zip(problem.symbols, slots, strict=True))}
    rates = [sp.ccode(e.replace(Interp, _ramps).xreplace(names)) for e in problem.dynamics]
    group = {j: g for g, members in enumerate(problem.groups.values()) for j in members}
    sensors = [
        f"y[{j}] = x[{j}] + v[{problem.axes.index(s)}];"
        for j, s in enumerate(problem.states)
        if s in problem.axes
    ]
    for q in problem.quaternions:
        first = problem.axes.index(f"{q.name}_x")
        sensors.append(f"turn(x, v + {first}, {', '.join(map(str, q.states))}, y);")
    return "\n".join(
        [
            f"enum {{ NW = {problem.nw}, NE = {len(problem.axes)} }};",
            f"static const int group[] = {{{''.join(f'{group[j]}, ' for j in sorted(group))}0}};",
            "static void plant(double t, const double *x, const double *u, const double *w,",
            "double *rate) {",
            *(f"rate[{i}] = {rate};" for i, rate in enumerate(rates)),
            "}" + TURNED,
            "static void measure(const double *x, const double *v, double *y) {",
            *sensors,
            "}\n",
        ]
    )


def _margins(funnel: Funnel, t: np.ndarray, x: np.ndarray, u: np.ndarray) -> Iterator[float]:
    problem, lap_time = funnel.problem, funnel.phase(t)
    for constraint in problem.constraints:
        variables = [TIME, *problem.symbols[: problem.nx + problem.nu]]
        margin = sp.lambdify(variables, constraint.margin.replace(Interp, _ramps))(t, *x.T, *u.T)
        opens, closes = constraint.during or (-np.inf, np.inf)
        yield np.min(margin, where=(opens <= lap_time) & (lap_time <= closes), initial=np.inf)
    for obstacle in problem.obstacles:
        yield room(obstacle, t, x).min(initial=np.inf)


class Vehicle:
    """One funnel, or a chain, exported into `folder` and compiled."""

    def __init__(self, funnels: Sequence[Funnel], folder: Path, shift: Sequence[str] = ()) -> None:
        self.chain = guaranteed_chain(funnels, shift, recheck=False)
        export_controller(funnels, folder / "exported.h", name="law", shift=shift)
        (folder / "plant.h").write_text(plant_header(funnels[0].problem))
        source = Path(__file__).with_name("vehicle.c")
        options = ["-O1", "-shared", "-fPIC", "-I", folder, "-o", folder / "vehicle.so"]
        subprocess.run(["cc", source, *options, "-lm"], check=True)
        self._fly = ctypes.CDLL(str(folder / "vehicle.so")).fly
        array, real, whole = np.ctypeslib.ndpointer(float), ctypes.c_double, ctypes.c_int
        self._fly.argtypes = [array, real, whole, whole, whole, whole, real, array, ctypes.c_long]
        self._fly.restype = ctypes.c_long

    def fly(self, runs: int, seconds: float | None = None, seed: int = 0) -> Verdict:
        """From the edge of where a run may start, for `seconds` or else to the chain's end."""
        first, random = self.chain.funnels[0], np.random.default_rng(seed)
        problem, start = first.problem, first.t[0]
        end = self.chain.end if seconds is None else start + seconds
        step = min(problem.controller.period / 3, first.nominal.duration / 200)
        rows = int((end - start) * (1 / step + 3 / problem.controller.period)) + 10
        log, values, margins = np.empty((rows, 1 + problem.nx + problem.nu)), [], [np.inf]
        root = np.linalg.cholesky(first.Q[0] * start_level(first) * (1 - 1e-9))
        for run, conditions in enumerate(islice(CONDITIONS * runs, runs)):
            direction = random.normal(size=len(root))
            error = root @ direction / np.linalg.norm(direction)
            x = problem.chart.state(error, first.nominal.state(start))
            flown = log[: self._fly(x, end, *conditions, seed + run, step, log, rows)]
            assert flown[-1, 0] == end
            V = []
            for funnel, t, x, u, move in self._by_stage(flown):
                V.append(funnel.value(t, x - move))
                margins += _margins(funnel, t, x, u)
            values.append([np.concatenate(V)[since:].max() for since in (0, len(flown) // 2)])
        largest, final = np.max(values, axis=0).tolist()
        return Verdict(largest, float(np.min(margins)), float(end - start), final)

    def _by_stage(self, log: np.ndarray) -> Iterator[tuple]:
        """Times are each funnel's own. States stay the vehicle's, as the limits see them."""
        chain = self.chain
        stage = np.searchsorted(chain.starts, log[:, 0], side="right") - 1
        for k, funnel in enumerate(chain.funnels):
            t, x, u = np.split(log[stage == k], [1, 1 + funnel.problem.nx], axis=1)
            yield funnel, t[:, 0] - (chain.starts[k] - funnel.t[0]), x, u, chain.moves[k]
