"""The state just after a break, where g changes at once and the term a g moves y with it.

With y- and g- from before the break, y = y- + a u, where

    u = sigma (g(y) - g-)

at sigma = 1. There may be several roots. The right one grows from u = 0 as sigma rises from 0,
so it is followed in sigma. Each stride iterates with the matrix of the last point reached: that
converges only while no pole or fold lies in between, so it cannot land on another branch.
"""

from __future__ import annotations

import math

from fracepi.solvers.adaptive.kernels.linear import (
    back_substitute,
    complex_ones,
    differentiate,
    factor,
)
from fracepi.solvers.adaptive.kernels.system import evaluate_g
from fracepi.solvers.adaptive.structs import (
    ALGEBRAIC,
    FINISHED,
    INTERRUPTED,
    NO_JUMP,
    NOT_FINITE,
    WANTS_MATRIX,
    Solver,
    Track,
)
from fracepi.solvers.jit.compiler import kernel
from fracepi.solvers.jit.lanes import splat

_MOST_ITERATIONS = 60
_MOST_STRIDES = 3000
_STRIDES_BEFORE_ASKING = 30
_MOST_SWEEPS = 1000


@kernel
def _settle(solver: Solver, track: Track) -> bool:
    """Make each algebraic state its own rate. They may read one another."""
    first = solver.request.delays
    for _ in range(_MOST_SWEEPS):
        settled = True
        for k in range(first, first + solver.algebraic):
            i = solver.delayed[k]
            before, after = track.state[i], solver.value[i][0]
            track.state[i], track.stage[i] = after, splat(after)
            if not abs(after - before) <= 1e-14 * abs(before) or math.isinf(before):
                settled, solver.reply.culprit = False, i
        if settled:
            return True
        evaluate_g(solver, track, solver.value, 1)
    i = solver.reply.culprit  # Rounding errors may keep a loop from settling further.
    return abs(solver.value[i][0] - track.state[i]) < solver.atol[i] + solver.rounding[i]


@kernel
def _evaluate_at(solver: Solver, track: Track) -> bool:
    """value = g(y- + a u), with u in the first lane of `track.rate`. False if there is none."""
    for i in range(solver.request.size):
        moved = track.a[i] * track.rate[i][0] if track.a[i] > 0 else 0.0
        track.stage[i] = splat(track.state[i] + moved)
    evaluate_g(solver, track, solver.value, 1)
    return solver.algebraic == 0 or _settle(solver, track)


@kernel
def _factor_at(solver: Solver, track: Track, sigma: float) -> None:
    _evaluate_at(solver, track)
    differentiate(solver, track, 0)
    for i in range(solver.request.size):
        at_once = 1.0 if solver.role[i] == ALGEBRAIC else sigma * track.a[i]
        solver.shift[i] = complex_ones(0)[0] * at_once
    factor(solver)


@kernel
def _improve(solver: Solver, track: Track, sigma: float, factored: bool) -> bool:
    """One iteration. It leaves the change in u in `solver.correction`."""
    if not _evaluate_at(solver, track):
        return False
    for i in range(solver.request.size):
        residual = sigma * (solver.value[i][0] - track.slope[i]) - track.rate[i][0]
        solver.correction[i] = complex_ones(0)[0] * (residual if track.a[i] > 0 else 0.0)
    if factored:
        back_substitute(solver, solver.correction)
    for i in range(solver.request.size):
        if track.a[i] > 0:
            track.rate[i] += solver.correction[i][0]
    return True


@kernel
def _stride(solver: Solver, track: Track, sigma: float, factored: bool) -> bool:
    """Iterate to the root at `sigma`, from the u in `solver.estimate`."""
    first_move = 0.0
    change = math.inf
    for iteration in range(_MOST_ITERATIONS):
        if not _improve(solver, track, sigma, factored):
            return False
        change = distance = 0.0
        for i in range(solver.request.size):
            if track.a[i] > 0:
                magnitude = abs(track.state[i]) + abs(track.stage[i][0])
                negligible = solver.atol[i]
                if track.state[i] > 0:  # A seed keeps its digits however small it is.
                    negligible = max(solver.atol_floor[i], min(negligible, 1e-8 * track.state[i]))
                tolerance = 1e-14 * magnitude + 1e-4 * negligible
                move = abs(track.a[i] * solver.correction[i][0]) / tolerance
                if not move <= change:
                    change, solver.reply.culprit = move, i
                distance += (track.a[i] * (track.rate[i][0] - solver.estimate[i])) ** 2
        if iteration == 0:
            first_move = distance
        # A contraction by half or better ends within twice its first move.
        if change <= 1 or not distance <= 4 * first_move:
            return change <= 1 and math.isfinite(distance)
    return change <= 1e3  # Rounding errors keep it from settling further.


@kernel
def _has_rough_seed(solver: Solver, track: Track) -> bool:
    """Whether the last iteration moved a seed below atol by more than the steps will allow."""
    rtol = solver.request.rtol
    for i in range(solver.request.size):
        allowed = rtol * abs(track.stage[i][0])
        if solver.atol_floor[i] < solver.atol[i] and allowed < solver.atol[i]:
            move = abs(track.a[i] * solver.correction[i][0])
            if move > max(1e-3 * allowed, 1e-14 * abs(track.stage[i][0]), solver.atol_floor[i]):
                return True
    return False


@kernel
def _refine_seeds(solver: Solver, track: Track) -> None:
    """A seed that jumps from zero is so far right only to atol, but will be followed by rtol.

    Without a matrix, each iteration reaches one more link of a chain.
    """
    for iteration in range(_MOST_ITERATIONS if solver.newton else _MOST_STRIDES):
        if not _has_rough_seed(solver, track):
            return
        if solver.newton and iteration == 0:
            _factor_at(solver, track, 1.0)
        if not _improve(solver, track, 1.0, solver.newton != 0):
            return


@kernel
def _follow_root(solver: Solver, track: Track, strides: int) -> bool:
    size = solver.request.size
    sigma, stride = 0.0, 1.0
    for i in range(size):
        solver.estimate[i] = 0.0
    for _ in range(strides):
        for i in range(size):
            track.rate[i] = splat(solver.estimate[i])
        target = min(1.0, sigma + stride)
        if _stride(solver, track, target, sigma > 0 and solver.newton != 0):
            if target == 1:
                _refine_seeds(solver, track)
                return True
            sigma, stride = target, 2 * stride
            for i in range(size):
                solver.estimate[i] = track.rate[i][0]
            if solver.newton:
                _factor_at(solver, track, sigma)
        else:
            stride /= 3
        if stride < 1e-14 * sigma or solver.reply.status == INTERRUPTED:
            break
    return False


@kernel
def cross_break(solver: Solver, track: Track, may_jump: bool, may_ask: bool) -> int:
    """Bring `state` and `slope` from before a break to after it, or ask for a better matrix."""
    size = solver.request.size
    for i in range(size):
        track.rate[i] = splat(0.0)
    if not _evaluate_at(solver, track):
        return NO_JUMP if math.isfinite(track.state[solver.reply.culprit]) else NOT_FINITE
    for i in range(size):
        # Without the term a g, an integrable infinity at the start does no harm.
        if track.a[i] > 0 and not math.isfinite(solver.value[i][0]):
            solver.reply.culprit = i
            return NOT_FINITE
    strides = _MOST_STRIDES if not may_ask else _STRIDES_BEFORE_ASKING if solver.newton else 1
    if may_jump and track.has_jumps and not _follow_root(solver, track, strides):
        return WANTS_MATRIX if may_ask else NO_JUMP
    for i in range(size):
        if may_jump and track.a[i] > 0:
            track.state[i] += track.a[i] * track.rate[i][0]
            track.slope[i] += track.rate[i][0]
        else:
            track.slope[i] = solver.value[i][0]
    return FINISHED
