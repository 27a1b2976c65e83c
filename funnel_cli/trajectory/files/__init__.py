"""From an optimiser's files to samples."""
