"""A problem, read and checked. Everything downstream takes this and never the YAML."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import sympy as sp

from funnel_cli.errors import InputError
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


@dataclass(frozen=True, eq=False)
class Obstacle:
    """Stay out of ‖(x[states] − center) / radii‖ < 1."""

    label: str
    key: str
    states: tuple[int, ...]
    center: Array
    radii: Array


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """A positive definite matrix on some of the states, centred on the nominal.

    As an upper bound (`max`, `exit`) it asks Q[states, states] ⪯ matrix. As a lower bound
    (`min`, `entry`) it asks Q ⪰ embedded(nx): the funnel holds these errors with no others.
    """

    states: tuple[int, ...]
    matrix: Array

    def embedded(self, size: int) -> Array:
        full = np.zeros((size, size))
        full[np.ix_(self.states, self.states)] = self.matrix
        return full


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

    @property
    def nx(self) -> int:
        return len(self.states)

    @property
    def nu(self) -> int:
        return len(self.inputs)

    @property
    def nw(self) -> int:
        return len(self.disturbances)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of z's entries."""
        return self.states + self.inputs + self.disturbances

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
