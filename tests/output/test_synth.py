"""`synth` and `sweep-lambda`, on ẋ = u + 0.1 w, whose largest entry is funnel.max: Q₀ = 1."""

import os
import signal
import subprocess
import sys

import pytest
from handmade_funnels import run, strict_json, write_scalar_problem

from funnel_cli.cli import terminal
from funnel_cli.result.file import load
from funnel_cli.support.effort import Effort
from funnel_cli.synthesis import pipeline

# Feedback of at most 0.01 cannot hold a disturbance of 0.1 within 0.02 for two seconds.
IMPOSSIBLE = ["--set", "constraints=[0.99 <= u <= 1.01]", "--set", "funnel.max.x=0.02"]
PAPER = ["--set", "method=lipschitz"]


@pytest.fixture
def problem(tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    return write_scalar_problem(tmp_path / "elsewhere")


def test_json_has_the_documented_keys_and_the_repair_goes_to_stderr_too(problem):
    done = run("synth", problem, "--json", "--solver", "clarabel", "--time-limit", "600")
    answer, funnel = strict_json(done.stdout), load("scalar.h5")
    assert (done.exit_code, answer["status"], answer["output"]) == (0, "ok", "scalar.h5")
    assert (answer["guarantee"], answer["solver"]) == ("proved", "clarabel")
    assert (answer["cost"], answer["lambda_w"]) == (funnel.cost, funnel.lambda_w)
    assert 0 < answer["seconds"]["solve"] < answer["seconds"]["total"]
    assert 0.98 < answer["entry_half_widths"]["x"] <= 1
    assert answer["repair_lines"] and all(line in done.stderr for line in answer["repair_lines"])
    assert "\x1b" not in done.stderr and "\r" not in done.stderr


def test_the_summary(problem):
    text = run("synth", problem, *PAPER, "-o", "a.h5").stdout
    for expected in ("sampled", "log det", "entry", "funnel.max", "pole", "one to fly", "a.h5"):
        assert expected in text


@pytest.mark.parametrize("command", ["synth", "sweep-lambda"])
@pytest.mark.parametrize("output", ["no/a.h5", "elsewhere/scalar.yaml", "elsewhere/line.csv", "a/"])
def test_a_bad_output_is_refused_before_solving(problem, monkeypatch, command, output):
    for name in ("synthesize", "sweep_lambda"):
        monkeypatch.setattr(pipeline, name, lambda *_, **__: pytest.fail("it began to solve"))
    assert run(command, problem, "-o", output).exit_code == 2


def test_a_sweep_writes_only_when_asked(problem, tmp_path):
    options = [*PAPER, "--set", "lambda_w=[0.5, 1, 2]"]
    text = run("sweep-lambda", problem, *options).stdout
    assert text.count("optimal") == 3 and not list(tmp_path.glob("*.h5"))
    answer = strict_json(run("sweep-lambda", problem, *options, "-o", "a.h5", "--json").stdout)
    assert [row["lambda_w"] for row in answer["sweep"]] == [0.5, 1, 2]
    assert load("a.h5").cost == min(row["cost"] for row in answer["sweep"])


def test_an_infeasible_sweep_gives_its_table_and_keeps_the_earlier_file(problem, tmp_path):
    (tmp_path / "a.h5").write_text("earlier")
    options = [*PAPER, *IMPOSSIBLE, "--set", "lambda_w=[1, 2]", "-o", "a.h5"]
    done = run("sweep-lambda", problem, *options)
    assert done.exit_code == 3 and done.stdout.count("infeasible") == 2
    answer = strict_json(run("sweep-lambda", problem, *options, "--json").stdout)
    assert answer["sweep"] == [
        {"lambda_w": value, "cost": None, "status": "infeasible"} for value in (1, 2)
    ]
    assert (tmp_path / "a.h5").read_text() == "earlier"


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_writes_the_best_funnel_so_far(problem, monkeypatch, stop):
    def signal_before_the_second_value(_, message):
        if "= 2" in message:
            signal.raise_signal(stop)

    monkeypatch.setattr(Effort, "report", signal_before_the_second_value)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a runner may ignore it
    try:
        done = run("synth", problem, *PAPER, "--set", "lambda_w=[1, 2, 3]", "--json")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (done.exit_code, strict_json(done.stdout)["stopped"]) == (0, "interrupt")
    assert load("scalar.h5").lambda_w == 1


def test_progress_is_animated_on_a_terminal_and_is_never_markup():
    script = f"""
from {terminal.__name__} import progress
with progress("[/bold] first") as report:
    report("[red]second")
"""
    screen, device = os.openpty()
    environment = {**os.environ, "TERM": "xterm"}
    subprocess.run([sys.executable, "-c", script], stderr=device, env=environment, check=True)
    shown = os.read(screen, 65536)
    os.close(screen), os.close(device)
    assert b"\x1b[" in shown and b"[red]second" in shown
