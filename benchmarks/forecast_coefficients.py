"""Fit the coefficients in forecasting/regression.py, and score them on series that are left out.

None of the series is one that benchmarks/forecasting.py scores. The model's forecasts take about
half an hour; name a file on the command line to keep them for the next run.
"""

from __future__ import annotations

import pickle
import sys
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from epiweeks import Week
from numpy.typing import NDArray
from scipy import optimize

import fracepi as fe
from benchmarks.forecasting import CASES, COUNTRIES, DATA, FLU, HUB_COUNTRIES
from fracepi._arrays import Array
from fracepi.data.dates import to_time
from fracepi.data.periods import SATURDAY
from fracepi.fitting.setup import FitRequest
from fracepi.forecasting import calendar, regression
from fracepi.forecasting.combination import past_of
from fracepi.forecasting.forecaster import Forecaster
from fracepi.forecasting.members import PlaceHistory
from fracepi.forecasting.regression import Predictors, RegressionTable
from fracepi.forecasting.scoring import LEVELS, flat_baseline, interval

WEEKS, OTHER_PLACES = 4, 5
SCORED_STATES = ("06", "08", "13", "36", "48", "US")
LOG_SCALE_WEIGHT = 0.2
"""Scores of counts all but ignore quiet weeks, so those of their logarithms count a little too."""
PENALTIES = {"change": 3e-3, "below": 3e-3, "above": 3e-3, "model": 3e-4}
"""On the squared coefficients, since series that share their waves say less than their number."""
WIDENING = 1.2
"""Of the fitted errors. The best score alone leaves the 90% intervals well short of 90%."""


class Group(NamedTuple):
    title: str
    weight: float
    stride: int
    """The weeks between origins. Places take turns, so that every week is some place's origin."""
    fold: str | None = None
    """What is left out together; by default an influenza season."""


GROUPS = {
    "flu22": Group("Influenza admissions, 2022-23", 1, 2),
    "flu23": Group("Influenza admissions, 2023-24", 1, 2),
    "ili": Group("Influenza-like illness by age, 2021-25", 1, 2),
    "cases": Group("COVID-19 cases, 2020-22", 1.5, 5, "waves"),
    "weekly cases": Group("The same, as weekly totals", 0.5, 7, "waves"),
    "deaths": Group("COVID-19 deaths, 2020-22", 0.5, 7, "waves"),
    "late": Group("COVID-19 in Germany by age, 2023-26", 0.3, 3, "first and late"),
    "first": Group("The first five months of COVID-19", 0.7, 3, "first and late"),
    "weekly first": Group("The same, as weekly totals", 0.3, 6, "first and late"),
    "ebola": Group("Ebola by district, and deaths", 0.7, 1, "ebola"),
    "weekly ebola": Group("The districts, as weekly totals", 0.3, 2, "ebola"),
}


class Source(NamedTuple):
    group: str
    place: str
    population: float
    data: fe.Data
    first: pd.Timestamp | str
    last: pd.Timestamp | str


class Case(NamedTuple):
    """One origin of one series."""

    group: str
    place: str
    origin: str
    past: PlaceHistory
    model: Array
    baseline: Array
    observed: Array

    @property
    def fold(self) -> str:
        return GROUPS[self.group].fold or str(int(self.origin[:4]) - (self.origin[5:7] < "08"))


def days(number: int) -> pd.Timedelta:
    return pd.Timedelta(days=number)


def as_data(values: pd.Series, name: str = "new_cases") -> fe.Data:
    return fe.read_data(pd.DataFrame({"date": values.index, name: values.to_numpy()}))


def influenza() -> Iterator[Source]:
    codes = {"location": str}
    rows = pd.read_csv(FLU / "admissions.csv", dtype=codes, parse_dates=["date"])
    people = pd.read_csv(FLU / "locations.csv", dtype=codes).set_index("location")["population"]
    for code, own in rows[~rows["location"].isin(SCORED_STATES)].groupby("location"):
        data = as_data(own.set_index("date")["value"].sort_index().dropna().round())
        yield Source("flu22", str(code), people[code], data, "2022-10-08", "2023-04-29")
        yield Source("flu23", str(code), people[code], data, "2023-10-07", "2024-04-27")
    visits = pd.read_csv(DATA / "ilinet_recent.csv", skiprows=1)
    weeks = zip(visits["YEAR"], visits["WEEK"], strict=True)
    visits.index = pd.DatetimeIndex([Week(*week).enddate() for week in weeks])
    for ages in ("0-4", "5-24", "25-49", "50-64", "65"):
        data = as_data(visits[f"AGE {ages}"])
        for year in range(2021, 2025):
            last = min(f"{year + 1}-04-30", "2025-03-22")
            yield Source("ili", f"AGE {ages} {year}", 6e7, data, f"{year}-10-01", last)


def totals_by_place(kind: str) -> Iterator[tuple[str, float, pd.Series]]:
    """The countries and provinces of over a million people."""
    places = pd.read_csv(DATA / "populations.csv").fillna({"Province_State": ""})
    places = places[places["Admin2"].isna()].set_index(["Country_Region", "Province_State"])
    rows = pd.read_csv(DATA / f"time_series_covid19_{kind}_global.csv").fillna({"Province": ""})
    rows = rows.set_index(["Country", "Province"]).iloc[:, 2:]
    rows.columns = pd.to_datetime(rows.columns)
    for place in rows.index:
        people = places["Population"].get(place, 0)
        if people > 1e6 and place[0] not in (*COUNTRIES, *HUB_COUNTRIES.values()):
            yield "".join(place), people, rows.loc[place]


def covid() -> Iterator[Source]:
    """Where there are many cases, and few days without a report."""
    span, name = ("2020-09-05", "2022-06-25"), "cumulative_cases"
    for place, people, totals in totals_by_place("confirmed"):
        new, start = totals.diff().loc["2020-09":"2022-06"], totals.index[(totals >= 20).argmax()]
        if new.sum() > 2e5 and (new > 0).mean() > 0.9:
            yield Source("cases", place, people, as_data(totals, name), *span)
        if start < pd.Timestamp("2020-04-15") and totals[start + days(140)] >= 1000:
            data = as_data(totals[start - days(7) :], name)
            yield Source("first", place, people, data, start + days(21), start + days(150))
    for place, people, totals in totals_by_place("deaths"):
        new = totals.diff().loc["2020-09":"2022-06"]
        if new.sum() > 8000 and (new > 0).mean() > 0.85:
            yield Source("deaths", place, people, as_data(totals, name), *span)
    rows = pd.read_csv(DATA / "germany_cases_by_age.csv", index_col=0, parse_dates=True)
    for ages in ("15-34", "60-79", "80+"):
        own = rows[rows["Altersgruppe"] == ages].loc["2022-06":]
        data, people = as_data(own["Faelle_neu"]), own["Bevoelkerung"].iloc[0]
        yield Source("late", ages, people, data, "2023-07-01", "2026-03-31")


def ebola() -> Iterator[Source]:
    rows = pd.read_csv(DATA / "ebola_sierra_leone_line_list.csv", parse_dates=["date_of_onset"])
    for district, onsets in rows.groupby("district")["date_of_onset"]:
        if len(onsets) >= 200:
            first, last = onsets.quantile([0.005, 0.995])
            data = as_data(onsets.value_counts().sort_index().asfreq("D", fill_value=0)[first:])
            yield Source("ebola", str(district), 5e5, data, first + days(28), last - days(7))
    totals = fe.read_data(DATA / "ebola_country_timeseries.csv", cumulative=True)
    for name, people in (("Guinea", 12e6), ("Liberia", 4.4e6), ("SierraLeone", 7e6)):
        data = totals.select(f"Deaths_{name}")
        yield Source("ebola", f"deaths {name}", people, data, "2014-06-21", "2014-12-20")


def sources() -> Iterator[Source]:
    """Some daily series come again by the week, or else weekly data would always mean influenza."""
    found = [*influenza(), *covid(), *ebola()]
    yield from found
    for one in found:
        if (group := f"weekly {one.group}") in GROUPS and not one.place.startswith("deaths"):
            weeks = one.data[one.data.names[0]].reported._in_weeks(SATURDAY)
            ends = pd.to_datetime(weeks.days_since("1970-01-01")[1], unit="D")
            values = pd.Series(weeks.values, ends)
            yield one._replace(group=group, data=as_data(values[values >= 0]))


def cases_of(source: Source, turn: int) -> Iterator[Case]:
    """Without the origins at which the model fails, or whose outcomes are not all known."""
    model = fe.load("seir-forecast").with_values({"N": float(source.population)})
    history = Forecaster(model, FitRequest()).history
    data, stride = source.data._settled(), GROUPS[source.group].stride
    (target,) = history(data).targets
    outcomes = calendar.weekly_values(data, target, SATURDAY)
    saturdays = pd.date_range(source.first, source.last, freq="W-SAT").strftime("%Y-%m-%d")
    for origin in saturdays[turn % stride :: stride]:
        now = to_time(origin, True)
        observed = np.array([outcomes.get(now + 7 * h, np.nan) for h in range(1, WEEKS + 1)])
        with suppress(fe.InputError, fe.NumericalError):
            known = data.until(origin)
            matched = history(known)
            past = past_of(matched.targets[0], matched.clock)
            if past and past.unit == 1 and now - 7 * past.end < 3.5 and np.isfinite(observed).all():
                ahead = fe.forecast(model, data, as_of=origin, combine=False, workers=1)
                weeks = calendar.weekly_values(known, target, calendar.last_report(known, [target]))
                quantiles = ahead.quantiles["cases"], flat_baseline(weeks, now, WEEKS)
                yield Case(source.group, source.place, origin, past, *quantiles, observed.clip(0))


def all_cases(store: Path | None) -> list[Case]:
    if store and store.exists():
        return [Case(*fields) for fields in pickle.loads(store.read_bytes())]
    cases = [case for turn, source in enumerate(sources()) for case in cases_of(source, turn)]
    if store:
        store.write_bytes(pickle.dumps([tuple(case) for case in cases]))
    return cases


def pinball(observed: Array, quantiles: Array) -> Array:
    """Each case's WIS, but for a constant factor. This form is fast enough to search with."""
    errors = observed[..., None] - quantiles
    return np.asarray((errors * (np.array(LEVELS) - (errors < 0))).sum(axis=(1, 2)))


class Sample:
    """Cases as arrays."""

    def __init__(self, cases: Sequence[Case], known: Sequence[Predictors]) -> None:
        tables = (
            {name: np.array([one[part][name] for one in known]) for name in known[0][part]}
            for part in (1, 2, 3)
        )
        self.known = Predictors(np.array([one.level for one in known]), *tables)
        self.model = np.log1p([case.model for case in cases])
        self.observed = np.array([case.observed for case in cases])
        self.groups = np.array([case.group for case in cases])
        self.series = np.unique([f"{c.group}:{c.place}" for c in cases], return_inverse=True)[1]
        self.group_of_series = self.groups[np.unique(self.series, return_index=True)[1]]
        baselines = np.array([case.baseline for case in cases])
        self.baseline = np.bincount(self.series, pinball(self.observed, baselines))
        self.weights, self.case_weights = map(shares, (self.group_of_series, self.groups))

    def logs(self, coefficients: RegressionTable) -> Array:
        """The combined forecasts, without past seasons, whose weight is not fitted."""
        changes = regression.change(self.known, coefficients)
        trend = regression.fan(self.known, changes, coefficients)
        weight = regression.model_weight(self.known, coefficients)[:, None, None]
        return np.asarray(trend + weight * (self.model - trend))

    def log_scores(self, logs: Array) -> Array:
        """The logarithm of each series' relative WIS."""
        scores = np.bincount(self.series, pinball(self.observed, np.expm1(logs)))
        return np.asarray(np.log(scores / self.baseline))

    def loss(self, coefficients: RegressionTable) -> float:
        logs = self.logs(coefficients)
        of_logs = self.case_weights @ pinball(np.log1p(self.observed), logs)
        return float(self.weights @ self.log_scores(logs) + LOG_SCALE_WEIGHT * np.log(of_logs))

    def cell(self, logs: Array, group: str) -> str:
        low, high = interval(np.expm1(logs).round(), 90)
        covered = ((low <= self.observed) & (self.observed <= high))[self.groups == group]
        score = np.exp(self.log_scores(logs)[self.group_of_series == group].mean())
        return f"{score:.3f} ({covered.mean():.2f})"


def shares(groups: NDArray[np.str_]) -> Array:
    sizes = Counter(groups.tolist())
    weights = np.array([GROUPS[group].weight / sizes[group] for group in groups])
    return np.asarray(weights / weights.sum())


def fitted(alone: Sample, together: Sample) -> RegressionTable:
    """For one place at a time, and then the coefficient that only other places bring in."""

    def table(x: Array) -> RegressionTable:
        values = iter(x.tolist())
        return RegressionTable(
            *({name: next(values) for name in part} for part in regression.FITTED)
        )

    start = np.array([float(name == "error") for part in regression.FITTED for name in part])
    ridge = np.array(
        [PENALTIES[p] for p, part in regression.FITTED._asdict().items() for _ in part]
    )

    def loss(x: Array) -> float:
        return float(alone.loss(table(x)) + ridge @ (x - start) ** 2)

    best = table(optimize.minimize(loss, start, options={"gtol": 2e-4}).x)

    def borrowing(factor: float) -> RegressionTable:
        return best._replace(change={**best.change, "elsewhere": factor})

    search = optimize.minimize_scalar(lambda x: together.loss(borrowing(x)), bounds=(0, 1))
    below, above = (
        {**side, "constant": side["constant"] + np.log(WIDENING)}
        for side in (best.below, best.above)
    )
    return borrowing(search.x)._replace(below=below, above=above)


def with_other_places(cases: Sequence[Case]) -> Iterator[Predictors]:
    """A few of those in the same group that have the same origin."""
    peers, rng = defaultdict(list), np.random.default_rng(0)
    for case in cases:
        peers[case.group, case.origin].append(case.past)
    for case in cases:
        others = [past for past in peers[case.group, case.origin] if past is not case.past]
        chosen = [others[n] for n in rng.permutation(len(others))[:OTHER_PLACES]]
        yield regression.predictors(case.past, chosen, WEEKS)


def main(store: Path | None = None) -> None:
    if not CASES.exists():
        print(f"Not fitted, since ../shared/data/{CASES.name} is absent")
        return
    with warnings.catch_warnings(action="ignore", category=fe.FracepiWarning):
        cases = all_cases(store)
    ways = [regression.predictors(c.past, (), WEEKS) for c in cases], [*with_other_places(cases)]

    def samples(kept: NDArray[np.bool_]) -> list[Sample]:
        rows = np.flatnonzero(kept)
        return [Sample([cases[n] for n in rows], [known[n] for n in rows]) for known in ways]

    folds = np.array([case.fold for case in cases])
    alone, together = whole = samples(np.full(len(cases), True))
    best = fitted(alone, together)
    print(f"{len(cases)} origins of {len(alone.weights)} series")
    for part, values in best._asdict().items():
        print(f"{part}={ ({name: round(float(value), 3) for name, value in values.items()}) },")
    left_out = np.zeros((len(ways), *alone.model.shape))
    for fold in np.unique(folds):
        coefficients = fitted(*samples(folds != fold))
        left_out[:, folds == fold] = [one.logs(coefficients)[folds == fold] for one in whole]
    columns = [alone.model, alone.logs(best), *left_out]
    print("\n| | Series | Model alone | Fitted | Left out | Left out, with other places |")
    print("|---|---|---|---|---|---|")
    for name, group in GROUPS.items():
        cells = " | ".join(alone.cell(logs, name) for logs in columns)
        print(f"| {group.title} | {(alone.group_of_series == name).sum()} | {cells} |")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:2]))
