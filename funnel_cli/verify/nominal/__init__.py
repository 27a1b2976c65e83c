"""Enclosures along the nominal: its cells, its residual and its steps."""
