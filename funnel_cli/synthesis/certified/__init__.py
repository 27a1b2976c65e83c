"""The certified method: enclose the nonlinearity, search for a large funnel, and prove it."""

from funnel_cli.synthesis.certified.method import synthesize_certified

__all__ = ["synthesize_certified"]
