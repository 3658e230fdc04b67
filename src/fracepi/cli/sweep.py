"""The `sweep` command."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fracepi._files import PathLike
from fracepi.cli import options
from fracepi.cli.choosing import (
    COMMA_OUTSIDE_BRACKETS,
    OperatorOptions,
    chosen_model,
    number_in,
    varied_values,
    with_changes,
)
from fracepi.cli.output import check_outputs, json_text, save, table_text
from fracepi.cli.simulate import Atol, Change, Every, Method, Rtol, Step, Until
from fracepi.errors import InputError, suggest
from fracepi.report.figures import figure_bytes, figure_format

if TYPE_CHECKING:
    from fracepi.model.model import Model
    from fracepi.simulation.sweep_result import Sweep

__all__ = ["COMMA_OUTSIDE_BRACKETS", "is_json", "number_in", "sweep"]

Vary = Annotated[
    list[str] | None,
    typer.Option(
        "--vary",
        metavar="NAME=VALUES",
        help="a,b,c or LOW:HIGH:COUNT[:log], for a parameter, an initial value, order, fractal "
        "or operator. Repeat it for a grid.",
    ),
]
Summary = Annotated[
    Path | None,
    typer.Option("--summary", metavar="FILE", help="Write each run's peaks and final values."),
]
Show = Annotated[
    str | None, typer.Option("--show", metavar="A,B", help="The series to print and to plot.")
]

_MOST_PRINTED_RUNS, _MOST_PRINTED_SERIES = 24, 6


def sweep(
    model: options.ModelName,
    vary: Vary = None,
    scenario: options.Scenario = None,
    settings: options.Set = None,
    changes: Change = None,
    kind: options.Kind = None,
    order: options.Order = None,
    fractal: options.Fractal = None,
    start: options.Start = None,
    until: Until = None,
    every: Every = 1.0,
    method: Method = "adaptive",
    step: Step = None,
    rtol: Rtol = 1e-6,
    atol: Atol = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    summary: Summary = None,
    plot: options.Plot = None,
    show: Show = None,
    as_json: options.Json = False,
) -> None:
    """Solve a model for every combination of values, orders and operators."""
    from fracepi.simulation.simulate import Options
    from fracepi.simulation.sweep import run_sweep, sweep_times
    from fracepi.simulation.sweep_plan import OPERATOR, plan_sweep

    check_outputs(out, summary, plot, inputs=[model])
    plot_format = figure_format(plot) if plot else ""
    grid = varied_values(vary)
    operator = OperatorOptions(kind, order, fractal, None if OPERATOR in grid else start)
    chosen = with_changes(chosen_model(model, scenario, settings, operator), changes)
    names = _series_named(show, chosen)
    plan = plan_sweep(chosen, grid, None, start)
    solving = Options(rtol=rtol, atol=atol, method=method, step=step, seed=seed)
    result = run_sweep(plan, sweep_times(plan, until, None, every), solving, workers, scheduler)

    files: dict[PathLike, str | bytes] = {}
    if out:
        files[out] = json_text(result._record(True)) if is_json(out) else result._csv()
    if summary:
        text = json_text(result._record(False)) if is_json(summary) else result._summary_csv()
        files[summary] = text
    if plot:
        files[plot] = figure_bytes(result.plot(names), plot_format)
    save(files)
    print(json_text(result._record(False)) if as_json else _tables(result, names))


def is_json(path: Path) -> bool:
    return path.suffix.lower() == ".json"


def _series_named(show: str | None, model: Model) -> list[str] | None:
    from fracepi.model.names import normalise

    if not show:
        return None
    known = (*model.compartments, *model.observables)
    names = [normalise(name.strip()) for name in show.split(",")]
    for name in names:
        if name not in known:
            raise InputError(f"--show: unknown series `{name}`; {suggest(name, known)}")
    return names


def _tables(result: Sweep, names: list[str] | None) -> str:
    """The peak, its time and the end of each series: run by run if few, else as ranges."""
    import numpy as np

    measures, kept = result._results.measures, result._kept
    parts = [result._heading() + (f"; seed {result.seed}" if result.seed is not None else "")]
    if len(result) > _MOST_PRINTED_RUNS:
        rows = []
        for name in names or result.names:
            numbers = measures[kept, result.names.index(name)]
            ends = np.stack([np.fmin.reduce(numbers), np.fmax.reduce(numbers)], axis=1)
            rows.append([name, *ends.reshape(-1).tolist()])
        header = ["", "peak from", "to", "at t from", "to", "end from", "to"]
        return "\n\n".join([*parts, table_text(header, rows), "--summary FILE lists every run."])

    columns = result._columns()
    for name in names or (result._model.infected or result.names)[:_MOST_PRINTED_SERIES]:
        rows = [
            [column[number] for column in columns.values()]
            + (numbers if number in kept else ["failed", None, None])
            for number, numbers in enumerate(measures[:, result.names.index(name)].tolist())
        ]
        parts.append(table_text([*columns, f"peak of {name}", "at t", "end"], rows))
    return "\n\n".join(parts)
