"""A composition as a graph for other programs: JSON or Graphviz's DOT."""

from pathlib import PurePath
from typing import Any

from funnel_cli.library.compose import Composition, Pair


def as_json(composition: Composition) -> dict[str, Any]:
    """`pairs` holds every ordered pair, and `edges` those in which the second may follow."""
    pairs = [
        {
            "from": pair.first,
            "to": pair.second,
            "contained": pair.contained,
            "margin": pair.margin,
            "shift": pair.shift,
            "guaranteed": pair.guaranteed,
        }
        for pair in composition.pairs()
    ]
    return {
        "funnels": [
            {"file": file, "name": funnel.problem.name, "guarantee": funnel.guarantee}
            for file, funnel in composition.funnels.items()
        ],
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
            lines.append(f"{arrow} [label={_edge_label(pair)}, style={style}];")
    return "\n".join(["digraph funnels {", *(f"  {line}" for line in lines), "}"])


def _edge_label(pair: Pair) -> str:
    moves = (f"{state} {move:+.6g}" for state, move in pair.shift.items())
    return _label(f"margin {pair.margin:.3g}", *moves)


def _label(*lines: str) -> str:
    """Graphviz expands both backslash escapes and HTML entities, even between quotes."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    shown = ("".join(c if c.isprintable() else " " for c in line) for line in lines)
    return '"' + "\\n".join(line.translate(escapes) for line in shown) + '"'
