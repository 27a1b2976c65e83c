"""Taylor coefficients in time, in interval arithmetic.

A series is the list of φ⁽ᵏ⁾(t)/k! for k = 0, 1, …; where it ends early the rest are zero.
Given enclosures of the variables' series over a set of times, the result holds the function's.
"""

from functools import reduce

import numpy as np

from funnel_cli.model.function import Function
from funnel_cli.model.graph import Graph
from funnel_cli.verify.elementary import INTERVALS, gather
from funnel_cli.verify.interval import Interval

Series = list[Interval]
ZERO = Interval(0.0)


def shifted(polynomial: Series, offset: Interval) -> Series:
    """The series of Σ polynomial[k] · τᵏ at τ = offset, by repeated Horner steps."""
    series = list(polynomial)
    for first in range(len(series) - 1):
        for k in reversed(range(first, len(series) - 1)):
            series[k] = series[k] + series[k + 1] * offset
    return series


def _with_slopes(graph: Graph, outputs: list[int]) -> tuple[list[int], dict[int, int]]:
    """The nodes needed, in order, and the slope node of each one-argument function among them."""
    slopes: dict[int, int] = {}
    while True:
        order = graph.ancestors([*outputs, *slopes.values()])
        unary = [n for n in order if len(graph.nodes[n].args) == 1 and graph.variables[n]]
        if len(unary) == len(slopes):
            return order, slopes
        slopes = {n: graph.slope(n) for n in unary}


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
        else:
            extra = [] if value is None else [value]
            series[n] = [INTERVALS[op](*[series[a][0] for a in args], *extra)]

    rates: dict[int, Series] = {n: [] for n in slopes}  # the series of each argument's derivative
    for k in range(1, order + 1):
        for n in nodes:
            op, args, _ = graph.nodes[n]
            if op == "add":
                terms = [series[a][k] for a in args if len(series[a]) > k]
            elif op == "mul":
                terms = _convolution(series[args[0]], series[args[1]], k)
            elif n in slopes:
                # y′ = slope(x) · x′, which needs the slope's coefficients below k only.
                rates[n] += [x * k for x in series[args[0]][k : k + 1]]
                terms = _convolution(rates[n], series[slopes[n]], k - 1)
            else:
                continue
            if terms:
                total = reduce(Interval.__add__, terms)
                series[n].append(total / k if n in slopes else total)

    batch = np.broadcast_shapes(*[v[0].shape for v in variables])
    return [
        gather([(series[n][k:] or [ZERO])[0] for n in outputs], batch, function.shape)
        for k in range(order + 1)
    ]
