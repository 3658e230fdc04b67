"""Solving members again where their outputs do not pin down a peak."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from fracepi.simulation import batch_peaks
from fracepi.simulation.batch_peaks import Grid, Peaks
from fracepi.simulation.batch_solving import Batch, Breaks, Member, Solved, solve_members
from fracepi.solvers.problem import Array

_FIRST_MOMENT = 1e-8  # of the run's length


def searched_peaks(batch: Batch, members: Sequence[Member], solved: Solved) -> Peaks:
    """The peaks of members that share one model, and were solved at the output times."""
    times, outputs, rtol = batch.times, solved.values, batch.options.rtol
    highest = batch_peaks.highest_readings(times, outputs)
    # A count has no value between output times.
    counts = [name in batch.models[0]._structure.counts for name in batch.series]
    sought = np.isfinite(highest.value) & np.logical_not(counts)
    peaks = Peaks(highest.value.copy(), highest.time.copy(), sought.copy())
    if batch_peaks.are_dense(times) and len(solved.breaks) < len(members):
        peaks = _from_dense_outputs(batch, members, solved, peaks)
    _search_again(batch, members, solved.breaks, peaks)

    np.maximum(peaks.value, highest.value, out=peaks.value)
    after_jump = solved.just_after_start()
    at_jump = sought & (after_jump > peaks.value)
    peaks.value[at_jump], peaks.time[at_jump] = after_jump[at_jump], 0.0
    batch_peaks.settle_plateaus(peaks, times, outputs, rtol)
    peaks.value[:, counts], peaks.time[:, counts] = (
        highest.value[:, counts],
        highest.time[:, counts],
    )
    return peaks


def _from_dense_outputs(
    batch: Batch, members: Sequence[Member], solved: Solved, highest: Peaks
) -> Peaks:
    """Of the rough `highest` readings, leave rough only those that need a search grid."""
    times, rtol = batch.times, batch.options.rtol
    peaks = batch_peaks.interpolated_peaks(Grid(times), solved.values, rtol)
    # A series that is highest at the start may yet rise before the first output.
    soon = solved.just_after_start(_FIRST_MOMENT * times[-1])
    unseen = np.where(highest.time == 0, ~(soon < highest.value), soon > highest.value)
    rough = (peaks.rough | unseen) & highest.rough
    rough &= ~batch_peaks.are_level(solved.values, rough, rtol)
    # Any series may have a corner or a pulse at a break, however low the outputs about it.
    broken = list(solved.breaks)
    unseen[broken], rough[broken] = True, highest.rough[broken]

    # Elsewhere, a search grid would show nothing that the outputs do not.
    clear = rough & ~unseen & batch_peaks.are_clear_of_the_start(times, peaks.time)
    grid = np.broadcast_to(times, (len(members), len(times)))
    _zoom_in(batch, members, grid, np.empty((len(members), 0)), peaks._replace(rough=clear))
    return peaks._replace(rough=rough & ~clear)


def _search_again(
    batch: Batch, members: Sequence[Member], breaks_of: Mapping[int, Breaks], peaks: Peaks
) -> None:
    """Replace the rough peaks. Members with equally many breaks are solved together."""
    end, rtol = float(batch.times[-1]), batch.options.rtol
    stretches_of = cache(partial(batch_peaks.stretches_between, end=end))
    alike: dict[tuple[int, int], list[int]] = {}
    for index in np.flatnonzero(peaks.rough.any(axis=1)).tolist():
        own = breaks_of.get(index, ())
        alike.setdefault((len(own), len(stretches_of(own))), []).append(index)
    for group in alike.values():
        breaks = [breaks_of.get(index, ()) for index in group]
        stretches = np.array(list(map(stretches_of, breaks)))
        cells = batch_peaks.cell_counts(batch.times, stretches, rtol)
        for part in _slices(len(group), batch.most_at_once(batch_peaks.most_readings(cells))):
            runs, grid = group[part], batch_peaks.search_grid(stretches[part], cells)
            chosen = [members[k] for k in runs]
            closer = _peaks_on_grid(batch, chosen, grid, np.array(breaks[part]), peaks.rough[runs])
            _keep_if_as_high(peaks, runs, closer, rtol)


def _peaks_on_grid(
    batch: Batch, members: Sequence[Member], grid: Grid, breaks: Array, wanted: NDArray[np.bool_]
) -> Peaks:
    readings, rtol = solve_members(batch, members, grid.times).values, batch.options.rtol
    peaks = batch_peaks.interpolated_peaks(grid, readings, rtol)
    rough = peaks.rough & wanted
    rough &= ~batch_peaks.are_level(readings, rough, rtol)
    _zoom_in(batch, members, grid.times, breaks, peaks._replace(rough=rough))
    batch_peaks.snap_to_breaks(peaks.time, breaks, float(batch.times[-1]))
    return peaks


def _keep_if_as_high(peaks: Peaks, runs: list[int], closer: Peaks, rtol: float) -> None:
    """Should the search miss a spike that an output caught, the output stands."""
    least = peaks.value[runs] - 10 * rtol * np.abs(peaks.value[runs])
    found = peaks.rough[runs] & (closer.value >= least)
    peaks.value[runs] = np.where(found, closer.value, peaks.value[runs])
    peaks.time[runs] = np.where(found, closer.time, peaks.time[runs])


def _zoom_in(
    batch: Batch, members: Sequence[Member], grid: Array, breaks: Array, peaks: Peaks
) -> None:
    """Replace the rough peaks, which are readings on `grid`. Each array has a row for each run."""
    size = batch.most_at_once(batch_peaks.ZOOM_READINGS + 2 * breaks.shape[1])
    for column in np.flatnonzero(peaks.rough.any(axis=0)).tolist():
        alone, rough = batch._replace(series=(batch.series[column],)), peaks.rough[:, column]
        for part in _slices(int(rough.sum()), size):
            runs = np.flatnonzero(rough)[part]
            read, near = partial(_read, alone, [members[k] for k in runs]), peaks.time[runs, column]
            value, time = batch_peaks.zoom(read, grid[runs], near, breaks[runs], batch.options.rtol)
            found = ~np.isnan(value)
            places = runs[found], column
            peaks.value[places], peaks.time[places] = value[found], time[found]


def _slices(count: int, size: int) -> Iterator[slice]:
    return (slice(first, first + size) for first in range(0, count, size))


def _read(batch: Batch, members: Sequence[Member], runs: NDArray[np.intp], times: Array) -> Array:
    """One series. Each run goes to the usual end, on which its tolerances depend."""
    order = np.arange(len(runs))[:, None], times.argsort(axis=1, kind="stable")
    to_the_end = np.hstack([times[order], np.full((len(runs), 1), batch.times[-1])])
    values = np.empty_like(times)
    values[order] = solve_members(batch, [members[k] for k in runs], to_the_end).values[:, 0, :-1]
    return values
