"""The signals that a file lacks, from those that it has and the dynamics."""
