"""Reachability in small directed graphs, given as boolean matrices [to, from]."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]


def reach(links: Mask) -> Mask:
    """[i, j]: whether i is j, or a path leads from j to i."""
    closure = links | np.eye(len(links), dtype=bool)
    while True:
        paths = closure.astype(float)
        wider: Mask = paths @ paths > 0
        if np.array_equal(wider, closure):
            return wider
        closure = wider


def classes(links: Mask) -> list[list[int]]:
    """The sets within which each node reaches every other, each after those that lead to it."""
    closure = reach(links)
    found = {tuple(np.flatnonzero(row).tolist()) for row in closure & closure.T}
    return [list(nodes) for nodes in sorted(found, key=lambda n: (closure[n[0]].sum(), n))]
