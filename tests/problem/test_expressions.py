import math

import numpy as np
import pytest
import sympy as sp
from problem_text import plant, refusal

from funnel_cli.problem import parse_problem
from funnel_cli.problem.types import TIME

x, y, u = sp.symbols("x y u")
X, Y, U, T = 0.3, 0.7, 1.9, 2.3
ARRAYS = "parameters: {M: [[1, 2], [3, 4]], b: [5, 6, 7]}\ndefinitions: {z: [x, y], r: [x, y, u]}"


def rate(expression, extra=ARRAYS, point=(X, Y, U, 0)):
    return parse_problem(plant(expression, extra)).f(T, point)[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.1 + 0.2", sp.Rational(3, 10)),
        ("1e-3*x + .5 + 2. + 1_000 + 007", x / 1000 + sp.Rational(2019, 2)),
        ("-x^2", -(x**2)),
        ("2^3^2", 512),
        ("2*x^2 + y", 2 * x**2 + y),
        ("x/y/u*2", 2 * x / y / u),
        ("x − 2·y", x - 2 * y),
        ("t*sin(x) + 30*deg", TIME * sp.sin(x) + sp.pi / 6),
        ("cos(90*deg)*x + sin(30*deg) + sqrt(9/4) + exp(0)", 3),
        ("abs(-2)*max(1, pi)*min(b)*sign(-3)*floor(2.5)*ceil(0.1)", -20 * sp.pi),
        ("norm(z)**2 + abs(u)**2", x**2 + y**2 + u**2),
        ("solve(diag(x, y), [1, u])[1]", u / y),
    ],
)
def test_exact_meaning(text, expected):
    assert parse_problem(plant(text, ARRAYS)).dynamics[0] == expected


FUNCTIONS = "sin cos tan asin acos atan sinh cosh tanh asinh atanh exp log log2 log10 sqrt"


@pytest.mark.parametrize("name", FUNCTIONS.split())
def test_functions_of_variables_and_of_constants(name):
    expected = getattr(math, name)(X)
    assert rate(f"{name}(x)") == pytest.approx(expected, rel=1e-14)
    assert rate(f"{name}(0.3)") == pytest.approx(expected, rel=1e-14)
    problem = parse_problem(plant(extra=f"lambda_w: 5 + {name}(0.3)"))
    assert problem.lambda_w[0] == pytest.approx(5 + expected, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("atan2(y, -x) + arctan2(0, -1)", math.atan2(Y, -X) + math.pi),
        ("atan2(0, -x) + 2*atan2(0, y)", math.pi),
        ("sec(x) + cot(y) + acosh(u)", 1 / math.cos(X) + 1 / math.tan(Y) + math.acosh(U)),
        ("x**y + 2**t + u**-1.5 + 1/sqrt(x)**3", X**Y + 2**T + U**-1.5 + X**-1.5),
        ("norm(r) + hypot(x, y)", math.hypot(X, Y, U) + math.hypot(X, Y)),
        ("z @ M @ z", np.array([X, Y]) @ [[1, 2], [3, 4]] @ [X, Y]),
        ("(transpose(M) @ z / 2)[0]", (X + 3 * Y) / 2),
        ("(2*M @ M)[1, 0] + M[0][1] + M[:, 1][-1]", 36),
        ("cross(b, r)[1] + dot(b[1:], z)", np.cross([5, 6, 7], [X, Y, U])[1] + 6 * X + 7 * Y),
        ("(b*r**2)[2] + sin(r)[0]", 7 * U**2 + math.sin(X)),
        ("inv(M)[1, 0] + diag(M)[1] + diag(b)[2, 2]", 12.5),
        # Each of these keeps SymPy's automatic simplification busy for minutes.
        ("12**0.123456789*x", 12**0.123456789 * X),
        ("1/(1 + cosh(cosh((x + y - u/2)**900))**2)", 1 / (1 + math.cosh(1) ** 2)),
    ],
)
def test_values(text, expected):
    assert rate(text) == pytest.approx(expected, rel=1e-13)


def test_a_symbolic_mass_matrix_of_six_rows():
    def entry(i, j):
        return f"{4 * (i == j)} + cos({i + j}*x - {i * j}*y)/{1 + abs(i - j)}"

    rows = [[entry(i, j) for j in range(6)] for i in range(6)]
    i, j = np.indices((6, 6))
    M = 4 * np.eye(6) + np.cos((i + j) * X - i * j * Y) / (1 + abs(i - j))
    expected = np.linalg.solve(M, [U, 1, 2, 3, 4, 5])[2]
    for text in ("solve(M, f)[2]", "(inv(M) @ f)[2]"):
        assert rate(text, f"definitions: {{M: {rows}, f: [u, 1, 2, 3, 4, 5]}}") == pytest.approx(
            expected, rel=1e-12
        )


def test_an_inverse_is_singular_only_where_the_matrix_is():
    assert rate("solve([[x, 1], [2, y]], [u, 3])[0]", point=(0, 0, 5, 0)) == 1.5


def test_a_large_numeric_inverse_with_a_zero_pivot():
    M = np.random.default_rng(0).integers(-9, 10, (12, 12))
    M[0, 0] = 0
    found = rate("inv(M)[3, 5]", f"parameters: {{M: {M.tolist()}}}")
    assert found == pytest.approx(np.linalg.inv(M)[3, 5], rel=1e-10)


def test_a_long_sum_pasted_from_a_computer_algebra_system():
    terms = [(k / 7, k % 5, k % 11) for k in range(600)]
    text = " - ".join(f"{c!r}*u**{n}*cos(x + {m}*y)" for c, n, m in terms)
    assert rate(text) == pytest.approx(-sum(c * U**n * math.cos(X + m * Y) for c, n, m in terms))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os')", "not allowed"),
        ("x.__class__", "no attributes"),
        ("eval(x)", "not a supported"),
        ("lambda: x", "not a valid expression"),
        ("[x for x in z]", "no operator"),
        ("sin(*z)", "not a valid expression"),
        ("sin(x=1)", "comparison"),
        ("x // 2", "not a valid expression"),
        ("2x", "no operator"),
        ("2(x)", "no operator"),
        ("x(2)", "declared as a state"),
        ("x²", "x**2"),
        ("sin", "no argument"),
        ("sine(x)", 'Did you mean "sin"?'),
        ("sin(x, y)", "2 arguments"),
        ("(x", "unbalanced"),
        ("floor(t)", "jumps"),
        ("clip(x, 1, 0)", "low end above"),
        ("interp(x, [0, 2, 1], [0, 1, 2])", "out of order"),
        ("interp(x, [0, 0], [0, 1])", "out of order"),
        ("interp(x, [0, 1], [0, 1, 2])", "same length"),
        ("interp(x, [0, y], [0, 1])", "points vary"),
        ("x/0", "divides by zero"),
        ("x/(y - y)", "divides by zero"),
        ("x/cos(pi/2)", "divides by zero"),
        ("x/(sin(1)**2 + cos(1)**2 - 1)", "divides by zero"),
        *((text, "finite real") for text in ("sqrt(-1)", "(-8)**(1/3)", "(-2)**x", "log(0)")),
        *((text, "finite real") for text in ("tan(90*deg)", "asin(2)", "atan2(0, 0)", "coth(0)")),
        ("z + r", "a vector of 2 and a vector of 3"),
        ("z + 1", "a vector of 2 and a scalar"),
        ("M @ r", "inner sizes"),
        ("M*z", "@"),
        ("z/M", "solve"),
        ("M**2", "A @ A"),
        ("exp(M)", "of a matrix"),
        ("cross(z, z)", "vectors of 3"),
        ("solve(M, r)", "same number of rows"),
        ("inv(z)", "square"),
        ("inv([[1, 2], [2, 4]])", "singular"),
        ("inv([[x, x], [y, y]])", "singular"),
        *((text, "out of range") for text in ("z[2]", "z[0, 0]", "x[0]", "z[0:3]", "z[::0]")),
        ("z[0.5]", "whole number"),
        *((text, "limit") for text in ("9**9**9", "1e999999", "(x**999)**999", "1e308*10")),
        *((text, "limit") for text in ("exp(exp(exp(10)))", "(1.23456789**999)**999", "x**1e9")),
    ],
)
def test_refusals(text, words):
    message = refusal(plant(text, ARRAYS))
    assert message.startswith("p.yaml:6: dynamics.x ")
    assert words in message


def chain(first, step):
    lines = (f"  a{i + 1}: {step.replace('A', f'a{i}')}\n" for i in range(200))
    return plant("a200", f"definitions:\n  a0: {first}\n{''.join(lines)}")


OVERSIZED = {
    "brackets": plant("(" * 500 + "x" + ")" * 500),
    "signs": plant("-" * 5000 + "x"),
    "tower": plant("x**" * 1000 + "x"),
    "length": plant("x + " * 130_000 + "x"),
    "digits": plant("1" * 5000),
    "doubling sum": chain("x", "sin(A) + cos(A)"),
    "doubling product": chain("x + 1", "A*(A + y)"),
    "squared number": chain("1.1", "A*A"),
    "squared variable": chain("x", "A*A"),
    "depth": chain("x", "sin(A)"),
    "inverse": plant("inv(M)", f"definitions: {{M: {[['x'] * 8] * 8}}}"),
    "work": plant("M @ M", f"definitions: {{r: {['x'] * 60}, M: {['r'] * 60}}}"),
    "array": plant("diag(r)", f"definitions: {{r: {['x'] * 200}}}"),
}


@pytest.mark.parametrize("what", OVERSIZED)
def test_limits(what):
    assert "limit" in refusal(OVERSIZED[what])


def test_twin_chains_of_definitions_are_not_compared_leaf_by_leaf():
    """Each is a million operations written out; the filler flushes SymPy's cache between them."""

    def twin(name):
        steps = (f"  {name}{i + 1}: {name}{i}*({name}{i} + y)\n" for i in range(17))
        return f"  {name}0: x\n{''.join(steps)}"

    filler = "".join(f"  f{i}: {i}*x + y*u/{i + 1}\n" for i in range(500))
    uses = "".join(f"  g{i}: sin({i} + a17)*(a17 + b17 + {i})\n" for i in range(200))
    definitions = f"definitions:\n{twin('a')}{filler}{twin('b')}{uses}"
    for _ in range(2):
        assert rate("a17 - b17 + u", definitions) == U


def test_the_rocket_against_plain_numpy(reference):
    from scipy.spatial.transform import Rotation

    problem = parse_problem((reference / "rocket.yaml").read_text())
    z = np.random.default_rng(0).uniform(-1, 1, 18)
    _, v, angles, omega, force, torque = z.reshape(6, 3)
    J, f = np.diag([0.3, 0.3, 0.1]), problem.f(0.0, z)
    moment = torque + np.cross([0, 0, -0.25], force) - np.cross(omega, J @ omega)
    assert np.allclose(f[:3], v)
    assert np.allclose(f[3:6], Rotation.from_euler("xyz", angles).apply(force) / 2 - [0, 0, 1.625])
    assert np.allclose(f[9:], np.linalg.solve(J, moment))
