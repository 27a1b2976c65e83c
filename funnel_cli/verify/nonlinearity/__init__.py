"""The bound on how far f departs from linear: docs/proof/slopes.md."""
