"""Which funnel may follow which: docs/proof/chains.md."""
