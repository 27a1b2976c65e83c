"""No command replaces a file that the user gave it, or that a result was made from."""

import errno
import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from handmade_funnels import run, strict_json
from library_cases import LINE, into, write_tiny

from funnel_cli import load, load_problem, run_batch, save, synthesize
from funnel_cli.result.origins import NOTE


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """work/ has two problems and their trajectory, and results/ has what was made of them."""
    top = tmp_path_factory.mktemp("made")
    (top / "results").mkdir()
    save(synthesize(load_problem(write_tiny(top / "work/next.yaml"))), top / "work/next.h5")
    funnel = synthesize(load_problem(write_tiny(top / "work/tiny.yaml", into("next.h5"))))
    save(funnel, top / "results/recorded.h5")
    save(replace(funnel, notes={}), top / "results/unrecorded.h5")
    assert funnel.notes[NOTE] and str(top) not in str(funnel.notes)
    return top


@pytest.fixture
def here(made, tmp_path, monkeypatch):
    shutil.copytree(made, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def refused(*arguments):
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    done = run(*arguments)
    assert all(path.read_bytes() == content for path, content in before.items())
    return done.exit_code == 2 and "would overwrite" in done.stderr


@pytest.mark.parametrize("result", ["results/recorded.h5", "results/unrecorded.h5"])
@pytest.mark.parametrize("victim", ["work/line.csv", "work/tiny.yaml", "work/next.h5"])
@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_what_a_result_was_made_from_is_kept(here, result, victim, link):
    def output(suffix):
        if link:
            link(victim, f"alias{suffix}")
        return f"alias{suffix}" if link else victim

    assert refused("export", result, "--format", "csv", "-o", output(".csv"))
    assert refused("compose", result, "-o", output(".json"))
    assert refused("report", result, "-o", output(".html"))
    if link:
        assert refused("plot", result, "-o", output(".png"))


def test_a_trajectory_is_known_when_renamed_or_edited(made, here):
    os.rename("work/line.csv", "plan.txt")
    assert refused("export", "results/recorded.h5", "--format", "c", "-o", "plan.txt")
    Path("work/line.csv").write_text(LINE + "# edited\n")
    assert refused("export", "results/recorded.h5", "-o", "work/line.csv")


@pytest.mark.parametrize("result", ["results/recorded.h5", "results/unrecorded.h5"])
@pytest.mark.parametrize("output", ["line.csv", "line.mat", "notes.h"])
def test_other_files_are_replaced_as_ever(here, result, output):
    Path("notes.h").write_text("/* earlier */")
    assert [run("export", result, "-o", output).exit_code for _ in range(2)] == [0, 0]


@pytest.mark.parametrize("victim", ["work/line.csv", "work/next.h5", "work/next.yaml"])
def test_synth_keeps_its_inputs_and_other_problems(here, victim):
    assert refused("synth", "work/tiny.yaml", "-o", victim)


def test_a_batch_keeps_a_trajectory_that_lies_under_a_results_name(here):
    os.rename("work/line.csv", "results/next.h5")
    os.symlink("../results/next.h5", "work/line.csv")
    (record,) = run_batch(["work/next.yaml"], "results", jobs=1).records
    assert record.output.name == "next-2.h5" and Path("work/line.csv").read_text() == LINE
    assert load(record.output).notes[NOTE]


def test_a_full_disk_is_not_bad_input(here, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    for command in (["export", "work/next.h5", "-o", "a.h"], ["init", "pendulum", "fresh"]):
        done = run(*command, "--json")
        assert (done.exit_code, strict_json(done.stdout)["status"]) == (4, "storage_failed")
