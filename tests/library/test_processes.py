"""Batches on real local processes, some of which are killed."""

import pickle
import signal
import threading
from contextlib import closing

import pytest
from handmade_funnels import strict_json
from library_cases import CountThreads, Troubled, gone, started, statuses, wait_for, write_tiny

from funnel_cli.library.batch import run_batch
from funnel_cli.library.folder import occupied
from funnel_cli.library.processes import Workers
from funnel_cli.result.file import load


def test_workers_use_one_blas_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    with closing(Workers()) as workers:
        assert workers.run(pickle.dumps(CountThreads())) == {1}


def test_a_dead_worker_costs_only_the_job_that_kills_it(tmp_path, monkeypatch):
    monkeypatch.setattr("funnel_cli.library.schedule.Job", Troubled)
    names = ["die", f"die once {tmp_path / 'died'}", "live"]
    batch = run_batch([write_tiny(tmp_path / "a.yaml")], tmp_path, vary={"name": names}, jobs=1)
    assert statuses(tmp_path) == ["crashed", "ok", "ok"]
    assert "signal 9" in batch.records[0].outcome.message
    assert batch.exit_code == 4 and (tmp_path / "died").exists()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_batch_leaves_no_worker_and_resumes(tmp_path, stop):
    out, quick = tmp_path / "out", write_tiny(tmp_path / "quick.yaml")
    slow = write_tiny(tmp_path / "slow.yaml", ("w: 0.5", "w: {from: 0.1, to: 1, count: 1000}"))
    with started("-m", "funnel_cli", "batch", quick, slow, "-o", out, "-j1", "--json") as batch:
        next(line for line in batch.stderr if "[1/2]" in line)
        (worker,) = batch.children()
        batch.send_signal(stop)
        stdout, stderr = batch.communicate(timeout=60)
    wait_for(lambda: gone(worker), seconds=10)
    assert "Traceback" not in stderr
    if stop != signal.SIGKILL:
        assert (batch.returncode, strict_json(stdout)["status"]) == (130, "interrupted")
        assert statuses(out) == ["ok", "unfinished"]
    assert [load(path).guarantee for path in out.glob("*.h5")] == ["proved"]
    assert run_batch([quick], out).counts == {"skipped": 1}


def test_a_second_batch_waits_for_the_folder(tmp_path):
    events = []

    def second():
        with occupied(tmp_path, events.append):
            events.append("second")

    thread = threading.Thread(target=second)
    with occupied(tmp_path, events.append):
        thread.start()
        wait_for(lambda: events)
        events.append("first")
    thread.join()
    assert "waiting" in events[0] and events[1:] == ["first", "second"]
