"""The `sensitivity` command."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from fracepi._files import PathLike
from fracepi.cli import options
from fracepi.cli.choosing import OperatorOptions, chosen_model, with_changes
from fracepi.cli.output import check_outputs, json_text, save
from fracepi.cli.simulate import Change, Rtol, Until
from fracepi.cli.sweep import COMMA_OUTSIDE_BRACKETS, is_json, number_in
from fracepi.errors import InputError
from fracepi.report.figures import figure_bytes, figure_format

Output = Annotated[
    str,
    typer.Option(
        "--output", metavar="WHAT", help="r0, peak:SERIES, peak_time:SERIES or final:SERIES."
    ),
]
Vary = Annotated[
    list[str] | None,
    typer.Option(
        "--vary",
        metavar="NAME[=LOW:HIGH[:log]]",
        help="An input, with its range. Repeatable. Default: the parameters and the order.",
    ),
]
Method = Annotated[str, typer.Option("--method", metavar="NAME", help="sobol, prcc or both.")]
Samples = Annotated[int, typer.Option("--samples", help="More samples give narrower intervals.")]
Spread = Annotated[
    float | None,
    typer.Option(
        "--spread",
        help="An input with no range lies within this share of its value. Default: the file's "
        "bounds if they are narrow, else 0.2.",
    ),
]


def sensitivity(
    model: options.ModelName,
    output: Output = "r0",
    vary: Vary = None,
    method: Method = "both",
    samples: Samples = 1024,
    spread: Spread = None,
    scenario: options.Scenario = None,
    settings: options.Set = None,
    changes: Change = None,
    kind: options.Kind = None,
    order: options.Order = None,
    fractal: options.Fractal = None,
    start: options.Start = None,
    until: Until = None,
    rtol: Rtol = 1e-6,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Find which inputs drive R0, a peak, its time or a final value (Sobol indices and PRCC)."""
    from fracepi.analysis.sensitivity import sensitivity as analyse_inputs

    check_outputs(out, plot, inputs=[model])
    plot_format = figure_format(plot) if plot else ""
    chosen = chosen_model(model, scenario, settings, OperatorOptions(kind, order, fractal, start))
    result = analyse_inputs(
        with_changes(chosen, changes),
        output,
        _ranges(vary) if vary else None,
        method=method,
        samples=samples,
        spread=spread,
        until=until,
        rtol=rtol,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
    )
    files: dict[PathLike, str | bytes] = {}
    if out:
        files[out] = json_text(result._record()) if is_json(out) else result._csv()
    if plot:
        files[plot] = figure_bytes(result.plot(), plot_format)
    save(files)
    print(json_text(result._record()) if as_json else result)


def _ranges(texts: list[str]) -> dict[str, Any]:
    ranges: dict[str, Any] = {}
    for text in texts:
        for item in COMMA_OUTSIDE_BRACKETS.split(text):
            name, equals, span = (part.strip() for part in item.partition("="))
            ends = [part.strip() for part in span.split(":")]
            if not name or (equals and (len(ends) < 2 or ends[2:] not in ([], ["log"]))):
                raise InputError(
                    f"--vary {text}: write NAME, or NAME=LOW:HIGH as in beta=0.2:0.6; "
                    "--samples sets the number of samples"
                )
            if name in ranges:
                raise InputError(f"`{name}` is varied twice; give it one range")
            ranges[name] = (*(number_in(e, text) for e in ends[:2]), *ends[2:]) if equals else None
    return ranges
