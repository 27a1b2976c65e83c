"""Tries to refute a funnel by simulation and search, from the result alone."""

from funnel_cli.validation.checks import validate
from funnel_cli.validation.findings import Check, Finding, Validation

__all__ = ["Check", "Finding", "Validation", "validate"]
