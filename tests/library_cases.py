"""Tiny problems, jobs that misbehave, and batches as real processes."""

import csv
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

from funnel_cli.library.jobs import Job

TINY = """\
name: tiny
states: [x]
inputs: [u]
disturbances: [w]
parameters: {gust: 0.1}
dynamics: {x: u + gust*w}
trajectory: {file: line.csv}
constraints: [abs(u) <= 2]
lambda_w: 0.5
funnel: {intervals: 2, exit: {x: 0.5}}
"""
LINE = "t,x,u\n0,0,1\n0.5,0.5,1\n1,1,1\n"

# The command, killed when its second result is on the disk but not yet renamed.
KILLED_MID_WRITE = """
import os, signal
from funnel_cli.cli import main
rename, written = os.replace, []
def replace(source, target):
    if str(target).endswith(".h5") and str(source).endswith(".tmp"):
        if written:
            os.truncate(source, 1000)
            os.kill(os.getpid(), signal.SIGKILL)
        written.append(target)
    rename(source, target)
os.replace = replace
main()
"""


def write_tiny(path, *replacements):
    text = TINY
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.with_name("line.csv").write_text(LINE)
    path.write_text(text, encoding="utf-8")
    return path


def into(target):
    """For `write_tiny`: end in that result's entry."""
    return "exit: {x: 0.5}", f"exit: {{entry_of: {target}, shift: [x]}}"


def read_summary(folder):
    with (folder / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def statuses(folder):
    return [row["status"] for row in read_summary(folder)]


class Troubled(Job):
    """Does what its problem's name says."""

    def run(self):
        if self.name.startswith("die once "):
            marker = Path(self.name.removeprefix("die once "))
            if not marker.exists():
                marker.touch()
                os._exit(1)
        if self.name == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        print("a solver's chatter", flush=True)
        return super().run()


class CountThreads:
    def run(self):
        import scipy.linalg  # noqa: F401
        from threadpoolctl import threadpool_info

        return {pool["num_threads"] for pool in threadpool_info()}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def started(*arguments, **options):
    """A Python process that does not outlast the block."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen([sys.executable, *map(str, arguments)], **pipes | options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                process.kill()
