"""How far the nominal is from its own dynamics, as a share of the funnel's width per unit time."""

import numpy as np

from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array
from funnel_cli.validation.loop import Loop
from funnel_cli.validation.times import in_chunks, segment_times


def residual_history(funnel: Funnel) -> tuple[Array, Array]:
    """Times in every segment, and ‖whiten (f(t, z̄) − x̄′)‖ there; ∞ where f is undefined."""
    t = segment_times(funnel)
    sizes = [np.linalg.norm(Loop.at(funnel, part).residual, axis=1) for part in in_chunks(t)]
    return t, np.nan_to_num(np.concatenate(sizes), nan=np.inf, posinf=np.inf)
