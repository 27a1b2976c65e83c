"""What synthesis hands the checker. None of it is trusted: any values that pass make a proof."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, Indices
from funnel_cli.verify.digital import allowances
from funnel_cli.verify.digital.allowances import Allowances, is_digital
from funnel_cli.verify.separators import limit_shapes
from funnel_cli.verify.slopes import Nonlinearity
from funnel_cli.verify.switches import Switches

# The most intervals that one enclosure may hold at a time, which is about 3 GB of work space.
MOST_ENTRIES = 3e7


class Malformed(Exception):
    """The funnel or its certificate lacks something that the theorem takes for granted."""


@dataclass(frozen=True, eq=False)
class Structure:
    """Where a problem is not linear and time-invariant."""

    problem: Problem

    @cached_property
    def f(self) -> Nonlinearity:
        return Nonlinearity(self.problem.f)

    @cached_property
    def g(self) -> Nonlinearity:
        return Nonlinearity(self.problem.g)

    @cached_property
    def switches(self) -> Switches:
        return Switches(self.problem.f)

    @cached_property
    def bounded(self) -> Indices:
        """The states and inputs that the region has to bound."""
        needed = np.union1d(np.union1d(self.f.arguments, self.switches.arguments), self.g.columns)
        return needed[needed < self.problem.nx + self.problem.nu]

    def region(self, half_widths: Array) -> Array:
        """(..., nx+nu+nw) from the half-widths of `bounded`: 1 for w, 0 where none is needed."""
        region = np.zeros((*half_widths.shape[:-1], len(self.problem.names)))
        region[..., self.bounded] = half_widths
        region[..., self.problem.nx + self.problem.nu :] = 1
        return region


@dataclass(frozen=True, eq=False)
class Certificate:
    """The first axis runs over pieces, except in `pieces`, `R` and the scalars."""

    pieces: Array  # the pieces' ends, every node among them
    spans: Array  # scalar: how many spans a piece is cut into
    slices: Array  # scalar: how many slices the ray from the nominal is cut into
    region: Array  # r, for `Structure.bounded`
    slope: Array  # Ĵ's block at the two ends of the piece
    frame: Array  # U: the slopes' error is U Δ with |Δ| ≤ Γ
    D: Array  # diagonal multipliers with D ⪰ Γ M Γᵀ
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
    digital: Allowances | None = None

    def arrays(self) -> dict[str, Array]:
        """As stored, without the arrays that have no entries."""
        values = {**vars(self), **(vars(self.digital) if self.digital else {})}
        del values["digital"]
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


def read_certificate(arrays: Mapping[str, Array], structure: Structure, t: Array) -> Certificate:
    """Malformed unless the arrays have the shapes and signs that the theorem takes for granted."""
    if "pieces" not in arrays:
        raise Malformed("there is no certificate of the certified method")
    values = {}
    pieces = max(arrays["pieces"].size - 1, 1)
    shapes = _shapes(structure, pieces, len(t))
    shapes |= limit_shapes(structure.problem, structure.g, pieces, arrays)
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
    c = Certificate(**values, digital=digital)
    if np.any(c.lambda_w < 0) or np.any(c.bulge < 0) or not np.array_equal(c.R, c.R.mT):
        raise Malformed("the certificate's lambda_w or bulge is negative, or its R not symmetric")
    if c.slices not in 2.0 ** np.arange(11):
        raise Malformed("the certificate's slices is not a power of two up to 1024")
    per_span = sum(part.entries(int(c.slices)) for part in (structure.f, structure.g))
    if c.spans % 1 or not 1 <= c.spans <= MOST_ENTRIES / len(c.pieces) / per_span:
        raise Malformed("the certificate's spans is not a count, or is too many to check")
    if not np.all(np.diff(c.pieces) > 8 * c.spans * np.spacing(np.abs(c.pieces).max())):
        raise Malformed("the certificate's pieces are out of order, or too short for their spans")
    if not np.isin(t, c.pieces).all() or (c.pieces[0], c.pieces[-1]) != (t[0], t[-1]):
        raise Malformed("the certificate's pieces do not subdivide the funnel's intervals")
    return c
