"""How far to follow the tail ahead of a front, in states that have not yet risen above atol.

Following it to the seeds' own floor takes ten times the steps on a long line of cells. An error
there matters only if it can grow to atol by the end, and the Jacobian bounds that growth. If growth
later speeds up and uses the room that was left for it, the run is made again with the whole tail.
"""

from __future__ import annotations

import math

from fracepi.solvers.adaptive.structs import Solver, Track
from fracepi.solvers.jit.compiler import kernel

# In e-folds below atol: the room beyond the growth to come, and the least that must stay unused.
_SPARE, _LEAST_SPARE = 7.0, 3.0
_MARGIN = 1.1
_DEEPEST = 600.0


@kernel
def begin(solver: Solver, is_repeat: bool) -> None:
    """A small model's tail is short. Events, stays, delays and later pieces may yet raise any."""
    request = solver.request
    solver.cuts_tails = not (
        is_repeat or request.newton or request.halts or request.is_continued or solver.has_own
    )
    solver.tail_growth = solver.tail_depth = solver.tail_room = math.inf
    solver.tail_share = 0.0
    for i in range(request.size):
        solver.atol_floor[i] = solver.given_floor[i]


@kernel
def is_ahead(solver: Solver, i: int) -> bool:
    """Whether it is a seed that has never been large enough for rtol to outweigh atol."""
    is_seed = solver.given_floor[i] < solver.atol[i]
    return is_seed and solver.peak[i] * solver.request.rtol < solver.atol[i]


@kernel
def bound_growth(solver: Solver, track: Track) -> None:
    """The fastest growth of the errors' sum over those states, by the Jacobian's column sums."""
    if not (solver.cuts_tails and solver.matrix.is_complete):
        return
    matrix, fastest = solver.matrix, 0.0
    for j in range(solver.request.size):
        if not is_ahead(solver, j):
            continue
        gain = 0.0
        for entry in range(matrix.starts[j], matrix.starts[j + 1]):
            i, slope = matrix.rows[entry], solver.jacobian[entry]
            if is_ahead(solver, i):
                gain += slope if i == j else abs(slope) * solver.atol[j] / solver.atol[i]
        if gain * track.a[j] >= 1:
            fastest = math.inf
        elif gain > 0:
            rate = (track.b[j] * gain / (1 - track.a[j] * gain)) ** (1 / track.beta[j])
            fastest = max(fastest, rate)
    solver.tail_growth = fastest


@kernel
def choose_depth(solver: Solver) -> None:
    left = solver.edges[solver.request.stretches] - solver.start - solver.elapsed
    solver.tail_depth = _SPARE + _MARGIN * solver.tail_growth * left
    solver.tail_share = math.exp(-solver.tail_depth) if solver.tail_depth < _DEEPEST else 0.0


@kernel
def has_room(solver: Solver, track: Track) -> bool:
    """Charge the step with its growth. False once an error in a cut tail may have mattered."""
    rtol = solver.request.rtol
    for i in range(solver.request.size if solver.tail_depth < solver.tail_room else 0):
        if 0 < rtol * track.state[i] < solver.tail_share * solver.atol[i] and is_ahead(solver, i):
            solver.tail_room = solver.tail_depth
            break
    if solver.tail_room < math.inf:
        solver.tail_room -= solver.tail_growth * solver.step
    return solver.tail_room > _LEAST_SPARE
