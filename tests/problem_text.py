"""Small problem texts for the tests of the problem file."""

import pytest

from funnel_cli.errors import InputError
from funnel_cli.problem import parse_problem

CAR = """\
# A comment, so that lines and keys are out of step.
states: [x, y, theta]
inputs: [v, omega]
disturbances: [w]
parameters: {c: 0.05}
dynamics:
  x: v*cos(theta)
  y: v*sin(theta)
  theta: omega + c*w
trajectory: {file: car.csv}
constraints:
  - 0 <= v <= 2
  - abs(omega) <= 1.5
"""


def plant(expression="y", extra=""):
    """States x and y, input u and disturbance w. `expression`, on line 6, is the rate of x."""
    head = "states: [x, y]\ninputs: [u]\ndisturbances: [w]\n"
    return f'{head}dynamics:\n  y: u\n  x: "{expression}"\n{extra}\n'


def refusal(text, *overrides):
    """The message with which a text, called p.yaml, is refused."""
    with pytest.raises(InputError) as caught:
        parse_problem(text, name="p.yaml", overrides=overrides)
    return str(caught.value)


def meaning(problem):
    """All that a problem says, in a form that compares."""
    ignored = ("text", "source", "f", "g", "margins")
    return {key: repr(value) for key, value in vars(problem).items() if key not in ignored}
