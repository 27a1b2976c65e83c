"""The checker, on which the word "proved" rests. docs/proof.md gives the theorem it applies."""

from funnel_cli.verify.history import dlmi_eigenvalues
from funnel_cli.verify.proof import Failure, Proof, prove

__all__ = ["Failure", "Proof", "dlmi_eigenvalues", "prove"]
