"""A refusal whose reasons take searches of their own, and so are found only if it is the last."""

from collections.abc import Callable

from funnel_cli.errors import FunnelError, Infeasible


class Unexplained(Infeasible):
    def __init__(self, explain: Callable[[], FunnelError]) -> None:
        super().__init__("no funnel was found")
        self.explain = explain
