"""The `fit` command."""

from __future__ import annotations

from fracepi.cli import data, fitting, options
from fracepi.cli.choosing import OperatorOptions, chosen_model, with_changes
from fracepi.cli.simulate import Change


def fit(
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
    scenario: options.Scenario = None,
    settings: options.Set = None,
    changes: Change = None,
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
    """Estimate a model's parameters from case data, with intervals."""
    from fracepi.inference.fit import fit as fit_model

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
    ).read_to_fit(files)
    result = fit_model(
        with_changes(chosen, changes),
        observed,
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
