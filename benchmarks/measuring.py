"""Timing, and the work-precision curves made from it."""

from __future__ import annotations

import math
import statistics
import time
from collections.abc import Callable, Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

SHARED = Path(__file__).resolve().parents[2] / "shared"
OUTPUT = Path(__file__).resolve().parents[1] / "build" / "bench"


class Point(NamedTuple):
    error: float
    seconds: float
    setting: float


def seconds(call: Callable[[], Any], budget: float = 0.1) -> float:
    """The median time of a call, repeated for about `budget` seconds."""
    times: list[float] = []
    while sum(times) < budget:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def ratio(slow: Callable[[], Any], fast: Callable[[], Any], rounds: int = 15) -> float:
    """The median ratio of their times, taken in turn, since a shared machine's speed drifts."""
    return statistics.median(seconds(slow, 0.02) / seconds(fast, 0.02) for _ in range(rounds))


def setting_for(points: list[Point], error: float) -> float:
    """The coarsest setting from which on the error is at most `error`."""
    return next(
        p.setting for k, p in enumerate(points) if all(q.error <= error for q in points[k:])
    )


def curve(
    solve: Callable[[Any], Any], settings: Iterable[float], exact: Any, longest: float = 1.0
) -> list[Point]:
    """Largest relative error against time, until a setting takes `longest` seconds."""
    points = []
    for setting in settings:
        start = time.perf_counter()
        with np.errstate(all="ignore"):
            error = float(np.max(np.abs(solve(setting) / exact - 1)))
        taken = time.perf_counter() - start
        if error < 1:
            if taken < 0.3:
                taken = seconds(lambda setting=setting: solve(setting), 0.03)
            points.append(Point(error, taken, setting))
        if taken > longest:
            break
    return points


def time_for(points: list[Point], error: float, interpolate: bool) -> float:
    """The time from which on the error is at most `error`; a lucky coarser run does not count.

    Interpolating gives a peer the benefit of the settings that were not tried.
    """
    if not points or points[-1].error > error:
        return math.inf
    for coarse, fine in reversed(list(pairwise(points))):
        if coarse.error > error:
            share = math.log(coarse.error / error) / math.log(coarse.error / fine.error)
            between = coarse.seconds * (fine.seconds / coarse.seconds) ** share
            return min(between, fine.seconds) if interpolate else fine.seconds
    return points[0].seconds


def duration(value: float) -> str:
    if value == math.inf:
        return "out of reach"
    scale, unit = (1, "s") if value >= 1 else (1e3, "ms") if value >= 1e-3 else (1e6, "µs")
    return f"{value * scale:.3g} {unit}"


def verdict(measure: str, figure: str, target: str, met: bool) -> None:
    print(f"{measure}: {figure} (target: {target}; {'met' if met else 'MISSED'})", flush=True)
