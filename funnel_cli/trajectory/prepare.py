"""From the problem's trajectory to the nominal that a funnel is built around."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from funnel_cli.problem.types import Problem, Samples
from funnel_cli.support.arrays import Array
from funnel_cli.trajectory.files.reading import read_samples
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.trajectory.repair.collocation import Model
from funnel_cli.trajectory.repair.holds import Hold, choose_hold
from funnel_cli.trajectory.repair.least_change import Repair
from funnel_cli.trajectory.repair.refusals import require_defined
from funnel_cli.trajectory.repair.report import take_notes
from funnel_cli.trajectory.scales import fastest_rate, signal_scales


@dataclass(frozen=True, eq=False)
class Prepared:
    nominal: Nominal
    samples: Samples  # as read, with angles unwrapped
    hold: Hold
    scales: Array  # (nx + nu,), from `signal_scales`
    notes: dict[str, Any]  # JSON-ready; `report.describe` puts them in words


def prepare(problem: Problem) -> Prepared:
    """Reads the trajectory, finds its hold and repairs it. InputError if it cannot be used."""
    samples = read_samples(problem)
    require_defined(problem, samples)
    model = Model(problem, signal_scales(problem, samples), fastest_rate(problem, samples))
    choice = choose_hold(problem, samples, model.scales, model.rate)
    repair = Repair(model, choice.flight)
    with np.errstate(all="ignore"):  # an attempt may leave the dynamics' domain, and then fails
        repaired = repair.repaired() if problem.trajectory.repair else repair.unrepaired()
        notes = take_notes(model, choice, repaired)
    curve = repaired.curve
    return Prepared(curve.nominal(), samples, curve.hold, model.scales, notes)
