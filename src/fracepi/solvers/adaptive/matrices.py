"""Choosing Newton's matrix.

A large model starts with none. When failed iterations have cost as much as a factorisation, it
gets a partial one, without long sums and long rows; if that fails as often, the complete one.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from functools import cached_property, lru_cache

import numpy as np

from fracepi.errors import InputError, NumericalError
from fracepi.solvers.adaptive import sparsity
from fracepi.solvers.adaptive.structs import FIRST_PRICE, NewtonMatrix
from fracepi.solvers.adaptive.workspace import Workspace
from fracepi.solvers.jit.block import Block
from fracepi.solvers.jit.structs import WIDTH
from fracepi.solvers.problem import HELD, Pattern, Problem, Stay, System

# At 64 bytes each.
MOST_FACTOR_ENTRIES = 25_000_000
_LARGEST_SMALL = 16
_LONGEST_ROW = 64
# Work is counted in operations on `Lanes`. Picard's iteration does this many for each state.
_STATE_WORK = 30
# Without room for a better matrix, a run is refused once it is on course to waste this many
# iterations. The first few say too little about that.
_MOST_WASTED, _FEWEST_JUDGED = 1e6, 1000


class Plan:
    """How to find and factor one pattern. With no `rows`, every entry is there."""

    def __init__(
        self,
        size: int,
        accumulators: int,
        cost: int,
        rows: Sequence[set[int]] | None = None,
        cut: Collection[int] = (),
        filled: Sequence[set[int]] = (),
    ) -> None:
        """Rows in `cut` read more than `rows` says. `filled` is the pattern of the matrix."""
        self._size, self._states = size, size - accumulators
        self._columns, self._holds_sums, self.is_complete = None, False, True
        if rows is None:
            self._groups = [[j] for j in range(self._states)]
            self._elimination = sparsity.Elimination([], [], [], range(size))
            self.jacobian_entries = size * self._states
        else:
            held = [i for i, row in enumerate(rows) if HELD in row]
            self._holds_sums = bool(held)
            self.is_complete = all(i >= self._states for i in (*held, *cut))
            self._columns = sparsity.transposed([row - {HELD} for row in rows])
            self._groups = sparsity.colour(self._columns, [i for i in cut if i in rows[i]])
            self._elimination = sparsity.eliminate([row - {HELD} for row in filled])
            self.jacobian_entries = sum(map(len, self._columns))
        self.factor_entries = self._elimination.entries
        calls = math.ceil(len(self._groups) / (WIDTH - self._holds_sums))
        self.work = calls * (cost + size) + 2 * self._elimination.updates + 4 * self.factor_entries

    @cached_property
    def matrix(self) -> Block:
        if self._columns is None:
            starts = self._size * np.minimum(np.arange(self._size + 1), self._states)
            rows = np.tile(np.arange(self._size), self._states)
        else:
            starts, rows = sparsity.flattened(self._columns)
        colour = np.full(self._size, -1, np.int64)
        for number, group in enumerate(self._groups):
            colour[group] = number
        block = Block(NewtonMatrix, 0)
        block.set(
            is_complete=self.is_complete,
            holds_sums=self._holds_sums,
            work=self.work,
            colours=len(self._groups),
            colour=colour,
            starts=starts,
            rows=rows,
            **sparsity.factor_layout(self._elimination),
        )
        return block


def starts_with_newton(system: System) -> bool:
    """A small system's matrix costs next to nothing, and a Python function's calls cost most."""
    return system.reraise is not None or len(system.names) <= _LARGEST_SMALL


def prepare(workspace: Workspace, system: System, problem: Problem) -> None:
    """Give a system that starts with Newton's method its matrix."""
    if not starts_with_newton(system):
        return
    size = len(system.names)
    if size**2 > MOST_FACTOR_ENTRIES:
        raise InputError(
            f"{size:,} states are over the limit of {math.isqrt(MOST_FACTOR_ENTRIES):,} for a "
            "Python function; write the equations as a model, whose Jacobian can be sparse"
        )
    _install(workspace, _plan_with(system, problem, False, None))


def improve(workspace: Workspace, system: System, problem: Problem, time: float) -> None:
    """Answer an engine whose iterations fail: with a better matrix, or with when to ask again."""
    has_matrix, wasted = workspace["newton"], workspace["wasted"]
    plan = plan_for(system, problem, is_partial=not has_matrix)
    if plan.factor_entries <= MOST_FACTOR_ENTRIES:
        price = plan.work / (system.cost + _STATE_WORK * len(system.names))
        if wasted >= price:
            _install(workspace, plan)
            workspace.set(newton=1, wasted=0.0, factored_step=0.0)
            price = math.inf if plan.is_complete else FIRST_PRICE
        workspace.set(price=price)
        return
    start, end = problem.span.edges[0], problem.span.edges[-1]
    if has_matrix and wasted == math.inf:
        workspace.set(price=math.inf)
    elif wasted < _FEWEST_JUDGED or wasted * (end - start) < _MOST_WASTED * (time - start):
        workspace.set(price=2 * wasted)
    else:
        raise NumericalError(
            f"the model is stiff at t = {system.start + time:.6g}, and so many of its compartments "
            f"read one another that solving it needs a matrix of {plan.factor_entries:,} entries, "
            f"over the limit of {MOST_FACTOR_ENTRIES:,}. Use fewer groups, link each to fewer "
            "others, or lower the fastest rates",
            system.start + time,
        )


def plan_for(system: System, problem: Problem, is_partial: bool) -> Plan:
    """Constants that are zero throughout this problem thin the complete matrix."""
    zeros = None
    if not is_partial and problem.events is None:
        sets = [numbers for case in (problem, *problem.followers) for numbers in case.constants]
        zeros = (np.array(sets) == 0).all(axis=0).tobytes()
    return _plan_with(system, problem, is_partial, zeros)


def _plan_with(system: System, problem: Problem, is_partial: bool, zeros: bytes | None) -> Plan:
    stays: tuple[tuple[int, int, int], ...] = ()
    if problem.kernels:
        kernels = problem.kernels.items()
        stays = tuple((i, own.outflow, own.removal) for i, own in kernels if isinstance(own, Stay))
    shape = len(system.names), system.accumulators, system.cost
    kept = _small_plans if shape[0] <= _LARGEST_SMALL else _large_plans
    return kept(system.pattern, shape, system.slope_owners, stays, is_partial, zeros)


def _plan(
    pattern: Pattern | None,
    shape: tuple[int, int, int],
    slope_owners: tuple[int, ...],
    stays: tuple[tuple[int, int, int], ...],
    is_partial: bool,
    zeros: bytes | None,
) -> Plan:
    rows = pattern and pattern(is_partial, None if zeros is None else np.frombuffer(zeros, bool))
    if rows is None:
        return Plan(*shape)
    if count := len(slope_owners):  # A slope takes its owner's rate, and becomes that rate.
        rows = [{j if j == HELD else j + count for j in row} for row in rows]
        rows = [rows[i] for i in slope_owners] + rows
        for slope, i in enumerate(slope_owners):
            rows[count + i] = rows[count + i] | {slope}
    for state, outflow, _ in stays:
        rows[outflow] = rows[state]
    cut = [i for i, row in enumerate(rows) if len(row) > _LONGEST_ROW] if is_partial else []
    for i in cut:
        rows[i] = rows[i] & {i, HELD}
    removals = {j: removal for *ends, removal in stays for j in ends if removal >= 0}
    filled = [row | {removals[j] for j in row if j in removals} for row in rows] if stays else rows
    return Plan(*shape, rows, set(cut), filled)


_small_plans, _large_plans = lru_cache(maxsize=256)(_plan), lru_cache(maxsize=4)(_plan)


def _install(workspace: Workspace, plan: Plan) -> None:
    workspace.use_matrix(plan.matrix, plan.jacobian_entries, plan.factor_entries)
