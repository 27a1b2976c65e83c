"""The search's vocabulary, and the settings that `--effort` chooses between.

exact step   A program with the region and the rates held still. Its solution is a certificate.
free step    One in which they move too, under first-order models, within their reach.
reach        How far a number may move in one free step: a factor exp(±reach).
boldness     The share of the widest reach that is allowed. It falls after a step that lost.
calmed       With every reach cut to that share.
demands      What keeps a funnel from being tiny: w, the hardware, the residual, entry and min.
share        The part of all the demands that is being met. A funnel needs all of it.
room         What the constraints, obstacles and angles leave on each piece.
merit        The cost, plus the price of a gentle funnel's fastest pole.
gain, loss   A change of merit, as a share of Q in every direction: twice that of a semi-axis.
work         Pieces × (block size)^1.5, which the time of one solve follows.
haste        The factor by which tolerances widen as the work grows.
play         The share by which a digital controller's gain can move in one step at little cost.
"""

from dataclasses import dataclass

from funnel_cli.support.effort import Level


@dataclass(frozen=True)
class Tuning:
    settled: float  # a step that gains less has converged
    accuracy: float  # a grid that loses less is fine enough
    quick_work: float  # haste begins here
    most_work: float  # no grid is refined beyond this
    most_pieces: int
    most_steps: int  # free ones, after the first funnel


TUNINGS: dict[Level, Tuning] = {
    "quick": Tuning(4e-2, 0.2, 1000, 2000, 200, 5),
    "normal": Tuning(2e-3, 1.5e-2, 2500, 5000, 1500, 50),
    "thorough": Tuning(1e-3, 5e-3, 12000, 25000, 5000, 100),
}
