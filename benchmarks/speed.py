"""How the cost of `fe.simulate` grows: with new numbers, accuracy, the horizon and the model."""

from __future__ import annotations

import resource
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

import numpy as np

import fracepi as fe
from benchmarks import problems
from benchmarks.measuring import curve, duration, ratio, seconds, setting_for, verdict
from fracepi.solvers.adaptive import workspace


def new_numbers(model: fe.Model) -> None:
    nudges = (1 + 1e-9 * n for n in count())
    calls = {
        "same": lambda: fe.simulate(model),
        "A new order": lambda: fe.simulate(model, fe.Caputo(0.8 * next(nudges))),
        "A new parameter set": lambda: fe.simulate(
            model, values={"beta1": 0.06 * next(nudges), "beta2": 0.18 * next(nudges), "mu": 0.001}
        ),
    }
    rounds = [{name: seconds(call, 0.05) for name, call in calls.items()} for _ in range(9)]
    for name in list(calls)[1:]:
        extra = np.median([times[name] / times["same"] for times in rounds]) - 1
        verdict(f"{name} on each call", f"{extra:+.0%}", "at most +30%", extra <= 0.3)


def accuracy(model: fe.Model) -> None:
    """The published reference stops at 2e-10, so the tightest run stands in for it."""

    def solve(rtol: float) -> Any:
        return fe.simulate(model, every=400, rtol=rtol).y[-1]

    points = curve(solve, 10.0 ** -np.arange(2, 11.1, 0.5), solve(1e-12))
    times = ratio(*(partial(solve, setting_for(points, error)) for error in (1e-10, 1e-6)))
    verdict("Error 1e-10 beside 1e-6", f"{times:.1f} times the cost", "at most 4", times <= 4)


def working_memory(call: Callable[[], Any]) -> int:
    workspace._idle.clear()
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def horizon(model: fe.Model) -> None:
    calls = [lambda end=end: fe.simulate(model, until=end, every=end / 400) for end in (400, 40000)]
    times = ratio(calls[1], calls[0])
    before, after = map(working_memory, calls)
    figure = f"{times:.2f} times the cost; {before / 1e3:.0f} and {after / 1e3:.0f} kB"
    met = times < 3 and after <= 1.02 * before
    verdict("100 times the horizon", figure, "under 3 times, the same memory", met)


def large_models() -> None:
    for groups in (16, 160):
        start = time.perf_counter()
        model = problems.age_groups(groups)
        run = fe.simulate(model)
        first = time.perf_counter() - start
        taken = seconds(lambda model=model: fe.simulate(model), 0.5)
        tight = fe.simulate(model, rtol=1e-10).y
        error = np.max(np.abs(run.y[1:] / tight[1:] - 1))
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        figure = (
            f"{duration(taken)}, error {error:.0e}, {megabytes:.0f} MB; "
            f"{duration(first)} to build and run first"
        )
        target, met = ("30 ms", taken < 0.03) if groups == 16 else ("2 GB", megabytes < 2000)
        verdict(f"{6 * groups} compartments, 365 days", figure, f"under {target}", met)


def main() -> None:
    warnings.simplefilter("ignore")
    model = problems.benchmark().model
    fe.simulate(model)
    new_numbers(model)
    accuracy(model)
    horizon(model)
    large_models()
