"""Panels against time or λ_w. Each function draws on the axes that it is given."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from funnel_cli.present import measures, scenery, signals, style
from funnel_cli.present.signal_bounds import signal_limits
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array
from funnel_cli.validation.dlmi import largest_eigenvalue
from funnel_cli.validation.margins import Margin
from funnel_cli.validation.simulate import Runs
from funnel_cli.verify import Proof

_NEAR = 1.0  # a limit within this many heights of the band is brought into view


def signal_times(funnel: Funnel) -> Array:
    """The drawing grid, with both sides of each break if there are few enough to see ū's steps."""
    t, breaks = measures.time_grid(funnel), funnel.nominal.breaks[1:-1]
    if len(breaks) > len(t):
        return t
    return np.union1d(t, [breaks, np.nextafter(breaks, -np.inf)])


def draw_signal(axes: Axes, funnel: Funnel, index: int, runs: Runs | None) -> None:
    """The band that one of `signals.names` stays in, against its limits."""
    t, problem = signal_times(funnel), funnel.problem
    centre, place = signals.centres(funnel, t)[:, index], signals.source(problem, index)
    width = np.hstack(
        [measures.state_half_widths(funnel, t), measures.input_half_widths(funnel, t)]
    )[:, index]
    low, high = centre - width, centre + width
    axes.fill_between(t, low, high, facecolor=style.TUBE, linewidth=0, label="funnel")
    axes.plot(t, low, t, high, color=style.EDGE, linewidth=0.7)
    axes.plot(t, centre, color=style.NOMINAL, label="nominal", zorder=4)

    height = float(high.max() - low.min()) or 1.0
    distant = []
    for limit in () if place is None else signal_limits(funnel, place, t, height):
        gap = np.abs(limit - centre) - width
        if np.nanmin(gap) <= _NEAR * height:
            axes.plot(t, limit, "--", color=style.LIMIT, linewidth=1.1, label="limit", zorder=5)
        else:
            distant.append(limit[np.nanargmin(gap)])
    if distant:
        # The search for a limit at zero ends a rounding error away from it.
        note = ", ".join(f"{v if abs(v) > 1e-6 * height else 0:.3g}" for v in sorted(distant))
        axes.set_title(f"off the scale: {note}", loc="right", color=style.LIMIT, size=7, pad=2)
    scenery.gates(axes, funnel, [index])
    name = style.label(signals.names(problem)[index], 24) + " error" * (place is None)
    axes.set(xlim=t[[0, -1]], ylim=axes.get_ylim(), ylabel=name)
    scenery.obstacles_over_time(axes, funnel, index, t)
    if runs is not None:
        paths = signals.paths(funnel, runs)[..., index]
        _draw_runs(axes, runs.t[: paths.shape[1]], paths)


def _draw_runs(axes: Axes, t: Array, values: Array) -> None:
    axes.plot(t, values.T, **style.faint(len(values)))[0].set_label("runs")


def draw_values(axes: Axes, runs: Runs) -> None:
    """V along each run, which must stay at or below 1."""
    _draw_runs(axes, runs.t, runs.V)
    axes.axhline(1, color=style.LIMIT, linestyle="--", linewidth=1.1, label="limit")
    top = 1.08 * np.clip(np.nanmax(runs.V), 1, 5)
    axes.set(xlim=runs.t[[0, -1]], ylim=(0, top), xlabel="t", ylabel="V")
    axes.set_title(f"V along {len(runs.V)} runs from the entry's surface")


def draw_margin(axes: Axes, margin: Margin) -> None:
    # A window may be a single instant, which no line would show.
    marker = "o" if (margin.value != np.inf).sum() < 5 else ""
    label = "least margin over the funnel"
    axes.plot(margin.t, margin.value, marker=marker, color=style.EDGE, label=label)
    axes.axhline(0, color=style.LIMIT, linestyle="--", linewidth=1.1, label="limit")
    axes.set(xlim=margin.t[[0, -1]], title=style.label(margin.label, 36))


def draw_sweeps(axes: Axes, funnels: Mapping[str, Funnel]) -> None:
    """Cost against λ_w. Values that gave no funnel are crosses along the top."""
    for i, (name, funnel) in enumerate(funnels.items()):
        values, costs = np.array(sorted((p.lambda_w, p.cost) for p in funnel.sweep)).T
        colour, failed = f"C{i}", values[~np.isfinite(costs)]
        # Where λ_w varies in time, the points are stages of one search and make no curve.
        varies = np.ptp(funnel.certificate.get("lambda_w", 0.0)) > 0
        label = style.series(name) + " (stages of the search, at their mean λ_w)" * int(varies)
        axes.plot(values, costs, "o" if varies else "o-", color=colour, markersize=4, label=label)
        axes.plot(funnel.lambda_w, funnel.cost, "*", color=colour, markersize=13)
        along_top = axes.get_xaxis_transform()
        axes.plot(failed, np.full(len(failed), 0.98 - 0.03 * i), "x", c=colour, transform=along_top)
    axes.plot([], [], "*", color=style.OBSTACLE, markersize=10, label="kept")
    tried = [point for funnel in funnels.values() for point in funnel.sweep]
    if not np.isfinite([point.cost for point in tried]).all():
        axes.plot([], [], "x", color=style.OBSTACLE, label="no funnel")
    least, most = min(p.lambda_w for p in tried), max(p.lambda_w for p in tried)
    if 0 < 10 * least < most:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if most < 1e3 * least else (1,)))
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))  # the default needs mathtext
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.margins(y=0.12)
    axes.set(xlabel="λ_w", ylabel="cost", title="Cost against λ_w (lower is better)")


def has_dlmi(funnel: Funnel, proof: Proof | None = None) -> bool:
    return largest_eigenvalue(funnel, funnel.t[:1], proof) is not None


def draw_dlmi(axes: Axes, funnels: Mapping[str, Funnel], proofs: Mapping[Funnel, Proof]) -> None:
    """The DLMI's largest eigenvalue, which must not rise above zero between the marked nodes."""
    for name, funnel in funnels.items():
        t = measures.time_grid(funnel, 800)
        values = largest_eigenvalue(funnel, t, proofs.get(funnel))
        assert values is not None
        nodes = np.searchsorted(t, funnel.t).tolist()
        axes.plot(t, values, marker="o", markevery=nodes, markersize=3, label=style.series(name))
    axes.axhline(0, color=style.LIMIT, linestyle="--", linewidth=1.1, label="limit")
    top = axes.dataLim.y1
    if 10 < top < np.inf:  # a tall violation would flatten everything else onto zero
        axes.set_yscale("symlog", linthresh=0.1)
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.margins(x=0)
    axes.autoscale()
    axes.set(xlabel="t", ylabel="largest eigenvalue", title="The DLMI holds at or below zero")
