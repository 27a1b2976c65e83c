"""One plan, and a way to read it from any file, for the tests of trajectory files."""

import numpy as np
from trajectory_cases import CART, model

from funnel_cli.trajectory.files.reading import read_samples

T = np.arange(9) / 4
PLAN = np.column_stack([T, 1 + T / 2 + T**3 / 6, 0.5 + T**2 / 2, T])  # t, x, v, u of CART
NAMES = ["t", "x", "v", "u"]


def csv(table=PLAN, header="t,x,v,u"):
    rows = (",".join(map(str, row)) for row in np.asarray(table).tolist())
    return "\n".join([header, *rows]) + "\n"


def reading(path, content=None, options="", dynamics=CART, extra="", **more):
    """What the problem reads from `path`, after any `content` is written there."""
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    where = "" if "files:" in options else f"file: {path.name}, "
    return read_samples(
        model(dynamics, extra, trajectory=where + options, folder=path.parent, **more)
    )


def table(samples):
    return np.column_stack([samples.t, samples.x, samples.u])


def same(samples, expected=PLAN, tolerance=1e-12):
    np.testing.assert_allclose(table(samples), expected, rtol=0, atol=tolerance)


def said(samples):
    return " ".join(samples.inferred)
