"""Checking the times and tolerances that a run is given."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fracepi._arrays import Array
from fracepi.errors import InputError, finite_number
from fracepi.solvers.problem import Span

DEFAULT_RTOL = 1e-6
TIGHTEST_RTOL, LOOSEST_RTOL = 1e-12, 0.1
MOST_OUTPUT_NUMBERS = 200_000_000
SHORTEST_RUN, LONGEST_RUN = 1e-30, 1e30

# The default atol, as a share of rtol times the smallest initial value.
_ATOL_SHARE = 1e-4
# Breaks nearer to each other than this share of their time are one break.
SAME_BREAK = 1e-14


def number_array(name: str, given: Any) -> Array:
    """A fresh flat array of finite floats, from a number, a sequence, a row or a column."""
    try:
        array = np.array(given)
        if array.dtype.kind not in "fiubO" or given is None:
            raise TypeError
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be real numbers, not {given!r:.80}") from None
    if array.ndim != 1:
        if array.squeeze().ndim > 1:
            raise InputError(f"{name} must be a flat list of numbers, not of shape {array.shape}")
        array = array.reshape(-1)
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}")
    return array


def output_times(times: Any, states: int, start: float = 0.0) -> Array:
    """Output times, checked: from `start` on, and in order."""
    if isinstance(times, Sequence) or (isinstance(times, np.ndarray) and times.ndim):
        check_output_size(len(times), states)
    array = number_array("times", times)
    if array.size == 0:
        raise InputError("times is empty; give at least one output time")
    if array[0] < start or (array[1:] < array[:-1]).any():
        if array.min() < start:
            raise InputError(
                f"runs start at t = {start:.15g}, so times cannot include {array.min():.15g}"
            )
        raise InputError("times must be in increasing order; sort them")
    check_horizon(float(array[-1]) - start)
    return array


def check_horizon(end: float) -> None:
    if end != 0 and not SHORTEST_RUN <= end <= LONGEST_RUN:
        raise InputError(
            f"a run must end between t = {SHORTEST_RUN:g} and {LONGEST_RUN:g}, not at {end:g}; "
            "change the unit of time"
        )


def check_output_size(outputs: float, states: int) -> None:
    if outputs * states > MOST_OUTPUT_NUMBERS:
        raise InputError(
            f"{outputs:,.0f} output times of {states} values each are over the limit of "
            f"{MOST_OUTPUT_NUMBERS:,} numbers; ask for fewer output times"
        )


def check_rtol(rtol: Any) -> float:
    checked = finite_number("rtol", rtol)
    if not TIGHTEST_RTOL <= checked <= LOOSEST_RTOL:
        raise InputError(
            f"rtol must be between {TIGHTEST_RTOL:g} and {LOOSEST_RTOL:g}, not {checked:g}"
        )
    return checked


def absolute_tolerances(
    atol: Any, rtol: float, initial: Sequence[float], arrays: Sequence[slice] = ()
) -> list[float]:
    """One atol per state. The default follows the problem's units, and its smallest seed.

    If `arrays` divide the states, each counts by its largest, and not by the tail of a bell curve.
    """
    if atol is None:
        sizes = [max(map(abs, initial[part])) for part in arrays] or map(abs, initial)
        smallest = min(1.0, min(filter(None, sizes), default=1.0))
        return [max(_ATOL_SHARE * rtol * smallest, 1e-200)] * len(initial)
    given: list[float] = [atol] if type(atol) is float else number_array("atol", atol).tolist()
    if len(given) not in (1, len(initial)):
        raise InputError(
            f"atol has {len(given)} values for {len(initial)} states; give one, or one per state"
        )
    if not all(0 <= value < math.inf for value in given):
        raise InputError(f"atol must be a finite number, 0 or more, not {atol}")
    # A state that passes through zero has no relative accuracy, so 0 stands for "negligible".
    return [max(value or 1e-30, 1e-200) for value in given] * (len(initial) // len(given))


def span_with_breaks(
    start: float, end: float, changes: Sequence[float], breaks: Iterable[float] = ()
) -> Span:
    """The span from `start` to `end`. Set k of the constants applies from `changes[k]` on."""
    edges, choices = [start], [0]
    events = [(time, number) for number, time in enumerate(changes)] + [(t, 0) for t in breaks]
    for time, number in sorted(events):
        if time > end:
            break
        if time - edges[-1] > SAME_BREAK * time:
            edges.append(time)
            choices.append(choices[-1])
        choices[-1] = max(choices[-1], number)
    return Span([*edges, end], choices)
