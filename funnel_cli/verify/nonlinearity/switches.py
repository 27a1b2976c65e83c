"""What `sign` adds to the residual where the region straddles its jump.

Write f(t, z) = F(t, z, σ), with σ the values of the signs. The slopes hold σ at σ̄, its value on the
nominal. A Filippov solution moves by a mean of F over the σ that occur near z, and for each

    F(z, σ) − x̄′ = S(σ̄) δ + [F(z̄, σ) − x̄′] + [S(σ) − S(σ̄)] δ.

The two brackets are bounded here. Where no sign can change, they are the plain residual and 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funnel_cli.model.function import Function
from funnel_cli.support.arrays import Array, Indices
from funnel_cli.verify.arithmetic.elementary import enclose
from funnel_cli.verify.arithmetic.interval import Interval, concatenate, plus_minus
from funnel_cli.verify.nominal.cells import Cells
from funnel_cli.verify.nominal.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Switches:
    f: Function

    @cached_property
    def signs(self) -> Function:
        g = self.f.graph
        nodes = [n for n in g.ancestors(self.f.outputs.tolist()) if g.nodes[n].op == "sign"]
        return Function(g, np.array(nodes, dtype=int), self.f.size)

    @cached_property
    def _freed(self) -> Function:
        """F, whose variables are z, t and σ. One more, which it does not use, stands last."""
        g, first = self.f.graph, self.f.size + 1
        changes = {n: g.variable(first + k) for k, n in enumerate(self.signs.outputs.tolist())}
        outputs = g.substitute(self.f.outputs.tolist(), changes)
        return Function(g, np.array(outputs), first + len(changes))

    @cached_property
    def _switched(self) -> tuple[Indices, Function]:
        """The columns of J that depend on σ, and those columns with 0 for the other entries."""
        J = self._freed.derivative(range(self.f.size))
        switched = J.depends[..., self.f.size + 1 :].any(axis=-1)
        columns = np.flatnonzero(switched.any(axis=0))
        outputs = np.where(switched, J.outputs, J.graph.zero)
        return columns, Function(J.graph, outputs[:, columns], J.size)

    @cached_property
    def arguments(self) -> Indices:
        """The entries of z that the region must bound, beside those on which J depends."""
        inside = np.flatnonzero(self.signs.depends[:, :-1].any(axis=0))
        return np.union1d(inside, self._switched[0]) if self.signs.shape[0] else inside

    def _change_of_slope(self, t: Interval, box: Interval, region: Array) -> Array:
        """(..., nx): bounds on |[S(σ) − S(σ̄)] δ|, by J's slopes in σ and by its whole range."""
        (columns, J), signs = self._switched, np.arange(self.f.size + 1, self._freed.size)
        values, sigma = enclose(J, t, box), box[..., signs]
        change = (enclose(J.derivative(signs), t, box) * (sigma - sigma)[..., None, None, :]).sum(
            -1
        )
        change = change.meet(values - values) * region[..., None, columns]
        return (plus_minus(change.magnitude).sum(-1) + enclose(self._freed, t, box).poison).hi

    def residual(self, timeline: Timeline, region: Array) -> Array:
        """(pieces, nx): d̄ for the half-widths `region` (pieces, size). NaN if there is none."""
        if not self.signs.shape[0]:
            return timeline.residual
        t, half_widths = timeline.span_times, region[:, None]
        box = timeline.span_path + plus_minus(half_widths)
        sigma = enclose(self.signs, t, box)
        span = np.searchsorted(timeline.first_cell, np.arange(len(timeline.cells)), "right") - 1
        piece, span = np.divmod(span, timeline.spans)
        some = np.flatnonzero((sigma.lo != sigma.hi).any(axis=-1)[piece, span])
        bound = timeline.cell_residual.copy()
        if len(some):
            at = piece[some], span[some]
            cells = Cells(timeline.nominal, timeline.problem.nw, timeline.cells[some], sigma[at])
            whole = concatenate([box[at], t[at][:, None], sigma[at]], axis=1)
            change = self._change_of_slope(t[at], whole, region[at[0]])
            bound[some] = (Interval(cells.residual(self._freed)) + change).hi
        return timeline.per_piece(bound)
