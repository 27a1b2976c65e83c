"""The keys that describe the vehicle beyond its equations: `quaternions` and `controller`."""

from collections.abc import Mapping, Sequence

from funnel_cli.problem import caps
from funnel_cli.problem.document.schema import ControllerSection
from funnel_cli.problem.geometry import by_axis
from funnel_cli.problem.language.parsing import canonical, is_name
from funnel_cli.problem.reader import Reader
from funnel_cli.problem.types import Controller, Problem, Quaternion
from funnel_cli.problem.wording import quoted


def read_quaternions(
    written: Mapping[str, Sequence[str]], angles: Sequence[int], reader: Reader
) -> tuple[Quaternion, ...]:
    found: list[Quaternion] = []
    taken = dict.fromkeys(angles, "angles")
    for name, members in written.items():
        key = f"quaternions.{name}"
        _check_name(key, canonical(name), [q.name for q in found], reader)
        states = reader.state_list(key, members)
        if len(states) != 4:
            raise reader.error(
                key, f"lists {len(states)} states. List four, with the scalar part first."
            )
        for state in states:
            if taken.setdefault(state, key) != key:
                raise reader.error(
                    key,
                    f"has {quoted(reader.states[state])}, which is also in {taken[state]}. "
                    "Remove it from one of them.",
                )
        found.append(Quaternion(canonical(name), states))
    return tuple(found)


def _check_name(key: str, name: str, earlier: list[str], reader: Reader) -> None:
    if not is_name(name) or len(name) > caps.NAME_LENGTH:
        raise reader.error(key, "is not a name. Use letters, digits and underscores, as in att.")
    claimed = {f"{other}{end}" for other in earlier for end in ("", "_x", "_y", "_z")}
    claimed |= {*reader.states}
    for end in ("", "_x", "_y", "_z"):
        if name + end in claimed or (end and name + end in reader.scope.declared):
            raise reader.error(
                key, f"needs the name {quoted(name + end)}, which is in use. Rename one of them."
            )


def read_controller(
    section: ControllerSection | None, problem: Problem, reader: Reader
) -> Controller | None:
    if section is None or not section.model_fields_set:
        return None
    if not problem.inputs:
        raise reader.error("controller", "is given, but the problem has no inputs. Remove it.")
    if section.period is None:
        raise reader.error(
            "controller", 'has no "period". Add the seconds between ticks, as in period: 0.002.'
        )
    noise = by_axis("controller.noise", section.noise, problem, reader, reader.not_negative)
    return Controller(
        period=reader.positive("controller.period", section.period),
        delay=reader.not_negative("controller.delay", section.delay),
        noise=tuple(noise.get(axis, 0.0) for axis in range(len(problem.axes))),
    )
