"""Finding the peaks of runs between their output times.

A polynomial through the eight readings about the highest gives the peak, with an estimate of its
error. Where the output times are sparse, or could hide a peak at a kink or a jump, the run is
solved again on a search grid. Where the polynomial still fails, the run is read ever more finely
about the peak.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracepi.solvers.checks import DEFAULT_RTOL
from fracepi.solvers.problem import Array

_FEWEST_OUTPUT_CELLS, _FEWEST_CELLS = 50, 200
# After a break the solution moves as a power of the time since, so its first cells are graded.
_GRADED_CELLS = 6
_GRADING = 2.0 ** -np.concatenate([np.arange(18, 10, -2), np.arange(40, 0, -1) / 4])
_BESIDE, _SHORTEST_STRETCH = 1e-13, 1e-7  # as shares of the time
_JUST_AFTER_ZERO = 1e-200  # Where the state has made its initial jump.
_STENCIL = 8
_NEWTON_STEPS = 4
ZOOM_READINGS = 129
_ZOOM = np.linspace(0, 1, ZOOM_READINGS)
_ZOOMS = 3

Read = Callable[[NDArray[np.intp], Array], Array]
"""Solves some runs, given by their numbers, each at its own row of times in any order."""


class Peaks(NamedTuple):
    """Each is [run, series]."""

    value: Array
    time: Array
    rough: NDArray[np.bool_]
    """Where `value` is only the highest reading, and the search must go on."""


class Grid(NamedTuple):
    times: Array
    """The same for all runs, or a row for each."""
    starts: Sequence[int] = (0,)
    """Where in `times` each stretch between breaks begins."""


def are_dense(times: Array) -> bool:
    """Whether no wave of ordinary width could pass unseen between these times."""
    if times[0] > 0 or len(times) < _STENCIL:
        return False
    gaps = np.diff(times)
    return bool(gaps.min() > 0 and gaps.max() <= times[-1] / _FEWEST_OUTPUT_CELLS)


def are_clear_of_the_start(times: Array, at: Array) -> NDArray[np.bool_]:
    """Which of `at` lie beyond the cells that a search grid would grade."""
    return at > float(times[_GRADED_CELLS])


def stretches_between(breaks: Sequence[float], end: float) -> list[tuple[float, float]]:
    """The start and stop of each stretch that is long enough to be read."""
    pairs = pairwise(sorted({0.0, *breaks, end}))
    return [(start, stop) for start, stop in pairs if stop - start > _SHORTEST_STRETCH * stop]


def cell_counts(outputs: Array, stretches: Array, rtol: float) -> list[int]:
    """Enough cells in each of `stretches`, [run, stretch, 2], to be as dense as the outputs."""
    finer = max(1.0, DEFAULT_RTOL / rtol) ** (1 / (_STENCIL - 2))  # The error goes as cell^6.
    cell = outputs[-1] / max(_FEWEST_CELLS * finer, len(outputs) - 1)
    longest = np.ptp(stretches, axis=2).max(axis=0)
    return [max(2 * _GRADED_CELLS, math.ceil(length / cell)) for length in longest]


def most_readings(cells: Sequence[int]) -> int:
    return sum(cells) + len(cells) * len(_GRADING)


def search_grid(stretches: Array, cells: Sequence[int]) -> Grid:
    """Readings across each run's stretches, and on both sides of each break."""
    parts = []
    for (start, stop), count in zip(stretches.transpose(1, 2, 0), cells, strict=True):
        even = np.linspace(start * (1 + _BESIDE), stop * (1 - _BESIDE), count + 1, axis=1)
        first, beyond = even[:, :1], even[:, _GRADED_CELLS:]
        parts.append(np.hstack([first, first + (beyond[:, :1] - first) * _GRADING, beyond]))
    return Grid(np.hstack(parts), np.cumsum([0, *(part.shape[1] for part in parts[:-1])]).tolist())


def highest_readings(times: Array, values: Array) -> Peaks:
    """The peaks among `times` alone. A series with a gap (NaN) in it has none."""
    return _at(times, values, values.argmax(axis=-1))


def _at(times: Array, values: Array, best: NDArray[np.intp]) -> Peaks:
    value = np.take_along_axis(values, best[..., None], -1)[..., 0]
    time = np.take_along_axis(np.atleast_2d(times), best, -1)
    return Peaks(value, np.where(np.isnan(value), np.nan, time), np.zeros(best.shape, bool))


def interpolated_peaks(grid: Grid, values: Array, rtol: float) -> Peaks:
    """The peaks of `values`, [run, series, reading]. No polynomial spans a break."""
    times = np.broadcast_to(grid.times, values.shape[::2])
    edges = np.array([*grid.starts, times.shape[1]])
    best = values.argmax(axis=-1)
    peaks = _at(times, values, best)
    stretch = np.searchsorted(edges, best, side="right")
    runs, series = np.nonzero((best > edges[stretch - 1]) & np.isfinite(peaks.value))
    if runs.size:
        centre, stretch = best[runs, series], stretch[runs, series]
        start, stop = edges[stretch - 1], edges[stretch]
        first = np.clip(centre - (_STENCIL - 1) // 2, start, stop - _STENCIL)
        stencil = first + np.arange(_STENCIL)[:, None]
        low, high = times[runs, centre - 1], times[runs, np.minimum(centre + 1, stop - 1)]
        nodes, readings = times[runs, stencil], values[runs, series, stencil]
        highest = peaks.value[runs, series]
        with np.errstate(all="ignore"):
            value, time, error = _summit(nodes, readings, times[runs, centre], low, high)
        # In the first cell the solution may jump, or rise as a power of t.
        trusted = (error <= rtol * np.abs(highest)) & (centre > start + 1)
        better = trusted & (value > highest)
        peaks.value[runs[better], series[better]] = value[better]
        peaks.time[runs[better], series[better]] = time[better]
        peaks.rough[runs, series] = ~trusted
    return peaks


def _summit(
    nodes: Array, readings: Array, time: Array, low: Array, high: Array
) -> tuple[Array, Array, Array]:
    """The top of each interpolant between `low` and `high`, its time, and the error of the top."""
    differences = readings.copy()
    for k in range(1, _STENCIL):
        differences[k:] = (differences[k:] - differences[k - 1 : -1]) / (nodes[k:] - nodes[:-k])
    for _ in range(_NEWTON_STEPS):
        value, slope, bend = _newton_form(nodes, differences, time)
        top = time
        time = np.clip(time + np.where(bend < 0, -slope / bend, 0.0), low, high)
    # The last two terms in the middle of the two cells, since either may vanish by chance.
    gaps = np.array([0.75 * low + 0.25 * high, 0.25 * low + 0.75 * high])[:, None] - nodes[:-1]
    last_terms = differences[-2:] * np.cumprod(gaps, axis=1)[:, -2:]
    unclimbed = np.where(bend < 0, time - top, np.where(slope > 0, high, low) - top) * slope
    return value, top, np.abs(last_terms).max(axis=(0, 1)) + np.abs(unclimbed)


def _newton_form(nodes: Array, differences: Array, time: Array) -> tuple[Array, Array, Array]:
    """The polynomial and its first two derivatives, by Horner's rule."""
    value, slope, bend = differences[-1], np.zeros_like(time), np.zeros_like(time)
    for k in range(_STENCIL - 2, -1, -1):
        gap = time - nodes[k]
        value, slope, bend = (
            value * gap + differences[k],
            slope * gap + value,
            bend * gap + 2 * slope,
        )
    return value, slope, bend


def zoom(read: Read, grid: Array, near: Array, breaks: Array, rtol: float) -> tuple[Array, Array]:
    """For each run, the peak and its time, within a cell of its reading at `near`.

    `grid` and `breaks` have a row for each run.
    """
    # The state may jump at a break, so it is read on both sides.
    first = np.full((len(near), 1), _JUST_AFTER_ZERO)
    corners = np.hstack([first, breaks * (1 - _BESIDE), breaks * (1 + _BESIDE)])
    value, time, runs = np.empty(len(near)), near.copy(), np.arange(len(near))
    low, high = _neighbours(grid, near)
    for _ in range(_ZOOMS):
        inside = (low <= corners) & (corners <= high)
        spread, best = np.minimum(low + (high - low) * _ZOOM, high), time[runs, None]
        times = np.hstack([spread, best, np.where(inside, corners, best)[:, inside.any(axis=0)]])
        values = read(runs, times)
        top = np.arange(len(runs)), values.argmax(axis=1)
        value[runs], time[runs] = values[top], times[top]

        fitted = interpolated_peaks(Grid(_ZOOM), values[:, None, : len(_ZOOM)], rtol)
        smooth = ~(fitted.rough[:, 0] | inside.any(axis=1)) & (fitted.value[:, 0] >= value[runs])
        value[runs[smooth]] = fitted.value[smooth, 0]
        time[runs[smooth]] = np.minimum(low + (high - low) * fitted.time, high)[smooth, 0]
        going_on = ~(smooth | (time[runs, None] == corners).any(axis=1))
        if not going_on.any():
            break
        runs, corners = runs[going_on], corners[going_on]
        low, high = _neighbours(times[going_on], time[runs])
    return value, time


def _neighbours(times: Array, at: Array) -> tuple[Array, Array]:
    """As columns, the times in each row just before and after `at`; `at` itself at an end."""
    at = at[:, None]
    before = np.where(times < at, times, times.min(axis=1, keepdims=True))
    after = np.where(times > at, times, times.max(axis=1, keepdims=True))
    return before.max(axis=1, keepdims=True), after.min(axis=1, keepdims=True)


def snap_to_breaks(times: Array, breaks: Array, end: float) -> None:
    """A peak that was read just beside a break is at the break. Both have a row for each run."""
    for at in (0.0, *breaks.T[..., None], end):
        np.copyto(times, at, where=np.abs(times - at) <= 2 * _BESIDE * at + _JUST_AFTER_ZERO)


def are_level(values: Array, among: NDArray[np.bool_], rtol: float) -> NDArray[np.bool_]:
    """Which of the series `among` stay constant to within the tolerance."""
    level, chosen = np.zeros_like(among), values[among]
    with np.errstate(invalid="ignore"):
        level[among] = np.ptp(chosen, axis=-1) <= rtol * np.abs(chosen[:, 0])
    return level


def settle_plateaus(peaks: Peaks, grid: Array, values: Array, rtol: float) -> None:
    """Where a series starts or ends level with its peak, the highest point is only noise."""
    with np.errstate(invalid="ignore"):
        level = peaks.value - rtol * np.abs(peaks.value)
    peaks.time[values[..., -1] >= level] = grid[-1]
    if grid[0] == 0:
        peaks.time[values[..., 0] >= level] = 0.0
