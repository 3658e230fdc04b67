"""Writing problems as the engine's jobs."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, chain

import numpy as np

from fracepi.errors import InputError
from fracepi.operators import Deterministic
from fracepi.solvers.adaptive import structs
from fracepi.solvers.adaptive.matrices import starts_with_newton
from fracepi.solvers.adaptive.own_kernels import NO_TABLES, Past
from fracepi.solvers.jit.structs import offset_of, packer
from fracepi.solvers.problem import (
    ACCUMULATOR_COEFFICIENTS,
    Problem,
    ProblemTable,
    Stay,
    System,
    Watch,
)

Destination = tuple[int, int, int, int]
"""The address of the times, their number, and the addresses of the results and the peaks."""

_REQUEST, _REPLY = packer(structs.Request), packer(structs.Reply)
_ADDRESSES = [offset_of(structs.Request, name) // 8 for name in ("results", "peaks")]
_SMALLEST_SEED = 1e-280
_STEP_BUDGET, _PYTHON_STEP_BUDGET = 10_000_000, 1_000_000
# A quiet solution takes long steps, within which an expression of time may do anything.
_WATCH_PARTS, _WATCH_PARTS_IF_FORCED = 8, 256
_UNWATCHED = (0, 0, 0)


@lru_cache(maxsize=256)
def _coefficients(operator: Deterministic, states: int, accumulators: int) -> tuple[float, ...]:
    return (
        *chain.from_iterable(operator._coefficients(states)),
        *ACCUMULATOR_COEFFICIENTS * accumulators,
    )


def _own_coefficients(system: System, problem: Problem) -> list[float]:
    """A state with its own kernel starts from those of an ordinary integral."""
    assert isinstance(problem.operator, Deterministic)
    states, kernels = len(problem.initial), problem.kernels or {}
    rows: list[Sequence[float]] = [*problem.operator._coefficients(states - system.hidden)]
    stays = [kernel for kernel in kernels.values() if isinstance(kernel, Stay)]
    if stays and set(rows) != {ACCUMULATOR_COEFFICIENTS}:
        raise InputError(f"stays need the classical operator, not {problem.operator}")
    own = {*kernels, *(stay.outflow for stay in stays)}
    if len(set(rows)) > 1 and not own.issuperset(range(len(rows), states)):
        raise ValueError("with one order for each state, every hidden state needs a kernel")
    rows += [rows[0]] * system.hidden + [ACCUMULATOR_COEFFICIENTS] * system.accumulators
    for state in own:
        rows[state] = ACCUMULATOR_COEFFICIENTS
    return list(chain.from_iterable(rows))


def _watch_fields(system: System, watch: Watch) -> tuple[int, int, int]:
    series = len(system.names) - system.accumulators + watch.expressions
    return series, watch.address, _WATCH_PARTS_IF_FORCED if watch.reads_time else _WATCH_PARTS


def pack(
    system: System, problem: Problem, output: Destination, is_last: bool, past: Past | None = None
) -> bytes:
    """One job, as `structs.Request` describes it."""
    operator, _, _, span, accuracy, followers, events, kernels, _ = problem
    assert isinstance(operator, Deterministic)
    size, cases = len(system.names), (problem, *followers)
    numbers = [*span.edges, *span.choices, *accuracy.atol, *accuracy.atol]
    for state in accuracy.seeds:
        numbers[state - size] = _SMALLEST_SEED
    numbers += (0.0,) * (structs.SWITCH_WORDS * system.switch_count)
    shared_words = len(numbers)
    for case in cases:
        if kernels or system.hidden:
            numbers += _own_coefficients(system, case)
        else:
            numbers += _coefficients(case.operator, size - system.accumulators, system.accumulators)
        numbers += case.initial
        numbers += (0.0,) * system.accumulators
        for constants in case.constants:
            numbers += constants
    rest = struct.pack(f"{_REPLY.size + 8 * structs.NOTES * size}x{len(numbers)}d", *numbers)
    tables = past.tables(problem) if past is not None and kernels else NO_TABLES
    in_python = system.reraise is not None
    work_per_step = len(cases) * (20 * system.cost + 1000 * size + 200 * tables.modes)
    request = _REQUEST.pack(
        0 if is_last else _REQUEST.size + len(rest) + len(tables.content),
        system.address,
        system.switches,
        system.switch_count,
        system.triggers,
        events is not None,
        size,
        system.accumulators,
        system.hidden,
        *tables[:-1],
        _REQUEST.size + len(rest),
        len(cases),
        len(span.choices),
        len(problem.constants[0]),
        (len(numbers) - shared_words) // len(cases),
        accuracy.is_continued,
        operator._continuous,
        system.reads_time,
        starts_with_newton(system),
        work_per_step,
        _PYTHON_STEP_BUDGET if in_python else _STEP_BUDGET,
        accuracy.rtol,
        operator.origin,
        accuracy.longest_step,
        accuracy.resolution,
        *(_UNWATCHED if system.watch is None else _watch_fields(system, system.watch)),
        *output,
    )
    return request + rest + tables.content


def pack_many(
    system: System,
    problems: Sequence[Problem],
    first: Destination,
    strides: tuple[int, int],
    past: Past | None,
) -> tuple[bytes, Sequence[int]]:
    """Jobs in a row, and where each starts. `strides` lead to the next one's results and peaks."""
    (times, outputs, results, peaks), count = first, len(problems)
    if not isinstance(problems, ProblemTable) or past is not None or system.hidden:
        places = (
            (times, outputs, results + k * strides[0], peaks + k * strides[1]) for k in range(count)
        )
        each = enumerate(zip(problems, places, strict=True), start=1)
        packed = [pack(system, problem, place, k == count, past) for k, (problem, place) in each]
        return b"".join(packed), list(accumulate(map(len, packed[:-1]), initial=0))
    jobs = np.tile(np.frombuffer(pack(system, problems.first, first, is_last=False)), (count, 1))
    jobs.view(np.int64)[:, _ADDRESSES] += np.outer(range(count), strides)
    jobs[-1, 0] = 0  # No job follows.
    size, zeros = problems.initial.shape[1], np.zeros((count, system.accumulators))
    distinct = {id(operator): operator for operator in problems.operators}
    rows = {
        key: np.array(_coefficients(op, size, system.accumulators)) for key, op in distinct.items()
    }
    floors = problems.atol.copy()
    floors[:, list(problems.first.accuracy.seeds)] = _SMALLEST_SEED
    switches = np.zeros((count, structs.SWITCH_WORDS * system.switch_count))
    kernels = np.array([rows[id(operator)] for operator in problems.operators])
    own = np.hstack(
        [problems.atol, floors, switches, kernels, problems.initial, zeros, problems.constants]
    )
    jobs[:, -own.shape[1] :] = own
    return jobs.tobytes(), range(0, jobs.nbytes, jobs.strides[0])
