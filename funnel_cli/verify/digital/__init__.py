"""The hypotheses that a sampled, late and noisy controller adds. See docs/proof/digital.md."""
