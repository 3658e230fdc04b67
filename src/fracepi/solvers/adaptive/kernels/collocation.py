"""One step: find the stage rates G with

    G = g(t + c h, Y),    Y = H + a G + b h^beta W G.

The unknown is G, not Y, so that what the memory stores always agrees with the state, however
stiff the problem.
"""

from __future__ import annotations

import math

from fracepi.solvers.adaptive.kernels import control, fronts, radau, stays
from fracepi.solvers.adaptive.kernels.linear import (
    back_substitute,
    complex_ones,
    differentiate,
    factor,
    is_beyond_pole,
)
from fracepi.solvers.adaptive.kernels.system import evaluate_g, first_not_finite
from fracepi.solvers.adaptive.structs import (
    FINISHED,
    INTERRUPTED,
    NO_ROOT,
    NOT_FINITE,
    PLAIN,
    Solver,
    Track,
)
from fracepi.solvers.jit.compiler import kernel
from fracepi.solvers.jit.lanes import LAST, lanes_from, largest, mix, power, splat, total, with_lane
from fracepi.solvers.jit.lanes import gamma as gamma_function
from fracepi.solvers.jit.structs import WIDTH, Lanes

_MIDDLE_STAGE = 4
# Iteration errors add up over the steps, so they get a small share of the tolerance.
_ITERATION_SHARE = 0.004
_ALWAYS_REFACTORED = 24
# A follower's distance from the first track is found to this relative accuracy.
_FOLLOWER_ACCURACY = 1e-4


@kernel
def prepare_local(solver: Solver, track: Track) -> None:
    """W[i, j] = I^beta l_j (c_i), from the Legendre expansion of l_j(c_i u) and

    I^beta P_n (1) = prod_(m=1..n) (m - beta)/(m + beta) / Gamma(1 + beta).
    """
    for i in range(solver.request.size):
        beta = track.beta[i]
        if solver.role[i] != PLAIN:
            continue
        if i > 0 and beta == track.beta[i - 1] and solver.role[i - 1] == PLAIN:
            track.group[i] = track.group[i - 1]
            continue
        track.group[i] = i
        moment = 1 / gamma_function(1 + beta)
        moments = splat(moment)
        for n in range(1, WIDTH):
            moment *= (n - beta) / (n + beta)
            moments = with_lane(moments, n, moment)
        scale = power(radau.points(0)[0], beta)
        for j in range(WIDTH):
            track.local[i * WIDTH + j] = scale * mix(radau.rescaled(j * WIDTH), moments)


@kernel
def set_gains(solver: Solver, track: Track) -> None:
    """gain = b h^beta."""
    step_power = 0.0
    for i in range(solver.request.size):
        if track.group[i] == i:
            step_power = solver.step ** track.beta[i]
        track.gain[i] = track.b[i] * step_power


@kernel
def _with_removal(solver: Solver, track: Track, i: int) -> Lanes:
    """Y of a stay or an outflow that has other exits."""
    factor = stays.survival(solver, track, solver.removal[i])
    integral = mix(lanes_from(track.local, i * WIDTH), track.rate[i] / factor)
    return factor * (track.history[i] + track.gain[i] * integral)


@kernel
def _set_stages(solver: Solver, track: Track) -> None:
    for i in range(solver.request.size):
        rate = track.rate[i]
        integral = mix(lanes_from(track.local, track.group[i] * WIDTH), rate)
        track.stage[i] = track.history[i] + track.a[i] * rate + track.gain[i] * integral
        if solver.removal[i] >= 0:
            track.stage[i] = _with_removal(solver, track, i)


@kernel
def _predict(solver: Solver, track: Track) -> None:
    """Guess G from its value and trend at the end of the last step."""
    ahead = radau.points(0)[0]
    reach = 0.0
    if solver.elapsed > 0 and solver.failures < 2:
        reach = min(solver.step / solver.last_step, 1.5) / (1 - ahead[LAST - 2])
    for i in range(solver.request.size):
        slope = track.slope[i] if math.isfinite(track.slope[i]) else 0.0
        trend = reach * (slope - track.last_rate[i][LAST - 2]) if reach > 0 else 0.0
        track.rate[i] = slope + ahead * trend
    _set_stages(solver, track)


@kernel
def _refactor(solver: Solver, track: Track) -> None:
    """Small systems get a new Newton matrix every step; large ones while the step is unlike."""
    ratio = solver.factored_step / solver.step
    if solver.request.size > _ALWAYS_REFACTORED and 0.75 < ratio < 1.3:
        return
    differentiate(solver, track, _MIDDLE_STAGE)
    fronts.bound_growth(solver, track)
    solver.beyond_pole = track.has_jumps != 0 and is_beyond_pole(solver, track)
    for i in range(solver.request.size):
        solver.shift[i] = track.a[i] * complex_ones(0)[0] + track.gain[i] * solver.eigenvalues[i]
    factor(solver)
    solver.factored_step = solver.step


@kernel
def _correct(solver: Solver, track: Track) -> float:
    """Improve G, given g(Y) in `solver.value`. Returns the change in Y over its tolerance."""
    size = solver.request.size
    correction, rate, stage = solver.correction, track.rate, track.stage
    into, out = radau.eigen(solver.basis), radau.eigen(solver.basis + WIDTH)
    if solver.newton:
        for i in range(size):
            correction[i] = mix(into, solver.value[i] - rate[i])
        back_substitute(solver, correction)
        for i in range(size):
            rate[i] = rate[i] + mix(out, correction[i])
    else:
        for i in range(size):
            rate[i] = solver.value[i]
    squares = splat(0.0)
    for i in range(size):
        integral = mix(lanes_from(track.local, track.group[i] * WIDTH), rate[i])
        improved = track.history[i] + track.a[i] * rate[i] + track.gain[i] * integral
        if solver.removal[i] >= 0:
            improved = _with_removal(solver, track, i)
        tolerance = solver.absolute[i] + solver.relative[i] * (abs(improved) + abs(track.state[i]))
        change = correction[i] = (improved - stage[i]) / tolerance
        stage[i] = improved
        squares += change * change
    return math.sqrt(total(squares) / 2)


@kernel
def _residual(solver: Solver, track: Track) -> float:
    """The change in Y that Picard's iteration would make, over its tolerance."""
    squares = splat(0.0)
    for i in range(solver.request.size):
        defect = solver.value[i] - track.rate[i]
        integral = mix(lanes_from(track.local, track.group[i] * WIDTH), defect)
        size = abs(track.stage[i]) + abs(track.state[i])
        change = track.a[i] * defect + track.gain[i] * integral
        change = change / (solver.absolute[i] + solver.relative[i] * size)
        squares += change * change
    return math.sqrt(total(squares) / 2)


@kernel
def _starts_a_seed(solver: Solver, track: Track) -> bool:
    """Whether a seed leaves zero after a break. Its changes may all lie far below atol."""
    for i in range(solver.request.size if solver.elapsed == 0 else 0):
        is_small = 0 < track.stage[i][LAST] * solver.request.rtol < solver.atol[i]
        if is_small and track.state[i] == 0 and solver.atol_floor[i] < solver.atol[i]:
            return True
    return False


@kernel
def _blame(solver: Solver, track: Track) -> int:
    """Say why the iteration failed, and for which state."""
    size = solver.request.size
    solver.reply.culprit = first_not_finite(solver.value, size)
    if solver.reply.culprit >= 0:
        return NOT_FINITE
    worst = -1.0
    for i in range(size):
        change = largest(abs(solver.correction[i]))
        if not change <= worst:
            solver.reply.culprit, worst = i, change
    return NO_ROOT


@kernel
def solve_stages(solver: Solver, track: Track) -> int:
    """Iterate to convergence: FINISHED, or else NOT_FINITE or NO_ROOT.

    Without Newton's matrix this is Picard's iteration, which may grow before it shrinks.
    """
    _predict(solver, track)
    is_partial = solver.newton != 0 and not solver.matrix.is_complete
    is_plain = is_partial or not solver.newton
    grace, most = (8, 40) if is_plain else (2, 14)
    first = previous = 0.0
    for iteration in range(most):
        evaluate_g(solver, track, solver.value, WIDTH)
        if solver.newton and iteration == 0:
            _refactor(solver, track)
            control.heed_growth(solver, track)
        # A partial matrix may take a slow mode for a stiff one, and so correct it far too little.
        residual = _residual(solver, track) if is_partial else 0.0
        change = max(_correct(solver, track), residual)
        if not math.isfinite(change) or solver.reply.status == INTERRUPTED:
            break
        contraction = max(change / previous, 0.02) if iteration > 0 else 0.9
        first, share = first if iteration > 0 else change, _ITERATION_SHARE
        if not solver.newton:  # Nothing tells whether a motion far below the tolerance will grow.
            rtol = solver.request.rtol
            share = min(share, max(100 * rtol * first, 10 * control.ROUNDING / rtol))
        has_converged = change * contraction <= share * (1 - min(contraction, 0.9))
        if has_converged and is_plain and iteration < grace and change > 0:
            has_converged = not _starts_a_seed(solver, track)
        if has_converged:
            solver.contraction = (change / first) ** (1 / iteration) if iteration > 2 else 0.0
            return FINISHED
        if iteration > grace and contraction > 0.9:
            if change < 0.2:  # Rounding errors, well inside the tolerance.
                return FINISHED
            break
        previous = change
    solver.wasted += iteration + 1
    return _blame(solver, track)


@kernel
def note_defect(solver: Solver, lead: Track) -> None:
    """Record G - g(Y), the iteration's leftover, and set the tolerances for the followers."""
    evaluate_g(solver, lead, solver.defect, WIDTH)
    for i in range(solver.request.size):
        solver.defect[i] = lead.rate[i] - solver.defect[i]
        solver.relative[i] = 4e-15


@kernel
def follow(solver: Solver, lead: Track, track: Track) -> None:
    """Solve a nearby problem on the lead's step, with the lead's matrix.

    Adding the lead's defect cancels its iteration error from the difference between the two, so
    that the difference is a derivative and not noise.
    """
    size = solver.request.size
    for i in range(size):
        offset = track.slope[i] - lead.slope[i]
        track.rate[i] = lead.rate[i] + (offset if math.isfinite(offset) else 0.0)
    _set_stages(solver, track)
    previous = 0.0
    for iteration in range(40):
        evaluate_g(solver, track, solver.value, WIDTH)
        for i in range(size):
            solver.value[i] += solver.defect[i]
            distance = abs(track.stage[i][LAST] - lead.stage[i][LAST])
            distance += abs(track.state[i] - lead.state[i])
            solver.absolute[i] = _FOLLOWER_ACCURACY * distance + 1e-6 * solver.atol[i]
        change = _correct(solver, track)
        contraction = change / previous if iteration > 0 else 1.0
        if not change * min(1.0, 2 * contraction) > 1 or (iteration > 8 and contraction > 0.9):
            return
        previous = change
