"""The package works away from the checkout. It borrows its dependencies, so needs no index."""

import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def run(*command, folder):
    done = subprocess.run(list(map(str, command)), cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel_from(source, folder):
    options = ["--no-deps", "--no-build-isolation", "--no-index", "-w", folder]
    run(sys.executable, "-m", "pip", "wheel", *options, source, folder=folder)
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize("source", [ROOT, f"git+{ROOT.as_uri()}"], ids=["checkout", "git"])
def test_an_installed_copy_works_in_an_empty_folder(source, tmp_path):
    if source != ROOT and not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    home, empty = tmp_path / "environment", tmp_path / "empty"
    venv.create(home, symlinks=True)
    empty.mkdir()
    python, funnel = home / "bin" / "python", home / "bin" / "funnel"
    wheel = wheel_from(source, tmp_path)
    run(
        sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel, folder=empty
    )
    next(home.glob("lib/*/site-packages")).joinpath("z.pth").write_text(
        sysconfig.get_path("purelib")
    )
    assert str(home) in run(python, "-c", "import funnel_cli; print(funnel_cli)", folder=empty)

    run(funnel, "init", "unicycle", ".", folder=empty)
    assert "proved" in run(funnel, "synth", "unicycle.yaml", "-o", "a.h5", folder=empty)
    run(funnel, "validate", "a.h5", "--runs", 20, folder=empty)
    run(funnel, "plot", "a.h5", "--kind", "projection", "-o", "a.svg", folder=empty)
    for kind, name in [("c", "a.h"), ("python", "a.py")]:
        run(funnel, "export", "a.h5", "--format", kind, "-o", name, folder=empty)
    assert all((empty / name).stat().st_size for name in ("a.svg", "a.h", "a.py"))
