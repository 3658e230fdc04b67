"""From a model's setting to the solver's problem."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

from fracepi.model.file.structure import Structure
from fracepi.model.values.setting import Setting
from fracepi.simulation.compiled import Compiled
from fracepi.simulation.events import Firing
from fracepi.solvers import arguments
from fracepi.solvers.methods import Method
from fracepi.solvers.problem import Accuracy, Problem, Span

# Where rates vary smoothly with time, a quiet solution must not step over a pulse in them.
_FEWEST_STEPS_IF_FORCED = 64


class Options(NamedTuple):
    """How to solve, as the user gave it: see `simulate`."""

    rtol: float = arguments.DEFAULT_RTOL
    atol: Any = None
    method: str | None = None
    step: float | None = None
    seed: int | None = None


class Posed(NamedTuple):
    """All that it takes to solve a run again."""

    structure: Structure
    code: Compiled
    setting: Setting
    problem: Problem
    method: Method


def set_up(
    code: Compiled,
    setting: Setting,
    end: float,
    rtol: float,
    atol: Any = None,
    like: Setting | None = None,
) -> Problem:
    """The problem of running `setting` from 0 to `end`. `rtol` must have been checked.

    `like` is a nearby setting, if the difference between the two is to be a derivative.
    """
    operator, initial, schedule, eventful, memory = setting
    tolerances = arguments.absolute_tolerances(atol, rtol, initial, code.arrays)
    tolerances += [min(tolerances)] * (code.system.hidden + code.system.accumulators)
    longest = end / _FEWEST_STEPS_IF_FORCED if code.system.reads_time else math.inf
    accuracy = Accuracy(rtol, tolerances, longest, code.seeds)
    constants = [numbers for _, numbers in schedule]
    problem = Problem(operator, setting.solved, constants, _span(code, setting, end), accuracy)
    if eventful is not None:
        events = partial(Firing, eventful, setting.solved, end)
        first = events()
        span = arguments.span_with_breaks(
            0.0, end, [0.0], [*problem.span.edges[1:-1], *first.times]
        )
        problem = Problem(operator, first.initial, constants[:1], span, accuracy, (), events)
    if memory is None:
        return problem
    from fracepi.simulation.memory import with_memory  # A plain run starts sooner without it.

    return with_memory(problem, code.structure, memory, like and like.memory)


def _span(code: Compiled, setting: Setting, end: float) -> Span:
    """From 0 to `end`, with a break at each change of a parameter and each switch in time."""
    if len(setting.schedule) == 1 and not code.switches:
        return Span((0.0, end))
    switches = code.switches.times(setting.schedule, end) if code.switches else ()
    return arguments.span_with_breaks(0.0, end, [0.0, *setting.changes], switches)


def options_used(problem: Problem, method: Method, step: float | None) -> dict[str, Any]:
    """For the record."""
    rtol, atol = problem.accuracy[:2]
    return {"method": method.name, "step": step, "seed": method.seed, "rtol": rtol, "atol": atol}
