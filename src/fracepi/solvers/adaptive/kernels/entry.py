"""The function that Python calls."""

from __future__ import annotations

from fracepi.solvers.adaptive.kernels.delays import is_full
from fracepi.solvers.adaptive.kernels.stepper import begin, proceed, resume, try_again
from fracepi.solvers.adaptive.structs import (
    BEGIN,
    FINISHED,
    HALTED,
    NOTES,
    PAUSED,
    REOPEN,
    REPEAT,
    RUNNING,
    SKIP,
    WANTS_MATRIX,
    Reply,
    Request,
    Solver,
)
from fracepi.solvers.jit.compiler import kernel, viewer
from fracepi.solvers.jit.lanes import floats_from
from fracepi.solvers.jit.structs import Floats, size_of

_as_solver, _as_request, _as_reply = viewer(Solver), viewer(Request), viewer(Reply)
_as_floats = viewer(Floats)
# About a tenth of a second. After each pause a thread has to wait for the GIL.
_WORK_BETWEEN_PAUSES = 300_000_000
_REPLY_AT = size_of(Request)
_NOTES_AT = _REPLY_AT + size_of(Reply)


@kernel
def _open_job(solver: Solver) -> None:
    solver.request, solver.reply = _as_request(solver.job), _as_reply(solver.job + _REPLY_AT)
    size, notes = solver.request.size, _as_floats(solver.job + _NOTES_AT)
    solver.after_jump, solver.lowest = notes, floats_from(notes, size)
    solver.negative_since, solver.fall = floats_from(notes, 2 * size), floats_from(notes, 3 * size)
    solver.edges = floats_from(notes, NOTES * size)
    solver.atol = floats_from(solver.edges, 2 * solver.request.stretches + 1)
    solver.given_floor = floats_from(solver.atol, size)
    solver.switch_values = floats_from(solver.given_floor, size)


def advance(address: int, command: int) -> int:
    """Work through the jobs until all are done or one fails or halts.

    It pauses so that Ctrl-C is heard, and for a larger ring. SKIP leaves a failed job for the next.
    """
    solver = _as_solver(address)
    if command == SKIP:
        solver.reply.status = FINISHED
    fresh = command == BEGIN
    if not fresh and solver.reply.status == HALTED:
        resume(solver, command == REOPEN)
    elif not fresh and solver.reply.status == WANTS_MATRIX:
        try_again(solver)
    work = 0
    while True:
        if fresh or solver.reply.status == REPEAT:
            _open_job(solver)
            begin(solver, not fresh)
        while solver.reply.status == RUNNING:
            if work >= _WORK_BETWEEN_PAUSES or is_full(solver):
                return PAUSED
            work += solver.request.step_work + (solver.matrix.work if solver.newton else 0)
            proceed(solver)
        fresh = solver.reply.status == FINISHED and solver.request.next_job != 0
        if fresh:
            solver.job += solver.request.next_job
        elif solver.reply.status != REPEAT:
            return solver.reply.status
