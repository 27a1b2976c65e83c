"""From the text of an expression to a syntax tree that holds nothing but mathematics.

Python's parser sees only operators and placeholders. So `lambda` and `θ` are ordinary names, no
name is changed by Unicode normalisation, decimals stay exact, and `^` binds as tightly as `**`.
"""

import ast
import re
import unicodedata
import warnings
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from funnel_cli.problem import caps
from funnel_cli.problem.wording import Mistake, quoted

_SPELLINGS = {
    "^": "**",
    **dict.fromkeys("−–‐‑", "-"),
    **dict.fromkeys("·⋅∗", "*"),
    **dict.fromkeys("≤⩽≦", "<="),
    **dict.fromkeys("≥⩾≧", ">="),
    "=": "==",
}
_MARKS = re.escape("".join(_SPELLINGS) + "+-*/@<>()[],:")
_NAME = rf"[^\s{_MARKS}.!'\"]+"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+−–]?[0-9]+)?)"
    rf"|(?P<operator>\*\*|[<>=!]=|[{_MARKS}])|(?P<name>{_NAME})|(?P<other>\S)"
)
_ALLOWED = (
    *(ast.Name, ast.Load, ast.List, ast.Tuple, ast.Call, ast.Subscript, ast.Slice),
    *(ast.UnaryOp, ast.UAdd, ast.USub),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.MatMult),
    *(ast.Compare, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq),
)
_REMEDIES = {
    ".": "There are no attributes or modules: write sin(x), transpose(A) and a*b. "
    "Numbers must be finite.",
    "|": "Write abs(x) or norm(x).",
    "°": "Write 30*deg.",
    "²": "Write x**2.",
    "³": "Write x**3.",
    "×": "Write a*b, or cross(a, b).",
    "&": "Give each inequality its own line.",
    "%": "Write a share as a plain number, such as 0.05.",
}


@dataclass(frozen=True)
class Syntax:
    """A parsed expression. Each number and name in `root` is an `ast.Name` placeholder."""

    root: ast.expr
    source: str
    tokens: dict[int, re.Match[str]]  # by the column at which Python's parser saw each
    ends: dict[int, int]  # the column after a token → its end in `source`

    def leaf(self, node: ast.Name) -> Fraction | str:
        """The number or the name that a placeholder stands for."""
        token = self.tokens[node.col_offset]
        return _number(token[0]) if token.lastgroup == "number" else token[0]

    def excerpt(self, node: ast.expr) -> str:
        """A part of the expression as it was written."""
        start, end = self.tokens[node.col_offset].start(), self.ends[node.end_col_offset or 0]
        return self.source[start:end]

    def text(self, node: ast.expr) -> str:
        """The same on one line."""
        return " ".join(self.excerpt(node).split())


def canonical(text: str) -> str:
    """Accents compare equal however a keyboard composed them."""
    return unicodedata.normalize("NFC", text.strip())


def is_name(text: str) -> bool:
    return text.isidentifier() and bool(re.fullmatch(_NAME, text))


def parse(text: str) -> Syntax:
    text = canonical(text)
    if not text:
        raise Mistake("is empty. Give it a value.")
    tokens: dict[int, re.Match[str]] = {}
    ends: dict[int, int] = {}
    words: list[str] = []
    column = 0
    for token in _TOKEN.finditer(text):
        if len(words) == caps.TOKENS:
            raise Mistake(
                f"is longer than the limit of {caps.TOKENS:,} names, numbers and operators. "
                "Split it into definitions."
            )
        word = _word(token)
        tokens[column], ends[column + len(word)] = token, token.end()
        words.append(word)
        column += len(word) + 1
    _check_adjacent(list(tokens.values()))
    return Syntax(_tree(" ".join(words), text), text, tokens, ends)


def _word(token: re.Match[str]) -> str:
    """What Python's parser is shown in place of a token."""
    text = token[0]
    if token.lastgroup == "operator":
        return _SPELLINGS.get(text, text)
    if token.lastgroup == "number" or is_name(text):
        return "_"
    odd = next((c for c in text if not f"_{c}".isidentifier()), text[0])
    remedy = _REMEDIES.get(odd, "Use only numbers, declared names, functions and + - * / ** @.")
    raise Mistake(f"has {quoted(odd)} in {_around(token)}, which is not allowed. {remedy}")


def _around(token: re.Match[str]) -> str:
    return quoted(token.string[max(token.start() - 20, 0) : token.end() + 20])


def _check_adjacent(tokens: list[re.Match[str]]) -> None:
    for left, right in pairwise(tokens):
        ends_value = left.lastgroup != "operator" or left[0] in ")]"
        if ends_value and right.lastgroup != "operator":
            raise Mistake(
                f"has no operator between {quoted(left[0])} and {quoted(right[0])}. "
                "Write a product with *, as in 2*x. Units, keywords and code are not allowed."
            )


def _tree(python: str, text: str) -> ast.expr:
    if python.count("(") != python.count(")") or python.count("[") != python.count("]"):
        raise Mistake(
            f"has unbalanced brackets in {quoted(text)}. Close them. Inside a YAML [list] or "
            "{mapping}, put an expression that has a comma in quotes."
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            root = ast.parse(python, mode="eval").body
    except (RecursionError, MemoryError):
        raise too_deep() from None
    except SyntaxError as error:
        if "too many" in error.msg:
            raise too_deep() from None
        root = None
    if root is None or not all(isinstance(node, _ALLOWED) for node in ast.walk(root)):
        raise Mistake(
            f"is not a valid expression: {quoted(text)}. Look for a stray or missing operator."
        )
    return root


def too_deep() -> Mistake:
    return Mistake(
        f"is nested deeper than the limit of {caps.DEPTH} levels, or chains thousands of terms. "
        "Simplify it, or group a long sum in parentheses."
    )


def _number(text: str) -> Fraction:
    text = re.sub("[−–]", "-", text.replace("_", "").lower())
    digits, _, exponent = text.partition("e")
    if len(text) > caps.DIGITS // 4 or abs(int(exponent or 0)) > caps.EXPONENT:
        raise Mistake(
            f"has the number {quoted(text)}, which passes the limit of {caps.DIGITS // 4:,} "
            f"digits or of {caps.EXPONENT:,} on exponents. Round it, or choose other units."
        )
    return Fraction(digits) * Fraction(10) ** int(exponent or 0)
