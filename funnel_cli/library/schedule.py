"""Which of a batch's tasks run, and when."""

import pickle
import queue
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from funnel_cli.errors import FunnelError
from funnel_cli.library import shelf
from funnel_cli.library.jobs import Job, outcome_of
from funnel_cli.library.outcome import UNFINISHED, Outcome, Reply
from funnel_cli.library.processes import Submit
from funnel_cli.library.summary import SUMMARY_FILE, Batch, Record
from funnel_cli.library.tasks import Task, digest, find_providers
from funnel_cli.result.funnel import Funnel
from funnel_cli.result.origins import origin_notes
from funnel_cli.synthesis.joining import Target, read_target

Progress = Callable[[str], None]

_WAIT_SECONDS = 0.2  # on Windows, Ctrl-C is noticed only between waits


class Schedule:
    """Starts each task once the one whose entry it needs has ended."""

    def __init__(
        self,
        tasks: Sequence[Task],
        folder: Path,
        submit: Submit,
        time_limit: float | None,
        report: Progress,
    ) -> None:
        self._folder, self._submit = folder, submit
        self._time_limit, self._report = time_limit, report
        self._outputs = shelf.assign_outputs(tasks, folder)
        self._providers = find_providers(self._outputs, folder)
        self._waiting: dict[Task, list[Task]] = defaultdict(list)
        for task, provider in self._providers.items():
            self._waiting[provider].append(task)
        self._ready = deque(task for task in tasks if task not in self._providers)
        self._running: dict[Future[Reply], Task] = {}
        self._replied: queue.SimpleQueue[Future[Reply]] = queue.SimpleQueue()
        self._outcomes: dict[Task, Outcome] = {}

    def batch(self) -> Batch:
        return Batch(tuple(map(self._record, self._outputs)), self._folder / SUMMARY_FILE)

    def _record(self, task: Task) -> Record:
        outcome = self._outcomes.get(task, UNFINISHED)
        name = task.problem.name if task.problem else task.file.stem
        output = self._outputs[task] if outcome.ok else None
        return Record(task.file, name, task.variation, outcome, output)

    def finish(self) -> None:
        while self._ready or self._running:
            if self._ready:
                self._attempt(self._ready.popleft(), self._start)
            else:
                with suppress(queue.Empty):
                    self._collect(self._replied.get(timeout=_WAIT_SECONDS))
        for task in [task for task in self._outputs if task not in self._outcomes]:
            self._end(task, task.failure or _circular(task))

    def _attempt(self, task: Task, step: Callable[[Task], Outcome | None]) -> None:
        try:
            outcome = step(task)
        except (FunnelError, OSError) as error:
            outcome = Outcome.of_error(error)
        if outcome is not None:
            self._end(task, outcome)

    def _start(self, task: Task) -> Outcome | None:
        """The outcome, if the task needs no worker."""
        if failure := task.failure or self._blocked(task):
            return failure
        problem, target = task.problem, self._target(task)
        assert problem is not None
        entry = _entry_digest(target.funnel) if target else ""
        stamp = shelf.Stamp(shelf.owners(task, self._folder), task.digest, entry)
        if funnel := shelf.current(self._outputs[task], stamp):
            return outcome_of(funnel, "skipped")
        self._set_aside(task)
        origins = origin_notes(replace(problem, exit_into=target))
        job = Job.of(
            problem, target, self._time_limit, {shelf.STAMP_NOTE: asdict(stamp), **origins}
        )
        future = self._submit(pickle.dumps(job))
        self._running[future] = task
        future.add_done_callback(self._replied.put)
        return None

    def _blocked(self, task: Task) -> Outcome | None:
        provider = self._providers.get(task)
        if provider is None or self._outcomes[provider].ok:
            return None
        message = f"it must end in the entry of {provider.label}, which has no result."
        return Outcome("blocked", self._outcomes[provider].exit_code, message)

    def _target(self, task: Task) -> Target | None:
        problem = task.problem
        if problem is None or problem.exit_into is None:
            return None
        if provider := self._providers.get(task):
            made = replace(problem.exit_into, path=self._outputs[provider])
            problem = replace(problem, exit_into=made)
        return read_target(problem)

    def _set_aside(self, task: Task) -> None:
        """The task's earlier result, and every one that was built on it."""
        affected = [task]
        for each in affected:
            shelf.set_aside(self._outputs[each])
            affected += [other for other in self._waiting[each] if other is not task]

    def _collect(self, future: Future[Reply]) -> None:
        def store(task: Task) -> Outcome:
            outcome, content = future.result()
            if content is not None:
                shelf.store(self._outputs[task], content)
            return outcome

        self._attempt(self._running.pop(future), store)

    def _end(self, task: Task, outcome: Outcome) -> None:
        if not outcome.ok:
            with suppress(OSError):  # the summary still says that there is no result
                shelf.set_aside(self._outputs[task])
        self._outcomes[task] = outcome
        self._ready += self._waiting[task]
        self._report(f"[{len(self._outcomes)}/{len(self._outputs)}] {task.label}: {outcome.status}")


def _entry_digest(funnel: Funnel) -> str:
    """Of all that a join into this funnel is judged by."""
    nominal = funnel.nominal
    return digest(funnel.problem.text, funnel.guarantee, funnel.t, funnel.Q, funnel.Y, nominal.x)


def _circular(task: Task) -> Outcome:
    assert task.problem is not None
    error = task.problem.source.error(
        "funnel.exit.entry_of",
        "funnel.exit.entry_of leads into a circle of problems, none of which can come first. "
        "Give one of them a fixed funnel.exit; `funnel compose` then shows if the loop closes.",
    )
    return Outcome.of_error(error)
