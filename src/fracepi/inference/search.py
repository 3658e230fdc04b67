"""The search for the best fit from many starting points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from fracepi.errors import FracepiError, InputError, NumericalError
from fracepi.inference.optimiser import Descent, Effort, minimise
from fracepi.inference.problem import FINAL_RTOL, Problem
from fracepi.simulation.compiled import compiled
from fracepi.simulation.jobs import Failure, check_executor, run_jobs
from fracepi.solvers.problem import Array

MOST_STARTS = 10_000
_SCREENED_PER_START = 8
_SCREENING_RTOL = 1e-4
_ROUGH = Effort(tolerance=1e-3, evaluations=100, damping=1e-3)
_FINE = Effort(tolerance=1e-10, evaluations=1000, damping=1e-8)
# Below this many numbers in a solve, the time goes to Python, where threads only wait in turn.
_SMALLEST_WORK_FOR_THREADS = 200


@dataclass(frozen=True)
class Plan:
    """How hard to search, and where. No result depends on `workers` or `scheduler`."""

    starts: int | None = None
    seed: int = 0
    workers: int | None = None
    scheduler: Any = None

    def __post_init__(self) -> None:
        check_executor(self.workers, self.scheduler)
        if self.starts is not None:
            whole_number("starts", self.starts, 1, MOST_STARTS)
        whole_number("seed", self.seed, 0, 2**63)

    def starts_for(self, problem: Problem) -> int:
        return int(
            self.starts or problem.model._fit_defaults.starts or max(8, 2 * len(problem.free))
        )

    def run(self, problem: Problem, function: Any, items: Sequence[Any], label: str) -> list[Any]:
        work = len(compiled(problem.model._structure).system.names) * (len(problem.free) + 1)
        workers = self.workers or (1 if work < _SMALLEST_WORK_FOR_THREADS else None)
        results = run_jobs(function, items, workers=workers, scheduler=self.scheduler, label=label)
        for result in results:
            if isinstance(result, Failure):
                raise result.error()
        return results


@dataclass(frozen=True, eq=False)
class Optimum:
    x: Array
    cost: float
    converged: bool
    ends: tuple[tuple[float, Array], ...] = ()
    """The cost and the point at which each start stopped, best first."""


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        limits = f"from {low} to {high:,}" if high < 10**9 else f"of {low} or more"
        raise InputError(f"{name} must be a whole number {limits}, not {value!r:.40}")
    return int(value)


def search(problem: Problem, plan: Plan, also_from: Sequence[Array] = ()) -> Optimum:
    """The best of the descents from the model's own values, from `also_from`, and from afar."""
    given = [problem.region.restore(x) for x in (problem.point_at({}), *also_from)]
    starts = [x for x in given if x is not None and math.isfinite(problem.cost(x))]
    wanted = plan.starts_for(problem) + len(also_from) - len(starts)
    starts += _screened(problem, wanted, np.random.default_rng(plan.seed))
    found = plan.run(problem, partial(_descend, problem), starts, "Fitting")
    ends = sorted(((d.point.cost, d.point.x) for d in found if d), key=lambda end: end[0])
    for _, x in ends:
        if best := polish(problem, x):
            return Optimum(best.x, best.cost, best.converged, tuple(ends))
    raise _nowhere_to_start(problem)


def polish(problem: Problem, x: Array) -> Optimum | None:
    """The nearest optimum, to full accuracy."""
    descent = minimise(partial(problem.evaluate, rtol=FINAL_RTOL), problem.region, x, _FINE)
    return descent and Optimum(descent.point.x, descent.point.cost, descent.converged)


def improve(problem: Problem, best: Optimum, x: Array) -> Optimum:
    """`best`, or the optimum near `x` if that is better."""
    start = problem.region.restore(x)
    other = None if start is None else polish(problem, start)
    if other is None or other.cost >= best.cost:
        return best
    return Optimum(other.x, other.cost, other.converged, ((other.cost, other.x), *best.ends))


def _descend(problem: Problem, x: Array) -> Descent | None:
    return minimise(problem.evaluate, problem.region, x, _ROUGH)


def _screened(problem: Problem, count: int, rng: np.random.Generator) -> list[Array]:
    """The best of many cheap tries: half over the whole range, half about the model's values."""
    low, high = np.array([free.plausible for free in problem.free]).T
    centre = problem.point_at({})
    own = np.clip(centre[: len(low)], low, high)
    near = np.maximum(low, own - 1.5), np.minimum(high, own + 1.5)
    chosen: list[Array] = []
    for (first, last), wanted in (((low, high), (count + 1) // 2), (near, count // 2)):
        tried: list[tuple[float, Array]] = []
        for _ in range(10):  # Constraints may rule out most of the box.
            if len(tried) >= wanted * _SCREENED_PER_START // 2:
                break
            for shares in _latin_hypercube(wanted * _SCREENED_PER_START, len(low), rng):
                x = problem.region.restore(
                    np.append(first + shares * (last - first), centre[len(low) :])
                )
                if x is not None and math.isfinite(cost := problem.cost(x, _SCREENING_RTOL)):
                    tried.append((cost, x))
        chosen += [x for _, x in sorted(tried, key=lambda entry: entry[0])[:wanted]]
    return chosen


def _latin_hypercube(count: int, size: int, rng: np.random.Generator) -> Array:
    strata = rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
    return np.asarray((strata + rng.random((count, size))) / count)


def _nowhere_to_start(problem: Problem) -> FracepiError:
    x = problem.point_at({})
    if problem.region.restore(x) is None:
        broken = zip(problem.inequalities, problem.region.slack(x), strict=True)
        texts = ", ".join(f"`{text}`" for (text, _), slack in broken if not slack >= 0)
        return InputError(
            f"no values within the bounds were found that meet {texts}; check the constraints, "
            "the bounds and the fixed values"
        )
    try:
        problem.means(x)
    except FracepiError as error:
        return NumericalError(
            f"the model failed at every starting point. At its own values, {error}"
        )
    return NumericalError(
        "the model failed beside every starting point; try other values or bounds"
    )
