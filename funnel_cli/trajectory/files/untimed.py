"""A table with no column that is named as the time: what stands in for one, and what to advise."""

import re

import numpy as np

from funnel_cli.trajectory.files.tables import Column, Table, matches, quoted

_INDEX_NAMES = ("index", "__index_level_0__", "", "signal", "name")
_NANOSECONDS = re.compile(r"(.*)n(?:ano)?(secs?)")
_PATH_NAMES = {
    "distance": ("s", "distance", "dist", "arc_length", "arclength", "station"),
    "speed": ("vx", "v", "speed", "velocity", "vel", "v_ref"),
}


def times_remedy(table: Table, remedy: str, signals: int) -> str:
    along = {
        key: next((table.labels[j] for name in names for j in matches(name, table.labels)), None)
        for key, names in _PATH_NAMES.items()
    }
    if along["distance"]:  # even steps in distance are not even in time
        return (
            "It seems to be a path with no times. To get them from the distance and the speed, "
            f"give trajectory.path: {{distance: {quoted(along['distance'])}, speed: "
            f"{quoted(along['speed']) if along['speed'] else 'COLUMN'}}}"
        )
    remedy += ", or give trajectory.dt or trajectory.duration if the file has no times"
    if min(table.values.shape) <= signals and not table.labels:
        remedy += ". List any signal that is absent in trajectory.missing"
    return remedy


def unnamed_time(table: Table) -> Column | None:
    """The seconds and nanoseconds of a ROS stamp, or an index that is no mere count of rows."""
    for j, label in enumerate(table.labels):
        split = _NANOSECONDS.fullmatch(label)
        if split and split[1] + split[2] in table.labels:
            seconds = table.values[:, table.labels.index(split[1] + split[2])]
            t = seconds - seconds[0] + 1e-9 * (table.values[:, j] - table.values[0, j])
            return Column("t", Table(table.name, t[:, None], lines=table.lines), 0)
    for j, label in enumerate(table.labels):
        t = table.values[:, j]
        stamps = ":" in Column("t", table, j).text(0) or t[0] >= 1e9
        if label in _INDEX_NAMES and (stamps or ((t % 1).any() and (np.diff(t) > 0).all())):
            return Column("t", table, j)
    return None
