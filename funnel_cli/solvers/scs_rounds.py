"""SCS in rounds, each ending with a short push towards feasibility.

Left alone, SCS weighs feasibility against optimality so that both errors fall together, and it
spends most of its time on digits of the cost that nobody needs. Only feasibility must be tight.
"""

import time
from collections.abc import Callable
from typing import Any

Answer = dict[str, Any]  # SCS's own: x, y, s and info

TOLERANCE = 1e-8  # one number stands for both the gap and feasibility
LEAST_GAP = 1e-4  # asked of a program that does not reach TOLERANCE in one round
ROUNDS = (2_500, 2_500, 5_000, 10_000, 20_000, 40_000)  # iterations
PUSH = {"scale": 1.0, "adaptive_scale": False}  # a high scale favours feasibility
_SOLVED, _NEARLY_SOLVED, _INTERRUPTED = 1, 2, -5
_FINAL = (_SOLVED, -1, -2, -4)  # or else unbounded, infeasible, failed


def solve(
    run: Callable[[dict[str, Any], Answer | None], Answer],
    is_feasible: Callable[[Answer], bool],
    gap: float,
    deadline: float | None,
) -> Answer:
    """`run(options, start)` calls SCS once, from the answer `start` if there is one."""

    def advance(start: Answer | None, iterations: int, options: dict[str, Any]) -> Answer:
        tolerance = min(gap, TOLERANCE)
        seconds = 0.0 if deadline is None else max(deadline - time.monotonic(), 1e-3)
        limits = {"max_iters": iterations, "time_limit_secs": min(seconds, 1e6)}
        answer = run({"eps_abs": tolerance, "eps_rel": tolerance, **limits, **options}, start)
        if answer["info"]["status_val"] == _INTERRUPTED:  # SCS takes the signal for itself
            raise KeyboardInterrupt
        answer["info"]["iter"] += start["info"]["iter"] if start else 0
        return answer

    def is_over(answer: Answer) -> bool:
        expired = deadline is not None and time.monotonic() >= deadline
        return expired or answer["info"]["status_val"] in _FINAL

    start: Answer | None = None
    for iterations in ROUNDS:
        answer = advance(start, iterations, {"scale": start["info"]["scale"]} if start else {})
        if is_over(answer):
            break
        # An answer that leans towards infeasibility holds no point to go on from.
        start = answer if answer["info"]["status_val"] == _NEARLY_SOLVED else None
        if start and _is_near_optimal(start, 10 * max(gap, LEAST_GAP)):
            pushed = advance(start, iterations // 4, PUSH)
            if _is_near_optimal(pushed, max(gap, LEAST_GAP)) and is_feasible(pushed):
                pushed["info"]["status_val"] = _SOLVED
                return pushed
    return answer


def _is_near_optimal(answer: Answer, gap: float) -> bool:
    info = answer["info"]
    errors = (info["gap"] / max(abs(info["pobj"]), 1), info["res_dual"])
    return info["status_val"] in (_SOLVED, _NEARLY_SOLVED) and all(e <= gap for e in errors)
