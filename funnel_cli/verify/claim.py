"""A funnel and its certificate, with the enclosures that the checks share, all recomputed."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, Indices, Mask, diagonals, locate
from funnel_cli.verify.arithmetic.interval import Interval, between, up
from funnel_cli.verify.arithmetic.matrices import blocks, diagonal, inverse
from funnel_cli.verify.attitude.chart import charted
from funnel_cli.verify.attitude.turns import noise_on_axes, steps_on_axes
from funnel_cli.verify.certificate import Malformed, read_certificate, read_structure
from funnel_cli.verify.digital.allowances import COMMANDED, MIXED, Allowances, seen
from funnel_cli.verify.digital.memory import Memory
from funnel_cli.verify.limits.margins import READING_ULPS
from funnel_cli.verify.nominal.steps import steps
from funnel_cli.verify.nominal.timeline import Timeline
from funnel_cli.verify.nonlinearity.routes import Route
from funnel_cli.verify.nonlinearity.sectors import embedded, weight
from funnel_cli.verify.nonlinearity.slopes import fit_and_drift
from funnel_cli.verify.nonlinearity.switches import Switches

HIGHEST_ORDER = 16
MOST_REMEMBERED = 1e6  # pairs of pieces within τ of each other

# A check's name, what it shows, where it holds, and the time of each of those places.
Check = tuple[str, str, Mask | np.bool_, Array]


def _require_well_formed(funnel: Funnel) -> None:
    nominal, nx, nu = funnel.nominal, funnel.problem.nx, funnel.problem.nu
    nodes, segments = len(funnel.t), len(nominal.breaks) - 1
    axes = len(funnel.problem.axes)
    expected = [
        ("t", funnel.t, (nodes,)),
        ("Q", funnel.Q, (nodes, axes, axes)),
        ("Y", funnel.Y, (nodes, nu, axes)),
        ("the nominal's breaks", nominal.breaks, (segments + 1,)),
        ("the nominal's x", nominal.x, (max(len(nominal.x), 1), segments, nx)),
        ("the nominal's u", nominal.u, (max(len(nominal.u), 1), segments, nu)),
    ]
    for name, array, shape in expected:
        if array.shape != shape or array.dtype != float or not np.isfinite(array).all():
            raise Malformed(f"{name} is not a finite array of doubles with shape {shape}")
    if max(len(nominal.x), len(nominal.u)) > HIGHEST_ORDER:
        raise Malformed(f"the nominal's polynomials have more than {HIGHEST_ORDER} coefficients")
    for times in (funnel.t, nominal.breaks):
        if len(times) < 2 or not np.all(np.diff(times) > 0):
            raise Malformed("the times do not increase")
    if (nominal.start, nominal.end) != (funnel.t[0], funnel.t[-1]):
        raise Malformed("the nominal and the funnel cover different times")
    if not np.array_equal(funnel.Q, funnel.Q.mT):
        raise Malformed("Q is not symmetric")
    if Switches(funnel.problem.g).signs.shape[0]:
        raise Malformed("a constraint has a jump")
    if funnel.problem.exit_into is not None:
        raise Malformed("the problem's exit names another file in place of an ellipsoid")


class Claim:
    """Raises Malformed if the funnel or the certificate is malformed.

    `funnel` and `problem` are on the funnel's axes; `stated` is the funnel as it was given.
    """

    def __init__(self, funnel: Funnel) -> None:
        _require_well_formed(funnel)
        self.stated = funnel
        try:
            self.problem, nominal = charted(funnel.problem, funnel.nominal)
        except InputError as error:
            raise Malformed(str(error)) from error
        self.funnel = funnel = replace(funnel, problem=self.problem, nominal=nominal)
        self.structure = read_structure(funnel.certificate, self.problem)
        self.certificate = c = read_certificate(funnel.certificate, self.structure, funnel.t)
        self.timeline = Timeline(self.problem, funnel.nominal, c.pieces, int(c.spans))
        if not np.isclose(funnel.lambda_w, c.mean_lambda_w, rtol=1e-9, atol=0):
            raise Malformed("lambda_w is not the mean of the certificate's")
        self.region = self.structure.region(c.region)
        self.interval = locate(funnel.t, c.pieces[:-1])  # of each piece
        self.ends = np.stack([c.pieces[:-1], c.pieces[1:]], axis=1)
        self.times = self.ends.mean(axis=1)

        # [Q Yᵀ; Y R] at the nodes
        self.cover = np.block([[funnel.Q, funnel.Y.mT], [funnel.Y, c.R]])

    def at(self, values: Array, k: Indices, t: Array) -> Interval:
        """Matrices given at the nodes, at times t of the intervals k."""
        nodes = self.funnel.t
        share = (Interval(t) - nodes[k]) / (Interval(nodes[k + 1]) - nodes[k])
        return between(values[k], values[k + 1], share[..., None, None])

    @cached_property
    def cover_at_ends(self) -> Interval:
        """(pieces, 2, nx+nu, nx+nu)."""
        return self.at(self.cover, self.interval[:, None], self.ends)

    def cover_for(self, lateness: int) -> Interval:
        """The cover of (η, u − ū) at the ends of each piece, for a limit of that `lateness`."""
        P, d, nx = self.cover_at_ends, self.certificate.digital, self.problem.nx
        if d is None or lateness == COMMANDED:
            return P
        if lateness == MIXED:
            entries, X = seen(self.problem), np.zeros(P.shape)
            X[..., entries[:, None], entries] = d.mixed[:, None]
            return P / (1 - Interval(d.drift_share[:, None, None, None])) + X
        Q, applied = P[..., :nx, :nx], Interval(np.stack([d.applied] * 2, axis=1))
        zero = np.zeros(P[..., nx:, :nx].shape)
        return blocks([[Q, zero.mT], [zero, applied]])

    @cached_property
    def reach(self) -> Array:
        """(pieces, nx): at least |η| in the funnel."""
        squares = diagonals(self.cover_at_ends.hi)[..., : self.problem.nx].max(axis=1)
        return up(np.sqrt(squares))

    @cached_property
    def residual(self) -> Array:
        """(pieces, nx): d̄."""
        bound = self.structure.switches.residual(self.timeline, self.region)
        if sectors := self.certificate.sectors:
            return up(bound + self.structure.range(self.timeline, sectors.ranged == 1))
        return bound

    @cached_property
    def fit(self) -> Interval:
        """(pieces, 2, nx, nx+nu+nw): Ĵ = [A B F] at the ends of each piece."""
        return self.structure.whole(self.certificate.slope)

    @cached_property
    def _linear(self) -> tuple[Interval, Interval, Interval]:
        """U⁻¹, and over each span the ranges of Ĵ and of U⁻¹(J(t, z̄) − Ĵ)."""
        timeline, c = self.timeline, self.certificate
        W = inverse(c.frame)
        return W, *fit_and_drift(timeline, timeline.band(self.structure.jacobian), c.slope, W)

    @property
    def nominal_gamma(self) -> Array:
        """Γ′ ≥ |U⁻¹(J − Ĵ)| on the nominal."""
        return self._linear[2].hull(1).magnitude

    @cached_property
    def slope_weight(self) -> Callable[[Array], Interval]:
        """From M to Σ M_j Θ_j (pieces, rows, rows), which is Γ M Γᵀ if there are no sectors."""
        c, f, inside = self.certificate, self.structure.f, self.structure.held
        where = self.timeline.span_times, self.structure.path(self.timeline), self.region
        if not (s := c.sectors):
            gamma = f.spread(*where, int(c.slices)).error(*self._linear).hull(1).magnitude
            return lambda M: gamma @ diagonal(M) @ gamma.mT
        spread = f.spread(*where, Route(s.route), bool(s.cubic))
        parts = spread.parts(*self._linear, embedded(s.hull, inside), inside)
        return partial(weight, *parts.bounds(s.apart == 1, s.ranged == 1), s.balance)

    @cached_property
    def lambdas(self) -> Array:
        """(pieces, groups): each group's multiplier. Whatever these round to is the multiplier."""
        c, groups = self.certificate, len(self.problem.groups)
        return c.lambda_w[:, None] * (c.group_share if groups > 1 else 1)

    @cached_property
    def contraction(self) -> Interval:
        """(pieces,): c, the sum of all the multipliers and μ."""
        c = self.certificate
        total = Interval(c.epsilon).sum(-1) + Interval(self.lambdas).sum(-1) + c.decay
        return total + c.digital.lambda_noise + c.digital.lambda_lag if c.digital else total

    @cached_property
    def steps(self) -> tuple[Array, Array]:
        """The times (n,) at which η steps, and bounds (n, nx) on each step."""
        t, size = steps(self.problem, self.funnel.nominal)
        reach = self.reach.max(axis=0)
        return t, steps_on_axes(self.problem, self.funnel.nominal.breaks, size, reach)

    @property
    def allowances(self) -> Allowances:
        assert self.certificate.digital is not None
        return self.certificate.digital

    @cached_property
    def memory(self) -> Memory:
        pieces = self.certificate.pieces
        memory = Memory(self.problem, self.funnel.nominal, pieces)
        if self.problem.repeat and not memory.age < self.funnel.nominal.duration / 2:
            raise Malformed("the controller's period and delay last half a lap or more")
        first, end = memory.recalled(pieces, pieces[:-1])
        if (end - first).sum() > MOST_REMEMBERED:
            raise Malformed("the certificate's pieces are too short for the controller's period")
        return memory

    @cached_property
    def noise(self) -> Array:
        """(pieces, nx): the most by which the controller's η errs."""
        assert self.problem.controller is not None
        noise = up(np.array(self.problem.controller.noise, dtype=float), READING_ULPS)
        return noise_on_axes(self.problem, noise, self.reach)
