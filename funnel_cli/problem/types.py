"""A problem, read and checked. Everything downstream takes this and never the YAML."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import sympy as sp

from funnel_cli.errors import InputError
from funnel_cli.model.attitude import Axes
from funnel_cli.model.function import Function
from funnel_cli.model.translate import translate
from funnel_cli.support.arrays import Array

# A declared variable is the plain `sp.Symbol(name)`, so this differs from a state named "t".
TIME = sp.Symbol("t", finite=True)

Objective = Literal["entry_volume", "exit_size", "tube_size", "trace"]


@dataclass(frozen=True)
class Source:
    """Where each key of the problem was written."""

    file: str = "problem"
    places: Mapping[str, str] = field(default_factory=dict)  # "constraints.2" → "car.yaml:14"

    def where(self, key: str) -> str:
        """`file:line` of a dotted key, or of its nearest ancestor that was written."""
        while key and key not in self.places:
            key = key.rpartition(".")[0]
        return self.places.get(key, self.file)

    def error(self, key: str, message: str) -> InputError:
        return InputError(f"{self.where(key)}: {message}")


@dataclass(frozen=True)
class Constraint:
    """One smooth inequality in t, states and inputs. `abs(v) <= 1` makes two."""

    label: str  # this side alone, such as "v >= -1"
    key: str  # such as "constraints.2"
    excess: sp.Expr  # ≤ 0 where the constraint holds; norms are squared to keep it smooth
    margin: sp.Expr  # ≥ 0 where it holds, in the units in which it was written
    during: tuple[float, float] | None = None  # the closed window in which it applies; None: always


@dataclass(frozen=True, eq=False)
class Obstacle:
    """A convex body in x[states], to stay `clearance` away from. `problem.shapes` measures it.

    It is the ellipsoid ‖(x − center) / radii‖ < 1, unless it is a box or has vertices.
    """

    label: str
    key: str
    states: tuple[int, ...]
    center: Array  # zero if it moves: see `center_at`
    radii: Array  # semi-axes, or the half-sizes of the box, or of a box around the hull
    is_box: bool = False
    vertices: Array | None = None  # (count, states): offsets from the centre
    clearance: float = 0.0  # a Euclidean distance
    motion: tuple[sp.Expr, ...] | None = None  # the centre as expressions in TIME, if it moves
    turning: tuple[int, ...] = ()  # the places in `states` of angles: it recurs there every turn

    @property
    def is_plain(self) -> bool:
        """Whether it is an ellipsoid with no clearance, from which room is measured in radii."""
        return not (self.is_box or self.clearance or self.vertices is not None)

    @property
    def extent(self) -> Array:
        """The half-sizes of a box around it and its clearance."""
        return self.radii + self.clearance

    @property
    def size(self) -> float:
        """Its least half-width, in the units in which room from it is measured."""
        return 1.0 if self.is_plain else float(self.extent.min())

    @cached_property
    def _position(self) -> Function:
        return self.position(0)

    def position(self, size: int) -> Function:
        """The moving centre as a function of (t, z), for a z of this size."""
        return translate(self.motion or (), sp.symbols(f"z:{size}", seq=True), TIME)

    def center_at(self, t: Array | float) -> Array:
        """(..., states) for times (...)."""
        if self.motion:
            return self._position(t, np.empty(0))
        return np.broadcast_to(self.center, (*np.shape(t), len(self.center)))


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """A positive definite matrix on some of the funnel's axes, centred on the nominal.

    `states` indexes `Problem.axes`, which are the states unless there are quaternions.

    As an upper bound (`max`, `exit`) it asks Q[states, states] ⪯ matrix. As a lower bound
    (`min`, `entry`) it asks Q ⪰ embedded(nx): the funnel holds these errors with no others.
    """

    states: tuple[int, ...]
    matrix: Array

    def embedded(self, size: int) -> Array:
        full = np.zeros((size, size))
        full[np.ix_(self.states, self.states)] = self.matrix
        return full


@dataclass(frozen=True, eq=False)
class Gate:
    """Q(at) lies inside `max`."""

    key: str
    at: float
    max: Ellipsoid


@dataclass(frozen=True)
class Quaternion:
    """Four states of unit length. They share three axes: `name` with _x, _y and _z."""

    name: str
    states: tuple[int, int, int, int]  # the scalar part first


@dataclass(frozen=True)
class Uncertain:
    """A parameter that may drift within a range. It is one more entry of w, with its own |w| ≤ 1.

    The dynamics hold `value` in its place: an expression in `sp.Symbol(name)` that is `nominal`
    at 0 and takes [−1, 1] onto the range, with `low` and `high` among its values at −1, 0 and 1.
    """

    name: str
    nominal: float
    low: float
    high: float
    value: sp.Expr


@dataclass(frozen=True)
class Controller:
    """The hardware: a tick every `period`, whose output takes effect up to `delay` later."""

    period: float
    delay: float
    noise: tuple[float, ...]  # for each of `Problem.axes`: the most by which a measurement errs

    @property
    def age(self) -> float:
        """τ: the oldest that the measurement behind the applied input can be."""
        return self.period + self.delay


@dataclass(frozen=True)
class EntryOf:
    """`exit: {entry_of: file}`, until the nominal is known and it becomes an Ellipsoid."""

    path: Path
    shift: tuple[str, ...] = ()  # states along which that funnel may be moved


@dataclass(frozen=True, eq=False)
class Samples:
    """A trajectory as an optimiser gives it: t (n,), x (n, nx), u (n, nu)."""

    t: Array
    x: Array
    u: Array


@dataclass(frozen=True)
class TrajectoryOptions:
    """The `trajectory` key. Paths are resolved, but nothing has been read."""

    file: Path | None = None
    files: Mapping[str, Path] = field(default_factory=dict)  # keys t, x, u
    columns: Mapping[str, str | int] = field(default_factory=dict)
    arrays: Mapping[str, str] = field(default_factory=dict)  # keys t, x, u
    samples: Samples | None = None  # given through the Python API in place of files
    dt: float | None = None
    duration: float | None = None
    hold: Literal["auto", "linear", "constant"] = "auto"
    repair: bool = True
    margin: float | None = None  # None: the default
    tolerance: float | None = None  # None: the default
    stretch: float | None = None  # None: the default
    units: Mapping[str, str] = field(default_factory=dict)  # by signal or "t": the file's unit
    path: Mapping[str, str | int] = field(default_factory=dict)  # keys distance, speed: columns
    missing: tuple[str, ...] = ()  # signals to recover from the dynamics
    at: Mapping[str, float] | None = None  # an equilibrium: the states and inputs that were named
    sheet: str | None = None  # of a workbook, or the member of an archive
    iterate: int | None = None  # which of a stack of iterates


@dataclass(frozen=True)
class Certified:
    name: Literal["certified"] = "certified"


@dataclass(frozen=True)
class Lipschitz:
    name: Literal["lipschitz"] = "lipschitz"
    condition: Literal["vertex", "copositive", "euler"] = "vertex"
    multiplier: Literal["sound", "published"] = "sound"
    gamma: tuple[float, ...] | None = None  # one value, or one for each row of φ
    samples: int = 100
    time_samples: int = 20
    iterations: int = 1


@dataclass(frozen=True, eq=False)
class Problem:
    """ẋ = f(t, z) with z = (x, u, w), and all that is asked of the funnel."""

    name: str
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    disturbances: tuple[str, ...]
    dynamics: tuple[sp.Expr, ...]  # parameters and definitions substituted, numbers exact
    angles: tuple[int, ...] = ()
    trajectory: TrajectoryOptions = field(default_factory=TrajectoryOptions)
    constraints: tuple[Constraint, ...] = ()
    obstacles: tuple[Obstacle, ...] = ()
    objective: Objective = "entry_volume"
    intervals: int | tuple[float, ...] | None = None  # None: auto
    max: Ellipsoid | None = None
    min: Ellipsoid | None = None
    entry: Ellipsoid | None = None
    exit: Ellipsoid | None = None
    exit_into: EntryOf | None = None
    max_rate: float | None = None
    lambda_w: tuple[float, ...] | None = None  # None: auto; (0.0,) with no disturbances
    method: Certified | Lipschitz = field(default_factory=Certified)
    solver: str = "auto"
    seed: int = 0
    text: str = ""  # the YAML, overrides applied: parsing it gives this problem again
    source: Source = field(default_factory=Source)
    disturbance_groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # if named
    uncertain: tuple[Uncertain, ...] = ()
    controller: Controller | None = None  # None: continuous feedback of the exact state
    quaternions: tuple[Quaternion, ...] = ()
    gates: tuple[Gate, ...] = ()
    repeat: bool = False  # true with `trajectory.at` too

    @property
    def nx(self) -> int:
        return len(self.states)

    @property
    def nu(self) -> int:
        return len(self.inputs)

    @property
    def nw(self) -> int:
        """The size of w: the disturbances, then the uncertain parameters."""
        return len(self.disturbances) + len(self.uncertain)

    @cached_property
    def groups(self) -> dict[str, tuple[int, ...]]:
        """The entries of w that share each unit ball, by a name for messages."""
        named = dict(self.disturbance_groups)
        if self.disturbances and not named:
            named = {"the disturbance": self.disturbances}
        named |= {parameter.name: (parameter.name,) for parameter in self.uncertain}
        w = self.names[self.nx + self.nu :]
        return {group: tuple(map(w.index, names)) for group, names in named.items()}

    @cached_property
    def axes(self) -> tuple[str, ...]:
        """The names of Q's rows: the states, with a quaternion's three where its first stood."""
        names: list[tuple[str, ...]] = [(name,) for name in self.states]
        for quaternion in self.quaternions:
            for j in quaternion.states:
                names[j] = ()
            names[min(quaternion.states)] = tuple(f"{quaternion.name}_{a}" for a in "xyz")
        return tuple(name for some in names for name in some)

    @cached_property
    def chart(self) -> Axes:
        """The map between states and errors on the axes."""
        return Axes(self.nx, [quaternion.states for quaternion in self.quaternions])

    @property
    def names(self) -> tuple[str, ...]:
        """The names of z's entries."""
        return self.states + self.inputs + self.disturbances + tuple(p.name for p in self.uncertain)

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        return tuple(map(sp.Symbol, self.names))

    @cached_property
    def f(self) -> Function:
        """The dynamics, of shape (nx,); `f.jacobian` is [A B F]."""
        return translate(self.dynamics, self.symbols, TIME)

    @cached_property
    def g(self) -> Function:
        """Every constraint's `excess`: g(t, z) ≤ 0."""
        return translate([c.excess for c in self.constraints], self.symbols, TIME)

    @cached_property
    def margins(self) -> Function:
        """Every constraint's `margin`."""
        return translate([c.margin for c in self.constraints], self.symbols, TIME)
