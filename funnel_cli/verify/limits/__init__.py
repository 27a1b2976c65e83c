"""Constraints, windows, gates and obstacles: docs/proof/limits.md."""
