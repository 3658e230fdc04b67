"""The `simulate` command."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fracepi._files import PathLike
from fracepi.cli import options
from fracepi.cli.choosing import OperatorOptions, chosen_model, with_changes
from fracepi.cli.output import check_outputs, json_text, save, table_text
from fracepi.errors import InputError
from fracepi.report.figures import figure_bytes, figure_format

if TYPE_CHECKING:
    from fracepi.simulation.ensemble import Ensemble
    from fracepi.simulation.run import Run

Until = Annotated[
    float | None, typer.Option("--until", help="The end of the run. Default: the model's, or 100.")
]
Every = Annotated[float, typer.Option("--every", help="The time between outputs.")]
Rtol = Annotated[float, typer.Option("--rtol", help="The relative tolerance.")]
Atol = Annotated[
    float | None, typer.Option("--atol", help="The absolute tolerance. Default: rtol / 10,000.")
]
Method = Annotated[
    str,
    typer.Option(
        "--method", metavar="NAME", help="adaptive, or with --step: newton, adams-bashforth, pece."
    ),
]
Step = Annotated[
    float | None, typer.Option("--step", help="The step of a fixed-step method, or of the noise.")
]
Paths = Annotated[
    int | None,
    typer.Option("--paths", metavar="N", help="Give the mean and bands of N stochastic paths."),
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
    method: Method = "adaptive",
    step: Step = None,
    rtol: Rtol = 1e-6,
    atol: Atol = None,
    paths: Paths = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    plot: options.Plot = None,
    show: Show = None,
    as_json: options.Json = False,
) -> None:
    """Solve a model, and give its trajectory as a summary, a CSV file or a figure."""
    check_outputs(out, plot, inputs=[model])
    plot_format = figure_format(plot) if plot else ""
    chosen = chosen_model(model, scenario, settings, OperatorOptions(kind, order, fractal, start))
    chosen = with_changes(chosen, changes)
    solving: dict[str, Any] = {"until": until, "every": every, "rtol": rtol, "atol": atol}
    solving |= {"method": method, "step": step, "seed": seed}
    result: Run | Ensemble
    if paths is not None:
        from fracepi.simulation.ensemble import ensemble

        result = ensemble(chosen, paths=paths, workers=workers, scheduler=scheduler, **solving)
        summary = _ensemble_summary(result)
    elif scheduler is not None:
        raise InputError("a single run is not shared out; leave out --scheduler, or add --paths N")
    else:
        from fracepi.simulation.simulate import simulate as solve_model

        result = solve_model(chosen, **solving)
        summary = _run_summary(result)

    files: dict[PathLike, str | bytes] = {}
    if out:
        files[out] = json_text(result._record()) if out.suffix.lower() == ".json" else result._csv()
    if plot:
        names = [name.strip() for name in show.split(",")] if show else None
        files[plot] = figure_bytes(result.plot(names), plot_format)
    save(files)
    print(json_text(result._record()) if as_json else summary)


def _run_summary(run: Run) -> str:
    heading = f"{run.model.name}: {run.operator}, to t = {run.t[-1]:g} in {run.stats.steps} steps"
    heading += "" if run.seed is None else f", seed {run.seed}"
    table = table_text(["", "start", "peak", "at t", "end"], run._summary())
    return f"{heading}{_method_line(run._options, run.stats.distance)}\n\n{table}"


def _ensemble_summary(ensemble: Ensemble) -> str:
    statistics = {"mean": ensemble.mean, "sd": ensemble.sd}
    statistics |= {f"{100 * level:g}%": series for level, series in ensemble.quantiles.items()}
    rows = [
        [name, *(float(series[name][-1]) for series in statistics.values())]
        for name in ensemble.names
    ]
    table = table_text([f"at t = {ensemble.t[-1]:g}", *statistics], rows)
    return f"{ensemble._heading()}{_method_line(ensemble._options, ensemble.distance)}\n\n{table}"


def _method_line(used: Mapping[str, Any], distance: float | None) -> str:
    if distance is None:
        return ""
    return (
        f"\n{used['method']} with step {used['step']:g}: distance from the adaptive solution "
        f"{100 * distance:.3g}%{'' if used['seed'] is None else ', without the noise'}"
    )
