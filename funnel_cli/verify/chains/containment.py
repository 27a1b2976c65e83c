"""One ellipsoid inside another with a different centre. docs/proof/chains.md has the lemma."""

from typing import Any

import numpy as np

from funnel_cli.support import ellipsoids
from funnel_cli.support.arrays import Array, Mask
from funnel_cli.verify.arithmetic.interval import Interval, exact
from funnel_cli.verify.arithmetic.matrices import positive_definite


@np.errstate(all="ignore")
def inside(offset: Any, inner: Any, outer: Any) -> Mask:
    """True only if the ellipsoid `inner` around `offset` lies inside `outer` around zero.

    Each of d (..., n), A and B (..., n, n) is an Interval or an exact array, and A ⪰ 0. By
    Cauchy-Schwarz, |pᵀd| + √(pᵀAp) ≤ √(pᵀ(A/a + ddᵀ/(1 − a))p) for any a between 0 and 1.
    """
    d, A, B = exact(offset), exact(inner), exact(outer)
    a = Interval(_suggested_weight(d.mid, A.mid, B.mid))
    share = a[..., None, None]
    room = B - A / share - d[..., :, None] * d[..., None, :] / (1 - share)
    return (a.lo > 0) & (a.hi < 1) & positive_definite(room)


def _suggested_weight(d: Array, A: Array, B: Array) -> Array:
    """The best a, lowered by half the room to spare so that a zero offset does not make it 1."""
    try:
        value, multiplier = ellipsoids.dual(d, A, B)
    except np.linalg.LinAlgError:
        return np.array(np.nan)
    return np.maximum(multiplier / value * (1 + value) / 2, (1 - value) / 4)
