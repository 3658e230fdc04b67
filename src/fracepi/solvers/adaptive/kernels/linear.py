"""The linear algebra of Newton's method.

In the eigenvectors of W the system for all stages splits into four complex systems

    (I - J diag(shift)) x = r,    shift = a + b h^beta eigenvalue,

which sit side by side in the lanes and are factored together. The pivots are the diagonal, in an
order fixed beforehand. A shift is not real, so a pivot is seldom small; if one is, the iteration
fails, and a shorter step brings the matrix closer to I.
"""

from __future__ import annotations

import math

import numpy as np

from fracepi.solvers.adaptive.kernels import radau
from fracepi.solvers.adaptive.kernels.system import EPSILON, evaluate_f
from fracepi.solvers.adaptive.structs import ALGEBRAIC, Solver, Track
from fracepi.solvers.jit.compiler import kernel, table
from fracepi.solvers.jit.lanes import (
    as_floats,
    as_lanes,
    floats_from,
    if_below,
    imaginary_parts,
    largest,
    prefetch,
    real_parts,
    splat,
    times_i,
    with_lane,
)
from fracepi.solvers.jit.structs import WIDTH, Lanes, LanesArray

_PAIRS = WIDTH // 2
_DIFFERENCE_STEP = math.sqrt(EPSILON)
# Factors that outgrow the cache are asked for early: the processor does not foresee these loops.
_ENTRIES_AHEAD, _PIVOTS_AHEAD = 64, 24

complex_ones = table(np.repeat([1.0, 0.0], _PAIRS))


@kernel
def _multiply(first: Lanes, second: Lanes) -> Lanes:
    return real_parts(first) * second + imaginary_parts(first) * times_i(second)


@kernel
def squared_modulus(z: Lanes) -> Lanes:
    squares = z * z
    return real_parts(squares) + imaginary_parts(squares)


@kernel
def prepare_eigenvalues(solver: Solver, track: Track) -> None:
    """Choose the tabulated eigenvectors nearest the mean order, and each state's eigenvalues.

    A state of another order gets that power of the eigenvalues, since I^beta is a power of the
    integral. The approximation affects only how fast the iteration converges.
    """
    states = solver.request.size - solver.request.accumulators
    mean, visible = 0.0, max(1, states - solver.request.hidden)
    for i in range(visible):
        mean += track.beta[i] / visible
    solver.basis = max(0, int(mean * radau.BASES + 0.5) - 1) * radau.BASIS_ROWS
    logarithms = radau.eigen(solver.basis)[2 * WIDTH]
    eigenvalues = splat(0.0)
    for i in range(solver.request.size):
        if track.group[i] == i and i < states:
            for pair in range(_PAIRS):
                modulus = math.exp(track.beta[i] * logarithms[pair])
                angle = track.beta[i] * logarithms[_PAIRS + pair]
                eigenvalues = with_lane(eigenvalues, pair, modulus * math.cos(angle))
                eigenvalues = with_lane(eigenvalues, _PAIRS + pair, modulus * math.sin(angle))
        solver.eigenvalues[i] = eigenvalues


@kernel
def chain_removals(solver: Solver) -> None:
    """Link each `removal` to the states whose response to it joins its column."""
    for i in range(solver.request.size):
        solver.next_removed[i] = -1
    for i in range(solver.request.size):
        removal = solver.removal[i]
        if removal >= 0:
            solver.next_removed[i], solver.next_removed[removal] = solver.next_removed[removal], i


@kernel
def _moved(solver: Solver, track: Track, j: int, lane: int) -> float:
    """A state at one stage, moved by enough for a difference."""
    y = as_floats(track.stage)[j * WIDTH + lane]
    size_of_y = abs(y) + abs(y - track.state[j])
    if track.a[j] > 0:
        size_of_y += abs(track.a[j] * as_floats(solver.value)[j * WIDTH + lane])
    return y + max(_DIFFERENCE_STEP * size_of_y, 1e-3 * solver.atol[j], solver.noise[j])


@kernel
def differentiate(solver: Solver, track: Track, lane: int) -> None:
    """J = dg/dy at one stage by forward differences, with a colour of columns in each lane.

    `solver.value` must hold g at the stages. An entry that is not finite becomes zero.
    """
    matrix, probe, jacobian = solver.matrix, as_floats(solver.probe), solver.jacobian
    stage, value = as_floats(track.stage), as_floats(solver.value)
    shifted, weights = as_floats(solver.correction), as_floats(track.weight)
    solver.probe_times[0] = splat(solver.stage_times[0][lane])
    for first in range(0, matrix.colours, WIDTH - matrix.holds_sums):
        colours = min(WIDTH - matrix.holds_sums, matrix.colours - first)
        for j in range(solver.request.size):
            place, still = matrix.colour[j] - first, splat(stage[j * WIDTH + lane])
            if 0 <= place < colours:
                still = with_lane(still, place, _moved(solver, track, j, lane))
            solver.probe[j] = still
        lanes = -colours if matrix.holds_sums else colours
        evaluate_f(solver, track, solver.probe_times, solver.probe, solver.correction, lanes)
        for j in range(solver.request.size):
            place = matrix.colour[j] - first
            if not 0 <= place < colours:
                continue
            inverse_step = 1 / (probe[j * WIDTH + place] - stage[j * WIDTH + lane])
            for entry in range(matrix.starts[j], matrix.starts[j + 1]):
                row = matrix.rows[entry] * WIDTH
                weight = weights[row + lane] if track.has_weight else 1.0
                slope = (shifted[row + place] * weight - value[row + lane]) * inverse_step
                jacobian[entry] = slope if math.isfinite(slope) else 0.0


@kernel
def diagonal(solver: Solver, j: int) -> float:
    """J[j, j]."""
    matrix = solver.matrix
    for entry in range(matrix.starts[j], matrix.starts[j + 1]):
        if matrix.rows[entry] == j:
            return solver.jacobian[entry]
    return 0.0


@kernel
def size_terms(solver: Solver, track: Track) -> None:
    """terms = |J| |y|, or 0 without a Jacobian."""
    size, matrix = solver.request.size, solver.matrix
    for i in range(size):
        solver.terms[i] = 0.0
    for j in range(size if solver.newton else 0):
        for entry in range(matrix.starts[j], matrix.starts[j + 1]):
            solver.terms[matrix.rows[entry]] += abs(solver.jacobian[entry] * track.state[j])


@kernel
def _subtract_multiple(
    solver: Solver, x: LanesArray, factor: Lanes, first: int, stop: int, ahead: int
) -> None:
    """x -= factor times the part of a column that is `solver.factors[first:stop]`."""
    rows, factors, turned = solver.matrix.factor_rows, solver.factors, times_i(factor)
    for entry in range(first, stop):
        prefetch(factors, entry + ahead)
        i, z = rows[entry], factors[entry]
        x[i] = x[i] - real_parts(z) * factor - imaginary_parts(z) * turned


@kernel
def _subtract_jacobian(solver: Solver, j: int, shift: Lanes) -> None:
    matrix, column = solver.matrix, solver.column
    for entry in range(matrix.starts[j], matrix.starts[j + 1]):
        column[matrix.rows[entry]] -= shift * solver.jacobian[entry]


@kernel
def factor(solver: Solver) -> None:
    """LU-factor I - J diag(shift), a column at a time, with the reciprocals of the pivots."""
    matrix, factors, column = solver.matrix, solver.factors, solver.column
    rows, one = matrix.factor_rows, complex_ones(0)[0]
    for k in range(solver.request.size):
        j = matrix.order[k]
        top, middle = matrix.uppers[k], matrix.uppers[k + 1] - 1
        below, bottom = matrix.lowers[k], matrix.lowers[k + 1]
        coming = matrix.order[min(k + _PIVOTS_AHEAD, solver.request.size - 1)]
        prefetch(column, coming)
        prefetch(solver.shift, coming)
        prefetch(as_lanes(floats_from(solver.jacobian, matrix.starts[coming])), 0)
        for entry in range(top, middle):
            prefetch(factors, entry + _ENTRIES_AHEAD)
            column[rows[entry]] = splat(0.0)
        for entry in range(below, bottom):
            prefetch(factors, entry + _ENTRIES_AHEAD)
            column[rows[entry]] = splat(0.0)
        column[j] = one
        _subtract_jacobian(solver, j, solver.shift[j])
        removed = solver.next_removed[j] if solver.removal[j] < 0 else -1
        while removed >= 0:
            _subtract_jacobian(solver, removed, solver.removal_shift[removed])
            removed = solver.next_removed[removed]
        for entry in range(top, middle):
            i = rows[entry]
            above = factors[entry] = column[i]
            first, stop = matrix.lowers[matrix.ranks[i]], matrix.lowers[matrix.ranks[i] + 1]
            if stop - first <= 2 * WIDTH or largest(abs(above)) != 0:
                _subtract_multiple(solver, column, above, first, stop, 0)
        # A real shift can make a pivot vanish. It gets the size of the Jacobian's own error.
        pivot = column[j]
        pivot = if_below(squared_modulus(pivot), splat(EPSILON**2), _DIFFERENCE_STEP * one, pivot)
        reciprocal = factors[middle] = pivot * (2.0 * one - 1.0) / squared_modulus(pivot)
        for entry in range(below, bottom):
            factors[entry] = _multiply(column[rows[entry]], reciprocal)


@kernel
def back_substitute(solver: Solver, x: LanesArray) -> None:
    """Solve the four factored systems in place."""
    size, matrix = solver.request.size, solver.matrix
    for k in range(size):
        j = matrix.order[k]
        prefetch(x, matrix.order[min(k + _PIVOTS_AHEAD, size - 1)])
        _subtract_multiple(solver, x, x[j], matrix.lowers[k], matrix.lowers[k + 1], _ENTRIES_AHEAD)
    for k in range(size - 1, -1, -1):
        j, middle = matrix.order[k], matrix.uppers[k + 1] - 1
        prefetch(x, matrix.order[max(k - _PIVOTS_AHEAD, 0)])
        prefetch(solver.factors, middle - _ENTRIES_AHEAD)
        x[j] = _multiply(solver.factors[middle], x[j])
        _subtract_multiple(solver, x, x[j], matrix.uppers[k], middle, -_ENTRIES_AHEAD)


@kernel
def _reciprocal_pivot(solver: Solver, j: int) -> Lanes:
    return solver.factors[solver.matrix.uppers[solver.matrix.ranks[j] + 1] - 1]


@kernel
def growth_rate(solver: Solver, j: int) -> float:
    """How fast a disturbance of state j may grow: by itself, or through those before it in the
    factors. That is the real part of lambda, if its pivot is 1 - shift lambda."""
    reciprocal, shift = _reciprocal_pivot(solver, j), solver.shift[j]
    rest = shift - _multiply(reciprocal, shift) / squared_modulus(reciprocal)
    return max(diagonal(solver, j), largest(real_parts(rest) / squared_modulus(shift)))


@kernel
def is_beyond_pole(solver: Solver, track: Track) -> bool:
    """Whether det(I - aJ) < 0: a growth rate is above 1/a, and the operator makes it a decay.

    Gershgorin's discs usually settle it. Otherwise the factors are overwritten. A partial matrix
    has the sign of the complete one wherever the iteration converges.
    """
    size, matrix = solver.request.size, solver.matrix
    reach = 0.0
    for j in range(size):
        edge = 0.0
        for entry in range(matrix.starts[j], matrix.starts[j + 1]):
            slope = solver.jacobian[entry]
            edge += slope if matrix.rows[entry] == j else abs(slope)
        at_once = 1.0 if solver.role[j] == ALGEBRAIC else track.a[j]
        reach = max(reach, at_once * edge)
        solver.shift[j] = at_once * complex_ones(0)[0]
    if reach < 1:
        return False
    factor(solver)
    negative = False
    for j in range(size):
        negative ^= _reciprocal_pivot(solver, j)[0] < 0
    return negative
