"""A composition as a graph for other programs: JSON or Graphviz's DOT."""

import math
from pathlib import PurePath
from typing import Any

import numpy as np

from funnel_cli.library.compose import Composition, Pair
from funnel_cli.support.arrays import whitening


def as_json(composition: Composition) -> dict[str, Any]:
    """`pairs` holds every ordered pair, and `edges` those in which the second may follow."""
    pairs = [
        {
            "from": pair.first,
            "to": pair.second,
            "contained": pair.contained,
            "margin": pair.margin,
            "shift": pair.shift,
            "turns": pair.turns,
            "level": pair.level,
            "guaranteed": pair.guaranteed,
            "objections": pair.objections,
        }
        for pair in composition.pairs()
    ]
    return {
        "funnels": [
            {
                "file": file,
                "name": funnel.problem.name,
                "guarantee": "none" if file in composition.refused else funnel.guarantee,
            }
            for file, funnel in composition.funnels.items()
        ],
        "rechecked": composition.rechecked,
        "shift": composition.shift,
        "edges": [pair for pair in pairs if pair["contained"]],
        "pairs": pairs,
        "notes": composition.notes,
    }


def as_dot(composition: Composition) -> str:
    """An arrow for each exit that lies inside an entry, dashed unless the pair is guaranteed."""
    ids = {file: f"n{i}" for i, file in enumerate(composition.funnels)}
    lines = [f"label={_label(*composition.notes)};"] if composition.notes else []
    for file, funnel in composition.funnels.items():
        name = funnel.problem.name
        label = _label(file) if name == PurePath(file).stem else _label(name, file)
        lines.append(f"{ids[file]} [label={label}];")
    for pair in composition.pairs():
        if pair.contained:
            style = "solid" if pair.guaranteed else "dashed"
            arrow = f"{ids[pair.first]} -> {ids[pair.second]}"
            lines.append(f"{arrow} [label={_edge_label(composition, pair)}, style={style}];")
    return "\n".join(["digraph funnels {", *(f"  {line}" for line in lines), "}"])


def written_shift(composition: Composition, pair: Pair) -> dict[str, str]:
    """The shift in as many digits as keep all but a thousandth of the room to spare."""
    if not (pair.contained and pair.shift):
        return {state: f"{move:.6g}" for state, move in pair.shift.items()}
    second = composition.funnels[pair.second]
    room = abs(math.sqrt(pair.level) - 1 + pair.margin) / 1000 / len(pair.shift)
    per_unit = np.linalg.norm(whitening(second.Q[0]), axis=0)  # √V of an error along each axis

    def written(move: float, weight: float) -> str:
        texts = (f"{move:.{digits}g}" for digits in range(6, 18))
        return next(text for text in texts if abs(float(text) - move) * weight <= room)

    axes = second.problem.axes
    return {s: written(move, per_unit[axes.index(s)]) for s, move in pair.shift.items()}


def _edge_label(composition: Composition, pair: Pair) -> str:
    shift = written_shift(composition, pair).items()
    moves = (f"{state} {text if text[0] == '-' else '+' + text}" for state, text in shift)
    return _label(f"margin {pair.margin:.3g}", *moves)


def _label(*lines: str) -> str:
    """Graphviz expands both backslash escapes and HTML entities, even between quotes."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    shown = ("".join(c if c.isprintable() else " " for c in line) for line in lines)
    return '"' + "\\n".join(line.translate(escapes) for line in shown) + '"'
