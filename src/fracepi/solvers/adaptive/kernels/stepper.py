"""The run itself: stretches between breaks, each covered by adaptive steps."""

from __future__ import annotations

import math

from fracepi.solvers.adaptive.kernels import (
    collocation,
    control,
    delays,
    fronts,
    ladder,
    memory,
    output,
    own,
    peaks,
    radau,
    stays,
    triggers,
)
from fracepi.solvers.adaptive.kernels.breaks import find_break, share_before_switch
from fracepi.solvers.adaptive.kernels.jump import cross_break
from fracepi.solvers.adaptive.kernels.linear import chain_removals, prepare_eigenvalues
from fracepi.solvers.adaptive.kernels.system import EPSILON, as_track, clamped, track_address, weigh
from fracepi.solvers.adaptive.structs import (
    AFTER_JUMP,
    AT_START,
    DELAYED,
    FINISHED,
    FIRST_PRICE,
    HALTED,
    HEIGHT,
    NOT_FINITE,
    REPEAT,
    RUNNING,
    SMALLEST_OCTAVE,
    STALLED,
    STEP_UNDERFLOW,
    SWITCH_WORDS,
    WANTS_MATRIX,
    Solver,
    Track,
)
from fracepi.solvers.jit.compiler import kernel
from fracepi.solvers.jit.lanes import BREAK_MARGIN, LAST, exp2, floats_from, splat

_SMALLEST_SHARE = 2.0**-SMALLEST_OCTAVE
_MOST_NOISE = 1e-12
_OVERFLOW = 1e250
_CHECKPOINTS = 500
_SAME_TIME = 1e-14
# A smaller error may be no fault of an echo in the step, so a shorter step is tried first.
_ECHO_ERROR = 10.0


@kernel
def _load_track(solver: Solver, track: Track, number: int) -> None:
    request = solver.request
    size = request.size
    given = floats_from(
        solver.switch_values, SWITCH_WORDS * request.switch_count + number * request.track_words
    )
    track.has_memory = track.has_weight = track.has_jumps = 0
    for i in range(size):
        track.a[i], track.b[i] = given[4 * i], given[4 * i + 1]
        track.beta[i], track.nu[i] = given[4 * i + 2], given[4 * i + 3]
        track.state[i] = track.base[i] = given[4 * size + i]
        if solver.role[i] == DELAYED and not request.ring.is_carried:
            track.state[i] = 0.0
        track.slope[i] = track.accumulator[i] = 0.0
        track.has_memory |= track.beta[i] < 1
        track.has_weight |= track.nu[i] < 1
        track.has_jumps |= track.a[i] > 0
    track.all_constants = floats_from(given, 5 * size)
    track.results = floats_from(request.results, number * size * request.outputs)
    solver.any_memory |= track.has_memory
    # A derivative in the order or the fractal dimension has a logarithm at the start.
    lead = as_track(solver.tracks)
    for i in range(size):
        solver.graded |= track.beta[i] != lead.beta[i] or track.nu[i] != lead.nu[i]
    collocation.prepare_local(solver, track)
    memory.prepare_memory(solver, track)
    stays.read_present(solver, track, False)


@kernel
def _write_present(solver: Solver) -> None:
    stop = output.outputs_before(solver, 0.0, True)
    for number in range(solver.request.tracks):
        output.write_state(solver, as_track(track_address(solver, number)), stop)
    solver.next_output = stop


@kernel
def _set_end(solver: Solver, end: float) -> None:
    solver.end = end
    solver.latest = end - BREAK_MARGIN * abs(end)


@kernel
def _end_at_echo(solver: Solver, echo: float) -> None:
    """The step that was wanted here bounds the first one after it."""
    _set_end(solver, echo)
    solver.wanted_step = max(solver.wanted_step, echo - solver.start - solver.elapsed)
    solver.longest_opening = solver.wanted_step


@kernel
def _halt(solver: Solver, has_crossed: int) -> None:
    """Let Python's events see the present state."""
    if solver.reply.status != RUNNING:
        return
    lead = as_track(solver.tracks)
    if solver.request.triggers:
        triggers.read_sides(solver, lead)
    solver.lead_constants, solver.has_crossed = lead.constants, has_crossed
    solver.reply.status, solver.reply.time = HALTED, solver.start


@kernel
def _set_out(solver: Solver) -> None:
    """Write the outputs at the start of a stretch, and begin a graded mesh."""
    if solver.request.halts and solver.start < solver.due[0] < solver.end * (1 - _SAME_TIME):
        _set_end(solver, solver.due[0])
    if not (solver.request.halts and solver.end == solver.start):  # Else more events may come.
        _write_present(solver)
    lead = as_track(solver.tracks)
    step = min(control.opening_step(solver, lead), solver.longest_opening)
    solver.wanted_step, solver.longest_opening = stays.longest_opening(solver, lead, step), math.inf


@kernel
def _cross(solver: Solver, chosen: int, first: bool) -> None:
    """Cross the break at `solver.start`, to the `chosen` set of constants."""
    request = solver.request
    lead = as_track(solver.tracks)
    continuous = first and request.continuous != 0
    for number in range(request.tracks):
        track = as_track(track_address(solver, number))
        track.constants = floats_from(track.all_constants, chosen * request.constants)
        if request.watched and first and number == 0:
            peaks.read_present(solver, lead, AT_START)
        weigh(solver, track, splat(solver.start))
        stays.read_present(solver, track, True)
        if request.delays and not (request.ring.goes_on and solver.stretch == request.stretches):
            delays.read_present(solver, track)
        outcome = cross_break(
            solver, track, not continuous, number == 0 and solver.price < math.inf
        )
        if outcome == WANTS_MATRIX:
            solver.crossing, solver.is_first_crossing, solver.wasted = chosen, first, math.inf
        if outcome != FINISHED:
            if solver.reply.status == RUNNING:
                solver.reply.status = outcome
            return
        for i in range(request.size if continuous else 0):
            if track.a[i] > 0:
                track.base[i] -= track.a[i] * track.slope[i]
        if request.delays:
            delays.open_step(solver, track, 0.0)
    for i in range(request.size):
        solver.from_zero[i] = lead.state[i] == 0
    if first:
        output.watch_jump(solver, lead)
    if request.watched:
        peaks.read_present(solver, lead, AFTER_JUMP if first else HEIGHT)
    if request.halts:
        _halt(solver, 1)
    else:
        _set_out(solver)


@kernel
def _open_stretch(solver: Solver, first: bool) -> None:
    solver.reply.time = start = solver.start
    solver.earliest = start + BREAK_MARGIN * abs(start)
    _set_end(solver, solver.edges[solver.stretch + 1])
    solver.elapsed = solver.last_error = solver.factored_step = 0.0
    solver.failures, solver.read_after = 0, math.inf
    solver.stage_times[0] = splat(solver.earliest)
    _cross(solver, int(solver.edges[solver.request.stretches + 1 + solver.stretch]), first)


@kernel
def _go_on(solver: Solver) -> None:
    """Open the next stretch, or finish."""
    request = solver.request
    if solver.stretch < request.stretches:
        _open_stretch(solver, False)
        return
    is_last_piece = request.delays > 0 and not request.ring.goes_on
    if is_last_piece and delays.jumps_now(solver, as_track(solver.tracks)):
        solver.stage_times[0] = splat(solver.stage_times[0][LAST])
        _cross(solver, int(solver.edges[2 * request.stretches]), False)
        return
    _write_present(solver)
    output.finish_watch(solver)
    solver.reply.status = FINISHED


@kernel
def _close_stretch(solver: Solver) -> None:
    if solver.end == solver.edges[solver.stretch + 1]:
        solver.stretch += 1
    solver.start = solver.end
    if solver.request.halts:
        _halt(solver, 0)
    else:
        _go_on(solver)


@kernel
def _move_state(solver: Solver, track: Track) -> None:
    """An event's jump joins y0, so the memory is kept."""
    stays.move_modes(solver, track)
    for i in range(solver.request.size - solver.request.accumulators):
        if solver.role[i] == DELAYED:
            continue
        after = solver.after_event[i]
        jump = after - track.state[i]
        # With no memory, leave no rounding error from which an emptied state could grow back.
        is_plain = track.beta[i] == 1 and track.a[i] == 0
        track.base[i] = after if is_plain else track.base[i] + jump
        track.state[i] = after
        solver.highest[i] += jump
        solver.peak[i] = max(solver.peak[i], abs(after))


@kernel
def resume(solver: Solver, happened: bool) -> None:
    """Go on from a halt. Whatever has happened there is a break to be crossed."""
    solver.reply.status = RUNNING
    at_end = solver.stretch == solver.request.stretches
    if happened:
        _move_state(solver, as_track(solver.tracks))
    if happened and at_end:  # What time alone does here belongs to the next piece.
        solver.stage_times[0] = splat(solver.stage_times[0][LAST])
        _cross(solver, 0, False)
    elif happened or at_end or not solver.has_crossed:
        _go_on(solver)
    else:
        _set_out(solver)


@kernel
def try_again(solver: Solver) -> None:
    """Go on after asking for a better matrix."""
    solver.reply.status = RUNNING
    chosen, solver.crossing = solver.crossing, -1
    if chosen >= 0:
        _cross(solver, chosen, solver.is_first_crossing != 0)


@kernel
def begin(solver: Solver, is_repeat: bool) -> None:
    request, reply = solver.request, solver.reply
    reply.status = RUNNING
    reply.culprit = reply.diagnostics = reply.steps = reply.rejected = 0
    reply.evaluations = 0
    solver.stretch = solver.next_output = solver.live_blocks = solver.any_memory = solver.graded = 0
    solver.last_step = solver.wasted = 0.0
    solver.price, solver.crossing = math.inf if request.newton else FIRST_PRICE, -1
    solver.guards_zero = 0
    solver.last_failure, solver.beyond_pole = STEP_UNDERFLOW, 0
    solver.newton, solver.noise_level = request.newton, 0.0
    solver.checkpoint = solver.start = solver.edges[0]
    horizon = solver.edges[request.stretches] - solver.start
    solver.slowest_rung = memory.slowest_rung(horizon if horizon > 0 else 1.0)
    own.begin(solver)
    fronts.begin(solver, is_repeat)
    chain_removals(solver)
    for number in range(request.tracks):
        _load_track(solver, as_track(track_address(solver, number)), number)
    lead = as_track(solver.tracks)
    prepare_eigenvalues(solver, lead)
    for i in range(request.size):
        solver.after_jump[i] = lead.state[i]
        solver.peak[i] = abs(lead.state[i])
        solver.highest[i] = -math.inf
        solver.lowest[i] = solver.fall[i] = solver.noise[i] = 0.0
    _write_present(solver)
    _open_stretch(solver, True)


@kernel
def _place_step(solver: Solver) -> bool:
    """Round the wanted step to the shared grid, or cut it to the stretch's end: then True."""
    request = solver.request
    remaining = solver.end - solver.start - solver.elapsed
    wanted = min(solver.wanted_step, request.longest_step)
    closes = remaining <= 1.1 * wanted
    if closes:
        solver.step = remaining
        if solver.any_memory:
            is_last = solver.end == solver.edges[request.stretches]
            ladder.use_own_ladder(solver, remaining, not is_last)
    else:
        quarter_octaves = math.floor(4 * math.log2(wanted) + 0.5)
        solver.step = exp2(quarter_octaves / 4)
        if solver.any_memory:
            ladder.use_shared_ladder(solver, quarter_octaves)
    return closes


@kernel
def _prepare_track(solver: Solver, track: Track, blocks: int) -> None:
    weigh(solver, track, solver.start + (solver.elapsed + solver.step * radau.points(0)[0]))
    collocation.set_gains(solver, track)
    memory.recall(solver, track, blocks)
    if solver.has_own:
        stays.recall(solver, track)
        delays.recall(solver, track)


@kernel
def _accept(solver: Solver, blocks: int, closes: bool) -> None:
    request = solver.request
    lead = as_track(solver.tracks)
    reached = solver.end - solver.start if closes else solver.elapsed + solver.step
    # An output that only rounding puts before an event waits for it.
    due = min(reached, solver.end * (1 - _SAME_TIME) - solver.start) if request.halts else reached
    stop = output.outputs_before(solver, due, False)
    is_last = closes and solver.end == solver.edges[request.stretches]
    output.watch_step(solver, lead)
    if request.watched:
        peaks.search_step(solver, lead)
    if request.tracks > 1:
        collocation.note_defect(solver, lead)
    for number in range(request.tracks - 1, -1, -1):  # The followers need the lead's old state.
        track = as_track(track_address(solver, number))
        if number > 0:
            _prepare_track(solver, track, blocks)
            collocation.follow(solver, lead, track)
        output.write_step(solver, track, stop)
        if not is_last:
            memory.remember(solver, track, blocks)
        stays.remember(solver, track, number > 0)
        if request.delays:
            delays.remember(solver, track)
        for i in range(request.size):
            track.last_rate[i] = track.rate[i]
            track.slope[i] = track.rate[i][LAST]
            if i < request.size - request.accumulators:
                track.state[i] = track.stage[i][LAST]
    if request.delays:
        request.ring.newest += 1
        for number in range(request.tracks):
            delays.open_step(solver, as_track(track_address(solver, number)), reached)
    solver.next_output, solver.live_blocks = stop, blocks
    solver.last_step, solver.elapsed = solver.step, reached
    solver.failures = 0
    if solver.noise_level > EPSILON:
        solver.noise_level *= 0.9
    solver.reply.steps += 1
    solver.reply.time = solver.start + reached


@kernel
def _weigh_matrix(solver: Solver, lead: Track) -> None:
    """After a failed iteration: ask for a better matrix once failures have cost as much."""
    acts_at_once = lead.has_jumps != 0 or solver.algebraic > 0  # Then no shorter step may help.
    if solver.failures > (3 if acts_at_once else 12):
        solver.wasted = math.inf
    if solver.price <= solver.wasted and solver.price < math.inf and solver.reply.status == RUNNING:
        solver.reply.status = WANTS_MATRIX


@kernel
def _reject(solver: Solver, cause: int, error: float) -> None:
    lead = as_track(solver.tracks)
    solver.reply.rejected += 1
    solver.failures += 1
    solver.last_failure = cause
    solver.guards_zero |= cause == NOT_FINITE
    struggling = solver.failures >= 3 or solver.step < 1e-3 * solver.elapsed
    if struggling and solver.newton and lead.has_jumps:
        solver.noise_level = min(max(2 * solver.noise_level, EPSILON), _MOST_NOISE)
    elif lead.has_jumps and solver.step < 1e-3 * solver.elapsed:
        solver.wasted = math.inf  # Noise may be to blame, and its estimate needs a matrix.
        _weigh_matrix(solver, lead)
    control.give_up_hopeless_decay(solver, lead)
    if cause == STEP_UNDERFLOW:
        solver.wanted_step = control.step_after_rejection(solver, lead, error)
        if solver.suspect < solver.end and (error > _ECHO_ERROR or solver.failures > 1):
            _end_at_echo(solver, solver.suspect)
    else:
        solver.factored_step = 0.0
        _weigh_matrix(solver, lead)
        solver.wanted_step = solver.step * (0.5 if solver.failures < 3 else 0.1)
    if solver.request.reads_time:
        found = find_break(solver, lead)
        if found < solver.end:
            _set_end(solver, found)
            solver.wanted_step = solver.step


@kernel
def _attempt_step(solver: Solver) -> None:
    lead = as_track(solver.tracks)
    solver.suspect, solver.suspicion = math.inf, -1.0
    if solver.request.delays:
        echo = delays.look_back(solver, lead, 1.25 * solver.wanted_step)
        if echo < solver.end:
            _end_at_echo(solver, echo)
            return
    if solver.noise_level > 0:
        control.estimate_noise(solver, lead)
    closes = _place_step(solver)
    offsets = solver.elapsed + solver.step * radau.points(0)[0]
    solver.stage_times[0] = clamped(solver, solver.start + offsets)
    blocks = memory.blocks_needed(solver) if solver.any_memory else 0
    if blocks > solver.live_blocks:
        for number in range(solver.request.tracks):
            memory.wake_modes(solver, as_track(track_address(solver, number)), blocks)
        solver.live_blocks = blocks
    _prepare_track(solver, lead, blocks)
    if solver.cuts_tails:
        fronts.choose_depth(solver)
    control.set_tolerances(solver, lead)
    outcome = collocation.solve_stages(solver, lead)
    if outcome != FINISHED:
        _reject(solver, outcome, math.inf)
        return
    error = control.estimate_error(solver, lead)
    if solver.has_own:
        error = own.estimate_error(solver, lead, error)
    if error > 1:
        _reject(solver, STEP_UNDERFLOW, error)
        return
    request = solver.request
    has_triggers = request.halts != 0 and request.triggers > 0
    share = triggers.share_before_trigger(solver, lead) if has_triggers else 1.0
    if share == 1 and request.switch_count > request.triggers:
        share = share_before_switch(solver, lead)
    if share < 1:
        solver.reply.rejected += 1
        solver.wanted_step = share * solver.step
        return
    if solver.cuts_tails and not fronts.has_room(solver, lead):
        solver.reply.status = REPEAT
        return
    solver.wanted_step = control.step_after_acceptance(solver, lead, error)
    _accept(solver, blocks, closes)
    if has_triggers and not closes and triggers.any_crossed(solver):
        _set_end(solver, min(solver.end, solver.start + solver.elapsed))
        _close_stretch(solver)


@kernel
def _check_progress(solver: Solver) -> int:
    """RUNNING, or the reason why the run cannot finish."""
    request, reply = solver.request, solver.reply
    for i in range(request.size):
        if solver.peak[i] > _OVERFLOW:
            reply.culprit = i
            return NOT_FINITE
    end = solver.edges[request.stretches]
    shortest = max(2 * EPSILON * solver.elapsed, _SMALLEST_SHARE * (end - solver.edges[0]))
    if not solver.wanted_step > shortest:
        return solver.last_failure
    if (reply.steps + reply.rejected + 1) % (request.step_budget // _CHECKPOINTS) == 0:
        if (reply.time - solver.checkpoint) * _CHECKPOINTS < end - reply.time:
            return STALLED
        solver.checkpoint = reply.time
    return RUNNING


@kernel
def proceed(solver: Solver) -> None:
    """Attempt one step, or cross one break."""
    if solver.end - solver.start - solver.elapsed <= 2 * EPSILON * solver.elapsed:
        _close_stretch(solver)
        return
    solver.reply.status = _check_progress(solver)
    if solver.reply.status == RUNNING:
        _attempt_step(solver)
