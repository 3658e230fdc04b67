"""Running the adaptive engine."""

from __future__ import annotations

import operator as arithmetic
import struct
from collections.abc import Callable, Sequence
from itertools import accumulate, chain

import numpy as np

from fracepi.errors import NumericalError
from fracepi.solvers.adaptive import layout
from fracepi.solvers.adaptive.failures import explain_failure
from fracepi.solvers.adaptive.workspace import acquire
from fracepi.solvers.build import entry_point
from fracepi.solvers.problem import Array, Doubt, Outcome, Problem, Stats, System
from fracepi.solvers.records import packer

_REQUEST, _REPORT = packer(layout.Request), packer(layout.Report)
_NOTES_AT = _REQUEST.size + _REPORT.size
_TALLY_COEFFICIENTS = (0.0, 1.0, 1.0, 1.0)

# Above this size, Newton's matrix is factored only once plain iteration has proved too slow.
_LARGEST_FOR_NEWTON = 16
_SMALLEST_SEED = 1e-280
_WORK_BETWEEN_PAUSES = 30_000_000
_STEP_BUDGET, _PYTHON_STEP_BUDGET = 10_000_000, 1_000_000


def integrate(system: System, problem: Problem, times: Array) -> Outcome:
    """Solve one problem. `times` is a contiguous array of floats, in order, within the span."""
    (outcome,) = integrate_many(system, [problem], times)
    if isinstance(outcome, NumericalError):
        raise outcome
    return outcome


def integrate_many(
    system: System,
    problems: Sequence[Problem],
    times: Array,
    on_pause: Callable[[], None] | None = None,
) -> list[Outcome | NumericalError]:
    """Solve problems with equally many cases in one stretch without the GIL.

    `on_pause` is called several times a second, and may raise to abandon the work.
    """
    advance = entry_point("adaptive", "the solver")
    size, tracks = len(system.names), len(problems[0].cases)
    results = np.empty((len(problems), tracks, size, len(times)))
    first_result, stride, times_at = results.ctypes.data, results.strides[0], times.ctypes.data
    jobs = [
        _pack(system, problem, (times_at, len(times), first_result + index * stride))
        for index, problem in enumerate(problems)
    ]
    starts = list(accumulate(map(len, jobs), initial=0))
    workspace = acquire(size, tracks)
    memory = workspace.load(b"".join(jobs))
    memory[starts[-2] : starts[-2] + 8] = bytes(8)  # The last job has no next.

    failures: dict[int, NumericalError] = {}
    status = advance(workspace.address, layout.BEGIN)
    while status != layout.FINISHED:
        if status == layout.INTERRUPTED and system.reraise is not None:
            system.reraise()
        if status != layout.PAUSED:
            index = starts.index(workspace.position())
            report, lead = _report(memory, starts[index]), problems[index].cases[0]
            failures[index] = explain_failure(report, workspace.arrays, system, lead)
        if on_pause is not None:
            on_pause()
        command = layout.RESUME if status == layout.PAUSED else layout.SKIP
        status = advance(workspace.address, command)

    outcomes = [
        failures.get(index) or _outcome(memory, starts[index], problem, results[index])
        for index, problem in enumerate(problems)
    ]
    workspace.release()
    return outcomes


def _pack(system: System, problem: Problem, output: tuple[int, int, int]) -> bytes:
    """One job, as `layout.Request` describes it. `output` is (times, their number, results)."""
    cases, span, accuracy = problem
    size, lead = len(system.names), cases[0]
    numbers = [*span.edges, *span.choices, *accuracy.atol, *accuracy.atol]
    for state in accuracy.seeds:
        numbers[state - size] = _SMALLEST_SEED
    shared_words = len(numbers)
    for operator, initial, sets_of_constants in cases:
        numbers += chain.from_iterable(operator._coefficients(size - system.tallies))
        numbers += _TALLY_COEFFICIENTS * system.tallies
        numbers += initial
        numbers += (0.0,) * system.tallies
        for constants in sets_of_constants:
            numbers += constants
    rest = struct.pack(f"{_REPORT.size + 8 * layout.NOTES * size}x{len(numbers)}d", *numbers)
    in_python = system.reraise is not None
    work_per_step = len(cases) * (20 * system.cost + 1000 * size) + size**3 // 3
    request = _REQUEST.pack(
        _REQUEST.size + len(rest),
        system.address,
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


def _report(memory: memoryview, start: int) -> layout.Report:
    return layout.Report(*_REPORT.unpack_from(memory, start + _REQUEST.size))


def _outcome(memory: memoryview, start: int, problem: Problem, values: Array) -> Outcome:
    report, initial = _report(memory, start), problem.cases[0].initial

    def notes(row: int) -> tuple[float, ...]:
        at = start + _NOTES_AT + 8 * row * values.shape[1]
        return struct.unpack_from(f"{len(initial)}d", memory, at)

    after_jump = notes(0)
    jump = tuple(map(arithmetic.sub, after_jump, initial))
    doubts = []
    if report.doubts & layout.TURNED_NEGATIVE:
        records = enumerate(zip(notes(1), notes(2), strict=True))
        doubts += [Doubt("negative", i, since, low) for i, (low, since) in records if low < 0]
    if report.doubts & layout.FELL_WHILE_FED:
        doubts += [Doubt("falls", i, amount=fall) for i, fall in enumerate(notes(3)) if fall > 0]
    if report.doubts & layout.LARGE_JUMP:
        shares = [abs(move / y) if y else 0.0 for move, y in zip(jump, initial, strict=True)]
        worst = shares.index(max(shares))
        doubts.append(Doubt("jump", worst, amount=jump[worst]))
    if report.doubts & layout.BEYOND_POLE:
        doubts.append(Doubt("pole"))
    stats = Stats(report.steps, report.rejected, report.evaluations, jump, after_jump)
    return Outcome(values, stats, doubts)
