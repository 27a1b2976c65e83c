"""The controller as source code: the templates beside this file, filled with the funnel."""

import hashlib
from collections.abc import Iterator
from importlib.resources import files
from string import Template

import numpy as np

from funnel_cli._version import __version__
from funnel_cli.export.chain import Chain
from funnel_cli.export.quoting import c_identifier, comment, literals, remarks, signals
from funnel_cli.export.terms import arrays, start_level, terms
from funnel_cli.model.attitude import HALF_TURN
from funnel_cli.problem.types import Controller, Problem
from funnel_cli.result.funnel import Funnel

_NO_INPUT = np.zeros(1)  # C has no empty arrays


def c_header(funnel: Funnel, name: str, prefix: str | None = None) -> str:
    problem, nominal, prefix = funnel.problem, funnel.nominal, prefix or c_identifier(name)
    attitude = _fill("attitude.h.in", id=prefix, half_turn=HALF_TURN)
    return _guarded(
        "controller.h.in",
        **{
            key: literals(array if array.size else _NO_INPUT)
            for key, array in arrays(funnel).items()
        },
        id=prefix,
        name=comment(name),
        guarantee=funnel.guarantee,
        terms=remarks(terms(funnel), " * "),
        signals=signals("x", problem.states, problem.angles) + signals("u", problem.inputs, ()),
        constants=_constants(prefix, funnel, float(funnel.t[-1]), problem.repeat),
        attitude=attitude if problem.quaternions else "",
        error="\n".join(f"    {line};" for line in _error_lines(problem, prefix)),
        nx=problem.nx,
        nu=problem.nu,
        ne=len(problem.axes),
        nodes=len(funnel.t),
        pieces=len(nominal.breaks) - 1,
        x_order=len(nominal.x),
        u_order=len(nominal.u),
        u_room=max(problem.nu, 1),
        u_size=max(nominal.u.size, 1),
        Y_size=max(funnel.Y.size, 1),
    )


def c_chain(chain: Chain, name: str, rechecked: bool) -> str:
    """Each distinct funnel's own header, and a controller that chooses among them."""
    prefix, first, last = c_identifier(name), chain.funnels[0], chain.funnels[-1]
    own = {funnel: f"{prefix}_{i}" for i, funnel in enumerate(chain.distinct)}
    schedule, nominals, controls = [], [], []
    for i, (funnel, start) in enumerate(zip(chain.funnels, chain.starts.tolist(), strict=True)):
        case = "default" if i == len(chain.funnels) - 1 else f"case {i}"
        clock = f"t - ({start - float(funnel.t[0])!r})"
        schedule.append(f" *   stage {i}, from t = {start!r}: {comment(funnel.problem.name)}\n")
        nominals.append(f"    {case}: {own[funnel]}_nominal({clock}, x, u); break;")
        controls.append(f"    {case}: return {own[funnel]}_control({clock}, planned, u);")
    return _guarded(
        "chain.h.in",
        id=prefix,
        name=comment(name),
        trust="" if rechecked else ", with each funnel's own proof taken at its word",
        terms=remarks(terms(first), " * "),
        schedule="".join(schedule),
        stages="\n".join(c_header(f, f.problem.name, own[f]) for f in own),
        constants=_constants(prefix, first, chain.end, last.problem.repeat),
        nx=first.problem.nx,
        count=len(chain.funnels),
        starts=literals(chain.starts),
        moves=literals(chain.moves),
        nominals="\n".join(nominals),
        controls="\n".join(controls),
    )


def python_module(funnel: Funnel, name: str) -> str:
    problem, nominal, chart = funnel.problem, funnel.nominal, funnel.problem.chart
    state_of_axis = np.zeros(chart.size, dtype=int)
    state_of_axis[chart.plain_axes] = chart.plain_states
    return _fill(
        "controller.py.in",
        **{key: literals(array) for key, array in arrays(funnel).items()},
        **_hardware(funnel),
        name=ascii(name),
        guarantee=funnel.guarantee,
        terms=remarks(terms(funnel), "# "),
        states=ascii(problem.states),
        inputs=ascii(problem.inputs),
        axes=ascii(problem.axes),
        uncertain=ascii({p.name: (p.low, p.high) for p in problem.uncertain}),
        repeats=problem.repeat,
        angles=literals(np.isin(range(problem.nx), problem.angles).astype(int)),
        state_of_axis=state_of_axis.tolist(),
        quaternions=_attitudes(problem),
        half_turn=HALF_TURN,
        Q_shape=funnel.Q.shape,
        Y_shape=funnel.Y.shape,
        x_shape=nominal.x.shape,
        u_shape=nominal.u.shape,
    )


def _fill(template: str, /, **fields: object) -> str:
    text = files(__package__).joinpath(template).read_text(encoding="ascii")
    return Template(text).substitute(fields, version=__version__)


def _guarded(template: str, /, **fields: object) -> str:
    fingerprint = hashlib.sha256(ascii(fields).encode()).hexdigest()
    return _fill(template, **fields, fingerprint=fingerprint[:12].upper())


def _hardware(funnel: Funnel) -> dict[str, object]:
    problem = funnel.problem
    controller = problem.controller or Controller(0.0, 0.0, (0.0,) * len(problem.axes))
    return {
        "period": controller.period,
        "delay": controller.delay,
        "noise": ", ".join(map(str, controller.noise)),
        "level": start_level(funnel),
    }


def _constants(prefix: str, first: Funnel, end: float, repeats: bool) -> str:
    sizes = {"nx": first.problem.nx, "nu": first.problem.nu}
    times = {"start": float(first.t[0]), "end": end, "repeats": int(repeats)}
    return _fill("constants.h.in", id=prefix, **sizes, **times, **_hardware(first))


def _attitudes(problem: Problem) -> list[tuple[int, list[int]]]:
    """The first axis of each quaternion, and its states."""
    pairs = zip(problem.chart.attitudes, problem.quaternions, strict=True)
    return [(int(axes[0]), list(quaternion.states)) for axes, quaternion in pairs]


def _error_lines(problem: Problem, prefix: str) -> Iterator[str]:
    for axis, j in zip(problem.chart.plain_axes, problem.chart.plain_states, strict=True):
        plain = f"x[{j}] - xbar[{j}]"
        yield f"e[{axis}] = " + (f"{prefix}_wrap({plain})" if j in problem.angles else plain)
    for first, states in _attitudes(problem):
        yield f"{prefix}_attitude(x, xbar, {', '.join(map(str, states))}, e + {first})"
