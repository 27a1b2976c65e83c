"""The result file: plain HDF5 that needs no other file. docs/result-format.md describes it."""

import json
import math
import platform
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any, cast, get_args

import h5py
import numpy as np
from numpy.typing import ArrayLike

from funnel_cli._version import __version__
from funnel_cli.errors import CheckFailed, InputError
from funnel_cli.problem import parse_problem
from funnel_cli.problem.types import Problem, Source
from funnel_cli.result.funnel import Funnel, Guarantee, SweepPoint
from funnel_cli.result.integrity import SPAN_ROUNDING, find_fault
from funnel_cli.result.statements import MISSTATED, misstated, statements
from funnel_cli.result.version import NEWEST, lowest_version
from funnel_cli.support import hdf5, jsonable
from funnel_cli.support.arrays import Array
from funnel_cli.support.files import PathLike, atomic_write
from funnel_cli.trajectory.nominal import Nominal

FORMAT = "funnel"


def save(funnel: Funnel, path: PathLike) -> None:
    """Writes the result file. A failure leaves any earlier file of that name whole."""
    with atomic_write(path) as buffer, h5py.File(buffer, "w") as file:
        file.attrs.update(_attributes(funnel))
        _write_controller(file, funnel)
        file["problem"] = funnel.problem.text
        file["notes"] = jsonable.dumps({k: v for k, v in funnel.notes.items() if k != MISSTATED})
        _write_sweep(file, funnel.sweep)
        for name, values in funnel.certificate.items():
            file[f"certificate/{name}"] = values


def _attributes(funnel: Funnel) -> dict[str, Any]:
    problem = funnel.problem
    return {
        "format": FORMAT,
        "format_version": lowest_version(funnel),
        # HDF5 strings are UTF-8 and end at a NUL.
        "name": problem.name.replace("\0", " ").encode("utf-8", "replace").decode(),
        "guarantee": funnel.guarantee,
        "method": funnel.method,
        "cost": float(funnel.cost),
        "lambda_w": float(funnel.lambda_w),
        "solver": funnel.solver,
        **statements(problem),
        "funnel_version": __version__,
        "python_version": platform.python_version(),
        **{f"{name}_version": metadata.version(name) for name in ("numpy", "scipy", "sympy")},
    }


def _write(file: h5py.File, key: str, values: ArrayLike, *axes: str, dtype: Any = float) -> None:
    dataset = file.create_dataset(key, data=np.asarray(values, dtype=dtype))
    for dimension, label in zip(dataset.dims, axes, strict=True):
        dimension.label = label


def _write_controller(file: h5py.File, funnel: Funnel) -> None:
    _write(file, "t", funnel.t, "node")
    _write(file, "Q", funnel.Q, "node", "state", "state")
    _write(file, "Y", funnel.Y, "node", "input", "state")
    _write(file, "K", funnel.K, "node", "input", "state")
    _write(file, "nominal/breaks", funnel.nominal.breaks, "break")
    _write(file, "nominal/x", funnel.nominal.x, "coefficient", "piece", "state")
    _write(file, "nominal/u", funnel.nominal.u, "coefficient", "piece", "input")


def _write_sweep(file: h5py.File, sweep: tuple[SweepPoint, ...]) -> None:
    _write(file, "sweep/lambda_w", [point.lambda_w for point in sweep], "trial")
    _write(file, "sweep/cost", [point.cost for point in sweep], "trial")
    statuses = [point.status for point in sweep]
    _write(file, "sweep/status", statuses, "trial", dtype=h5py.string_dtype())


def load(path: PathLike) -> Funnel:
    """Reads a result file. Its `guarantee` is the file's claim until `validate` confirms it.

    Raises InputError for a file that is not a well-formed result, and CheckFailed for one whose
    numbers cannot be a funnel's.
    """
    with hdf5.reading(Path(path)) as file:
        _check_format(file)
        funnel = _read_funnel(file, _read_problem(file))
        gains = _read_gains(file, "K", funnel.problem, funnel.t) if "K" in file else None
        precision = file.precision("Q", "Y", "K")
    if fault := find_fault(funnel, gains, precision):
        raise CheckFailed(
            f"{path}: {fault}. The file was altered or damaged: do not fly it, and make a new one "
            "with `funnel synth`.",
            {"ok": False, "guarantee": funnel.guarantee},
        )
    # Other programs leave rounding in Q's symmetry. A symmetric Q keeps every bit.
    return replace(funnel, Q=np.tril(funnel.Q) + np.tril(funnel.Q, -1).mT)


def _check_format(file: hdf5.Reader) -> None:
    if file.text_attribute("format", "") != FORMAT:
        raise InputError(
            f'{file.name}: this HDF5 file is not a funnel result: it lacks format = "{FORMAT}". '
            "Give a result that `funnel synth` wrote."
        )
    version = file.number_attribute("format_version", math.nan)
    if version > NEWEST:
        raise InputError(
            f"{file.name}: its format_version is {version:g}, but funnel {__version__} reads only "
            f"versions up to {NEWEST}. Upgrade funnel to read it."
        )
    if version not in range(1, NEWEST + 1):
        raise file.error("the attribute format_version is missing or invalid")


def _read_problem(file: hdf5.Reader) -> Problem:
    text = file.text("problem")
    try:
        problem = parse_problem(text, name=Path(file.name).stem, stored=True)
    except InputError as error:
        raise InputError(f"{file.name}: cannot read the stored /problem: {error}") from error
    for key in ("states", "inputs", "axes"):
        if file.has_attribute(key) and tuple(file.strings_attribute(key)) != getattr(problem, key):
            raise file.error(f"the attribute {key} differs from the {key} in /problem")
    name = file.text_attribute("name", problem.name)
    return replace(problem, name=name, source=Source(file.name))


def _read_funnel(file: hdf5.Reader, problem: Problem) -> Funnel:
    guarantee = file.text_attribute("guarantee", "none")
    if guarantee not in get_args(Guarantee):
        raise file.error(f'its guarantee is "{guarantee}", not proved, sampled or none')
    t, wrong = _read_times(file, "t"), misstated(file, problem)
    return Funnel(
        problem=problem,
        nominal=_read_nominal(file, problem, t),
        t=t,
        Q=file.floats("Q", nodes=len(t), rows=len(problem.axes), columns=len(problem.axes)),
        Y=_read_gains(file, "Y", problem, t),
        guarantee=cast(Guarantee, guarantee),
        method=file.text_attribute("method", ""),
        cost=file.number_attribute("cost", math.nan),
        lambda_w=file.number_attribute("lambda_w", 0.0),
        solver=file.text_attribute("solver", ""),
        sweep=_read_sweep(file),
        certificate={n: file.numbers(f"certificate/{n}") for n in file.datasets("certificate")},
        notes=_read_notes(file) | ({MISSTATED: wrong} if wrong else {}),
    )


def _read_gains(file: hdf5.Reader, key: str, problem: Problem, t: Array) -> Array:
    if not problem.nu:  # not every program can write an empty dataset
        return np.zeros((len(t), 0, len(problem.axes)))
    return file.floats(key, nodes=len(t), inputs=problem.nu, states=len(problem.axes))


def _read_times(file: hdf5.Reader, key: str) -> Array:
    t = file.floats(key, times=None)
    if len(t) < 2 or not np.isfinite(t).all() or not (np.diff(t) > 0).all():
        raise file.error(f"/{key} must hold two or more finite times in increasing order")
    return t


def _read_nominal(file: hdf5.Reader, problem: Problem, t: Array) -> Nominal:
    breaks = _read_times(file, "nominal/breaks")
    if np.abs(breaks[[0, -1]] - t[[0, -1]]).max() > SPAN_ROUNDING * (t[-1] - t[0]):
        raise file.error(
            f"the nominal runs from {breaks[0]} to {breaks[-1]}, but /t from {t[0]} to {t[-1]}"
        )
    pieces = len(breaks) - 1
    x = file.floats("nominal/x", order=None, pieces=pieces, states=problem.nx)
    if not problem.nu:
        return Nominal(breaks, x, np.zeros((1, pieces, 0)))
    return Nominal(
        breaks, x, file.floats("nominal/u", order=None, pieces=pieces, inputs=problem.nu)
    )


def _read_sweep(file: hdf5.Reader) -> tuple[SweepPoint, ...]:
    if not file.datasets("sweep"):
        return ()
    values, costs = (file.numbers(f"sweep/{key}").ravel() for key in ("lambda_w", "cost"))
    statuses = file.strings("sweep/status")
    if not len(values) == len(costs) == len(statuses):
        raise file.error("the datasets in /sweep differ in length")
    return tuple(map(SweepPoint, map(float, values), map(float, costs), statuses))


def _read_notes(file: hdf5.Reader) -> dict[str, Any]:
    """No check relies on the notes, so another program's own /notes are passed over."""
    try:
        notes = json.loads(file.text("notes"))
    except (InputError, ValueError, RecursionError):
        return {}
    return notes if isinstance(notes, dict) else {}
