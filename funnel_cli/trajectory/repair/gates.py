"""Passing each gate where the plan does."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.trajectory.repair.fitting import Goal
from funnel_cli.trajectory.repair.ties import Waypoint
from funnel_cli.trajectory.scales import on_states

# Shares of a gate's half-width.
_MISSED = 0.02  # a smaller move is left to a narrower funnel
_CRAMPED = 0.4  # a larger one costs the funnel more than a thinner margin does


def gate_goals(problem: Problem, goal: Goal, planned: Nominal, found: Nominal) -> Iterator[Goal]:
    """Goals to try in turn, which hold the gates too; none if `found` is near enough."""
    waypoints, miss = [], 0.0
    for gate in problem.gates:
        if planned.start < gate.at < planned.end:
            state, widths = planned.state(gate.at), np.sqrt(np.diag(on_states(problem, gate.max)))
            waypoints.append(Waypoint(gate.at, state, widths > 0))
            moves = np.abs(found.state(gate.at) - state)
            miss = max(miss, (moves[widths > 0] / widths[widths > 0]).max())
    held, room = replace(goal, waypoints=tuple(waypoints)), goal.clearance
    if miss > _MISSED:
        yield held
    if miss > _CRAMPED and room is not None:
        for share in (0.5, 0.25):
            less = replace(room, wanted=share * room.wanted, final=share * room.final)
            yield replace(held, clearance=less)
