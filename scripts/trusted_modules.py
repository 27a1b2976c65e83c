"""The table in docs/proof.md of the modules that "proved" and "guaranteed" rest on.

They are all that the checker, the judge of chains and the reader of problems import.
"""

import ast
from collections import defaultdict
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent / "funnel_cli"
PARTS = {
    "The checker": "verify/proof.py",
    "Reading the problem": "problem/loading.py",
    "Reading the result": "result/file.py",
    "Chains": "verify/chains/judgement.py",
}


def imported_by(path: Path) -> set[Path]:
    found = set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("funnel_cli"):
            place = PACKAGE.joinpath(*node.module.split(".")[1:])
            named = [place, *(place / alias.name for alias in node.names)]
            found |= {file for p in named if (file := p.with_suffix(".py")).is_file()}
    return found


def parts() -> dict[str, set[Path]]:
    """Each module under the first part that needs it."""
    known: set[Path] = set()
    found = {}
    for part, start in PARTS.items():
        before, new = set(known), {PACKAGE / start}
        while new:
            known |= new
            new = set().union(*map(imported_by, new)) - known
        found[part] = known - before
    return found


def lines(paths: set[Path]) -> int:
    return sum(len(path.read_text("utf-8").splitlines()) for path in paths)


def table() -> list[str]:
    rows, found = ["| For | In `funnel_cli/` | Modules | Lines |", "|---|---|---|---|"], parts()
    for part, paths in found.items():
        folders = defaultdict(set)
        for path in paths:
            folders[path.parent.relative_to(PACKAGE).as_posix()].add(path)
        for i, (folder, some) in enumerate(sorted(folders.items())):
            names = ", ".join(sorted(f"`{path.stem}`" for path in some))
            rows.append(f"| {part * (not i)} | `{folder}/` | {names} | {lines(some):,} |")
    return [*rows, f"| In all | | | {lines(set().union(*found.values())):,} |"]


if __name__ == "__main__":
    print("\n".join(table()))
