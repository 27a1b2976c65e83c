"""Batches on a real `dask scheduler` and `dask worker`s, which these tests start on loopback."""

import json
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from handmade_funnels import run, strict_json
from library_cases import KILLED_MID_WRITE, gone, into, started, statuses, wait_for, write_tiny

from funnel_cli.errors import FunnelError
from funnel_cli.library import cluster
from funnel_cli.library.batch import run_batch
from funnel_cli.result.file import load

pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
SILENT = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
GUSTS = ["--vary", "parameters.gust=0.1,0.15,0.2,0.25"]


@contextmanager
def dask_scheduler(folder):
    file = folder / "scheduler.json"

    def address():
        with suppress(OSError, ValueError):
            return json.loads(file.read_text())["address"]

    arguments = ["scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", file]
    with started("-m", "dask", *arguments, cwd=folder, **SILENT) as process:
        yield process, wait_for(address)


def dask_worker(address, folder):
    """Its folder is not the batch's, so that no relative path means anything to it."""
    options = ["--no-nanny", "--nthreads", "1", "--local-directory", folder]
    return started("-m", "dask", "worker", address, *LOOPBACK, *options, cwd=folder, **SILENT)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with dask_scheduler(folder) as (_, address), dask_worker(address, folder):
        yield address


@pytest.fixture(autouse=True)
def problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_tiny(tmp_path / "a.yaml")


def test_the_same_results_as_a_local_run(address, tmp_path):
    write_tiny(tmp_path / "before.yaml", into("a.h5"))
    write_tiny(tmp_path / "none.yaml", ("gust: 0.1", "gust: 50"))
    problems = ["before.yaml", "a.yaml", "none.yaml"]
    here = run_batch(problems, "here", jobs=1)
    there = run_batch(problems, "there", scheduler=address)
    assert statuses(tmp_path / "there") == statuses(tmp_path / "here") == ["ok", "ok", "infeasible"]
    for ours, theirs in zip(here.records[:2], there.records[:2], strict=True):
        a, b = load(ours.output), load(theirs.output)
        assert (a.guarantee, a.cost, a.problem.text) == ("proved", b.cost, b.problem.text)
        assert np.array_equal(a.Q, b.Q) and np.array_equal(a.Y, b.Y)


def test_a_batch_killed_mid_write_resumes(address, tmp_path):
    out = tmp_path / "out"
    arguments = ["batch", "a.yaml", *GUSTS, "-o", out, "--scheduler", address]
    with started("-c", KILLED_MID_WRITE, *arguments) as batch:
        assert batch.wait(timeout=120) == -signal.SIGKILL
    assert [load(path).guarantee for path in out.glob("*.h5")] == ["proved"]
    assert set(statuses(out)) == {"unfinished"} and list(out.glob("*.tmp"))

    assert strict_json(run(*arguments, "--json").stdout)["counts"] == {"skipped": 1, "ok": 3}
    assert [load(path).guarantee for path in out.glob("*.h5")] == ["proved"] * 4
    assert len(list(out.iterdir())) == 5


def test_a_killed_worker_loses_no_job_and_a_lost_scheduler_no_result(tmp_path_factory, tmp_path):
    folder, out = tmp_path_factory.mktemp("cluster"), tmp_path / "out"
    with dask_scheduler(folder) as (scheduler, address):
        command = ["-m", "funnel_cli", "batch", "a.yaml", "-o", out, "--scheduler", address]
        with started(*command, *GUSTS) as batch:
            assert "no workers yet" in batch.stderr.readline()
            with dask_worker(address, folder) as doomed:
                (child,) = wait_for(lambda: [c for c in doomed.children() if is_worker(c)])
            wait_for(lambda: gone(child))
            with dask_worker(address, folder):
                assert batch.wait(timeout=120) == 0
        assert statuses(out) == ["ok"] * 4

        with started(*command, "--vary", "parameters.gust=0.1,0.3") as batch:
            next(line for line in batch.stderr if "skipped" in line)
            scheduler.kill()
            _, stderr = batch.communicate(timeout=120)
    assert batch.returncode == 4 and "lost the scheduler" in stderr and "Traceback" not in stderr
    assert statuses(out) == ["skipped", "crashed"]


def is_worker(process):
    return not gone(process) and "funnel_cli.support.child" in process.cmdline()


def test_a_worker_of_another_version_refuses():
    with pytest.raises(FunnelError, match="same version"):
        cluster.funnel_job(b"", "0.0.1")


@pytest.mark.parametrize("listening", [False, True])
def test_no_scheduler_at_the_address(tmp_path, monkeypatch, listening):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as mute:
        mute.bind(("127.0.0.1", 0))
        if listening:
            mute.listen()
        address = f"tcp://127.0.0.1:{mute.getsockname()[1]}"
        result = run("batch", "a.yaml", "-o", "out", "--scheduler", address)
    assert result.exit_code == 2 and f"{address}: cannot reach" in result.stderr
    assert not (tmp_path / "out").exists()


def test_the_extra_is_missing(address, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = run("batch", "a.yaml", "-o", "out", "--scheduler", address)
    assert result.exit_code == 2 and "funnel-cli[dask]" in result.stderr
