"""The `compare` command."""

from __future__ import annotations

from typing import Annotated

import typer

from fracepi.cli import data, fitting, options
from fracepi.cli.choosing import OperatorOptions, chosen_model, with_changes
from fracepi.cli.simulate import Change

Kinds = Annotated[
    list[str] | None,
    typer.Option("--operator", metavar="A,B", help="The operators to try. Default: caputo,cf,ab."),
]
Contact = Annotated[
    list[str] | None,
    typer.Option("--contact", metavar="A,B", help="The contact rate that the rival lets change."),
]
HoldOut = Annotated[
    float, typer.Option("--hold-out", metavar="SHARE", help="The tail to predict; 0 for none.")
]


def compare(
    model: options.ModelName,
    files: data.Files,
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
    kinds: Kinds = None,
    contact: Contact = None,
    hold_out: HoldOut = 0.2,
    scenario: options.Scenario = None,
    settings: options.Set = None,
    changes: Change = None,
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
    """Fit each operator to the same data, and say whether memory is supported."""
    from fracepi.inference.compare import compare as compare_operators

    outputs = fitting.Outputs(out, plot, report, as_json)
    outputs.check([model, *files])
    chosen = chosen_model(model, scenario, settings, OperatorOptions(None, order, fractal))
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
    ).read_to_fit(files)
    result = compare_operators(
        with_changes(chosen, changes),
        observed,
        kinds or None,
        contact=contact or None,
        start=start,
        hold_out=hold_out,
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
