"""Where the entries of a sparse Jacobian and of its factors lie.

A pattern is given by rows: the set of the columns in each.
"""

from __future__ import annotations

import heapq
from collections.abc import Collection, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]

# The rest of the matrix is taken as dense once it has so many entries, or is nearly full.
_MOST_ACTIVE_ENTRIES = 2_000_000


class Elimination(NamedTuple):
    """Pivots on the diagonal, with the rest of each one's row of U and column of L."""

    pivots: list[int]
    upper: list[tuple[int, ...]]
    lower: list[tuple[int, ...]]
    dense: Sequence[int]  # the states that come after them

    @property
    def entries(self) -> int:
        return len(self.pivots) + sum(map(len, self.upper + self.lower)) + len(self.dense) ** 2

    @property
    def updates(self) -> int:
        """The multiplications in one factorisation."""
        pairs = zip(self.upper, self.lower, strict=True)
        return sum(len(row) * len(column) for row, column in pairs) + len(self.dense) ** 3 // 3


def transposed(rows: Sequence[Collection[int]]) -> list[set[int]]:
    columns: list[set[int]] = [set() for _ in rows]
    for i, row in enumerate(rows):
        for j in row:
            columns[j].add(i)
    return columns


def colour(columns: Sequence[Collection[int]], alone: Collection[int]) -> list[list[int]]:
    """Groups of columns that share no row, so that one difference gives them all."""
    groups: list[list[int]] = []
    taken = [0] * len(columns)  # for each row, a bit for each group that has it
    for j in sorted(range(len(columns)), key=lambda j: -len(columns[j])):
        if not columns[j] or j in alone:
            continue
        used = 0
        for i in columns[j]:
            used |= taken[i]
        free = ~used & (used + 1)
        for i in columns[j]:
            taken[i] |= free
        if free.bit_length() > len(groups):
            groups.append([])
        groups[free.bit_length() - 1].append(j)
    return groups + [[j] for j in alone]


def eliminate(pattern: Sequence[Collection[int]]) -> Elimination:
    """Markowitz's order: always the pivot whose row and column change the fewest entries."""
    rows = [{i, *row} for i, row in enumerate(pattern)]
    columns, left = transposed(rows), len(rows)
    done = Elimination([], [], [], ())

    def cost(k: int) -> int:
        return (len(rows[k]) - 1) * (len(columns[k]) - 1)

    active = sum(map(len, rows))
    queue = sorted((cost(k), k) for k in range(left))
    while queue:
        listed, pivot = heapq.heappop(queue)
        if not rows[pivot] or listed != cost(pivot):
            continue
        if active > _MOST_ACTIVE_ENTRIES or listed > left**2 // 2:
            break
        row, column = rows[pivot], columns[pivot]
        # States that read, and are read by, only what the pivot is can follow it with no new fill.
        alike = {k for k in row & column if rows[k] <= row and columns[k] <= column}
        active -= sum(len(rows[k]) for k in column)
        for k in alike:
            rows[k], columns[k] = set(), set()
            row.remove(k)
            column.remove(k)
            done.pivots.append(k)
            done.upper.append(tuple(row))
            done.lower.append(tuple(column))
        for lines, changed, fill in ((rows, column, row), (columns, row, column)):
            for k in changed:
                lines[k] -= alike
                lines[k] |= fill
        for k in row | column:
            heapq.heappush(queue, (cost(k), k))
        active += sum(len(rows[k]) for k in column)
        left -= len(alike)
    return done._replace(dense=[k for k, row in enumerate(rows) if row])


def flattened(lines: Sequence[Collection[int]]) -> tuple[Indices, Indices]:
    """Where each line starts, then where the last ends; and the lines in a row."""
    starts = np.cumsum([0, *map(len, lines)], dtype=np.int64)
    return starts, np.fromiter(chain.from_iterable(lines), np.int64, starts[-1])


def factor_layout(elimination: Elimination) -> dict[str, Indices]:
    """The fields of a `structs.NewtonMatrix` that describe the factors."""
    pivots, upper, lower, dense = elimination
    order = np.array([*pivots, *dense], np.int64)
    size, sparse, rank = len(order), np.arange(len(pivots)), np.argsort(order)
    (upper_starts, across), (lower_starts, down) = flattened(upper), flattened(lower)
    rest = np.arange(len(pivots), size)
    # Rows and columns are counted in the order of the pivots, and L's columns come after U's.
    keys = np.concatenate(
        [
            sparse * (size + 1),
            rank[across] * size + np.repeat(sparse, np.diff(upper_starts)),
            np.repeat(sparse + size, np.diff(lower_starts)) * size + rank[down],
            ((rest[:, None] + size * (rest[:, None] < rest)) * size + rest).ravel(),
        ]
    )
    keys.sort()
    starts = np.searchsorted(keys, np.arange(2 * size + 1) * size)
    return {
        "order": order,
        "ranks": rank,
        "uppers": starts[: size + 1],
        "lowers": starts[size:],
        "factor_rows": order[keys % size],
    }
