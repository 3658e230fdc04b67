"""A run cut into segments: the part of each piece that the run covers."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fracepi._arrays import Array
from fracepi.operators import (
    Classical,
    Deterministic,
    Operator,
    Piecewise,
    Stochastic,
    last_end,
    pieces_of,
)
from fracepi.solvers.arguments import SAME_BREAK
from fracepi.solvers.problem import Accuracy, Events, OwnKernel, Problem, Span


class Segment(NamedTuple):
    operator: Deterministic  # of the drift, in a stochastic piece
    noise: tuple[float, ...] | None
    number: int
    constants: Sequence[Sequence[float]]
    span: Span
    accuracy: Accuracy
    times: Array  # the outputs that fall in this segment, then its end once more
    kernels: Mapping[int, OwnKernel] | None = None
    keeps_last_break: bool = True  # or else a break at its end belongs to the next piece

    @property
    def start(self) -> float:
        return self.span.edges[0]

    @property
    def end(self) -> float:
        return self.span.edges[-1]

    def problem(self, initial: Sequence[float], events: Events | None = None) -> Problem:
        """This segment without its noise. `events` go on from where they are."""
        same = None if events is None else lambda: events
        numbers = initial, self.constants, self.span, self.accuracy._replace(is_continued=True)
        return Problem(self.operator, *numbers, (), same, self.kernels)

    def stretch_constants(self) -> Array:
        """The constants in force, as [stretch, constant]."""
        return np.array([self.constants[choice] for choice in self.span.choices], dtype=np.float64)

    def steps_of(self, step: float) -> int:
        """How many steps of at most this length cover the segment."""
        return max(1, math.ceil((self.end - self.start) / step * (1 - 1e-12)))


def _open_ended(operator: Operator) -> Operator:
    """The operator with its last piece going on for ever."""
    *earlier, (last, _) = pieces_of(operator)
    return Piecewise(*earlier, last) if isinstance(operator, Piecewise) else operator


def overrun_diagnostics(operator: Operator, end: float) -> dict[str, str]:
    if end - last_end(operator) <= SAME_BREAK * abs(end):
        return {}
    last, until = pieces_of(operator)[-1]
    return {
        "overrun": f"the pieces end at t = {until:g} but the run goes on to {end:g}, so the last "
        f"piece ({last}) was continued. If that is meant, leave out its end"
    }


def segments_of(problem: Problem, names: Sequence[str], times: Array) -> list[Segment]:
    """An output at a boundary belongs to the piece that ends there."""
    segments: list[Segment] = []
    start, first, end = 0.0, 0, problem.span.edges[-1]
    for number, (piece, until) in enumerate(pieces_of(_open_ended(problem.operator))):
        stop = int(np.searchsorted(times, until * (1 + SAME_BREAK), side="right"))
        is_last = stop == len(times)
        finish = end if is_last else until
        keeps_last_break = until > end * (1 + SAME_BREAK)
        span = _part(problem.span, start, finish, keeps_last_break)
        outputs = np.append(np.minimum(times[first:stop], finish), finish)
        if isinstance(piece, Stochastic):
            kind = Classical(), piece._levels(names[: len(problem.initial)])
            segments.append(
                Segment(*kind, number, problem.constants, span, problem.accuracy, outputs)
            )
        else:
            numbers = problem.constants, span, problem.accuracy, outputs
            segments.append(
                Segment(piece, None, number, *numbers, problem.kernels, keeps_last_break)
            )
        if is_last:
            break
        start, first = until, stop
    return segments


def _part(span: Span, start: float, end: float, keeps_last_break: bool) -> Span:
    """The span between two times. A break at a boundary belongs to the piece that starts there."""
    breaks = span.edges[1:-1]
    first = bisect_right(breaks, start * (1 + SAME_BREAK))
    stop = len(breaks) if keeps_last_break else bisect_left(breaks, end * (1 - SAME_BREAK))
    stop = max(first, stop)
    return Span([start, *breaks[first:stop], end], span.choices[first : stop + 1])


def join(parts: Sequence[Array], accumulators: int) -> Array:
    """Consecutive segments' values, each [..., state, time], as one segment's.

    What an accumulator gathers between a segment's last output and its end goes to the next output.
    """
    joined = np.concatenate([*(part[..., :-1] for part in parts[:-1]), parts[-1]], axis=-1)
    column = 0
    for part in parts[:-1] if accumulators else ():
        column += part.shape[-1] - 1
        joined[..., -accumulators:, column] += part[..., -accumulators:, -1]
    return joined
