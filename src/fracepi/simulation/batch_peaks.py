"""Finding the peaks of runs between their output times.

A polynomial through the seven readings about the highest gives the peak, with an estimate of its
error. Where the output times are too coarse for that, the run is solved again on a search grid;
and where that is too (a kink, a jump, a narrow wave), it is read ever more finely about the peak.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracepi.solvers.problem import Array

_FEWEST_OUTPUT_CELLS, _FEWEST_CELLS = 50, 200
_HALVINGS_OF_FIRST_CELL = 14
_JUST_AFTER_ZERO = 1e-200  # Where the state has made its initial jump.
_STENCIL = 7
_NEWTON_STEPS = 4
_ZOOM = np.linspace(0, 1, 129)
_ZOOMS = 3


class Peaks(NamedTuple):
    """Each is [run, series]."""

    value: Array
    time: Array
    rough: NDArray[np.bool_]
    """Where `value` is only the highest reading, and the search must go on."""


def are_dense(times: Array) -> bool:
    """Whether no wave of ordinary width could pass unseen between these times."""
    if times[0] > 0 or len(times) < _STENCIL:
        return False
    gaps = np.diff(times)
    return bool(gaps.min() > 0 and gaps.max() <= times[-1] / _FEWEST_OUTPUT_CELLS)


def search_grid(times: Array) -> Array:
    """The output times, with readings added where they are sparse and close to the start."""
    end = float(times[-1])
    known = np.union1d(times, [0.0])
    if end == 0:
        return known
    pieces = np.ceil(np.diff(known) / end * _FEWEST_CELLS * (1 - 1e-9)).astype(int)
    sparse = np.flatnonzero(pieces > 1)
    added = [np.linspace(known[k], known[k + 1], pieces[k] + 1) for k in sparse]
    grid = np.unique(np.concatenate([known, *added]))
    early = grid[1] * 0.5 ** np.arange(1, _HALVINGS_OF_FIRST_CELL + 1)
    return np.union1d(grid, early)


def highest_readings(times: Array, values: Array) -> Peaks:
    """The peaks among `times` alone. A series with a gap (NaN) in it has none."""
    return _at(times, values, values.argmax(axis=-1))


def _at(times: Array, values: Array, best: NDArray[np.intp]) -> Peaks:
    value = np.take_along_axis(values, best[..., None], -1)[..., 0]
    return Peaks(value, np.where(np.isnan(value), np.nan, times[best]), np.zeros(best.shape, bool))


def interpolated_peaks(grid: Array, values: Array, rtol: float) -> Peaks:
    """The peaks of `values`, [run, series, reading], read on a grid that starts at 0."""
    best = values.argmax(axis=-1)
    peaks = _at(grid, values, best)
    runs, series = np.nonzero((best > 0) & np.isfinite(peaks.value))
    if runs.size:
        centre = best[runs, series]
        first = np.clip(centre - _STENCIL // 2, 0, len(grid) - _STENCIL)
        stencil = first + np.arange(_STENCIL)[:, None]
        low, high = grid[centre - 1], grid[np.minimum(centre + 1, len(grid) - 1)]
        readings, highest = values[runs, series, stencil], peaks.value[runs, series]
        with np.errstate(all="ignore"):
            value, time, error = _summit(grid[stencil], readings, grid[centre], low, high)
        # In the first cell the solution may jump, or rise as a power of t.
        trusted = (error <= rtol * np.abs(highest)) & (centre > 1)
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
    # The interpolant's last term in the middle of the two cells, and what is left to climb.
    middles = np.array([0.75 * low + 0.25 * high, 0.25 * low + 0.75 * high])
    last_term = differences[-1] * np.prod(middles[:, None] - nodes[:-1], axis=1)
    unclimbed = np.where(bend < 0, time - top, np.where(slope > 0, high, low) - top) * slope
    return value, top, np.abs(last_term).max(axis=0) + np.abs(unclimbed)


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


def zoom(
    read: Callable[[Array], Array], grid: Array, near: float, breaks: Sequence[float]
) -> tuple[float, float]:
    """The peak, and its time, within a cell of the reading at `near`. `read` solves the run."""
    # The state may jump at a break, so it is read on both sides.
    corners = np.append(np.outer(breaks, [1 - 1e-13, 1, 1 + 1e-13]), _JUST_AFTER_ZERO)
    times, best = grid, int(np.searchsorted(grid, near))
    for _ in range(_ZOOMS):
        low, high = times[max(best - 1, 0)], times[min(best + 1, len(times) - 1)]
        inside = corners[(low <= corners) & (corners <= high)]
        spread = np.minimum(low + (high - low) * _ZOOM, high)
        times = np.unique(np.concatenate([spread, inside, [times[best]]]))
        values = read(times)
        best = int(values.argmax())
        if times[best] in inside:
            return float(values[best]), min([0.0, *breaks], key=lambda at: abs(at - times[best]))
    return float(values[best]), float(times[best])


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
