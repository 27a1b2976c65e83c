"""Runs the README with every dependency at the lowest version that pyproject.toml allows.

python scripts/lowest_versions.py [--pin matplotlib==3.9] [--venv FOLDER]

Use the oldest supported Python, since old releases have no wheels for new ones. It needs pip's
package index. --pin tries another version, and --venv keeps the environment for the next try.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

# What the README leaves out, but which draws on further libraries.
FURTHER = """
funnel init pendulum further
funnel check further/pendulum.yaml
funnel synth further/pendulum.yaml --set controller=null --solver clarabel -o clarabel.h5
echo '{states: [x], inputs: [u], dynamics: {x: u + x}, constraints: [abs(u) <= 1],
    trajectory: {at: {x: 0}}}' > rest.yaml
funnel synth rest.yaml --solver scs
funnel plot clarabel.h5 -o further.pdf
funnel report clarabel.h5 -o further.html
funnel export clarabel.h5 -o further.mat
funnel compose clarabel.h5
funnel schema > schema.json
"""


def lowest_pins() -> dict[str, str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    pins = {}
    for requirement in project["dependencies"]:
        bound = re.fullmatch(r"([\w.-]+)\s*>=\s*([\w.]+)[^;]*(;.*)?", requirement)
        if bound:
            pins[bound[1]] = f"{bound[1]}=={bound[2]}{bound[3] or ''}"
        elif re.split(r"[^\w.-]", requirement)[0] not in pins:
            sys.exit(f"pyproject.toml: {requirement} declares no lowest version.")
    return pins


def readme_commands() -> str:
    readme = (ROOT / "README.md").read_text("utf-8")
    return "\n".join(re.findall(r"^```sh\n(.*?)^```", readme, re.S | re.M))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pin", action="append", default=[], metavar="NAME==VERSION")
    parser.add_argument("--venv", type=Path)
    options = parser.parse_args()
    pins = lowest_pins() | {pin.partition("==")[0]: pin for pin in options.pin}
    with tempfile.TemporaryDirectory() as folder:
        home = (options.venv or Path(folder) / "venv").resolve()
        venv.create(home, with_pip=True)
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        environment["PATH"] = f"{home / 'bin'}{os.pathsep}{environment['PATH']}"
        install = [home / "bin" / "python", "-m", "pip", "install", "--quiet", "--no-compile"]
        print("installing", *pins.values(), flush=True)
        for command in (
            [*install, "--only-binary=:all:", *pins.values()],
            [*install, "--no-deps", "--force-reinstall", ROOT],
            ["bash", "-euxc", readme_commands() + FURTHER],
        ):
            if subprocess.run(command, cwd=folder, env=environment).returncode:
                print("FAILED at these versions. Mend the code, or raise a lower bound.")
                return 1
    print("ok: the README runs at these versions")
    return 0


if __name__ == "__main__":
    sys.exit(main())
