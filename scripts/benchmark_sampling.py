"""Scalar plants on which no digital controller can beat a closed form, and how near we come.

The exit code is 1 if a proved funnel beats one.
"""

import sys
from collections.abc import Iterator

import numpy as np

from funnel_cli import FunnelError, build_problem, synthesize


def half_widths(rate: str, **keys: object) -> np.ndarray:
    """Of the funnel for ẋ = rate with |u| ≤ 1, at rest for one second or for ever."""
    rest = {"t": [0, 1], "x": np.zeros((2, 1)), "u": np.zeros((2, 1))}
    keys = keys if "trajectory" in keys else {**rest, **keys}
    plant = {"states": ["x"], "inputs": ["u"], "dynamics": [rate], "constraints": ["abs(u) <= 1"]}
    return np.sqrt(synthesize(build_problem(**plant, **keys)).Q[:, 0, 0])


def fastest_pole_held(period: float, delay: float) -> float:
    low, high = 0.0, 2 / delay
    for _ in range(7):
        pole = (low + high) / 2
        hardware = {"period": period, "delay": delay}
        try:
            half_widths(f"{pole}*x + u", controller=hardware, trajectory={"at": {"x": 0}})
            low = pole
        except FunnelError:
            high = pole
    return low


def rows() -> Iterator[tuple[str, str, float]]:
    for period, delay in [(0.1, 0), (0.05, 0.05)]:
        timing = {"period": period, "delay": delay}
        words = f"period {period}, delay {delay}"
        entry = half_widths("x + u", controller=timing, funnel={"exit": {"x": 0.2}})[0]
        best = (1 - 0.8 * np.exp(delay - 1)) * np.exp(-delay)
        yield (
            f"Entry of ẋ = x + u into ±0.2; {words}",
            "Full effort from the first output",
            entry / best,
        )
        wanted = {"objective": "exit_size", "entry": {"x": 0.001}}
        exit_ = half_widths("u + 0.1*w", disturbances=["w"], controller=timing, funnel=wanted)[-1]
        yield (
            f"Exit of ẋ = u + 0.1w; {words}",
            "0.1 (period + delay)",
            0.1 * (period + delay) / exit_,
        )
    noisy = {"period": 1e-4, "noise": {"x": 0.05}}
    width = half_widths("x + u", controller=noisy, trajectory={"at": {"x": 0}})[0]
    yield (
        "Balance of ẋ = x + u; noise 0.05",
        "r + b = (r − b)/r",
        width / max(np.roots([1, -0.95, 0.05])),
    )
    held = fastest_pole_held(0.001, 0.1)
    yield "Largest a held in ẋ = ax + u; period 0.001, delay 0.1", "1/delay", held * 0.1


def main() -> int:
    print("| Plant and hardware | The limit | We reach |\n|---|---|---|")
    shares = []
    for plant, limit, share in rows():
        print(f"| {plant} | {limit} | {share:.0%} |", flush=True)
        shares.append(share)
    return int(max(shares) > 1)


if __name__ == "__main__":
    sys.exit(main())
