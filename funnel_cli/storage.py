"""The public names of `result.file`."""

from funnel_cli.result.file import load, save

__all__ = ["load", "save"]
