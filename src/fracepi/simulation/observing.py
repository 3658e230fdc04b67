"""Evaluating a model's expressions along a solution."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fracepi.model.evaluate import evaluate
from fracepi.model.expression import Expression
from fracepi.model.setting import Schedule
from fracepi.model.structure import Structure
from fracepi.solvers.problem import Array


class Stages(NamedTuple):
    """The schedules of many runs. One with fewer stages repeats its last."""

    starts: Array  # [run, stage]
    constants: Array  # [run, stage, constant]

    @staticmethod
    def of(schedules: Sequence[Schedule]) -> Stages:
        most = max(map(len, schedules), default=0)
        padded = [own + own[-1:] * (most - len(own)) for own in schedules]
        return Stages(*(np.array([[stage[k] for stage in own] for own in padded]) for k in (0, 1)))

    def at(self, times: Array) -> Schedule:
        """One stage whose constants are arrays, so that one pass observes all the runs.

        `times` are the same for all, or have a row for each run.
        """
        constants = list(self.constants[:, 0].T[..., None])
        changing = np.flatnonzero((self.constants[:, 1:] != self.constants[:, :1]).any(axis=(0, 1)))
        if changing.size:
            stage: Any = sum(times >= start[:, None] for start in self.starts.T[1:])
            for slot in changing:
                constants[slot] = np.take_along_axis(self.constants[..., slot], stage, axis=1)
        return [(0.0, constants)]


def observe(
    structure: Structure,
    expressions: Sequence[Expression],
    definitions: Sequence[str],
    schedule: Schedule,
    times: Array,
    states: Array,
) -> Array:
    """[expression, ..., time], from `states` as [state, ..., time].

    `definitions` are those that the expressions need, from `definitions_read`.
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


def _define(known: Mapping[str, Expression], names: Sequence[str], values: dict[str, Any]) -> None:
    for name in names:
        values[name] = evaluate(known[name], values)
