"""How long a job may run, where its time went, and what it is doing now."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal, get_args

from funnel_cli.errors import InputError

Level = Literal["quick", "normal", "thorough"]
LEVELS: tuple[Level, ...] = get_args(Level)


class Effort:
    def __init__(
        self,
        time_limit: float | None = None,
        progress: Callable[[str], None] | None = None,
        level: Level = "normal",
    ) -> None:
        if level not in LEVELS:
            raise InputError(f"the effort is {level!r}. Give one of {', '.join(LEVELS)}.")
        self.level = level
        self.started = time.monotonic()
        self.deadline = None if time_limit is None else self.started + time_limit
        self.work, self.most_work = 0.0, math.inf  # unlike time, the same on every machine
        self.seconds: dict[str, float] = defaultdict(float)
        self._progress = progress

    @property
    def expired(self) -> bool:
        return self.deadline is not None and time.monotonic() >= self.deadline

    def report(self, message: str) -> None:
        if self._progress is not None:
            self._progress(message)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Adds the time spent inside to `seconds[name]`."""
        start = time.monotonic()
        try:
            yield
        finally:
            self.seconds[name] += time.monotonic() - start

    def summary(self) -> dict[str, float]:
        return {"total": time.monotonic() - self.started, "solve": 0.0, **self.seconds}
