"""What is read is what was meant: folded lines, chains, and constants with many digits."""

import numpy as np
import pytest
from flint import arb, ctx
from problem_text import plant, refusal

from funnel_cli.errors import InputError
from funnel_cli.model.graph import SLOPES
from funnel_cli.problem import build_problem, parse_problem, with_overrides

RECIPROCALS = {"cot", "sec", "csc", "coth", "sech", "csch"}


def listing(items):
    """The items start on line 8."""
    return plant(extra=f"constraints:\n{items}")


@pytest.mark.parametrize(
    ("items", "line"),
    [
        ("  - abs(u) <= 2\n   - x >= -0.5", 9),
        ("  - abs(u) <= 2\n   - x <= 0.5", 9),
        ("  - abs(u) <= 2\n\n    -x <= 0.5", 10),
        ("  - y >= -1\n  - u >= -(2)\n      - x\n      + y >= -3", 10),
        ("  - during: [0, 1]\n    require: u <= 2\n      - x <= 0.5", 10),
        ("  [u <= 2\n   -x <= 1]", 9),
        ("  - |\n    x <= 1\n    -2 <= y <= 2", 10),
        ("  - >-\n    x <= 1\n    -u <= 2", 10),
        ("  - 0 <= x >= y", 8),
        ('  - "u ≥ x < 1"', 8),
    ],
)
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_fold_or_a_mixed_chain_is_refused_unless_it_was_stored(items, line, end):
    text = listing(items).replace("\n", end)
    assert refusal(text).startswith(f"p.yaml:{line}: constraints.")
    assert with_overrides(parse_problem(text, stored=True), {"seed": 1}).constraints
    assert not parse_problem(text, overrides=["constraints=null"]).constraints


@pytest.mark.parametrize(
    ("items", "same"),
    [
        ("  - x + y\n    - u <= 2", "x + y - u <= 2"),
        ("  - x <= 2\n    - u", "x <= 2 - u"),
        ("  - 0 <= x\n    <= 2", "0 <= x <= 2"),
        ("  - 0 <= x\n    + y <= 2", "0 <= x + y <= 2"),
        ("  - 0 <= x -\n    y <= 2", "0 <= x - y <= 2"),
        ("  - 0 <= (x\n    - y) <= 2", "0 <= x - y <= 2"),
        ("  - -1 <=\n    -x <= 2", "-1 <= -x <= 2"),
        ('  - "0 <= x\n    - y <= 2"', "0 <= x - y <= 2"),
        ("  - >\n    x\n    - y <= 2", "x - y <= 2"),
        ("  - >-\n    x <= 2\n    - y\n  - -x <= 3", "x <= 2 - y\n  - -x <= 3"),
    ],
)
def test_an_expression_may_run_over_several_lines(items, same):
    long, short = (parse_problem(listing(text)).constraints for text in (items, f"  - {same}"))
    assert [c.excess for c in long] == [c.excess for c in short]


def test_a_mixed_chain_is_refused_from_python_too():
    with pytest.raises(InputError, match="mixes"):
        build_problem(states="x", inputs="u", dynamics=["u"], constraints="0 <= x >= u")
    with pytest.raises(InputError, match="mixes"):
        with_overrides(parse_problem(plant()), {"constraints": ["0 <= x >= u"]})


@pytest.mark.parametrize(
    "one",
    [
        "log(1 + 1e-130)*1e130",
        "(sqrt(1 + 2e-200) - 1)*1e200",
        "(1 - cos(1e-70))*2e140",
        "1e-130/log(1 + 1e-130)",
        "sign(exp(1e-300) - 1)",
        "-floor(-1e-150*pi)",
        "ceil(1 + sin(1e-120)) - 1",
        "(max(1, exp(1e-140)) - 1)*1e140",
        "floor(log10(1000)) - log2(4)",
    ],
)
def test_a_constant_keeps_its_value_however_much_of_it_cancels(one):
    extra = f'parameters: {{c: "{one}"}}\nconstraints: [c*abs(x) <= 0.5]\nfunnel: {{max_rate: c}}'
    problem = parse_problem(plant(extra=extra))
    assert problem.max_rate == 1
    assert problem.g(0.0, [2, 0, 0, 0]) == pytest.approx([1.5, -2.5])


@pytest.mark.parametrize("use", ["{}*abs(x) <= 1", "x <= sign({})", "x <= sqrt({})", "x <= 1/{}"])
def test_nothing_turns_on_a_sign_that_cannot_be_told(use):
    zero = "(sin(1)^2 + cos(1)^2 - 1)"
    assert refusal(listing(f"  - {use.format(zero)}")).startswith("p.yaml:8: ")
    assert parse_problem(listing(f"  - x + {zero}*y <= 1")).constraints


@pytest.mark.parametrize("name", sorted(SLOPES.keys() - {"reciprocal"} | RECIPROCALS))
def test_constants_round_to_the_float_that_arb_gives(name, monkeypatch):
    monkeypatch.setattr(ctx, "prec", 4000)
    rng = np.random.default_rng(0)
    for digits in (0, 40, 200):
        top = int(rng.integers(1, 97)) + 97 * (name == "acosh")
        x, step = arb(top) / 97, arb(10) ** -(digits + 3)
        true = (getattr(x + step, name)() - getattr(x, name)()) / step
        slope = f"({name}({top}/97 + 1e-{digits + 3}) - {name}({top}/97))*1e{digits + 3}"
        problem = parse_problem(plant(extra=f'funnel: {{max_rate: "abs({slope})"}}'))
        assert problem.max_rate == float(abs(true).mid().str(40, radius=False))
