"""An interior-point solver for programs whose blocks link only neighbouring stages."""

from funnel_cli.solvers.banded.iteration import solve

__all__ = ["solve"]
