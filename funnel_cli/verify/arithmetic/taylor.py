"""Taylor coefficients in time, in interval arithmetic.

Given enclosures of the variables' series over a set of times, the result holds the function's.
A coefficient is NaN where a kink within those times may leave the one before it discontinuous.
"""

from functools import reduce

import numpy as np

from funnel_cli.model.function import Function
from funnel_cli.model.graph import Graph
from funnel_cli.verify.arithmetic.elementary import INTERVALS, gather
from funnel_cli.verify.arithmetic.interval import Interval
from funnel_cli.verify.arithmetic.signals import Series, shifted, signal_series

__all__ = ["ZERO", "Series", "expand", "shifted"]

ZERO = Interval(0.0)
_OWN_RULE = ("variable", "add", "mul", "same", "signal")


def _with_slopes(graph: Graph, outputs: list[int]) -> tuple[list[int], dict[int, list[int]]]:
    """The nodes needed, in order, and the slope nodes of each function among them."""
    slopes: dict[int, list[int]] = {}
    while True:
        order = graph.ancestors([*outputs, *(s for some in slopes.values() for s in some)])
        functions = [n for n in order if graph.variables[n] and graph.nodes[n].op not in _OWN_RULE]
        if len(functions) == len(slopes):
            return order, slopes
        slopes = {n: graph.slopes(n) for n in functions}


def _convolution(a: Series, b: Series, k: int) -> list[Interval]:
    return [a[j] * b[k - j] for j in range(max(0, k + 1 - len(b)), min(k + 1, len(a)))]


def expand(function: Function, variables: list[Series], order: int) -> Series:
    """Coefficients 0 … order of `function`, each (*batch, *shape), from those of z and t."""
    graph, outputs = function.graph, function.outputs.ravel().tolist()
    nodes, slopes = _with_slopes(graph, outputs)
    series: dict[int, Series] = {}
    for n in nodes:
        op, args, value = graph.nodes[n]
        if op == "variable":
            series[n] = variables[value]
        elif op == "signal":  # whose argument is t itself
            series[n] = signal_series(series[args[0]][0], value, order)
        else:
            extra = [] if value is None else [value]
            series[n] = [INTERVALS[op](*[series[a][0] for a in args], *extra)]

    # The series of the derivative of each function's arguments.
    rates: dict[int, Series] = {a: [] for n in slopes for a in graph.nodes[n].args}
    for k in range(1, order + 1):
        for n in nodes:
            op, args, _ = graph.nodes[n]
            if op in ("add", "same"):
                terms = [series[a][k] for a in args if len(series[a]) > k]
                if op == "same":
                    terms = [terms[0].meet(terms[1])] if len(terms) == 2 else []
            elif op == "mul":
                terms = _convolution(series[args[0]], series[args[1]], k)
            else:
                # y′ = Σ slope · x′, which needs the slopes' coefficients below k only.
                pairs = zip(args, slopes.get(n, ()), strict=False)
                terms = [c for a, s in pairs for c in _convolution(rates[a], series[s], k - 1)]
            if terms:
                total = reduce(Interval.__add__, terms)
                series[n].append(total / k if n in slopes else total)
            if n in rates:
                rates[n] += [x * k for x in series[n][k : k + 1]]

    batch = np.broadcast_shapes(*[v[0].shape for v in variables])
    return [
        gather([(series[n][k:] or [ZERO])[0] for n in outputs], batch, function.shape)
        for k in range(order + 1)
    ]
