"""What holds for every command: start-up, JSON, exit codes and terminals."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest
from handmade_funnels import cart, run, strict_json

from funnel_cli import storage
from funnel_cli.cli import COMMANDS, main
from funnel_cli.errors import CheckFailed, Infeasible, InputError, SolverError

DOCS = Path(__file__).resolve().parents[2] / "docs"
FUNNEL = [sys.executable, "-m", "funnel_cli"]
HEAVY = {"numpy", "scipy", "sympy", "pydantic", "h5py", "matplotlib", "cvxpy", "clarabel"}


@pytest.fixture
def result(tmp_path):
    storage.save(cart("\x1b[2J[bold]θ"), tmp_path / "cart.h5")
    return tmp_path / "cart.h5"


def test_help_and_version_import_nothing_numerical_and_cap_blas():
    calls = [["--help"], ["--version"], *([name, "--help"] for name in COMMANDS)]
    script = f"""
import contextlib, os, sys
from funnel_cli.cli import main
for arguments in {calls}:
    try:
        main(arguments)
    except SystemExit as stop:
        assert stop.code == 0, arguments
    assert not {HEAVY} & set(sys.modules), arguments
assert (os.environ["OPENBLAS_NUM_THREADS"], os.environ["MKL_NUM_THREADS"]) == ("1", "3")
"""
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_THREADS")}
    environment["MKL_NUM_THREADS"] = "3"
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize(
    "arguments",
    [
        ["nonsense"],
        ["synth"],
        ["synth", "a.yaml", "--colour"],
        ["synth", "a.yaml", "--time-limit", "nan"],
        ["synth", "absent.yaml"],
        ["info", "absent.h5"],
    ],
)
def test_usage_errors_exit_2_with_one_json_object(arguments):
    done = run(*arguments, "--json")
    answer = strict_json(done.stdout)
    assert (done.exit_code, answer["ok"], answer["status"]) == (2, False, "bad_input")
    assert done.stderr == f"error: {answer['error']}\n"
    assert run(*arguments).stdout == ""


@pytest.mark.parametrize(
    ("error", "code", "status"),
    [
        (CheckFailed("x", {"margin": float("nan")}), 1, "failed"),
        (InputError("x"), 2, "bad_input"),
        (PermissionError(13, "Permission denied", "a.h5"), 2, "bad_input"),
        (Infeasible("x"), 3, "infeasible"),
        (SolverError("x"), 4, "solver_failed"),
        (MemoryError(), 4, "solver_failed"),
        (ZeroDivisionError("x"), 4, "internal_error"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_every_failure_has_its_code_and_no_traceback(monkeypatch, error, code, status):
    def load(_):
        print("chatter from a library")
        raise error

    monkeypatch.setattr("funnel_cli.result.file.load", load)
    monkeypatch.delenv("FUNNEL_DEBUG", raising=False)
    done = run("info", "any.h5", "--json")
    assert (done.exit_code, strict_json(done.stdout)["status"]) == (code, status)
    assert "Traceback" not in done.stderr
    monkeypatch.setenv("FUNNEL_DEBUG", "1")
    assert "Traceback" in run("info", "any.h5").stderr


def test_a_misspelt_command_gets_a_suggestion():
    assert "Did you mean 'synth'?" in run("synht").stderr


def test_an_ascii_terminal_gets_spellings_and_no_control_codes(result):
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = subprocess.run([*FUNNEL, "info", result], env=environment, capture_output=True)
    assert done.returncode == 0 and done.stdout.isascii()
    assert b"log det Q0" in done.stdout and rb"\x1b[2J[bold]theta" in done.stdout


@pytest.mark.parametrize(("arguments", "code"), [(["completion", "zsh"], 0), (["x", "--json"], 2)])
def test_a_closed_pipe_is_quiet_and_keeps_the_exit_code(arguments, code):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*FUNNEL, *arguments], stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert done.returncode == code and "Broken" not in done.stderr


@pytest.mark.parametrize(
    "command", [["export", "--format", "c"], ["report"], ["plot"]], ids=lambda c: c[0]
)
def test_no_output_replaces_the_result(result, command):
    result = result.rename(result.with_suffix(".png"))
    before = result.read_bytes()
    done = run(*command, result, "-o", result)
    assert done.exit_code == 2 and "overwrite the input" in done.stderr
    assert result.read_bytes() == before


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("s", "synth sweep-lambda schema"), ("export --f", "--format"), ("plot --kind d", "dlmi")],
)
def test_bash_completes(typed, offered):
    programs = Path(sys.executable).parent
    if not (shutil.which("bash") and shutil.which("funnel", path=programs)):
        pytest.skip("it needs bash and the installed command")
    script = f"""eval "$(funnel completion bash)"
    COMP_WORDS=(funnel {typed}); COMP_CWORD={len(typed.split())}
    _funnel_completion funnel; echo "${{COMPREPLY[@]}}"
    """
    environment = {**os.environ, "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-c", script], env=environment, capture_output=True, text=True)
    assert done.stdout.strip() == offered


@pytest.mark.parametrize("name", COMMANDS)
def test_the_docs_cover_every_command_and_option(name):
    """Each option must be in a section that shows the command, on any page."""
    pages = "\n".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    sections = [s for s in re.split(r"^## ", pages, flags=re.M) if f"funnel {name}" in s]
    assert f"funnel {name}" in (DOCS / "commands.md").read_text(encoding="utf-8")
    words = set(re.findall(r"[\w-]+", " ".join(sections)))
    for parameter in main.get_command(click.Context(main), name).params:
        if isinstance(parameter, click.Option):
            assert words & set(parameter.opts), f"{parameter.opts} of {name} is undocumented"
        assert set(getattr(parameter.type, "choices", ())) <= words
