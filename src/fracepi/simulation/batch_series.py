"""Reading named series along the solutions of many runs at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracepi.model.codegen_tape import definitions_read
from fracepi.model.expression import Expression, Symbol
from fracepi.model.setting import Schedule
from fracepi.model.structure import Structure
from fracepi.simulation.observing import observe
from fracepi.solvers.problem import Array


class SeriesReader(NamedTuple):
    structure: Structure
    names: Sequence[str]
    schedules: list[Schedule]
    """One for each run, or one of columns for all."""

    def along(self, times: Array, rows: Array) -> dict[str, Array]:
        """The solver's rows, given as [row, run, time], and the other names as [run, time].

        `times` are the same for all, or have a row for each run.
        """
        structure = self.structure
        series = dict(zip((*structure.states, *structure.counts), rows, strict=True))
        if others := [name for name in self.names if name not in series]:
            expressions = [structure.levels.get(name) or Symbol(name) for name in others]
            series.update(zip(others, self._observe(expressions, times, rows), strict=True))
        return series

    def just_after(self, after_jump: Array, moment: float) -> Array:
        """[run, name], after a step of `moment` along the rates from y(0+), given as [row, run]."""
        soon, state = np.array([moment]), after_jump[: len(self.structure.states), :, None]
        if moment:
            with np.errstate(all="ignore"):
                state = state + soon * self._observe(self.structure.rates, soon, state)
        counts = np.zeros((len(self.structure.counts), *state.shape[1:]))
        series = self.along(soon, np.concatenate([state, counts]))
        return np.hstack([series[name] for name in self.names])

    def _observe(self, expressions: Sequence[Expression], times: Array, rows: Array) -> Array:
        wanted = self.structure, expressions, definitions_read(self.structure, expressions)
        if len(self.schedules) > 1:
            runs = zip(self.schedules, np.broadcast_to(times, rows.shape[1:]), strict=True)
            return np.stack([observe(*wanted, *run, rows[:, k]) for k, run in enumerate(runs)], 1)
        if times.ndim == 1:
            return observe(*wanted, self.schedules[0], times, rows)
        observed = np.empty((len(expressions), *times.shape))
        for stage in self.schedules[0]:
            np.copyto(observed, observe(*wanted, [stage], times, rows), where=times >= stage[0])
        return observed
