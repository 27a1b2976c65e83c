"""The `Funnel` that synthesis returns, and the HDF5 file that holds it."""

from funnel_cli.result.funnel import Funnel

__all__ = ["Funnel"]
