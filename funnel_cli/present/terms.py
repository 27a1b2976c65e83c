"""What a funnel promises, and on what terms, for each kind of funnel."""

from collections.abc import Iterator

from funnel_cli.present.facts import Facts
from funnel_cli.present.sections import Section, number

_SAMPLED = (
    "A state inside the funnel stays inside, provided that the sampled or given constants "
    "truly bound the nonlinearity. That has not been proved.",
    "Constraints and obstacles were imposed at the nodes only.",
)
_NOTHING = "Nothing. This is the Euler baseline, or a funnel from elsewhere."
_ARITHMETIC = "NumPy's sin, exp and the like, which the checker calls, err only in their last bits."


def terms(facts: Facts) -> list[Section]:
    if facts.guarantee == "none":
        return [Section("What is claimed", [_NOTHING])]
    proved = facts.guarantee == "proved"
    return [
        Section("What is claimed", list(_promises(facts)) if proved else _SAMPLED),
        Section("What is assumed", [*_plant(facts), *_control(facts), *[_ARITHMETIC] * proved]),
    ]


def _promises(facts: Facts) -> Iterator[str]:
    start = "that starts inside the funnel" if facts.controller else "inside the funnel"
    until = "for ever" if facts.repeat else "until the end of the horizon"
    under = ["disturbance"] * bool(facts.disturbances) + ["parameter value"] * bool(facts.uncertain)
    under += ["delay and noise"] * bool(facts.controller)
    every = f", under every {', '.join(under)} allowed below" if under else ""
    yield f"A state {start} stays inside {until}, for the nonlinear system{every}."
    if facts.controller and facts.cold_level < 1:
        yield (
            "That is so if the first output acts at once. If the nominal input is applied until "
            f"it arrives, the run must start with V ≤ {number(facts.cold_level)}."
        )
    what = " by the true state and the applied input" * bool(facts.controller)
    yield (
        f"Meanwhile every constraint is met{what}, and every obstacle is avoided, at all times "
        "and not only at the nodes."
    )


def _plant(facts: Facts) -> Iterator[str]:
    yield "The system obeys the equations as written."
    if facts.disturbances:
        groups = facts.disturbance_groups.values() or [facts.disturbances]
        balls = " and ".join(f"‖({', '.join(names)})‖₂ ≤ 1" for names in groups)
        yield f"The disturbances may vary in any way with {balls}."
    if facts.uncertain:
        ranges = (f"{name} in [{low:g}, {high:g}]" for name, (low, high) in facts.uncertain.items())
        yield f"The uncertain parameters may drift in any way with {', '.join(ranges)}."
    if facts.attitude_axes:
        yield "A quaternion starts at unit length. Its error is 2 tan(θ/2) times the body's axis."


def _control(facts: Facts) -> Iterator[str]:
    if not facts.inputs:
        return
    if hardware := facts.controller:
        late = f"in order, up to {hardware.delay:g} later" if hardware.delay else "at once"
        yield (
            f"The controller ticks every {hardware.period:g} from the start. Each output takes "
            f"effect {late}, and is held until the next does."
        )
        if hardware.delay:
            yield "Until the first does, the input is the nominal's first, or that output itself."
        sizes = ", ".join(f"{size:.3g} in {name}" for name, size in hardware.noise.items() if size)
        yield f"A measurement errs by at most {sizes}." if sizes else "Measurements are exact."
    else:
        yield "The feedback acts continuously on the exact state, with no delay, noise or sampling."
    if facts.equilibrium:
        yield "The result's own equilibrium and input are flown, with the constant K = YQ⁻¹."
    else:
        yield (
            "The result's own nominal is flown, with K(t) = Y(t)Q(t)⁻¹ and Q and Y linear between "
            f"nodes{', and its clock starts again at each lap' * facts.repeat}."
        )
