"""The notes on a trajectory in words: what matters first, and the details as a table.

Stored results may lack any note that is read here with `get`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

Notes = Mapping[str, Any]

_NEGLIGIBLE = 1e-6  # of a signal's scale
_MOST_NAMED = 4  # in one sentence; the table has them all


@dataclass(frozen=True)
class RepairSummary:
    warnings: tuple[str, ...] = ()
    headlines: tuple[str, ...] = ()
    header: tuple[str, ...] = ()
    rows: tuple[tuple[str, ...], ...] = ()


def percent(share: float) -> str:
    if 0 < share < 1e-6:
        return "<0.0001%"
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def _some(items: list[str]) -> str:
    more = f" and {len(items) - _MOST_NAMED} more" if len(items) > _MOST_NAMED else ""
    return ", ".join(items[:_MOST_NAMED]) + more


def _equilibrium(notes: Notes) -> RepairSummary:
    at, solved = notes["at"], notes["solved"]
    held = f", held by {_some([f'{name} = {at[name]:.6g}' for name in solved])}" if solved else ""
    lines = [f"The nominal is an equilibrium{held}."]
    if moved := [f"{name} by {change:+.2g}" for name, change in notes["rounded"].items()]:
        lines.append(f"The values given were taken as rounded, and moved onto it: {_some(moved)}.")
    rows = tuple(
        (name, f"{value:.9g}", "solved for" if name in solved else "") for name, value in at.items()
    )
    return RepairSummary(tuple(notes["warnings"]), tuple(lines), ("signal", "value", ""), rows)


def _end_line(notes: Notes, end: str) -> str:
    changes = notes.get("end_moves", {}).get(end, {})
    moved = [
        f"{name} moved" + (f" by {changes[name]:+.3g}" if name in changes else "")
        for name in notes["ends_moved"][end]
    ]
    line = f"The {end} state could not be held: {_some(moved)}."
    if "stretch" in notes:  # the lines under "goals" and the warnings say what became of it
        return line
    return f"{line} The funnel's {'entry' if end == 'first' else 'exit'} is centred there."


def _room_line(notes: Notes) -> str:
    rooms = notes.get("rooms")
    if rooms is None:
        least = f"at least {percent(notes['margin'])} of the span"
        return f"It left {least} as room for feedback inside: {', '.join(notes['cleared'])}."
    alike: dict[str, list[str]] = {}
    for label, room in rooms.items():
        alike.setdefault(percent(room["share"]), []).append(label)
    each = [
        f"{share} of the span inside {', '.join(labels)}"
        + (f" (that is {rooms[labels[0]]['size']:.3g})" if len(labels) == 1 else "")
        for share, labels in alike.items()
    ]
    return f"It left room for feedback: {'; '.join(each)}."


def _changes(notes: Notes) -> Iterator[str]:
    name, move = max(notes["moved"].items(), key=lambda item: item[1]["share"])
    if move["share"] < _NEGLIGIBLE:
        yield "The samples obey the dynamics: repair moved no signal by a millionth of its scale."
    else:
        yield (
            f"Repair moved {name} most: by {move['size']:.2g} at t = {move['time']:.6g}, which is "
            f"{percent(move['share'])} of its scale."
        )
    if stretch := notes.get("stretch"):
        yield (
            f"It lengthened the horizon by {percent(stretch)}, to {notes['duration']:.6g}, to keep "
            "to the planned ends (trajectory.stretch)."
        )
    if notes["cleared"]:
        yield _room_line(notes)
    yield from (_end_line(notes, end) for end, names in notes["ends_moved"].items() if names)
    yield from notes.get("goals", ())


def _lap_lines(notes: Notes) -> Iterator[str]:
    if notes.get("completed"):
        yield "The lap stopped one step short of its start, so its first sample was added again."
    if (gap := notes.get("gap")) and gap["share"] >= _NEGLIGIBLE:
        yield f"The lap was closed over a gap of {gap['size']:.2g} in {gap['state']}."


def _hold_line(notes: Notes) -> str:
    defect = notes["defects"][notes["hold"]]
    return (
        f"{notes['samples']} samples with a {notes['hold']} input hold"
        f"{', as given' if notes['hold_given'] else ''}; the largest defect as read is "
        f"{defect['size']:.2g} in {defect['state']} ({percent(defect['share'])} of its scale)."
    )


def summarise(notes: Notes) -> RepairSummary:
    """Empty for a funnel that has no notes."""
    if not notes:
        return RepairSummary()
    if "at" in notes:
        return _equilibrium(notes)
    header: tuple[str, ...] = ("signal", "moved by", "of its scale", "at t")
    rows: tuple[tuple[str, ...], ...] = ()
    if not notes["repaired"]:
        changes = ["Repair is off, so no signal moved: the nominal joins the samples."]
        header = ("state", "residual of its derivative")
        rows = tuple((name, f"{size:.2g}") for name, size in notes["residual"].items())
    else:
        changes = list(_changes(notes))
        rows = tuple(
            (name, f"{move['size']:.2g}", percent(move["share"]), f"{move['time']:.6g}")
            for name, move in notes["moved"].items()
            if move["share"] >= _NEGLIGIBLE
        )
    fly = "The nominal in the result is the one to fly, not the samples as read."
    lines = (*notes.get("read", ()), *changes, *_lap_lines(notes), _hold_line(notes), fly)
    return RepairSummary(tuple(notes["warnings"]), lines, header if rows else (), rows)
