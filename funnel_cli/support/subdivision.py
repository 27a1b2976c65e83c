"""Cutting intervals into equal parts."""

import numpy as np

from funnel_cli.support.arrays import Array, Indices


def ranks(counts: Indices) -> tuple[Indices, Indices]:
    """For counts[k] items in group k: each item's group, and its place there from 0."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - np.searchsorted(group, group)


def subdivide(edges: Array, parts: Indices | int) -> Array:
    """The edges, unchanged, with the points that cut span k into parts[k] ≥ 1 equal parts."""
    counts = np.broadcast_to(parts, len(edges) - 1)
    k, rank = ranks(counts)
    return np.append(edges[k] + np.diff(edges)[k] * (rank / counts[k]), edges[-1])
