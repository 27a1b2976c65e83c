"""What an export says of itself: the hardware and plant of its claim, how to start, its size."""

from collections.abc import Iterator, Sequence

import numpy as np

from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array


def start_level(funnel: Funnel) -> float:
    """The V within which a run may start before any output has taken effect."""
    return float(np.min(funnel.certificate.get("cold_level", 1.0)))


def arrays(funnel: Funnel) -> dict[str, Array]:
    """All the numbers that the controller needs."""
    nominal = funnel.nominal
    return {
        "t": funnel.t,
        "Q": funnel.Q,
        "Y": funnel.Y,
        "breaks": nominal.breaks,
        "x": nominal.x,
        "u": nominal.u,
    }


def table_bytes(funnels: Sequence[Funnel]) -> int:
    """Their size as doubles, for one funnel or a chain. One that is flown twice is stored once."""
    own = sum(array.size for funnel in set(funnels) for array in arrays(funnel).values())
    schedule = len(funnels) * (1 + funnels[0].problem.nx) if len(funnels) > 1 else 0
    return 8 * (own + schedule)


def terms(funnel: Funnel) -> list[str]:
    """Sentences that an engineer must make true for the guarantee to apply."""
    return [*_hardware(funnel), *_plant(funnel), _start(funnel)]


def _hardware(funnel: Funnel) -> Iterator[str]:
    problem = funnel.problem
    if not problem.inputs:
        yield "Hardware: none. There are no inputs, so this only evaluates V."
    elif (controller := problem.controller) is None:
        yield (
            "Hardware: continuous feedback of the exact state. Sampling, delay and noise are not "
            "covered; to prove them, state `controller` in the problem."
        )
    else:
        yield (
            f"Hardware: a tick every {controller.period!r} s, whose output takes effect, in order, "
            f"at most {controller.delay!r} s later and is held until the next does."
        )
        noisy = zip(problem.axes, controller.noise, strict=True)
        bounds = ", ".join(f"{axis} {bound!r}" for axis, bound in noisy if bound)
        yield f"Noise: at most {bounds}; none elsewhere." if bounds else "Noise: none."


def _plant(funnel: Funnel) -> Iterator[str]:
    if ranges := [f"{p.name} from {p.low!r} to {p.high!r}" for p in funnel.problem.uncertain]:
        yield f"Plant: {', '.join(ranges)}."


def _start(funnel: Funnel) -> str:
    start, level = float(funnel.t[0]), start_level(funnel)
    controller = funnel.problem.controller
    if controller is None:
        return f"Start: at t = {start!r}, with V <= 1."
    rule = f"Start: tick first at t = {start!r}, with the true state's V <= {level!r}."
    if controller.delay:
        rule += " Until that output takes effect, apply the nominal input of that time."
    return rule + " If it takes effect at once, V <= 1 is enough." * (level < 1)
