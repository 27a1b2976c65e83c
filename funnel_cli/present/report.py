"""One self-contained HTML page for a design review."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from funnel_cli import verify
from funnel_cli._version import __version__
from funnel_cli.errors import CheckFailed
from funnel_cli.present import figures
from funnel_cli.present.facts import gather
from funnel_cli.present.kinds import DEFAULT_RUNS, Kind
from funnel_cli.present.panels import has_dlmi
from funnel_cli.present.review import least_margins, review
from funnel_cli.present.sections import Section, is_swept, number
from funnel_cli.result.funnel import Funnel
from funnel_cli.result.origins import protect_origins
from funnel_cli.support.files import PathLike, write_text
from funnel_cli.validation.simulate import Runs, simulate

_LEFT = 1.01  # a V this far past 1 is not the integrator's error


@dataclass(frozen=True)
class _Verdict:
    tone: str  # a class in the page's style sheet
    headline: str
    details: Sequence[str]


def write_report(funnel: Funnel, path: PathLike) -> None:
    """Writes the page. A funnel that claims to be proved is proved again first.

    If that proof fails, the page is written saying so, and CheckFailed is raised.
    """
    protect_origins(path, funnel)
    proof = verify.prove(funnel) if funnel.guarantee == "proved" else None
    write_text(path, _page(funnel, proof))
    if proof is not None and not proof.ok:
        raise CheckFailed(
            f"{funnel.problem.source.file}: it claims to be proved, but the proof fails: "
            f"{_explain(proof.failures[0])}. The report {path} says so; do not fly this funnel.",
            {"guarantee": funnel.guarantee, "output": path},
        )


def _page(funnel: Funnel, proof: verify.Proof | None) -> str:
    facts, runs = gather(funnel), simulate(funnel, DEFAULT_RUNS)
    verdict = _verdict(funnel, proof)
    if verdict.tone == "bad":  # nothing below may repeat a claim that has just been refuted
        facts = replace(facts, guarantee="none")
    warnings = [*facts.warnings, *_departures(runs)]
    notices = [
        _each("p", warnings, ' class="warning"'),
        f'<div class="verdict {verdict.tone}"><strong>{escape(verdict.headline)}</strong>'
        f"{_each('p', verdict.details)}</div>",
    ]
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return Template(template).substitute(
        name=escape(facts.name),
        # Whatever should stop the reader comes first.
        notices="\n".join(notices[::-1] if verdict.tone == "bad" else notices),
        overview=_figure(funnel, "overview", "The funnel, with sampled runs.", runs=runs),
        sections="\n".join(map(_section, review(facts, least_margins(funnel)))),
        figures="\n".join(_further_figures(funnel, proof)),
        problem=escape(funnel.problem.text),
        version=__version__,
    )


def _explain(failure: verify.Failure) -> str:
    return failure.message + ("" if failure.time is None else f" at t = {number(failure.time)}")


def _verdict(funnel: Funnel, proof: verify.Proof | None) -> _Verdict:
    if proof is None:
        advice = "This is the file's claim, not rechecked here. Run funnel validate to test it."
        return _Verdict("unsure", f"Not proved: the guarantee is {funnel.guarantee}", [advice])
    if proof.ok:
        how = "The checker redid the whole proof from the result alone while this page was made."
        return _Verdict("good", "Guarantee: proved", [how])
    headline = "Do not fly: the file claims a proof, and the proof fails"
    return _Verdict("bad", headline, [_explain(failure) for failure in proof.failures])


def _departures(runs: Runs) -> list[str]:
    left = int(np.sum(~(runs.V <= _LEFT).all(axis=1)))
    return [f"{left} of {len(runs.V)} simulated runs left the funnel."] if left else []


def _further_figures(funnel: Funnel, proof: verify.Proof | None) -> Iterator[str]:
    if funnel.problem.constraints or funnel.problem.obstacles:
        yield _figure(funnel, "margins", "The room left to each constraint and obstacle.")
    if is_swept(funnel.sweep):
        yield _figure(funnel, "sweep", "The cost at each value of lambda_w that was tried.")
    if (proof is None or proof.ok) and has_dlmi(funnel, proof):
        yield _figure(
            funnel, "dlmi", "The matrix inequality behind the funnel, over time.", proof=proof
        )


def _figure(funnel: Funnel, kind: Kind, caption: str, **options: Any) -> str:
    figure = figures.draw(funnel, kind, **options)
    image = base64.b64encode(figures.render(figure, "png")).decode()
    return (
        f'<figure><img alt="{escape(caption)}" width="{figure.get_figwidth() * 96:.0f}" '
        f'src="data:image/png;base64,{image}"><figcaption>{escape(caption)}</figcaption></figure>'
    )


def _each(tag: str, texts: Iterable[str], attributes: str = "") -> str:
    return "".join(f"<{tag}{attributes}>{escape(text)}</{tag}>" for text in texts)


def _section(section: Section) -> str:
    parts = [_each("h2", [section.title]), _each("p", section.paragraphs)]
    if section.rows:
        header = f"<thead><tr>{_each('th', section.header)}</tr></thead>" if section.header else ""
        rows = "\n".join(f"<tr>{_each('td', row)}</tr>" for row in section.rows)
        parts.append(f"<table>{header}<tbody>{rows}</tbody></table>")
    return f"<section>{''.join(parts)}</section>"
