"""Many problems into one folder, on local processes or a Dask cluster."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from funnel_cli.errors import InputError
from funnel_cli.library.cluster import dask_cluster
from funnel_cli.library.folder import occupied
from funnel_cli.library.processes import Submit, local_processes
from funnel_cli.library.schedule import Progress, Schedule
from funnel_cli.library.summary import SUMMARY_FILE, Batch
from funnel_cli.library.tasks import located, read_task
from funnel_cli.library.variations import combinations
from funnel_cli.support.files import PathLike, check_writable


def run_batch(
    problems: Iterable[PathLike],
    folder: PathLike,
    *,
    vary: Mapping[str, Sequence[object]] | None = None,
    overrides: Sequence[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Batch:
    """Writes a result for each problem file under each combination of `vary`, and a summary.

    Results that are up to date are skipped. A job's failure is recorded, not raised, and after a
    KeyboardInterrupt the jobs that were left are recorded as unfinished. `time_limit` is for each
    job. Raises InputError if the batch as a whole cannot run.
    """
    folder, report = Path(folder), progress or (lambda message: None)
    files = list({located(Path(file)): Path(file) for file in problems}.values())
    variations = combinations(vary or {}, len(files))
    with _executor(jobs, scheduler, report) as submit, occupied(folder, report):
        report("reading the problems")
        tasks = [read_task(file, each, overrides) for file in files for each in variations]
        read = {path for task in tasks for path in (*task.inputs, task.target) if path}
        check_writable(folder / SUMMARY_FILE, inputs=read)
        schedule = Schedule(tasks, folder, submit, time_limit, report)
        schedule.batch().write_summary()  # or a kill would leave the last run's, looking current
        with suppress(KeyboardInterrupt):
            schedule.finish()
        batch = schedule.batch()
        batch.write_summary()
    return batch


def _executor(
    jobs: int | None, scheduler: str | None, report: Progress
) -> AbstractContextManager[Submit]:
    if jobs is not None and scheduler is not None:
        raise InputError("--jobs counts local processes, and --scheduler uses a cluster. Give one.")
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs is {jobs}. Give 1 or more.")
    return local_processes(jobs) if scheduler is None else dask_cluster(scheduler, report)
