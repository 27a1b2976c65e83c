"""What validation reports."""

from dataclasses import asdict, dataclass, field
from typing import Any

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array


@dataclass(frozen=True)
class Finding:
    check: str
    message: str
    time: float | None = None
    state: dict[str, float] | None = None

    def __str__(self) -> str:
        where = "" if self.time is None else f" At t = {self.time:.6g}"
        if self.state:
            where += ", " + ", ".join(f"{name} = {value:.6g}" for name, value in self.state.items())
        return self.message + (where and where + ".")


def named(problem: Problem, x: Array) -> dict[str, float]:
    return dict(zip(problem.states, map(float, x), strict=True))


@dataclass(frozen=True)
class Check:
    """One check's outcome. What it finds is a failure if `claimed`, and otherwise a warning."""

    name: str
    summary: str
    findings: tuple[Finding, ...] = ()
    claimed: bool = True
    figures: dict[str, Any] = field(default_factory=dict)

    @property
    def status(self) -> str:
        if not self.findings:
            return "passed"
        return "failed" if self.claimed else "warning"


@dataclass(frozen=True)
class Validation:
    guarantee: str
    checks: tuple[Check, ...]

    @property
    def failures(self) -> tuple[Finding, ...]:
        return tuple(f for check in self.checks if check.claimed for f in check.findings)

    @property
    def warnings(self) -> tuple[Finding, ...]:
        return tuple(f for check in self.checks if not check.claimed for f in check.findings)

    @property
    def ok(self) -> bool:
        return not self.failures

    def as_dict(self) -> dict[str, Any]:
        return {
            "ok": self.ok,
            "guarantee": self.guarantee,
            "failures": [asdict(finding) for finding in self.failures],
            "warnings": [asdict(finding) for finding in self.warnings],
            "checks": {
                check.name: {"status": check.status, "summary": check.summary, **check.figures}
                for check in self.checks
            },
        }
