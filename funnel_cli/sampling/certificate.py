"""The constants and multipliers that a funnel of the `lipschitz` method stores."""

from dataclasses import dataclass, fields

import numpy as np

from funnel_cli.problem.types import Lipschitz, Problem
from funnel_cli.result.funnel import Funnel
from funnel_cli.sampling.selectors import HOLD_ERRORS, Channel, channels, nonlinearity
from funnel_cli.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Constants:
    gamma: Array  # (N, rows of φ): Lipschitz constants of the nonlinearity
    beta: Array  # (N, 3): how far A, B and F are from their linear interpolation
    residual: Array  # (N, nx): bound d̄ on each entry of f(t, z̄) − x̄′
    decay: Array  # (N,): the rate ε of contraction that pays for the residual
    multipliers: Array  # (N+1, 4): λ_β for A, B and F, then λ_γ; linear between nodes

    def channels(self, problem: Problem) -> list[Channel]:
        assert isinstance(problem.method, Lipschitz)
        return channels(problem, self.gamma, self.beta, problem.method.multiplier)

    def residual_term(self) -> Array:
        """(N, nx): the diagonal D with 2pᵀd ≤ ε + pᵀDp for every |d| ≤ d̄."""
        return self.residual.shape[1] * self.residual**2 / self.decay[:, None]

    def certificate(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def read(cls, funnel: Funnel) -> "Constants | None":
        """The funnel's own, or None if they are missing or make no sense."""
        problem, count = funnel.problem, len(funnel.t) - 1
        shapes = {
            "gamma": (count, len(nonlinearity(problem).rows)),
            "beta": (count, len(HOLD_ERRORS)),
            "residual": (count, problem.nx),
            "decay": (count,),
            "multipliers": (count + 1, len(HOLD_ERRORS) + 1),
        }
        arrays = {name: np.asarray(funnel.certificate.get(name, np.nan)) for name in shapes}
        usable = all(
            array.shape == shapes[name] and np.all(np.isfinite(array) & (array >= 0))
            for name, array in arrays.items()
        )
        rate = 0 < funnel.lambda_w < np.inf or (funnel.lambda_w == 0 and not problem.nw)
        if not (usable and rate and arrays["decay"].all() and arrays["multipliers"].all()):
            return None
        return cls(**arrays)
