"""`forecast`: a model and data in, weekly quantiles out."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fracepi._files import PathLike
from fracepi._wording import listing
from fracepi.data.dates import When, show, to_time
from fracepi.data.table import Data
from fracepi.errors import DataError, InputError, warn
from fracepi.fitting.diagnostics import condensed
from fracepi.fitting.observation.matching import Observe
from fracepi.fitting.observation.targets import Target
from fracepi.fitting.search.multistart import SearchOptions
from fracepi.fitting.setup import Bounds, FitRequest, Names, as_data
from fracepi.fitting.uncertainty.sampling import UncertaintyOptions
from fracepi.forecasting import calendar
from fracepi.forecasting.combination import past_of
from fracepi.forecasting.drift import WEEK
from fracepi.forecasting.forecaster import Forecaster, under
from fracepi.forecasting.hub import Hub, HubTask, Submission, read_tasks, submission
from fracepi.forecasting.locations import Gazetteer, hub_series
from fracepi.forecasting.members import PlaceHistory
from fracepi.forecasting.result import Forecast
from fracepi.forecasting.what_if import Changes, Present, no_effect, what_ifs
from fracepi.model.interface import overrides_of, structure_of
from fracepi.model.loading import as_model
from fracepi.model.model import Model
from fracepi.operators import Operator
from fracepi.parallel.job import Failure
from fracepi.parallel.pools import run_jobs

_USUAL_WEEKS = 4


def forecast(
    model: Model | PathLike,
    data: Any,
    operator: Operator | str | None = None,
    *,
    as_of: When | None = None,
    weeks: int = _USUAL_WEEKS,
    window: float | None = None,
    scenarios: Names | None = None,
    changes: Changes | None = None,
    drift: float | None = None,
    contact: Names | None = None,
    combine: bool | None = None,
    location: str | None = None,
    target: str | None = None,
    hub: Hub | None = None,
    locations: Any = None,
    observe: Observe | None = None,
    free: Names | None = None,
    likelihood: str | None = None,
    weekday: bool | None = None,
    day_zero: When | None = None,
    values: Mapping[str, float | str] | None = None,
    bounds: Bounds | None = None,
    constraints: Names | None = None,
    starts: int | None = None,
    profile: bool = False,
    sample: bool | int = False,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
) -> Forecast:
    """Fit recent data, and give quantiles of the weekly totals to come.

    Args:
        model: A `Model`, a library name such as "sir", or the path of a model file.
        data: What `read_data` gives, or anything that it takes, such as a path or a dict of
            columns.
        operator: The derivative, such as `Caputo(0.9)`. It replaces the model's own. A kind, such
            as `"caputo"`, has its order estimated unless the model gives one.
        as_of: The last date or day number that is read; by default that of the last report.
        weeks: How many weeks. They end on Saturday, or as the weeks of weekly data do.
        window: The days of data to fit. By default the model's `window`, or else all.
        scenarios: The model's scenarios to project from `as_of`, each beside the baseline.
        changes: One more projection, such as `[{"at": "+7", "beta": "0.7*beta"}]`. `at` is written
            as `as_of` is, or is a number of days after it.
        drift: The scale of the weekly steps in log transmission. By default it follows the series'
            recent past; 0 keeps transmission as fitted.
        contact: The parameters that drift. By default, those that scale transmission.
        combine: Whether to average the model's forecast with others from the data's past.
            By default as the model's `[fit]` says, but not with `drift` or its own timed changes.
        location: For the hub file; by default the data's region.
        target: The target's name in the hub file.
        hub: A hub's `tasks.json`, whose reference date, horizons, quantiles and codes the rows then
            have. Each of its locations that the data hold is forecast.
        locations: The hub's table of `location` codes, with their names and each `population`.
        observe: The observables or compartments that the data measure, as in `fit`.
        free: The names to estimate, as in `fit`.
        likelihood: "negbin" (the default), "poisson", "normal" or "lognormal".
        weekday: Whether to estimate a factor for each day of the week.
        day_zero: The date or day number of the model's t = 0.
        values: Parameters, initial values, `order` or `fractal` to set, as in `{"beta": 0.3}`.
        bounds: `(low, high)` by name, in place of the file's.
        constraints: Inequalities such as `"kappa + phi <= 1"`, added to the file's.
        starts: How many starting points each fit has.
        profile: Take the intervals from profile likelihoods.
        sample: Sample the posterior. A number fixes the steps of each chain.
        seed: Fixes the random numbers; by default 0.
        workers: The number of local threads. It never changes the result.
        scheduler: The address of a Dask scheduler, or a Dask client, to use instead of threads.

    Returns:
        A `Forecast`, with 23 quantiles for each week and series.

    Raises:
        InputError: An argument, the model or the data cannot be used.
        NumericalError: The model cannot be fitted or projected.

    Example:
        >>> import fracepi as fe
        >>> weekly = [120, 170, 260, 350, 480, 590, 700, 760]
        >>> data = {"day": range(7, 57, 7), "new_cases": weekly}
        >>> ahead = fe.forecast("seir-forecast", data, values={"N": 1e6}, weeks=2)
        >>> ahead.quantiles["cases"].shape  # weeks, quantiles
        (2, 23)
        >>> ahead.save("forecast.csv")
    """
    options, uncertainty = (
        SearchOptions(starts, seed or 0, workers, scheduler),
        UncertaintyOptions(profile, sample),
    )
    model = under(as_model(model), operator)
    request = FitRequest(observe, free, likelihood, weekday, day_zero, bounds, constraints)
    model = model if values is None else model.with_values(values)
    forecaster = Forecaster(model, request, weeks, window, drift, contact, combine)
    source, data = data, as_data(data)
    if target is not None and not (isinstance(target, str) and target.strip()):
        raise InputError(f'target must be a name such as "wk inc flu hosp", not {target!r:.40}')
    if hub is None:
        if locations is not None:
            raise InputError("`--locations` names a hub's locations, so it needs `--hub`")
        known, now = _known(forecaster, data, as_of)
        week_end = calendar.week_end(known, _targets(forecaster, known, target))
        forecaster = replace(forecaster, week_end=week_end)
        result = _forecast(forecaster, known, now, options, uncertainty, scenarios, changes)
        result = replace(result, location=str(location or result.location), _target=target)
    else:
        if scenarios or changes:
            raise InputError("a hub accepts no what-if rows; make them in a call without `--hub`")
        tasks = read_tasks(hub, target)
        if location is None and locations is None and not isinstance(source, Data | list | tuple):
            location = hub_code(tasks, source, data.region)
        result = _for_hub(forecaster, data, as_of, tasks, location, locations, options, uncertainty)
    for message in result.warnings:
        warn(message)
    return result


def hub_code(tasks: Sequence[HubTask], source: Any, region: str | None) -> str | None:
    """The hub's code for a region, which the data's file may have beside its name."""
    return Gazetteer.of([c for t in tasks for c in t.locations.allowed]).code_in(source, region)


def _forecast(
    forecaster: Forecaster,
    known: Data,
    now: float,
    options: SearchOptions,
    uncertainty: UncertaintyOptions,
    scenarios: Names | None = None,
    changes: Changes | None = None,
) -> Forecast:
    problem, matched = forecaster.problem(known, now)
    present = Present(problem.clock, problem.drift.now, forecaster.slides)
    others, diagnostics = what_ifs(problem.model, scenarios, changes, present)
    own = len(overrides_of(forecaster.model).changes)
    added = {name: overrides_of(one).changes[own:] for name, one in others.items()}
    fitted = forecaster.fit(known, problem, options, uncertainty)
    models = {"": problem.model, **others}
    projections = {name: fitted.futures.project(one, options) for name, one in models.items()}
    for name, projection in projections.items():
        diagnostics += projection.diagnostics(f"`{name}`" if name else "the forecast")
        if name and np.array_equal(projection.quantiles, projections[""].quantiles):
            diagnostics.append(no_effect(name, added[name], present))
    combined = forecaster.combined(known, fitted.futures, projections.pop("").quantiles)
    quantiles = {"": np.array([one.quantiles for one in combined])}
    for name, projection in projections.items():
        each = zip(combined, projection.quantiles, strict=True)
        quantiles[name] = np.array([one.changed(own) for one, own in each])
    return Forecast(
        known.region or "unspecified",
        condensed(
            problem,
            (*matched.diagnostics, *forecaster.diagnostics(), *fitted.diagnostics, *diagnostics),
        ),
        forecaster,
        fitted,
        quantiles,
        added,
        tuple(
            calendar.weeks_to_draw(known, target, problem.clock, forecaster.week_end)
            for target in problem.targets
        ),
        tuple(one.weights for one in combined),
    )


def _targets(forecaster: Forecaster, known: Data, name: str | None) -> Sequence[Target]:
    targets = forecaster.history(known).targets
    if name and len(targets) > 1:
        raise InputError(
            f"the target `{name}` is one series, but the model observes "
            f"{listing(target.name for target in targets)}; choose one with `--observe`"
        )
    return targets


def _for_hub(
    forecaster: Forecaster,
    data: Data,
    as_of: When | None,
    tasks: Sequence[HubTask],
    location: str | None,
    locations: Any,
    options: SearchOptions,
    uncertainty: UncertaintyOptions,
) -> Forecast:
    """A location that cannot be forecast is left out with a warning, unless the hub requires it."""
    if not data.dated:
        raise DataError("a hub's rounds have dates, but the data have day numbers; give dates")
    last = max(report.times[-1] for report in data._visible.values())
    now = float(math.ceil(last)) if as_of is None else to_time(as_of, True)
    wanted = submission(tasks, now, None if forecaster.weeks == _USUAL_WEEKS else forecaster.weeks)
    required, codes = wanted.task.locations
    gazetteer = Gazetteer.of(codes, locations if codes else None)
    places, unknown = gazetteer.places(data, location) if codes else ({"unspecified": data}, [])
    if missing := [code for code in required if code not in places]:
        raise DataError(f"the hub requires the locations {listing(missing)}; add their data")
    forecaster = replace(forecaster, weeks=wanted.weeks, week_end=wanted.reference)
    model, jobs = forecaster.model, []
    sized = "N" in model.parameters and "N" not in overrides_of(model).values
    populations = gazetteer.populations if sized else {}
    pasts = _pasts(forecaster, places, as_of) if forecaster.combines and len(places) > 1 else {}
    for code, own in places.items():
        others = tuple(past for other, past in pasts.items() if other != code)
        local = model.with_values({"N": populations[code]}) if code in populations else model
        jobs.append((replace(forecaster, model=local, others=others), own))
    done: Sequence[Forecast | Failure]
    if len(jobs) == 1:
        done = [_one_location(wanted, as_of, now, options, uncertainty, jobs[0])]
    else:
        inline = replace(options, workers=1, scheduler=None)
        job = partial(_one_location, wanted, as_of, now, inline, uncertainty)
        workers, scheduler = options.workers, options.scheduler
        done = run_jobs(job, jobs, workers=workers, scheduler=scheduler, label="Forecasting")
    diagnostics = list(wanted.diagnostics())
    if unknown:
        diagnostics.append(f"{listing(unknown)} are left out, since the hub has no such locations")
    if len(places) > 1 and "N" in model.parameters and not populations:
        diagnostics.append(
            "all locations have the same population `N`; for their own, give the hub's table with "
            "`--locations` (`locations=` in Python), and do not set `N`"
        )
    return _joined(dict(zip(places, done, strict=True)), wanted, diagnostics)


def _known_for_hub(forecaster: Forecaster, data: Data, as_of: When | None) -> Data:
    known = data if as_of is None else _known(forecaster, data, as_of)[0]
    observed = {*structure_of(forecaster.model).fit.observe} & {*known.names}
    if forecaster.request.observe is None and not observed and (name := hub_series(known.names)):
        return known.select(name)
    return known


def _pasts(
    forecaster: Forecaster, places: Mapping[str, Data], as_of: When | None
) -> dict[str, PlaceHistory]:
    pasts = {}
    for code, data in places.items():
        with suppress(InputError):  # The place's own forecast reports it.
            history = forecaster.history(_known_for_hub(forecaster, data, as_of))
            if past := past_of(history.targets[0], history.clock):
                pasts[code] = past
    return pasts


def _one_location(
    wanted: Submission,
    as_of: When | None,
    now: float,
    options: SearchOptions,
    uncertainty: UncertaintyOptions,
    job: tuple[Forecaster, Data],
) -> Forecast:
    forecaster, data = job
    known = _known_for_hub(forecaster, data, as_of)
    (target,) = _targets(forecaster, known, wanted.task.target)
    weeks = calendar.exact_weeks(known, target, wanted.reference)
    if known[target.series].interval == WEEK and not weeks:
        last = calendar.last_report(known, [target])
        raise DataError(
            f"the data's weeks end on the weekday of {show(last, True)}, but the hub's on that of "
            f"{show(wanted.reference, True)}; check `--dates-mark` and `--week-system`, or give "
            "daily data"
        )
    wanted.check(calendar.weekly_values(known, target, wanted.reference), now)
    likelihood = forecaster.request.likelihood or structure_of(forecaster.model).fit.likelihood
    if wanted.task.most <= 1 and likelihood in ("negbin", "poisson"):
        raise InputError(
            f"the hub's `{wanted.task.target}` is a share, but `{likelihood}` is for counts of "
            "people; give `--likelihood lognormal` (`likelihood=` in Python)"
        )
    return _forecast(forecaster, known, now, options, uncertainty)


def _joined(
    done: Mapping[str, Forecast | Failure], wanted: Submission, diagnostics: list[str]
) -> Forecast:
    made: list[Forecast] = []
    places_with: dict[str, list[str]] = {}
    all_failed = all(isinstance(one, Failure) for one in done.values())
    for code, one in done.items():
        if not isinstance(one, Failure):
            made.append(replace(one, location=code, _target=wanted.task.target, _submission=wanted))
        elif all_failed or code in wanted.task.locations.required:
            raise replace(one, reason=f"location {code}: {one}").error()
        for message in [f"left out, since {one}"] if isinstance(one, Failure) else one.warnings:
            places_with.setdefault(message, []).append(code)
    for message, codes in places_with.items():
        diagnostics.append(message if len(codes) == len(done) else f"{listing(codes)}: {message}")
    return replace(made[0], warnings=tuple(diagnostics), _others=tuple(made[1:]))


def _known(forecaster: Forecaster, data: Data, as_of: When | None) -> tuple[Data, float]:
    """The data up to the as-of date, and that date."""
    if as_of is None:
        now = calendar.last_report(data, forecaster.history(data).targets)
        now = math.ceil(now) if data.dated else now
        return data.window(end=calendar.when(now, data.dated)), now  # In the latest version.
    now = to_time(as_of, data.dated)
    try:
        return data.until(as_of), now
    except DataError:
        cause = f"the data begin after {show(now, data.dated)}"
        if now < data._first_version:
            cause = f"the first version of the data is that of {show(data._first_version, True)}"
        raise DataError(f"{cause}; give a later `--as-of` (`as_of=` in Python)") from None
