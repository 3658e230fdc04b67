"""Estimating a step's error, and choosing the next step.

Two errors are estimated, each from the last Legendre coefficient of a polynomial through the
step's start and its stages: that of g, which the memory carries forward, and that of y, which
gives the output between stages.
"""

from __future__ import annotations

import math

from fracepi.solvers.adaptive.kernels import fronts, radau
from fracepi.solvers.adaptive.kernels.linear import (
    back_substitute,
    complex_ones,
    diagonal,
    growth_rate,
    squared_modulus,
)
from fracepi.solvers.adaptive.kernels.system import clamped, evaluate_g, weigh
from fracepi.solvers.adaptive.structs import OUTFLOW, PLAIN, Solver, Track
from fracepi.solvers.jit.compiler import kernel
from fracepi.solvers.jit.lanes import LAST, largest, mix, smallest, splat, total
from fracepi.solvers.jit.structs import WIDTH, Lanes

# Full accuracy is kept at every scale above this share of the horizon, outputs or not, so that
# the mesh does not depend on the outputs unless they are closer than this to a singularity.
RESOLUTION = 2.0**-10
# The same just after a break, if a trigger may halt the run there and an event read the state.
_TRIGGER_RESOLUTION = 2.0**-30

# y = y0 + memory cancels to about this share of the state's largest size.
ROUNDING = 2e-14
_LOOSEST_OPENING = 1e-3
_LOOSEST_ELSEWHERE = 1e-4
_TARGET_ERROR = 0.3
_LEFTOVER_MARGIN = 10.0
_QUIET = 0.1  # of a state's size: its motion in a step
_HARMLESS_GROWTH = 0.05  # in a step


@kernel
def look_ahead(solver: Solver) -> float:
    """The time from the step's start until an error could be seen."""
    request = solver.request
    horizon = solver.edges[request.stretches] - solver.edges[0]
    lag = min(RESOLUTION * horizon, request.resolution, solver.read_after)
    if solver.next_output < request.outputs:
        lag = min(lag, request.times[solver.next_output] - solver.start - solver.elapsed)
    if request.halts:
        lag = min(lag, solver.end - solver.start - solver.elapsed)
        if request.triggers and solver.any_memory:
            lag = min(lag, max(solver.elapsed, _TRIGGER_RESOLUTION * horizon))
    return lag


@kernel
def set_tolerances(solver: Solver, track: Track) -> None:
    """This step's tolerances.

    An error in g over a step h fades as (h/lag)^(1 - beta), so a step much shorter than the lag to
    the next output may err that much more. This is what carries a run through the singularity
    after a break. The allowance is capped, so that no pole or fold can be stepped over.
    """
    request = solver.request
    states = request.size - request.accumulators
    distance = max(1.0, look_ahead(solver) / solver.step)
    opening = solver.elapsed <= 8 * solver.step
    loosest = _LOOSEST_OPENING if opening else _LOOSEST_ELSEWHERE
    most = max(1.0, loosest / request.rtol)
    scale = 0.0
    if opening and distance > 1:
        for i in range(states):
            scale = max(scale, solver.peak[i], abs(track.state[i]))
    allowance = 1.0
    for i in range(request.size):
        if distance > 1 and (track.group[i] == i or i == states or solver.role[i] >= OUTFLOW):
            allowance = distance ** (1 - track.beta[i]) if i < states else distance
        absolute = solver.atol[i] * min(allowance, most)
        if opening:
            absolute = max(absolute, min(solver.atol[i] * allowance, 1e-6 * scale))
        solver.relative[i] = request.rtol * min(allowance, most)
        is_seed = solver.atol_floor[i] < solver.atol[i] and track.state[i] > 0
        if is_seed and not (solver.from_zero[i] and distance > 1):
            # However far below atol an infection is, it may grow from there.
            floor = solver.atol_floor[i]
            if solver.tail_share > 0 and fronts.is_ahead(solver, i):
                floor = max(floor, solver.tail_share * solver.atol[i])
            absolute = min(absolute, max(floor, solver.relative[i] * track.state[i]))
        if track.beta[i] < 1:
            absolute += ROUNDING * solver.peak[i]
        if track.a[i] > 0:
            absolute += 0.1 * ROUNDING * abs(track.a[i] * track.slope[i]) + solver.noise[i]
        solver.absolute[i] = absolute + solver.rounding[i]


@kernel
def heed_growth(solver: Solver, track: Track) -> None:
    """Near an unstable rest, hold a state to a share of its distance from there, not of its size.

    That distance may be far below the tolerance, and a long implicit step would damp it for good.
    """
    for i in range(solver.request.size - solver.request.accumulators):
        size, reach = abs(track.state[i]), track.a[i] + track.gain[i]
        speed = largest(abs(solver.value[i]))
        if solver.role[i] != PLAIN or not 0 < speed * reach < _QUIET * size:
            continue
        growth = growth_rate(solver, i)
        if growth * reach > _HARMLESS_GROWTH:
            needed = solver.relative[i] * speed / growth + ROUNDING * size + solver.noise[i]
            share = min(1.0, needed / (solver.absolute[i] + solver.relative[i] * size))
            solver.absolute[i] *= share
            solver.relative[i] *= share


@kernel
def _measure_leftover(solver: Solver, track: Track) -> None:
    """noise = how far the slope is from g. A seed may have been iterated only to atol so far."""
    size, now = solver.request.size, splat(solver.start + solver.elapsed)
    for i in range(size):
        track.stage[i], solver.noise[i] = splat(track.state[i]), 0.0
    if solver.elapsed > 0 and solver.failures > 0:
        solver.stage_times[0] = clamped(solver, now)
        weigh(solver, track, now)
        evaluate_g(solver, track, solver.value, 1)
        for i in range(size):
            leftover = _LEFTOVER_MARGIN * abs(solver.value[i][0] - track.slope[i])
            if leftover < solver.atol[i]:
                solver.noise[i] = leftover


@kernel
def estimate_noise(solver: Solver, track: Track) -> None:
    """How far rounding errors, and what the last iteration left over, move each state.

    Through the term a g they act at once and along any chain, so no smaller step can reduce them.
    """
    size, matrix, noise = solver.request.size, solver.matrix, solver.noise
    _measure_leftover(solver, track)
    for j in range(size):
        magnitude = solver.noise_level * (abs(track.state[j]) + abs(track.a[j] * track.slope[j]))
        for entry in range(matrix.starts[j], matrix.starts[j + 1]):
            if matrix.rows[entry] != j:
                noise[matrix.rows[entry]] += abs(solver.jacobian[entry]) * magnitude
    most = 0.0
    for i in range(size):
        solver.correction[i] = complex_ones(0)[0] * noise[i]
        most = max(most, track.a[i] * noise[i])
    back_substitute(solver, solver.correction)
    for i in range(size):
        nearby = noise[i] / (1 + abs(track.a[i] * diagonal(solver, i)))
        spread = track.a[i] * largest(abs(solver.correction[i]))
        noise[i] = track.a[i] * (nearby + solver.noise_level * abs(track.slope[i]))
        if spread > 0:  # Near a pole it would excuse any error.
            noise[i] += min(spread, most)


@kernel
def give_up_hopeless_decay(solver: Solver, track: Track) -> None:
    """After a rejection: stop following a state below atol if rounding, not decay, is to blame."""
    i = solver.reply.culprit
    low, high = smallest(track.stage[i]), largest(track.stage[i])
    below_atol = solver.request.rtol * high < solver.atol[i]
    barely_moves = high - low < 1e-3 * high and solver.elapsed > 8 * solver.step
    dies_out = solver.step < 1e-6 * solver.elapsed  # in finite time, or crosses zero
    if below_atol and (barely_moves or dies_out or solver.failures > 8):
        solver.atol_floor[i] = solver.atol[i]


@kernel
def tail(rise: Lanes) -> float:
    """The last Legendre coefficient, or what the others predict if it happens to be small."""
    coefficients = mix(radau.spectrum(0), rise)
    sizes = abs(coefficients)
    trend = sizes[LAST - 2] + math.sqrt(sizes[LAST - 3]) * math.sqrt(sizes[LAST - 1])
    predicted = sizes[LAST - 1] * min(1.0, sizes[LAST - 1] / (trend + 1e-300))
    return math.copysign(max(sizes[LAST], predicted), coefficients[LAST])


@kernel
def _tolerance(solver: Solver, track: Track, i: int, has_output: bool) -> float:
    before, after = abs(track.state[i]), abs(track.stage[i][LAST])
    if i >= solver.request.size - solver.request.accumulators:
        before, after = solver.step * abs(track.slope[i]), solver.step * abs(track.rate[i][LAST])
    size = min(before, after) if has_output or before > after else after
    return solver.absolute[i] + solver.relative[i] * size


@kernel
def _switching_allowance(solver: Solver, track: Track, i: int, distance: float) -> float:
    """What a state may err on a step that has shrunk onto a jump in its rate.

    The time of the jump has only so many digits, so a state that it starts from zero could never
    meet atol. It is held instead to the size that it will have when next seen.
    """
    scale = 0.0
    for j in range(solver.request.size - solver.request.accumulators):
        scale = max(scale, solver.peak[j])
    jump = largest(abs(track.rate[i] - track.slope[i]))
    return min(
        solver.request.rtol * jump * track.gain[i] * distance / 100, _LOOSEST_ELSEWHERE * scale
    )


@kernel
def integral_error(track: Track, i: int) -> float:
    """The error in b I^beta g over the step, if no feedback damped it."""
    rate, slope = track.rate[i], track.slope[i]
    # Integration averages the error away: to a twentieth at beta = 1, and not at all near 0.
    share = 1 - 0.85 * track.beta[i]
    if not math.isfinite(slope):
        slope = total(radau.at_start(0)[0] * rate)
        share = 10 / track.nu[i]  # Most of the integral of t^(nu - 1) lies before the first stage.
    return share * track.gain[i] * tail(rate - slope)


@kernel
def estimate_error(solver: Solver, track: Track) -> float:
    """The step's error over its tolerance, for the worst state."""
    size = solver.request.size
    distance = look_ahead(solver) / solver.step
    has_output = distance <= 1
    of_output = of_integral = 0.0
    for i in range(size):
        if solver.role[i] >= OUTFLOW:  # No integral: see `own.estimate_error`.
            solver.estimate[i], solver.correction[i] = math.inf, splat(0.0)
            continue
        tolerance = _tolerance(solver, track, i, has_output)
        if solver.step < 1e-7 * solver.elapsed and track.a[i] == 0:
            tolerance += _switching_allowance(solver, track, i, distance)
        solver.estimate[i] = tolerance
        error = integral_error(track, i)
        solver.correction[i] = complex_ones(0)[0] * error
        if not abs(error) <= of_integral * tolerance:
            of_integral = abs(error) / tolerance
            if not of_integral <= of_output:
                solver.reply.culprit = i
        # y is no polynomial on the step after a break. Unless it is output there, or must be
        # watched for a change of branch, only the integral matters.
        if has_output or solver.elapsed > 0 or track.a[i] > 0:
            if not has_output:
                magnitude = max(abs(track.state[i]), abs(track.stage[i][LAST]))
                tolerance = max(tolerance, min(tolerance * distance, 1e-3 * magnitude))
            error = abs(tail(track.stage[i] - track.state[i])) / tolerance
            if not error <= of_output:
                of_output = error
                if not of_output <= of_integral:
                    solver.reply.culprit = i
    if solver.newton and solver.matrix.is_complete and of_integral > max(of_output, 0.01):
        # Stiff states pull themselves back, as (I - shift J)^-1.
        back_substitute(solver, solver.correction)
        of_integral = 0.0
        for i in range(size):
            error = math.sqrt(largest(squared_modulus(solver.correction[i] / solver.estimate[i])))
            if not error <= of_integral:
                of_integral = error
    return max(of_output, of_integral) if math.isfinite(of_output + of_integral) else math.inf


@kernel
def _opening_exponent(solver: Solver, track: Track) -> float:
    """The power of h by which the first step's weighted error falls; 0 if the start is smooth."""
    exponent = math.inf
    for i in range(solver.request.size):
        if track.beta[i] < 1:
            exponent = min(exponent, 1 + track.beta[i])
        if not math.isfinite(track.slope[i]):
            exponent = min(exponent, track.nu[i])
    return exponent if exponent < math.inf else 0.0


@kernel
def opening_step(solver: Solver, track: Track) -> float:
    """A first guess at the step after a break."""
    lag = look_ahead(solver)
    exponent = _opening_exponent(solver, track)
    step = 16 * lag
    if exponent > 0:
        step = lag * min(1.0, 100 * solver.request.rtol) ** (1 / max(exponent, 0.25))
    return min(step, 1e-3 * lag) if solver.graded else step


@kernel
def step_after_rejection(solver: Solver, track: Track, error: float) -> float:
    exponent = _opening_exponent(solver, track) if solver.elapsed == 0 else 0.0
    if exponent > 0:
        return solver.step * max(1e-6, (_TARGET_ERROR / error) ** (1 / exponent))
    exponent = WIDTH if solver.failures < 2 else WIDTH / 2
    return solver.step * min(0.8, max(0.1, (_TARGET_ERROR / error) ** (1 / exponent)))


@kernel
def step_after_acceptance(solver: Solver, track: Track, error: float) -> float:
    """The error goes as h^8 times a constant whose trend is extrapolated (Gustafsson).

    Near a singularity the constant falls with the distance from it, and no faster.
    """
    step, elapsed = solver.step, solver.elapsed
    error = max(error, 1e-8)
    growth = (_TARGET_ERROR / error) ** (1 / WIDTH)
    if elapsed == 0:
        if _opening_exponent(solver, track) > 0:
            growth = min(2 * growth, 4.0)
    elif solver.last_error > 0:
        trend = step / solver.last_step * (solver.last_error / error) ** (1 / WIDTH)
        growth *= max(0.7, min(trend, 1 + step / elapsed))
    else:
        growth *= 1 + step / elapsed
    solver.last_error = error if elapsed > 0 else 0.0
    if solver.failures > 0 and elapsed > 0:
        growth = min(growth, 1 + step / elapsed)
    if solver.contraction > 0 and solver.newton:
        # The Jacobian's change over a step slows the iteration, and warns of error to come.
        growth = min(growth, max(1.2, math.sqrt(0.1 / solver.contraction)))
    if step < 1e-5 * elapsed:
        growth = max(growth, 1.3)  # Errors of rounding do not shrink with the step: stop trying.
    wanted = step * min(growth, 8.0)
    return min(wanted, 2 * (elapsed + step)) if solver.graded else wanted
