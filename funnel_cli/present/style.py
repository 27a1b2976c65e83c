"""One look for every figure."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

TUBE = "#cfe2f3"
EDGE = "#2f6fad"
NOMINAL = "#1a1a1a"
RUNS = "#8a4fb0"
ENTRY = "#00875f"
EXIT = "#e08a00"
LIMIT = "#c62828"
GATE = "#7b4a12"
OBSTACLE = "#8d8d8d"

_SETTINGS = {
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 5),
    "figure.constrained_layout.w_pad": 0.1,
    "figure.constrained_layout.h_pad": 0.05,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,
    "svg.hashsalt": "funnel",  # the same funnel gives the same file
}


@contextmanager
def styled() -> Iterator[None]:
    """Our settings over matplotlib's defaults, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _SETTINGS]):
        yield


def label(text: str, longest: int = 60) -> str:
    """A user's text as one short line, without the control characters that SVG forbids."""
    line = "".join(c if c.isprintable() else " " for c in text)
    return line if len(line) <= longest else line[: longest - 1] + "…"


def shared_legend(figure: Figure, panels: Iterable[Axes]) -> None:
    """One legend below the figure, naming each kind of mark once."""
    marks: dict[str, Artist] = {}
    for panel in panels:
        for handle, name in zip(*panel.get_legend_handles_labels(), strict=True):
            marks.setdefault(name, _swatch(handle))
    figure.legend(
        marks.values(), marks.keys(), loc="outside lower center", ncols=min(8, len(marks))
    )


def _swatch(handle: Artist) -> Artist:
    """Before 3.10.5, matplotlib fails to put a subfigure's filled area in the figure's legend."""
    if not isinstance(handle, PolyCollection):
        return handle
    return Patch(facecolor=to_rgba_array(handle.get_facecolor())[0], linewidth=0)


def series(name: str) -> str:
    """A legend's label. matplotlib would leave out one that starts with an underscore."""
    return f" {label(name)}" if name.startswith("_") else label(name)


def faint(count: int) -> dict[str, Any]:
    """The line style of `count` runs drawn together."""
    return {"color": RUNS, "linewidth": 0.5, "alpha": min(0.6, 2.5 / count**0.5), "zorder": 3}
