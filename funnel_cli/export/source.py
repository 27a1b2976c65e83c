"""The controller as source code: the templates beside this file, filled with the funnel."""

import hashlib
import json
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from importlib.resources import files
from string import Template

import numpy as np

from funnel_cli._version import __version__
from funnel_cli.result.funnel import Funnel

# With the longest suffix, this stays within the 63 characters that C99 tells apart.
_LONGEST_IDENTIFIER = 52


def c_identifier(name: str) -> str:
    """The prefix of everything that the header defines: `2-DoF arm` gives `funnel_2_DoF_arm`."""
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)
    )
    word = re.sub(r"[^A-Za-z0-9_]+", "_", letters).strip("_")
    if not word[:1].isalpha():
        word = f"funnel_{word}"
    return word[:_LONGEST_IDENTIFIER].rstrip("_")


def c_header(funnel: Funnel, name: str) -> str:
    problem, nominal = funnel.problem, funnel.nominal
    tables = _tables(funnel)
    fingerprint = hashlib.sha256("".join(tables.values()).encode()).hexdigest()
    return _template("controller.h.in").substitute(
        tables,
        id=c_identifier(name),
        name=_comment(name),
        version=__version__,
        guarantee=funnel.guarantee,
        fingerprint=fingerprint[:12].upper(),
        signals=_signals("x", problem.states, problem.angles) + _signals("u", problem.inputs, ()),
        nx=problem.nx,
        nu=problem.nu,
        start=float(funnel.t[0]),
        end=float(funnel.t[-1]),
        nodes=len(funnel.t),
        pieces=len(nominal.breaks) - 1,
        x_order=len(nominal.x),
        u_order=len(nominal.u),
    )


def python_module(funnel: Funnel, name: str) -> str:
    problem, nominal = funnel.problem, funnel.nominal
    return _template("controller.py.in").substitute(
        _tables(funnel),
        name=ascii(name),
        version=__version__,
        guarantee=funnel.guarantee,
        states=ascii(problem.states),
        inputs=ascii(problem.inputs),
        Q_shape=funnel.Q.shape,
        Y_shape=funnel.Y.shape,
        x_shape=nominal.x.shape,
        u_shape=nominal.u.shape,
    )


def _template(name: str) -> Template:
    return Template(files(__package__).joinpath(name).read_text(encoding="ascii"))


def _tables(funnel: Funnel) -> dict[str, str]:
    """Each array flattened in row-major order, as literals that C and Python both read exactly."""
    arrays = {
        "t": funnel.t,
        "Q": funnel.Q,
        "Y": funnel.Y,
        "breaks": funnel.nominal.breaks,
        "x": funnel.nominal.x,
        "u": funnel.nominal.u,
        "angles": np.isin(range(funnel.problem.nx), funnel.problem.angles).astype(int),
    }
    return {key: _literals(values) for key, values in arrays.items()}


def _literals(values: np.ndarray) -> str:
    text = ", ".join(map(repr, values.ravel().tolist()))
    return textwrap.indent(textwrap.fill(text, 96, break_on_hyphens=False), "    ")


def _signals(array: str, names: Sequence[str], angles: Sequence[int]) -> str:
    return "".join(
        f" *   {array}[{i}]  {_comment(name)}{', an angle in radians' * (i in angles)}\n"
        for i, name in enumerate(names)
    )


def _comment(text: str) -> str:
    """Quoted ASCII on one line, with nothing that opens or ends a comment or makes a trigraph."""
    hazard = r"(?<=\*)/|/(?=\*)|(?<=\?)\?"
    return re.sub(hazard, lambda match: f"\\x{ord(match[0]):02x}", json.dumps(text))
