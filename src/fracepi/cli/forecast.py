"""The `forecast` command."""

from __future__ import annotations

from typing import Annotated

import typer

from fracepi.cli import data, fitting, options
from fracepi.cli.choosing import OperatorOptions, assignments, chosen_model
from fracepi.errors import InputError

AsOf = Annotated[
    str | None,
    typer.Option("--as-of", metavar="DATE", help="Read nothing after this date or day number."),
]
Weeks = Annotated[int, typer.Option("--weeks", help="How many weeks ahead. Each ends on Saturday.")]
Window = Annotated[
    float | None,
    typer.Option("--window", metavar="DAYS", help="The days to fit. Default: the model's, or all."),
]
Drift = Annotated[
    float | None,
    typer.Option(
        "--drift", help="The weekly step in log transmission; 0 for none. Default: from the data."
    ),
]
Contact = Annotated[
    list[str] | None, typer.Option("--contact", metavar="A,B", help="The parameters that drift.")
]
Scenarios = Annotated[
    list[str] | None,
    typer.Option("--scenario", metavar="NAME", help="Project this scenario too. Repeatable."),
]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--change",
        metavar="TIME:NAME=VALUE",
        help="Project a change too, from a date or +DAYS, as in '+7:beta=0.7*beta'.",
    ),
]
FitScenario = Annotated[
    str | None,
    typer.Option("--fit-scenario", metavar="NAME", help="Use a scenario for the past as well."),
]
Location = Annotated[
    str | None,
    typer.Option("--location", metavar="NAME", help="For the hub file. Default: the region."),
]


def forecast(
    model: options.ModelName,
    files: data.Files,
    as_of: AsOf = None,
    weeks: Weeks = 4,
    window: Window = None,
    drift: Drift = None,
    contact: Contact = None,
    location: Location = None,
    observe: fitting.Observe = None,
    free: fitting.Free = None,
    likelihood: fitting.Likelihood = None,
    weekday: fitting.Weekday = None,
    day_zero: fitting.DayZero = None,
    bounds: fitting.Bounds = None,
    constraints: fitting.Constraint = None,
    starts: fitting.Starts = None,
    profile: fitting.Profile = False,
    sample: fitting.Sample = False,
    steps: fitting.Steps = None,
    scenarios: Scenarios = None,
    scenario: FitScenario = None,
    settings: options.Set = None,
    changes: Changes = None,
    kind: options.Kind = None,
    order: options.Order = None,
    fractal: options.Fractal = None,
    start: options.Start = None,
    region: data.Region = None,
    where: data.Where = None,
    first: data.From = None,
    last: data.To = None,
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
    """Forecast weekly totals at the hubs' quantiles, with any what-if beside them."""
    from fracepi.inference.forecast import forecast as make_forecast

    outputs = fitting.Outputs(out, plot, report, as_json)
    outputs.check([model, *files])
    chosen = chosen_model(model, scenario, settings, OperatorOptions(kind, order, fractal, start))
    observed = data.DataOptions(
        region=region,
        where=where,
        start=first,
        end=last,
        cumulative=cumulative,
        totals=totals,
        date_format=date_format,
        decimal=decimal,
        time=time,
        sheet=sheet,
        as_reported=as_reported,
    ).read(files)
    result = make_forecast(
        chosen,
        observed,
        as_of=as_of,
        weeks=weeks,
        window=window,
        scenarios=scenarios,
        changes=[_change(text) for text in changes or ()],
        drift=drift,
        contact=contact or None,
        location=location,
        observe=observe or None,
        free=free or None,
        likelihood=likelihood,
        weekday=weekday,
        day_zero=day_zero,
        bounds=fitting.parsed_bounds(bounds),
        constraints=constraints,
        starts=starts,
        profile=profile,
        sample=sample if steps is None else steps,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
    )
    outputs.give(result)


def _change(text: str) -> dict[str, str]:
    time, colon, rest = text.partition(":")
    if not colon or not time.strip():
        raise InputError(f"--change {text}: write TIME:NAME=VALUE, as in '+7:beta=0.7*beta'")
    return {**dict(assignments(rest, "--change")), "at": time.strip()}
