"""Evaluating a model's expressions along a solution."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fracepi.model.evaluate import evaluate
from fracepi.model.expression import Expression
from fracepi.model.setting import Schedule
from fracepi.model.structure import Structure
from fracepi.solvers.problem import Array


def observe(
    structure: Structure,
    expressions: Sequence[Expression],
    definitions: Sequence[str],
    schedule: Schedule,
    times: Array,
    states: Array,
) -> Array:
    """[expression, ..., time], from `states` as [state, ..., time].

    `definitions` are those that the expressions need, from `definitions_read`. Under a schedule
    without changes, `times` may have a row for each run.
    """
    observed = np.empty((len(expressions), *states.shape[1:]))
    cuts = [0, times.shape[-1]]
    if len(schedule) > 1:
        cuts[1:1] = np.searchsorted(times, [start for start, _ in schedule[1:]]).tolist()
    for (_, constants), first, stop in zip(schedule, cuts, cuts[1:], strict=False):
        if first == stop:
            continue
        values: dict[str, Any] = dict(zip(structure.constants, constants, strict=True))
        values.update(zip(structure.states, states[..., first:stop], strict=False))
        values["t"] = times[..., first:stop]
        _define(structure.definitions, definitions, values)
        for row, expression in enumerate(expressions):
            observed[row, ..., first:stop] = evaluate(expression, values)
    return observed


def stacked(schedules: Sequence[Schedule]) -> Schedule | None:
    """One schedule whose constants are columns, so that one pass observes the runs of all.

    `None` if their changes do not coincide.
    """
    starts = {tuple([time for time, _ in schedule]) for schedule in schedules}
    if len(starts) > 1:
        return None
    stages = np.array([[constants for _, constants in schedule] for schedule in schedules])
    return list(zip(starts.pop(), map(list, stages.transpose(1, 2, 0)[..., None]), strict=True))


def _define(known: Mapping[str, Expression], names: Sequence[str], values: dict[str, Any]) -> None:
    for name in names:
        values[name] = evaluate(known[name], values)
