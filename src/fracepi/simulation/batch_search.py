"""Solving members again where their outputs do not pin down a peak."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from fracepi.simulation import batch_peaks
from fracepi.simulation.batch_peaks import Grid, Peaks
from fracepi.simulation.batch_solving import Batch, Member, Solved, solve_members
from fracepi.solvers.problem import Array


def searched_peaks(batch: Batch, members: Sequence[Member], solved: Solved) -> Peaks:
    """The peaks of members that share one model, and were solved at the output times."""
    times, outputs, rtol = batch.times, solved.values, batch.options.rtol
    highest = batch_peaks.highest_readings(times, outputs)
    if batch_peaks.are_dense(times):
        peaks = batch_peaks.interpolated_peaks(Grid(times), outputs, rtol)
        # A series that is highest at the start may yet rise before the first output.
        peaks.rough[(highest.time == 0) & ~solved.falls_at_first(times[-1])] = True
        peaks.rough[batch_peaks.are_level(outputs, peaks.rough, rtol)] = False
    else:
        peaks = Peaks(highest.value.copy(), highest.time.copy(), np.isfinite(highest.value))
    # A count has no value between output times.
    counts = [name in batch.models[0]._structure.counts for name in batch.series]
    peaks.rough[:, counts] = False

    _search_again(batch, members, peaks)
    np.maximum(peaks.value, highest.value, out=peaks.value)
    batch_peaks.settle_plateaus(peaks, times, outputs, rtol)
    peaks.value[:, counts], peaks.time[:, counts] = (
        highest.value[:, counts],
        highest.time[:, counts],
    )
    return peaks


def _search_again(batch: Batch, members: Sequence[Member], peaks: Peaks) -> None:
    """Replace the rough peaks. Members with the same breaks share a grid."""
    times, rtol = batch.times, batch.options.rtol
    by_breaks: dict[tuple[float, ...], list[int]] = {}
    for index in np.flatnonzero(peaks.rough.any(axis=1)).tolist():
        by_breaks.setdefault(batch.breaks(members[index]), []).append(index)
    for breaks, indices in by_breaks.items():
        grid = batch_peaks.search_grid(times, breaks, rtol)
        size = batch.most_at_once(len(grid.times))
        for again in (indices[first : first + size] for first in range(0, len(indices), size)):
            closer = _peaks_on_grid(batch, [members[k] for k in again], grid, peaks.rough[again])
            batch_peaks.snap_to_breaks(closer.time, (0.0, *breaks, float(times[-1])))
            # Should the search miss a spike that an output caught, the output stands.
            least = peaks.value[again] - 10 * rtol * np.abs(peaks.value[again])
            found = peaks.rough[again] & (closer.value >= least)
            peaks.value[again] = np.where(found, closer.value, peaks.value[again])
            peaks.time[again] = np.where(found, closer.time, peaks.time[again])


def _peaks_on_grid(
    batch: Batch, members: Sequence[Member], grid: Grid, wanted: NDArray[np.bool_]
) -> Peaks:
    readings, rtol = solve_members(batch, members, grid.times).values, batch.options.rtol
    peaks = batch_peaks.interpolated_peaks(grid, readings, rtol)
    rough = peaks.rough & wanted
    for index, column in np.argwhere(
        rough & ~batch_peaks.are_level(readings, rough, rtol)
    ).tolist():
        alone, member = batch._replace(series=(batch.series[column],)), members[index]
        read, near = partial(_read, alone, member), peaks.time[index, column]
        found = batch_peaks.zoom(read, grid.times, near, batch.breaks(member))
        peaks.value[index, column], peaks.time[index, column] = found
    return peaks


def _read(batch: Batch, member: Member, times: Array) -> Array:
    """One series at `times`. The run goes to the usual end, on which its tolerances depend."""
    solved = solve_members(batch, [member], np.append(times, batch.times[-1]))
    return np.asarray(solved.values[0, 0, :-1])
