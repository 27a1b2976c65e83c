"""Quaternions: docs/proof/attitude.md."""
