"""The documentation's commands and examples do what it says."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import funnel_cli

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.S | re.M)


def shell(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euc", script],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_readme_commands_run(tmp_path):
    assert "proved" in shell("\n".join(blocks("README.md", "sh")), tmp_path)
    assert (tmp_path / "unicycle.png").read_bytes().startswith(b"\x89PNG")
    assert "unicycle_control" in (tmp_path / "unicycle.h").read_text("utf-8")


def test_the_readme_problem_is_proved(tmp_path, bundled):
    shutil.copy(bundled / "pendulum.csv", tmp_path)
    (tmp_path / "a.yaml").write_text(blocks("README.md", "yaml")[0])
    assert funnel_cli.synthesize(funnel_cli.load_problem(tmp_path / "a.yaml")).guarantee == "proved"


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_make_demo_runs(tmp_path, bundled):
    shutil.copytree(bundled, tmp_path / "problems")
    folder = Path(sys.executable).parent
    shell(f"make -f '{ROOT}/Makefile' --assume-old=install demo BIN='{folder}'", tmp_path)
    assert funnel_cli.load(tmp_path / "demo" / "unicycle.h5").guarantee == "proved"


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_tutorial_runs_to_a_flown_controller(tmp_path):
    output = shell("\n".join(blocks("docs/tutorial.md", "sh")), tmp_path)
    value, angle = map(float, re.search(r"largest V (\S+), final angle (\S+)", output).groups())
    assert 0 < value <= 1 and abs(angle - 60) <= 3
    assert "costs most: the disturbance" in output and not (tmp_path / "heavy.h5").exists()


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks("docs/python.md", "python")[0], names)
    assert -1 <= names["funnel"].control(0.0, names["state"])[0] < 0


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs" / "python.md").read_text("utf-8")
    for name in set(funnel_cli.__all__) - {"__version__"}:
        assert callable(getattr(funnel_cli, name)) and f"`{name}" in page, name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_proof_lists_exactly_the_modules_that_it_rests_on():
    page = (ROOT / "docs" / "proof.md").read_text("utf-8")
    listed = [
        row.rsplit("|", 2) for row in page[page.index("| For |") :].splitlines() if "|" in row
    ]
    found = runpy.run_path(str(ROOT / "scripts" / "trusted_modules.py"))["table"]()
    found = [row.rsplit("|", 2) for row in found]
    assert [row[0] for row in listed] == [row[0] for row in found]
    stated, counted = (int(rows[-1][1].replace(",", "")) for rows in (listed, found))
    assert stated == pytest.approx(counted, rel=0.03)
