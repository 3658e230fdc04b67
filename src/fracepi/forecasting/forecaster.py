"""How a forecast is made at any as-of date. `forecast` does it once, and `backtest` many times."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from fracepi._arrays import Array
from fracepi._wording import in_words, listing
from fracepi.analysis.structure.contacts import find_contacts, varying_parameters
from fracepi.data.table import Data
from fracepi.errors import DataError, InputError, whole_number
from fracepi.expressions.tree import Lookup
from fracepi.fitting.json_record import problem_settings
from fracepi.fitting.observation.targets import Matched
from fracepi.fitting.problem import FitProblem
from fracepi.fitting.search.multistart import Optimum, SearchOptions
from fracepi.fitting.search.rescaling import search_widely
from fracepi.fitting.setup import FitRequest, Names, names_from
from fracepi.fitting.uncertainty.curvature import Curvature, Interval, degrees_of_freedom
from fracepi.fitting.uncertainty.draws import near_optimum
from fracepi.fitting.uncertainty.profiles import profile_all
from fracepi.fitting.uncertainty.sampling import UncertaintyOptions, sample, sampling_diagnostics
from fracepi.forecasting import calendar
from fracepi.forecasting.combination import Combined, combine
from fracepi.forecasting.drift import WEEK, Drift, drift_sd, least_weekly_noise, roughness
from fracepi.forecasting.members import PlaceHistory
from fracepi.forecasting.paths import DRAWS, Begun, Futures
from fracepi.forecasting.problem import DriftingProblem
from fracepi.model.file.strata import split_key
from fracepi.model.interface import (
    calendar_in,
    choose_operator,
    events_of,
    model_diagnostics,
    overrides_of,
    structure_of,
    with_data_calendar,
)
from fracepi.model.model import Model
from fracepi.operators import KINDS, Deterministic, Operator, is_fractional

Choice = Operator | str | Mapping[str, Any]
"""An operator, its kind, or part of an [operator] table."""

MOST_WEEKS = 52
_LARGEST_DRIFT = 2.0
_ORDER_BOUNDS = (0.5, 1.0)
_SPARE_REPORTS = 2
_MISSED_RATIO, _MISSED_ERRORS = 1.25, 4.0


@dataclass(frozen=True, eq=False)
class Fitted:
    """The fit of one window, and the futures that follow from it."""

    futures: Futures
    optimum: Optimum
    curvature: Curvature
    intervals: dict[str, Interval]
    uncertainty: UncertaintyOptions
    diagnostics: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Forecaster:
    model: Model
    request: FitRequest
    weeks: int = 4
    window: float | None = None
    drift: float | None = None
    contact: Names | None = None
    combine: bool | None = None
    week_end: float = 0.0
    """A time on the data's axis at which a week ends."""
    others: tuple[PlaceHistory, ...] = ()
    """The same series in the other places that are forecast, as known at the as-of date."""

    def __post_init__(self) -> None:
        whole_number("weeks", self.weeks, 1, MOST_WEEKS)
        if self.window is not None:
            _check_number("window", self.window, 1, math.inf, "a number of days, 1 or more")
        if self.drift is not None:
            _check_number("drift", self.drift, 0, _LARGEST_DRIFT, f"from 0 to {_LARGEST_DRIFT:g}")
        if not isinstance(self.combine, bool | None):
            raise InputError(f"combine must be True or False, not {self.combine!r:.40}")
        if not isinstance(self.model.operator, Deterministic):
            raise InputError(
                "a forecast needs one deterministic operator, without pieces or noise; choose "
                + in_words(KINDS, "or")
            )

    @property
    def days(self) -> float:
        """The length of the window; infinite for all of the data."""
        return float(self.window or structure_of(self.model).fit.window or math.inf)

    @property
    def slides(self) -> bool:
        """Whether the model's t = 0 moves with the as-of date."""
        own = calendar_in(self.model)
        stated = own.day_zero is not None and not own.from_data
        return math.isfinite(self.days) and self.request.day_zero is None and not stated

    @property
    def combines(self) -> bool:
        """The other members know nothing of a user's own mechanisms, drift or planned changes."""
        if self.combine is not None:
            return self.combine
        model = self.model
        planned = overrides_of(model).changes or model.scenario or _times_in(model)
        return structure_of(model).fit.combine and self.drift is None and not planned

    @cached_property
    def free(self) -> list[str]:
        """A fractional operator that has been given no order has it estimated."""
        names = self.request.free_names(self.model)
        return [*names, "order"] if self._lacks_order and "order" not in names else names

    @cached_property
    def contacts(self) -> tuple[str, ...]:
        """The parameters that drift."""
        varying, scope = varying_parameters(self.model), structure_of(self.model).scope
        if self.contact is None:
            guess = [name for name in self.free if split_key(name)[0] in varying] or varying
            return self._found_contacts or tuple(split_key(name)[0] for name in guess[:1])
        names = [
            scope.require(name, "parameter", "contact", ["parameters"])
            for name in names_from(self.contact)
        ]
        for name in names:
            if split_key(name)[0] not in varying:
                raise InputError(
                    f"no flow or equation reads `{name}` directly, so it cannot drift; as the "
                    f"contact rate, name one of {listing(varying)}"
                )
        return tuple(names)

    def diagnostics(self) -> Iterator[str]:
        """Those that hold at every as-of date."""
        if self.contact is None and self.drift != 0 and not self._found_contacts:
            yield (
                f"found no contact rate, so the drift acts on {listing(self.contacts) or 'nothing'}"
                "; name the parameters that scale transmission with `--contact`"
            )
        yield from model_diagnostics(self.model).values()
        if self.slides and (fixed := self._timed_by_number()):
            yield (
                f"the times of {listing(fixed)} count from day zero, which moves with the window; "
                "write them as dates, or fix it with `--day-zero` (`day_zero=` in Python)"
            )
        structure = structure_of(self.model)
        scope = structure.scope
        given = scope.elements([*overrides_of(self.model).values, *scope.files.given, *self.free])
        groups = scope.members("N") if scope.tables.get("N") == "parameters" else ()
        if groups and all(structure.parameters[n].assumed and n not in given for n in groups):
            total = sum(self.model.parameters[name] for name in groups)
            example = "population.csv" if "N" in scope.shapes else "60e6"
            yield (
                f"the population `N` is the model's assumed {total:,.0f}; "
                f"give yours, as in `--set N={example}` (`values=` in Python)"
            )

    def _timed_by_number(self) -> list[str]:
        """The inputs and events whose times stay the same when day zero moves."""
        one, other = (_times_in(with_data_calendar(self.model, day)) for day in (-1e5, -2e5))
        return [name for name, times in one.items() if times and times == other[name]]

    def settings(self, problem: FitProblem) -> dict[str, Any]:
        return {
            **problem_settings(problem),
            "weeks": self.weeks,
            "window": self.days,
            "drift": self.drift,
            "contact": self.contacts,
            "combine": self.combines,
        }

    def history(self, data: Data) -> Matched:
        matched = replace(self.request, day_zero=None).match(self.model, data)
        if matched.clock.unit != "day":
            raise DataError(
                f"forecasts are made by the week, but the data's times are {matched.clock.unit}s "
                "without dates; give dates, or a column `day` or `week`"
            )
        for target in matched.targets:
            if target.scenario or target.series not in data.names:
                raise InputError(
                    f"a forecast follows one series of `{target.output}` in one scenario; leave "
                    "out replicates, and choose the scenario with `--scenario`"
                )
        return matched

    def set_up(self, matched: Matched) -> FitProblem:
        """Weekday factors have priors here, so they need no observations of their own."""
        request = replace(self.request, weekday=False)
        if self._lacks_order:
            request = replace(
                request, bounds={"order": _ORDER_BOUNDS, **request._bounds(self.model)}
            )
        asked = self.request.weekday
        weekday = bool(structure_of(self.model).fit.weekday if asked is None else asked)
        return replace(request.set_up(self.model, matched, self.free), weekday=weekday)

    def problem(self, known: Data, as_of: float) -> tuple[DriftingProblem, Matched]:
        """`known` holds nothing after `as_of`."""
        history = self.history(known)
        calendar.check_fresh(known, history.targets, as_of)
        if math.isfinite(self.days):
            start = calendar.window_start(
                history, as_of, self.days, len(self.free) + _SPARE_REPORTS
            )
            known = known.window(start=calendar.when(start, known.dated))
        series = {target.name: target.series for target in history.targets}
        matched = replace(self.request, observe=series).match(self.model, known)
        calendar.check_not_silent(matched)
        plain, rough = self.set_up(matched), [roughness(target) for target in history.targets]
        counts = [r for r, target in zip(rough, history.targets, strict=True) if target.is_count]
        structure = structure_of(plain.model)
        drift = Drift.over(
            tuple({structure.slots[name] for name in structure.scope.elements(self.contacts)}),
            max(min(float(target.begins[0]) for target in plain.targets), 0.0),
            as_of - plain.clock.day_zero,
            drift_sd(min(counts or rough)) if self.drift is None else float(self.drift),
        )
        noise = tuple(map(least_weekly_noise, rough))
        shared = {field.name: getattr(plain, field.name) for field in fields(plain)}
        return DriftingProblem(**shared, drift=drift, least_noise=noise), matched

    def fit(
        self,
        known: Data,
        problem: DriftingProblem,
        options: SearchOptions,
        uncertainty: UncertaintyOptions,
    ) -> Fitted:
        problem, optimum = search_widely(problem, options)
        curvature = problem.curvature(optimum.x)
        diagnostics = list(_fit_diagnostics(problem, optimum, curvature))
        rng = np.random.default_rng([options.seed, 3])
        if uncertainty.sample:
            steps = None if uncertainty.sample is True else int(uncertainty.sample)
            posterior = sample(problem, optimum.x, curvature, options, steps)
            diagnostics += sampling_diagnostics(problem, posterior)
            chosen = rng.choice(len(posterior.points), DRAWS, replace=len(posterior.points) < DRAWS)
            points, dispersions = posterior.points[chosen], posterior.dispersions[chosen]
        else:
            points = near_optimum(problem, optimum.x, curvature, DRAWS, rng)
            dispersions = np.tile(curvature.dispersions, (DRAWS, 1))
        intervals = _central_intervals(problem, optimum.x, points)
        if uncertainty.profile:
            intervals = _profile_intervals(problem, optimum, curvature, options)
        clock = problem.clock
        reference = calendar.week_end_before(
            problem.drift.now + clock.day_zero + 1e-9, self.week_end
        )
        ends = reference - clock.day_zero + WEEK * np.arange(1, self.weeks + 1)
        so_far = (calendar.week_so_far(known, t, clock, reference) for t in problem.targets)
        begun = [Begun(until - clock.day_zero, total) for until, total in so_far]
        futures = Futures(problem, points, dispersions, ends, begun, int(options.seed))
        return Fitted(futures, optimum, curvature, intervals, uncertainty, tuple(diagnostics))

    def combined(self, known: Data, futures: Futures, quantiles: Array) -> list[Combined]:
        """For each target, from the model's quantiles. `known` ends at the as-of date."""
        if not self.combines:
            return [Combined.alone(own) for own in quantiles]
        history = self.history(known)
        shift = futures.problem.clock.day_zero - history.clock.day_zero
        each = zip(quantiles, history.targets, futures.begun, strict=True)
        return [
            combine(
                own,
                target,
                futures.ends + shift,
                Begun(begun.until + shift, begun.total),
                history.clock,
                self.others,
            )
            for own, target, begun in each
        ]

    @property
    def _lacks_order(self) -> bool:
        operator, given = self.model.operator, overrides_of(self.model).sets_operator("order")
        return is_fractional(operator) and getattr(operator, "order", 0) == 1 and not given

    @cached_property
    def _found_contacts(self) -> tuple[str, ...]:
        tables = structure_of(self.model).scope.tables
        return tuple(name for name in find_contacts(self.model) if tables[name] == "parameters")


def under(model: Model, choice: Choice | None) -> Model:
    if isinstance(choice, str):
        return choose_operator(model, choice)
    if isinstance(choice, Mapping):
        return choose_operator(model, **choice)
    return model if choice is None else model.with_operator(choice)


def _times_in(model: Model) -> dict[str, object]:
    rules = structure_of(model).rules.definitions
    inputs = {r.head.name: r.body.knots.times for r in rules if isinstance(r.body, Lookup)}
    return {**inputs, **{e.name: [at.expression for at in e.at] for e in events_of(model)}}


def _check_number(name: str, value: object, low: float, high: float, wanted: str) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be {wanted}, not {value!r:.40}")


def _central_intervals(problem: FitProblem, best: Array, points: Array) -> dict[str, Interval]:
    """95% of the draws, stretched to reach an estimate that lies on a bound."""
    low, high = np.quantile(points, [0.025, 0.975], axis=0)
    low, high = problem.values(np.minimum(low, best)), problem.values(np.maximum(high, best))
    return {name: (low[name], high[name]) for name in problem.names}


def _profile_intervals(
    problem: FitProblem, optimum: Optimum, curvature: Curvature, options: SearchOptions
) -> dict[str, Interval]:
    if degrees_of_freedom(problem) < 1:
        raise InputError(
            "the window has too few observations for profiles; leave out `--profile`, or give a "
            "longer `--window`"
        )
    profiles = profile_all(problem, optimum, curvature, options)[0]
    return {name: profiles[name].interval for name in problem.names}


def _fit_diagnostics(
    problem: DriftingProblem, optimum: Optimum, curvature: Curvature
) -> Iterator[str]:
    """Parameters that the data cannot tell apart are no doubt here: the draws carry that."""
    if not optimum.converged:
        yield "the search ended while the fit was still improving; free fewer, or narrow the bounds"
    for free, at in zip(problem.free, optimum.x.tolist(), strict=False):
        side = free.bound_reached(at)
        if side and free.value(at) not in (0, 1) and not free.is_order:  # These are natural limits.
            yield (
                f"`{free.name}` is on its {side} bound {free.value(at):g}, so the bound shapes the "
                "forecast; check the population, and widen `--bounds` if values beyond make sense"
            )
    each = zip(problem.targets, problem.series(curvature.means), curvature.dispersions, strict=True)
    for target, (y, means), dispersion in each:
        last = target.ends > target.ends[-1] - WEEK
        seen, fitted = float(y[last].sum()), float(means[last].sum())
        error = math.sqrt(problem.family.variance(means[last], dispersion).sum())
        far = max(seen, fitted) > _MISSED_RATIO * min(seen, fitted)
        if far and abs(seen - fitted) > _MISSED_ERRORS * error:
            yield (
                f"the fit misses the last week of `{target.series}` ({fitted:,.0f} against "
                f"{seen:,.0f}), so the forecast starts from the wrong level; check the population "
                "and the bounds, or try another `--window`"
            )
        if (silent := problem.drift.now - target.ends[-1]) > max(
            WEEK, *target.ends - target.begins
        ):
            yield (
                f"the last usable report of `{target.series}` is {silent:g} days before the as-of "
                "date; the forecast assumes that reports resume, without a backlog"
            )
