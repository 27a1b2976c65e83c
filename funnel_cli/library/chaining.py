"""`entry_of` is resolved in `synthesis.joining`."""

from funnel_cli.synthesis.joining import resolve_exit

__all__ = ["resolve_exit"]
