"""The `simulate` command."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from fracepi._files import PathLike
from fracepi.cli import options
from fracepi.cli.choosing import OperatorOptions, chosen_model, with_changes
from fracepi.cli.output import check_outputs, json_text, save, table_text
from fracepi.report.figures import figure_bytes, figure_format

if TYPE_CHECKING:
    from fracepi.simulation.run import Run

Until = Annotated[
    float | None, typer.Option("--until", help="The end of the run. Default: the model's, or 100.")
]
Every = Annotated[float, typer.Option("--every", help="The time between outputs.")]
Rtol = Annotated[float, typer.Option("--rtol", help="The relative tolerance.")]
Atol = Annotated[
    float | None, typer.Option("--atol", help="The absolute tolerance. Default: rtol / 10,000.")
]
Change = Annotated[
    list[str] | None,
    typer.Option("--change", metavar="TIME:NAME=VALUE", help="Change a parameter from that time."),
]
Show = Annotated[
    str | None,
    typer.Option("--show", metavar="A,B", help="The series to plot. Default: all of them."),
]


def simulate(
    model: options.ModelName,
    scenario: options.Scenario = None,
    settings: options.Set = None,
    changes: Change = None,
    kind: options.Kind = None,
    order: options.Order = None,
    fractal: options.Fractal = None,
    start: options.Start = None,
    until: Until = None,
    every: Every = 1.0,
    rtol: Rtol = 1e-6,
    atol: Atol = None,
    out: options.Out = None,
    plot: options.Plot = None,
    show: Show = None,
    as_json: options.Json = False,
) -> None:
    """Solve a model, and give its trajectory as a summary, a CSV file or a figure."""
    from fracepi.simulation.simulate import simulate as solve_model

    check_outputs(out, plot, inputs=[model])
    plot_format = figure_format(plot) if plot else ""
    chosen = chosen_model(model, scenario, settings, OperatorOptions(kind, order, fractal, start))
    run = solve_model(with_changes(chosen, changes), until=until, every=every, rtol=rtol, atol=atol)

    files: dict[PathLike, str | bytes] = {}
    if out:
        files[out] = json_text(run._record()) if out.suffix.lower() == ".json" else run._csv()
    if plot:
        names = [name.strip() for name in show.split(",")] if show else None
        files[plot] = figure_bytes(run.plot(names), plot_format)
    save(files)
    print(json_text(run._record()) if as_json else _summary(run))


def _summary(run: Run) -> str:
    heading = f"{run.model.name}: {run.operator}, to t = {run.t[-1]:g} in {run.stats.steps} steps"
    columns = ["", "start", "peak", "at t", "end"]
    return f"{heading}\n\n{table_text(columns, run._summary())}"
