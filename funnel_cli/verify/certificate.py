"""What synthesis hands the checker. None of it is trusted: any values that pass make a proof."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array
from funnel_cli.verify.digital import allowances
from funnel_cli.verify.digital.allowances import Allowances, is_digital
from funnel_cli.verify.limits.separators import limit_shapes
from funnel_cli.verify.nonlinearity import sectors
from funnel_cli.verify.nonlinearity.combinations import as_floats
from funnel_cli.verify.nonlinearity.sectors import Sectors
from funnel_cli.verify.nonlinearity.structure import Structure

# The most intervals that one enclosure may hold at a time, which is about 3 GB of work space.
MOST_ENTRIES = 3e7


class Malformed(Exception):
    """The funnel or its certificate lacks something that the theorem takes for granted."""


@dataclass(frozen=True, eq=False)
class Certificate:
    """The first axis runs over pieces, except in `pieces`, `R` and the scalars."""

    pieces: Array  # the pieces' ends, every node among them
    spans: Array  # scalar: how many spans a piece is cut into
    slices: Array  # scalar: how many slices the ray from the nominal is cut into
    region: Array  # r, for `Structure.bounded`
    slope: Array  # Ĵ's block at the two ends of the piece
    frame: Array  # U: the slopes' error is U Δ with |Δ| ≤ Γ
    D: Array  # diagonal multipliers with D ⪰ Σ M_j Θ_j
    M: Array
    lambda_w: Array  # the disturbance's multiplier
    epsilon: Array  # the residual's multiplier, for each state
    decay: Array  # scalar μ: the contraction that absorbs the nominal's jumps
    R: Array  # at the nodes: covers the feedback, R ⪰ K Q Kᵀ
    tangent: Array  # a: each curved constraint's gradient, at the two ends of the piece
    bowl: Array  # C: its curvature is at most CᵀC
    bowl_share: Array  # θ: the S-lemma's multiplier, as a share of its margin
    normal: Array  # with `bulge`, a short form of those three: see separators.py
    bulge: Array
    plane: Array  # the normal of each obstacle's separating plane
    turn_plane: Array  # in its place if obstacles lie in angles: one for each of their copies
    rate_D: Array  # D and M for `funnel.max_rate`
    rate_M: Array
    group_share: Array  # each group's multiplier over `lambda_w`, if there are several groups
    combinations: Array  # (combinations, nx+nu): those of `Structure`, rounded
    digital: Allowances | None = None
    sectors: Sectors | None = None

    def arrays(self) -> dict[str, Array]:
        """As stored, without the arrays that have no entries."""
        values = dict(vars(self))
        for part in filter(None, [values.pop("digital"), values.pop("sectors")]):
            values |= vars(part)
        return {name: np.asarray(value) for name, value in values.items() if np.size(value)}

    @property
    def mean_lambda_w(self) -> float:
        """The geometric mean over time, which is exactly the value if that is constant."""
        if not self.lambda_w.all():
            return 0.0
        rise = np.log(self.lambda_w / self.lambda_w[0])
        return float(self.lambda_w[0] * np.exp(np.average(rise, weights=np.diff(self.pieces))))


def _shapes(structure: Structure, pieces: int, nodes: int) -> dict[str, tuple[int, ...]]:
    problem = structure.problem
    rows, columns = structure.f.jacobian.shape
    limited = problem.max_rate is not None
    return {
        "pieces": (pieces + 1,),
        "spans": (),
        "slices": (),
        "region": (pieces, len(structure.bounded)),
        "slope": (pieces, 2, rows, columns),
        "frame": (pieces, rows, rows),
        "D": (pieces, rows),
        "M": (pieces, columns),
        "lambda_w": (pieces,),
        "epsilon": (pieces, problem.nx),
        "decay": (),
        "R": (nodes, problem.nu, problem.nu),
        "rate_D": (pieces, rows * limited),
        "rate_M": (pieces, columns * limited),
        "group_share": (pieces, len(problem.groups) * (len(problem.groups) > 1)),
        "combinations": (len(structure.combinations), problem.nx + problem.nu),
        **(allowances.shapes(problem, pieces) if is_digital(problem) else {}),
    }


def _take_allowances(values: dict[str, Array]) -> Allowances:
    for name in allowances.SHARES:
        if not np.all(values[name] < 1):
            raise Malformed(f"the certificate's {name} is not below one")
    for name in allowances.SYMMETRIC:
        if not np.array_equal(values[name], values[name].mT):
            raise Malformed(f"the certificate's {name} is not symmetric")
    if values["leak"] < 0:
        raise Malformed("the certificate's leak is negative")
    return Allowances(**{field.name: values.pop(field.name) for field in fields(Allowances)})


def _take_sectors(values: dict[str, Array], structure: Structure) -> Sectors:
    taken = Sectors(**{field.name: values.pop(field.name) for field in fields(Sectors)})
    if fault := taken.fault(values["slope"], structure.of_w & structure.smooth):
        raise Malformed(f"the certificate's {fault}")
    return taken


def read_structure(arrays: Mapping[str, Array], problem: Problem) -> Structure:
    """With the combinations that the certificate names. Their exact coefficients come from f."""
    plain = Structure(problem)
    if "combinations" not in arrays:
        return plain
    known = {tuple(as_floats(c, problem.nx + problem.nu)): c for c in plain.candidates}
    rows = [tuple(row.ravel()) for row in np.atleast_2d(arrays["combinations"])]
    if len(set(rows)) < len(rows) or not known.keys() >= set(rows):
        raise Malformed("the certificate's combinations are not among those of the dynamics")
    return Structure(problem, tuple(known[row] for row in rows))


def read_certificate(arrays: Mapping[str, Array], structure: Structure, t: Array) -> Certificate:
    """Malformed unless the arrays have the shapes and signs that the theorem takes for granted."""
    if "pieces" not in arrays:
        raise Malformed("there is no certificate of the certified method")
    values = {}
    pieces = max(arrays["pieces"].size - 1, 1)
    shapes = _shapes(structure, pieces, len(t))
    shapes |= limit_shapes(structure.problem, structure.g, pieces, arrays)
    if sharp := any(field.name in arrays for field in fields(Sectors)):
        shapes |= sectors.shapes(structure, pieces, arrays.get("route", np.zeros(0)))
    for name, shape in shapes.items():
        values[name] = np.asarray(arrays.get(name, np.zeros(shape if 0 in shape else 0)), float)
        if values[name].shape != shape:
            raise Malformed(f"the certificate's {name} is missing or does not fit the problem")
        if not np.isfinite(values[name]).all():
            raise Malformed(f"the certificate's {name} is not finite")
    positive = ["region", "D", "M", "epsilon", "decay", "rate_D", "rate_M", "group_share"]
    positive += [name for name in allowances.POSITIVE + allowances.SHARES if name in values]
    for name in positive + ["lambda_w"] * bool(structure.problem.nw):
        if not np.all(values[name] > 0):
            raise Malformed(f"the certificate's {name} is not positive")
    digital = _take_allowances(values) if is_digital(structure.problem) else None
    sharpened = _take_sectors(values, structure) if sharp else None
    c = Certificate(**values, digital=digital, sectors=sharpened)
    if np.any(c.lambda_w < 0) or np.any(c.bulge < 0) or not np.array_equal(c.R, c.R.mT):
        raise Malformed("the certificate's lambda_w or bulge is negative, or its R not symmetric")
    if c.slices not in 2.0 ** np.arange(11):
        raise Malformed("the certificate's slices is not a power of two up to 1024")
    slices, cubic = (s.route.shape[1], s.cubic == 1) if (s := c.sectors) else (c.slices, False)
    per_span = structure.f.entries(int(slices), bool(cubic)) + structure.g.entries(int(c.slices))
    if c.spans % 1 or not 1 <= c.spans <= MOST_ENTRIES / len(c.pieces) / per_span:
        raise Malformed("the certificate's spans is not a count, or is too many to check")
    if not np.all(np.diff(c.pieces) > 8 * c.spans * np.spacing(np.abs(c.pieces).max())):
        raise Malformed("the certificate's pieces are out of order, or too short for their spans")
    if not np.isin(t, c.pieces).all() or (c.pieces[0], c.pieces[-1]) != (t[0], t[-1]):
        raise Malformed("the certificate's pieces do not subdivide the funnel's intervals")
    return c
