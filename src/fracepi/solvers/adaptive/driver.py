"""Running the adaptive engine."""

from __future__ import annotations

import ctypes
import struct
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from itertools import accumulate, chain

import numpy as np

from fracepi.errors import NumericalError
from fracepi.operators import Deterministic
from fracepi.solvers.adaptive import layout
from fracepi.solvers.adaptive.failures import explain_failure
from fracepi.solvers.adaptive.outcomes import Outcomes, read_outcome, read_report
from fracepi.solvers.adaptive.workspace import Workspace, acquire
from fracepi.solvers.block import Pause
from fracepi.solvers.build import entry_point
from fracepi.solvers.problem import TALLY_COEFFICIENTS, Array, Outcome, Problem, System
from fracepi.solvers.records import WIDTH, packer

_REQUEST, _REPORT = packer(layout.Request), packer(layout.Report)

# Above this size, Newton's matrix is factored only once plain iteration has proved too slow.
_LARGEST_FOR_NEWTON = 16
_SMALLEST_SEED = 1e-280
# About a tenth of a second. After each pause a thread has to wait for the GIL.
_WORK_BETWEEN_PAUSES = 300_000_000
_STEP_BUDGET, _PYTHON_STEP_BUDGET = 10_000_000, 1_000_000


def integrate(system: System, problem: Problem, times: Array) -> Outcome:
    """Solve one problem. `times` must be in order, and within its span."""
    size, tracks = len(system.names), len(problem.cases)
    times = np.ascontiguousarray(times, np.float64)
    results = np.empty((tracks, size, len(times)))
    workspace = acquire(size, tracks)
    output = times.ctypes.data, len(times), _address(results)
    memory = workspace.load(_pack(system, problem, output, is_last=True))
    if _advance(workspace, system, layout.BEGIN, None) != layout.FINISHED:
        raise explain_failure(read_report(memory, 0), workspace.arrays, system, problem.cases[0])
    outcome = read_outcome(memory, 0, problem, results)
    workspace.release()
    return outcome


def integrate_many(
    system: System,
    problems: Sequence[Problem],
    times: Array,
    on_pause: Pause = None,
    while_solving: AbstractContextManager[None] | None = None,
) -> Outcomes:
    """Solve problems with equally many cases in one stretch without the GIL.

    `on_pause` is called several times a second, and may raise to abandon the work.
    `while_solving` is entered for that stretch.
    """
    size, tracks, count = len(system.names), len(problems[0].cases), len(problems)
    times = np.ascontiguousarray(times, np.float64)
    results = np.empty((count, tracks, size, len(times)))
    first, stride, times_at = _address(results), results.strides[0], times.ctypes.data
    jobs = [
        _pack(system, problem, (times_at, len(times), first + index * stride), index == count - 1)
        for index, problem in enumerate(problems)
    ]
    starts = list(accumulate(map(len, jobs), initial=0))
    workspace = acquire(size, tracks)
    memory = workspace.load(b"".join(jobs))

    failures: dict[int, NumericalError] = {}
    command = layout.BEGIN
    with while_solving or nullcontext():
        while _advance(workspace, system, command, on_pause) != layout.FINISHED:
            index = starts.index(workspace.position())
            report, lead = read_report(memory, starts[index]), problems[index].cases[0]
            failures[index] = explain_failure(report, workspace.arrays, system, lead)
            command = layout.SKIP
    outcomes = Outcomes(bytes(memory[: starts[-1]]), starts[:-1], problems, results, failures)
    workspace.release()
    return outcomes


def _advance(workspace: Workspace, system: System, command: int, on_pause: Pause) -> int:
    """Run the engine through its pauses, until it finishes or a job fails."""
    advance = entry_point("adaptive", "the solver")
    while (status := advance(workspace.address, command)) == layout.PAUSED:
        if on_pause is not None:
            on_pause()
        command = layout.RESUME
    if status == layout.INTERRUPTED and system.reraise is not None:
        system.reraise()
    return status


def _address(array: Array) -> int:
    """The same as `array.ctypes.data` for a writable array, in a third of the time."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data))


@lru_cache(maxsize=256)
def _coefficients(operator: Deterministic, states: int, tallies: int) -> tuple[float, ...]:
    return (*chain.from_iterable(operator._coefficients(states)), *TALLY_COEFFICIENTS * tallies)


def _pack(system: System, problem: Problem, output: tuple[int, int, int], is_last: bool) -> bytes:
    """One job, as `layout.Request` describes it. `output` is (times, their number, results)."""
    cases, span, accuracy = problem
    size, lead = len(system.names), cases[0]
    numbers = [*span.edges, *span.choices, *accuracy.atol, *accuracy.atol]
    for state in accuracy.seeds:
        numbers[state - size] = _SMALLEST_SEED
    numbers += (0.0,) * ((WIDTH + 1) * system.switch_count)
    shared_words = len(numbers)
    for operator, initial, sets_of_constants in cases:
        numbers += _coefficients(operator, size - system.tallies, system.tallies)
        numbers += initial
        numbers += (0.0,) * system.tallies
        for constants in sets_of_constants:
            numbers += constants
    rest = struct.pack(f"{_REPORT.size + 8 * layout.NOTES * size}x{len(numbers)}d", *numbers)
    in_python = system.reraise is not None
    work_per_step = len(cases) * (20 * system.cost + 1000 * size) + size**3 // 3
    request = _REQUEST.pack(
        0 if is_last else _REQUEST.size + len(rest),
        system.address,
        system.switches,
        system.switch_count,
        size,
        system.tallies,
        len(cases),
        len(span.choices),
        len(lead.constants[0]),
        (len(numbers) - shared_words) // len(cases),
        lead.operator._continuous,
        system.reads_time,
        in_python or size <= _LARGEST_FOR_NEWTON,
        1 + _WORK_BETWEEN_PAUSES // work_per_step,
        _PYTHON_STEP_BUDGET if in_python else _STEP_BUDGET,
        accuracy.rtol,
        lead.operator.origin,
        accuracy.longest_step,
        *output,
    )
    return request + rest
