"""The `backtest` command."""

from __future__ import annotations

from typing import Annotated

import typer

from fracepi.cli import data, fitting, forecast, options
from fracepi.cli.choosing import OperatorOptions, chosen_model, with_changes
from fracepi.cli.simulate import Change

First = Annotated[
    str | None,
    typer.Option("--from", metavar="DATE", help="The first origin. Earlier data are still used."),
]
Last = Annotated[
    str | None,
    typer.Option("--to", metavar="DATE", help="The last origin. Later data are still scored."),
]
Kinds = Annotated[
    list[str] | None,
    typer.Option(
        "--operator", metavar="A,B", help="The operators to set side by side. Default: the model's."
    ),
]


def backtest(
    model: options.ModelName,
    files: data.Files,
    first: First = None,
    last: Last = None,
    as_of: forecast.AsOf = None,
    weeks: forecast.Weeks = 4,
    window: forecast.Window = None,
    drift: forecast.Drift = None,
    contact: forecast.Contact = None,
    observe: fitting.Observe = None,
    free: fitting.Free = None,
    likelihood: fitting.Likelihood = None,
    weekday: fitting.Weekday = None,
    day_zero: fitting.DayZero = None,
    bounds: fitting.Bounds = None,
    constraints: fitting.Constraint = None,
    starts: fitting.Starts = None,
    sample: fitting.Sample = False,
    steps: fitting.Steps = None,
    scenario: options.Scenario = None,
    settings: options.Set = None,
    changes: Change = None,
    kinds: Kinds = None,
    order: options.Order = None,
    fractal: options.Fractal = None,
    start: options.Start = None,
    region: data.Region = None,
    where: data.Where = None,
    cumulative: data.Cumulative = None,
    totals: data.Totals = None,
    date_format: data.DateFormat = None,
    decimal: data.Decimal = None,
    time: data.Time = None,
    sheet: data.Sheet = None,
    as_reported: data.AsReported = False,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    plot: options.Plot = None,
    report: options.Report = None,
    as_json: options.Json = False,
) -> None:
    """Score forecasts from past Saturdays against the hubs' flat baseline."""
    from fracepi.inference.backtest import backtest as run_backtest

    outputs = fitting.Outputs(out, plot, report, as_json)
    outputs.check([model, *files])
    operator = OperatorOptions(None, order, fractal, None if kinds else start)
    chosen = chosen_model(model, scenario, settings, operator)
    observed = data.DataOptions(
        region=region,
        where=where,
        end=as_of,
        cumulative=cumulative,
        totals=totals,
        date_format=date_format,
        decimal=decimal,
        time=time,
        sheet=sheet,
        as_reported=as_reported,
    ).read(files)
    result = run_backtest(
        with_changes(chosen, changes),
        observed,
        _operator_tables(kinds, start) if kinds else None,
        start=first,
        end=last,
        weeks=weeks,
        window=window,
        drift=drift,
        contact=contact or None,
        observe=observe or None,
        free=free or None,
        likelihood=likelihood,
        weekday=weekday,
        day_zero=day_zero,
        bounds=fitting.parsed_bounds(bounds),
        constraints=constraints,
        starts=starts,
        sample=sample if steps is None else steps,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
    )
    outputs.give(result)


def _operator_tables(texts: list[str], start: str | None) -> list[dict[str, str]]:
    """`--start` goes to the kinds that have one."""
    from fracepi.inference.posing import names_from
    from fracepi.model.operator_plan import kind_named

    return [
        {"kind": kind, "start": start} if start and kind in ("cf", "ab") else {"kind": kind}
        for kind in map(kind_named, names_from(texts))
    ]
